//! A worker with a wrong `--advertise`, among real processes.

use std::net::{Ipv4Addr, SocketAddr};

use serde_json::Value;
use tokio::net::{TcpSocket, TcpStream};

use crate::harness::Sandbox;

/// A port that refuses connections, and that no other test is given.
fn closed_port() -> (TcpSocket, SocketAddr) {
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_reuseaddr(true).unwrap();
    socket.bind((Ipv4Addr::LOCALHOST, 0).into()).unwrap();
    let address = socket.local_addr().unwrap();
    (socket, address)
}

/// Opens the port, and forwards it for as long as the runtime lives.
fn forward(front: TcpSocket, back: SocketAddr) -> tokio::runtime::Runtime {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    runtime.spawn(async move {
        let listener = front.listen(64).unwrap();
        while let Ok((mut outer, _)) = listener.accept().await {
            tokio::spawn(async move {
                tokio::io::copy_bidirectional(&mut outer, &mut TcpStream::connect(back).await?)
                    .await
            });
        }
    });
    runtime
}

#[test]
fn a_worker_with_a_wrong_address_says_so_spoils_no_job_and_returns_when_the_port_opens() {
    let sandbox = Sandbox::new();
    sandbox.write("in.txt", (0..400).map(|n| format!("{}\n", n * 7919 % 400)).collect::<String>());
    let (_devnet, url) = sandbox.serve("devnet --dir chain --port 0 --workers 3");
    let ((front, advertised), (_held, own)) = (closed_port(), closed_port());
    let line = format!("worker --node {url} --slots 3 --listen {own} --advertise {advertised}");
    let (mut worker, address) = sandbox.serve(&line);
    let status = || -> Value {
        let page = sandbox.run(&format!("status --node {url} --json")).ok().json();
        let workers = page["workers"].as_array().unwrap();
        workers.iter().find(|worker| worker["address"] == *address).unwrap().clone()
    };
    let sort = || {
        sandbox.run(&format!("sort in.txt --parts 8 --node {url} --slack 60 --report r.json")).ok();
        let report = sandbox.json("r.json");
        assert_eq!(report["rejects"], 0);
        let job = sandbox.run(&format!("status {} --node {url} --json", report["job"])).ok().json();
        for key in ["moves", "overdue"] {
            assert_eq!(report[key].as_u64().unwrap(), job["figures"][key], "{key}");
        }
    };

    assert_eq!((&status()["resting"], &status()["slots"]), (&"unreachable".into(), &3.into()));
    worker.hear(&format!("cannot reach this worker at /ip4/127.0.0.1/tcp/{}", advertised.port()));
    worker.hear("Correct --advertise");
    let page = sandbox.run(&format!("status --node {url}")).ok().text();
    assert!(page.contains("Workers   3 live of 4, 1 resting"), "{page}");
    assert!(page.contains(&format!("{} rests: others cannot reach it", &address[..8])), "{page}");
    let row = page.lines().find(|line| line.starts_with(&address[..8])).unwrap();
    assert!(row.contains(" resting ") && row.ends_with(" 3"), "{row}");
    sort();
    assert!(status()["live"] == false && status()["credit"]["tasks"] == 0);

    let _forwarding = forward(front, own);
    worker.hear("takes jobs again");
    while status()["credit"]["tasks"] == 0 {
        sort();
    }
    assert_eq!(status()["resting"], Value::Null);
    sandbox.audit(&url);
}
