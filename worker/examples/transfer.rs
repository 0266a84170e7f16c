//! Measures one blob between two parties on loopback beside a bare libp2p stream, and prints JSON.
//!
//!     cargo run --release -p proctor-worker --example transfer [MEGABYTES]

use std::error::Error;
use std::time::Duration;

use bytes::Bytes;
use proctor_worker::trial::{time_bare_stream, time_blob};

const ROUNDS: usize = 5;

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let megabytes: usize = std::env::args().nth(1).map_or(Ok(500), |text| text.parse())?;
    let bytes = Bytes::from(vec![1; megabytes * 1_000_000]);
    let (mut bare, mut blob) = (Duration::MAX, Duration::MAX);
    for _ in 0..ROUNDS {
        bare = bare.min(tokio::spawn(time_bare_stream(bytes.clone())).await??);
        blob = blob.min(tokio::spawn(time_blob(bytes.clone())).await??);
    }
    let [bare, blob] = [bare, blob].map(|time| bytes.len() as f64 / time.as_secs_f64() / 1e9);
    let ratio = blob / bare;
    println!(r#"{{"bare_gb_per_s": {bare:.3}, "blob_gb_per_s": {blob:.3}, "ratio": {ratio:.3}}}"#);
    Ok(())
}
