//! What a web page can and cannot do to a node.

use proctor_chain_sim::Key;
use serde_json::json;

use crate::rig::{Rig, encoded, register, request};

/// Posts a transaction with these headers, and returns the HTTP status.
async fn post(rig: &Rig, headers: &str) -> u16 {
    let transaction = encoded(&rig.sign(&Key::generate(), 0, vec![register()]));
    let head = format!("POST / HTTP/1.1\r\n{headers}");
    rig.http(&head, &request("proctor_commit", json!([transaction]))).await.0
}

const JSON: &str = "Content-Type: application/json";

#[tokio::test]
async fn a_page_from_another_origin_cannot_drive_the_node() {
    let rig = Rig::devnet().await;
    let own = rig.address();
    let rebound = format!("other.example:{}", own.port());
    let foreign = format!("Host: {own}\r\nOrigin: http://other.example");
    assert_eq!(post(&rig, &format!("{foreign}\r\n{JSON}")).await, 403);
    let same_origin = format!("Host: {rebound}\r\nOrigin: http://{rebound}\r\n{JSON}");
    assert_eq!(post(&rig, &same_origin).await, 403);
    assert_eq!(post(&rig, &format!("Host: {rebound}\r\n{JSON}")).await, 403);
    // A form of an old browser names no origin, but it cannot be JSON.
    assert_eq!(post(&rig, &format!("Host: {own}\r\nContent-Type: text/plain")).await, 415);
    let upgrade = "Connection: upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n\
                   Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==";
    assert_eq!(rig.http(&format!("GET / HTTP/1.1\r\n{foreign}\r\n{upgrade}"), "").await.0, 403);
    assert_eq!(rig.node.head().height, 0);
}

#[tokio::test]
async fn the_nodes_own_page_can_under_every_allowed_name() {
    let rig = Rig::with(|_, config| config.allowed_hosts.push("node.example".into())).await;
    for host in [rig.address().to_string(), "localhost:1".into(), "node.example".into()] {
        assert_eq!(
            post(&rig, &format!("Host: {host}\r\nOrigin: http://{host}\r\n{JSON}")).await,
            200
        );
    }
    assert_eq!(rig.node.head().height, 3);
}
