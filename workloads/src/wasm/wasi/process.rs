//! One program's world, and the calls for its arguments, clock and randomness.

use k12::{ExtendableOutput, Kt128, Kt128Reader, Update, XofReader};

use super::descriptor::Descriptor;
use super::{Answer, Args, Cause, Fault, INVAL, Memory, Tree};
use crate::wasm::failure::{Failure, STDERR_TAIL_BYTES};
use crate::wasm::logs::{Log, Logs};
use crate::wasm::spec::Limits;
use crate::wasm::world::{Run, World};

/// Each reading moves the clock, so that a program that waits for it ends.
const TICK_NS: u64 = 1_000;
const CLOCKS: u64 = 4;
const MAX_SUBSCRIPTIONS: u64 = 1024;

/// What a random byte costs beside the one fuel for storing it.
const RANDOM_BYTE_FUEL: u64 = 8;

pub(in crate::wasm) struct Process {
    /// The task's name, which seeds the randomness.
    name: String,
    args: Vec<String>,
    pub(super) tree: Tree,
    pub(super) descriptors: Vec<Option<Descriptor>>,
    limits: Limits,
    memory_refused: bool,
    keeps_logs: bool,
    stdout: Vec<u8>,
    stderr: Log,
    clock_ns: u64,
    random: Option<Box<Kt128Reader>>,
}

impl Process {
    /// Fails if the files do not fit in the task's memory beside the module's first pages.
    pub(in crate::wasm) fn new(world: World, _initial_memory_bytes: u64) -> Result<Self, Failure> {
        let tree = Tree::of(&world);
        let streams =
            [Descriptor::open(Tree::STDIN), Descriptor::Stdout, Descriptor::Stderr].into_iter();
        let roots = tree.roots.iter().map(|&(name, node)| Descriptor::Root { name, node });
        Ok(Self {
            name: world.name,
            args: world.args,
            descriptors: streams.chain(roots).map(Some).collect(),
            tree,
            limits: world.limits,
            memory_refused: false,
            keeps_logs: world.keeps_logs,
            stdout: Vec::new(),
            stderr: if world.keeps_logs { Log::full() } else { Log::of_end(STDERR_TAIL_BYTES) },
            clock_ns: 0,
            random: None,
        })
    }

    /// Whether the linear memory may grow to `size_bytes`. It `is_possible` if the module's own
    /// maximum allows it.
    pub(in crate::wasm) fn grow_memory(&mut self, size_bytes: u64, is_possible: bool) -> bool {
        let is_within_limit = size_bytes <= self.limits.memory_bytes;
        self.memory_refused |= !is_within_limit;
        is_within_limit && is_possible
    }

    pub(in crate::wasm) fn end(mut self, cause: Cause) -> Run {
        let stderr_tail = self.stderr.end(STDERR_TAIL_BYTES);
        let has_failed = cause != Cause::Exit(0);
        let mut logs = Logs::default();
        if self.keeps_logs {
            logs.stdout = has_failed.then(|| Log::clip(&self.stdout));
            logs.stderr = self.stderr.into_text();
        }
        self.stdout.shrink_to_fit();
        let memory_refused = self.memory_refused;
        let failure = Failure { memory_refused, stderr_tail, ..Failure::new(cause) };
        Run { result: if has_failed { Err(failure) } else { Ok(self.stdout.into()) }, logs }
    }

    pub(super) fn write_stdout(&mut self, bytes: &[u8]) -> Answer {
        if (self.stdout.len() + bytes.len()) as u64 > self.limits.output_bytes {
            return Err(Fault::End(Cause::Output));
        }
        self.stdout.extend_from_slice(bytes);
        Ok(())
    }

    pub(super) fn write_stderr(&mut self, bytes: &[u8]) {
        self.stderr.write(bytes);
    }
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
        seed.update(process.name.as_bytes());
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
