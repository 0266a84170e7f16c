//! Waiting, which never takes real time: a file is always ready, and a sleep moves the clock.

use super::{Process, rights};
use crate::wasm::wasi::fault::*;
use crate::wasm::wasi::{Args, Memory};

const MAX_SUBSCRIPTIONS: u64 = 1024;
const SUBSCRIPTION_BYTES: u64 = 48;
const EVENT_BYTES: u64 = 32;

const CLOCK: u8 = 0;
const READ: u8 = 1;
const WRITE: u8 = 2;

pub(in crate::wasm::wasi) fn oneoff(
    process: &mut Process,
    memory: &mut Memory,
    args: Args,
) -> Answer {
    let [subscriptions, events, count, count_out, ..] = args;
    if !(1..=MAX_SUBSCRIPTIONS).contains(&count) {
        return Err(INVAL);
    }
    let now_ns = process.system.clock_ns;
    let mut waits = Vec::new();
    for at in (0..count).map(|index| subscriptions + SUBSCRIPTION_BYTES * index) {
        let (user_data, [kind]) = (memory.get_u64(at)?, memory.get(at + 8)?);
        let (due_ns, ready_bytes) = match kind {
            CLOCK => {
                let (time_ns, [flags]) = (memory.get_u64(at + 24)?, memory.get(at + 40)?);
                let is_absolute = flags & 1 != 0;
                (if is_absolute { now_ns.max(time_ns) } else { now_ns.saturating_add(time_ns) }, 0)
            }
            READ | WRITE => (now_ns, ready_bytes(process, memory.get_u32(at + 16)?, kind)?),
            _ => return Err(INVAL),
        };
        waits.push((due_ns, [user_data, u64::from(kind) << 16, ready_bytes, 0]));
    }
    let first_ns = waits.iter().map(|wait| wait.0).min().unwrap_or(now_ns);
    process.system.clock_ns = first_ns;
    waits.retain(|wait| wait.0 == first_ns);
    for (index, (_, event)) in (0..).zip(&waits) {
        memory.put_words(events + EVENT_BYTES * index, *event)?;
    }
    memory.put_u32(count_out, waits.len() as u64)
}

/// How much there is to read. As under wasmtime, a descriptor that can never be ready fails the
/// whole call.
fn ready_bytes(process: &mut Process, fd: u64, kind: u8) -> Result<u64, Fault> {
    let descriptor = process.descriptors.get(fd, rights::POLL)?;
    let node = &process.tree[descriptor.node];
    let wanted = if kind == READ { rights::READ } else { rights::WRITE };
    if rights::of(node) & wanted == 0 {
        return Err(BADF);
    }
    Ok(if kind == READ { node.size_bytes().saturating_sub(descriptor.position) } else { 0 })
}
