//! One program's world, and the calls for its arguments, clock and randomness.

use bytes::Bytes;
use k12::{ExtendableOutput, Kt128, Kt128Reader, Update, XofReader};

use super::descriptor::Descriptor;
use super::{Answer, Args, Cause, Fault, INVAL, Memory, Tree};
use crate::wasm::failure::STDERR_TAIL_BYTES;

/// Each reading moves the clock, so that a program that waits for it ends.
const TICK_NS: u64 = 1_000;
const CLOCKS: u64 = 4;
const MAX_SUBSCRIPTIONS: u64 = 1024;

/// What a random byte costs beside the one fuel for storing it.
const RANDOM_BYTE_FUEL: u64 = 8;

pub(in crate::wasm) struct Process {
    /// The first is the task's name, which also seeds the randomness.
    args: Vec<String>,
    pub(super) tree: Tree,
    pub(super) descriptors: Vec<Option<Descriptor>>,
    stdout: Vec<u8>,
    stdout_limit_bytes: u64,
    stderr: Vec<u8>,
    clock_ns: u64,
    random: Option<Box<Kt128Reader>>,
}

impl Process {
    pub(in crate::wasm) fn new(args: Vec<String>, mut tree: Tree, stdout_limit_bytes: u64) -> Self {
        tree.sort();
        let streams =
            [Descriptor::open(Tree::STDIN), Descriptor::Stdout, Descriptor::Stderr].into_iter();
        let roots = tree.roots.iter().map(|&(name, node)| Descriptor::Root { name, node });
        Self {
            args,
            descriptors: streams.chain(roots).map(Some).collect(),
            tree,
            stdout: Vec::new(),
            stdout_limit_bytes,
            stderr: Vec::new(),
            clock_ns: 0,
            random: None,
        }
    }

    /// All of stdout, and the end of stderr.
    pub(in crate::wasm) fn into_output(mut self) -> (Bytes, Vec<u8>) {
        self.stdout.shrink_to_fit();
        (self.stdout.into(), stderr_tail(&self.stderr).to_vec())
    }

    pub(super) fn write_stdout(&mut self, bytes: &[u8]) -> Answer {
        if (self.stdout.len() + bytes.len()) as u64 > self.stdout_limit_bytes {
            return Err(Fault::End(Cause::Output));
        }
        self.stdout.extend_from_slice(bytes);
        Ok(())
    }

    pub(super) fn write_stderr(&mut self, bytes: &[u8]) {
        if self.stderr.len() > 2 * STDERR_TAIL_BYTES {
            self.stderr = stderr_tail(&self.stderr).to_vec();
        }
        self.stderr.extend_from_slice(stderr_tail(bytes));
    }
}

fn stderr_tail(bytes: &[u8]) -> &[u8] {
    &bytes[bytes.len().saturating_sub(STDERR_TAIL_BYTES)..]
}

pub(super) fn args_sizes_get(process: &mut Process, memory: &mut Memory, args: Args) -> Answer {
    let [count_out, size_out, ..] = args;
    memory.burn(process.args.len() as u64)?;
    memory.put_u32(count_out, process.args.len() as u64)?;
    memory.put_u32(size_out, process.args.iter().map(|arg| arg.len() as u64 + 1).sum())
}

pub(super) fn args_get(process: &mut Process, memory: &mut Memory, args: Args) -> Answer {
    let [mut pointer, mut text, ..] = args;
    for arg in &process.args {
        memory.put_u32(pointer, text)?;
        memory.put(text, arg.as_bytes())?;
        memory.put(text + arg.len() as u64, &[0])?;
        pointer += 4;
        text += arg.len() as u64 + 1;
    }
    Ok(())
}

pub(super) fn environ_sizes_get(_: &mut Process, memory: &mut Memory, args: Args) -> Answer {
    let [count_out, size_out, ..] = args;
    memory.put_u32(count_out, 0)?;
    memory.put_u32(size_out, 0)
}

pub(super) fn clock_res_get(_: &mut Process, memory: &mut Memory, args: Args) -> Answer {
    let [clock, resolution_out, ..] = args;
    if clock < CLOCKS { memory.put_words(resolution_out, [TICK_NS]) } else { Err(INVAL) }
}

pub(super) fn clock_time_get(process: &mut Process, memory: &mut Memory, args: Args) -> Answer {
    let [clock, _precision, time_out, ..] = args;
    if clock >= CLOCKS {
        return Err(INVAL);
    }
    process.clock_ns = process.clock_ns.saturating_add(TICK_NS);
    memory.put_words(time_out, [process.clock_ns])
}

pub(super) fn random_get(process: &mut Process, memory: &mut Memory, args: Args) -> Answer {
    let [buffer, length, ..] = args;
    memory.burn(length * RANDOM_BYTE_FUEL)?;
    let stream = process.random.get_or_insert_with(|| {
        let mut seed = Kt128::default();
        seed.update(b"proctor/run/random/");
        seed.update(process.args.first().map_or(&[], String::as_bytes));
        Box::new(seed.finalize_xof())
    });
    stream.read(memory.slice(buffer, length)?);
    Ok(())
}

/// Files are always ready, and a sleep moves the clock instead of waiting.
pub(super) fn poll_oneoff(process: &mut Process, memory: &mut Memory, args: Args) -> Answer {
    let [subscriptions, events, count, count_out, ..] = args;
    if !(1..=MAX_SUBSCRIPTIONS).contains(&count) {
        return Err(INVAL);
    }
    let mut waits = Vec::new();
    for at in (0..count).map(|index| subscriptions + 48 * index) {
        let (user_data, [kind]) = (memory.get_u64(at)?, memory.get(at + 8)?);
        let (timeout_ns, [flags]) = (memory.get_u64(at + 24)?, memory.get(at + 40)?);
        let due_ns = match (kind, flags & 1) {
            (0, 0) => process.clock_ns.saturating_add(timeout_ns),
            (0, _) => process.clock_ns.max(timeout_ns),
            (1 | 2, _) => process.clock_ns,
            _ => return Err(INVAL),
        };
        waits.push((due_ns, user_data, kind));
    }
    process.clock_ns = waits.iter().map(|wait| wait.0).min().unwrap_or(process.clock_ns);
    waits.retain(|wait| wait.0 == process.clock_ns);
    for (index, (_, user_data, kind)) in (0..).zip(&waits) {
        memory.put_words(events + 32 * index, [*user_data, u64::from(*kind) << 16, 0, 0])?;
    }
    memory.put_u32(count_out, waits.len() as u64)
}
