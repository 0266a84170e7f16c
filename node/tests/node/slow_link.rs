//! A client on a link that is slow and works.

use std::net::SocketAddr;
use std::time::Duration;

use proctor_contract::Operation;
use proctor_node::Reader;
use tokio::io::{AsyncReadExt, AsyncWriteExt, copy};
use tokio::net::{TcpListener, TcpStream};

use crate::rig::{Rig, job, soon};

const TICKS_PER_S: usize = 20;

/// Forwards one connection to `node`, whose answers pass at `bytes_per_s`.
async fn slow_proxy(node: SocketAddr, bytes_per_s: usize) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = listener.local_addr().unwrap().to_string();
    tokio::spawn(async move {
        let (mut requests, mut answered) = listener.accept().await.unwrap().0.into_split();
        drop(listener);
        let (mut answers, mut asked) = TcpStream::connect(node).await.unwrap().into_split();
        let answer = async {
            let mut bytes = vec![0; bytes_per_s / TICKS_PER_S];
            while let Ok(length @ 1..) = answers.read(&mut bytes).await {
                let _ = answered.write_all(&bytes[..length]).await;
                tokio::time::sleep(Duration::from_secs(1) / TICKS_PER_S as u32).await;
            }
        };
        tokio::select! { _ = copy(&mut requests, &mut asked) => {}, () = answer => {} }
    });
    url
}

#[tokio::test]
async fn one_long_answer_is_not_taken_for_silence() {
    let rig = Rig::devnet().await;
    let client = rig.client().await;
    soon(client.call(Operation::Submit(job(client.address(), 1, 10_000)))).await.unwrap();
    let block = client.reader().raw_blocks(1).await.unwrap().remove(0);
    // With two addresses, a node may be silent for 3 s.
    let proxy = slow_proxy(rig.address(), block.len() / 6).await;
    let reader = Reader::connect(&[proxy.clone(), proxy]).await.unwrap();
    assert_eq!(soon(reader.raw_blocks(1)).await.unwrap()[0], block);
}
