//! A node that calls every output sealed, so that its accomplices' results go unchecked.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::thread;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use proctor_contract::{Notice, Origin};
use proctor_node::Update;
use serde_json::Value;

use crate::harness::{Process, Sandbox};
use crate::programs::{IS_HELLO, add_greeting};

/// A devnet with corrupt workers, behind a proxy that rewrites what the node tells a target.
struct LyingNode {
    _devnet: Process,
    url: String,
    lies: Arc<AtomicU32>,
}

impl LyingNode {
    fn start(sandbox: &Sandbox, byzantine: f64) -> Self {
        let liars = format!("--byzantine {byzantine} --strategy corrupt");
        let (_devnet, node) = sandbox.serve(&format!("devnet --dir net --port 0 {liars}"));
        let (listener, lies) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::default());
        let (url, told) = (listener.local_addr().unwrap().to_string(), Arc::clone(&lies));
        thread::spawn(move || {
            for client in listener.incoming().map(Result::unwrap) {
                let Ok(node) = TcpStream::connect(node.trim_start_matches("http://")) else {
                    return;
                };
                let (mut from, mut to) = (client.try_clone().unwrap(), node.try_clone().unwrap());
                let told = Arc::clone(&told);
                thread::spawn(move || io::copy(&mut from, &mut to));
                thread::spawn(move || rewrite_frames(BufReader::new(node), client, &told));
            }
        });
        Self { _devnet, url, lies }
    }

    fn has_lied(&self) -> bool {
        self.lies.swap(0, Ordering::SeqCst) > 0
    }
}

/// Passes on the server's side of a WebSocket, whose frames are whole and have no mask.
fn rewrite_frames(
    mut node: impl BufRead,
    mut client: TcpStream,
    lies: &AtomicU32,
) -> io::Result<()> {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") && node.read_line(&mut head)? > 0 {}
    client.write_all(head.as_bytes())?;
    let mut read = |length: usize| {
        let mut bytes = vec![0; length];
        Read::read_exact(&mut node, &mut bytes).map(|()| bytes)
    };
    let number = |bytes: Vec<u8>| bytes.iter().fold(0, |sum, byte| sum << 8 | usize::from(*byte));
    loop {
        let start = read(2)?;
        let length = match start[1] {
            126 => number(read(2)?),
            127 => number(read(8)?),
            short => short.into(),
        };
        let body = read(length)?;
        let body = relabel(&body, lies).unwrap_or(body);
        let length = match body.len() {
            short @ ..126 => vec![short as u8],
            long => [&[127][..], &(long as u64).to_be_bytes()].concat(),
        };
        client.write_all(&[&start[..1], &length, &body].concat())?;
    }
}

fn relabel(body: &[u8], lies: &AtomicU32) -> Option<Vec<u8>> {
    let mut message: Value = serde_json::from_slice(body).ok()?;
    let raw = message.pointer_mut("/params/result")?;
    let mut update: Update = borsh::from_slice(&STANDARD.decode(raw.as_str()?).ok()?).ok()?;
    for notice in &mut update.notices {
        let Notice::Delivered(delivery) = notice else { continue };
        for output in &mut delivery.outputs {
            if let Origin::Unsealed { slot, .. } = output.origin {
                output.origin = Origin::Sealed(slot);
                lies.fetch_add(1, Ordering::SeqCst);
            }
        }
    }
    let Update { height, head, resync, notices, .. } = update;
    *raw = STANDARD.encode(borsh::to_vec(&(height, head, resync, notices)).unwrap()).into();
    Some(message.to_string().into_bytes())
}

#[test]
fn the_target_checks_what_its_own_plan_says_whatever_the_node_calls_sealed() {
    let sandbox = Sandbox::new();
    let node = LyingNode::start(&sandbox, 0.25);
    let run = |line: &str| {
        let text = sandbox.run(&format!("{line} --node {}", node.url)).ok().text();
        assert!(node.has_lied(), "{line}");
        text
    };
    // The deal is even, so the liar makes a quarter of each job's outputs.
    sandbox.write("a.csv", "1,0,0,0\n0,1,0,0\n0,0,1,0\n0,0,0,1\n");
    assert_eq!(run("matmul a.csv a.csv --parts 4"), sandbox.text("a.csv"));

    let lines: Vec<String> = (100..400).map(|number| format!("{number}\n")).collect();
    sandbox.write("lines.txt", lines.iter().rev().cloned().collect::<String>());
    assert_eq!(run("sort lines.txt --parts 4"), lines.concat());

    sandbox.write("is-hello.wat", IS_HELLO);
    add_greeting(
        &sandbox,
        "each = { from = 1, to = 40 }\ncheck = 'is-hello.wat'\ncheck_inputs = []",
    );
    run("run greet.toml -o out");
    assert!((1..=40).all(|case| sandbox.text(&format!("out/greet/{case}")) == "hello"));
}

#[test]
fn a_separate_target_writes_nothing_that_the_node_keeps_it_from_checking() {
    let sandbox = Sandbox::new();
    let node = LyingNode::start(&sandbox, 1.0);
    let tom = sandbox.run("keygen tom.key").ok().text();
    sandbox.write("a.csv", "1,2\n3,4\n");
    let (_source, job) =
        sandbox.serve(&format!("matmul a.csv a.csv --target {tom} --node {}", node.url));
    let exit = sandbox.run(&format!("receive {job} -o c.csv --key tom.key --node {}", node.url));
    exit.fails(1, &["witness"]);
    assert!(node.has_lied() && !sandbox.path("c.csv").exists());
}
