//! What all sandboxes have alike: arguments, environment, clocks, randomness, stdout and stderr.

use bytes::Bytes;
use k12::{ExtendableOutput, Kt128, Kt128Reader, Update, XofReader};

use super::fault::*;
use super::{Args, Memory};
use crate::wasm::failure::{Cause, Failure, STDERR_TAIL_BYTES};
use crate::wasm::logs::{Log, Logs};
use crate::wasm::world::{Out, Run, World};

/// Each reading moves the clock, so that a program that waits for it ends.
const TICK_NS: u64 = 1_000;
const CLOCKS: u64 = 4;

/// What a random byte costs beside the one fuel for storing it.
const RANDOM_BYTE_FUEL: u64 = 8;

pub(super) struct System {
    /// The task's name, which seeds the randomness.
    name: String,
    args: Vec<String>,
    env: Vec<String>,
    pub(super) output_limit_bytes: u64,
    keeps_logs: bool,
    stdout: Stdout,
    stderr: Log,
    pub(super) clock_ns: u64,
    random: Option<Box<Kt128Reader>>,
}

enum Stdout {
    Result(Vec<u8>),
    Log(Log),
}

impl System {
    pub(super) fn new(world: World) -> Self {
        let log = |end_bytes| if world.keeps_logs { Log::full() } else { Log::of_end(end_bytes) };
        Self {
            name: world.name,
            args: world.args,
            env: world.env,
            output_limit_bytes: world.limits.output_bytes,
            keeps_logs: world.keeps_logs,
            stdout: match world.out {
                Out::Writable => Stdout::Log(log(0)),
                _ => Stdout::Result(Vec::new()),
            },
            stderr: log(STDERR_TAIL_BYTES),
            clock_ns: 0,
            random: None,
        }
    }

    /// `ending` has the result if that is a folder.
    pub(super) fn end(self, ending: Result<Option<Bytes>, Failure>, memory_refused: bool) -> Run {
        let stderr_tail = self.stderr.end(STDERR_TAIL_BYTES);
        let (mut printed, stdout) = match self.stdout {
            Stdout::Log(log) => (Vec::new(), self.keeps_logs.then(|| log.into_text())),
            Stdout::Result(printed) => {
                let log = (self.keeps_logs && ending.is_err()).then(|| Log::clip(&printed));
                (printed, log)
            }
        };
        printed.shrink_to_fit();
        let stderr = if self.keeps_logs { self.stderr.into_text() } else { Vec::new() };
        let result = match ending {
            Ok(folder) => Ok(folder.unwrap_or_else(|| printed.into())),
            Err(failure) => Err(Failure { stderr_tail, memory_refused, ..failure }),
        };
        Run { result, logs: Logs { stdout, stderr }, memory_refused }
    }

    /// What the next reading of a clock gives. It is never 0, which is the time of an input.
    pub(super) fn now_ns(&self) -> u64 {
        self.clock_ns.saturating_add(TICK_NS)
    }

    pub(super) fn write_stdout(&mut self, bytes: &[u8]) -> Answer {
        match &mut self.stdout {
            Stdout::Log(log) => log.write(bytes),
            Stdout::Result(printed) => {
                if (printed.len() + bytes.len()) as u64 > self.output_limit_bytes {
                    return Err(Fault::End(Cause::Output));
                }
                printed.try_reserve(bytes.len()).map_err(|_| Fault::Host)?;
                printed.extend_from_slice(bytes);
            }
        }
        Ok(())
    }

    pub(super) fn write_stderr(&mut self, bytes: &[u8]) {
        self.stderr.write(bytes);
    }

    pub(super) fn put_random(&mut self, memory: &mut Memory, buffer: u64, length: u64) -> Answer {
        memory.burn(length * RANDOM_BYTE_FUEL)?;
        let stream = self.random.get_or_insert_with(|| {
            let mut seed = Kt128::default();
            seed.update(b"proctor/run/random/");
            seed.update(self.name.as_bytes());
            Box::new(seed.finalize_xof())
        });
        stream.read(memory.slice(buffer, length)?);
        Ok(())
    }
}

pub(super) fn args_sizes_get(system: &mut System, memory: &mut Memory, args: Args) -> Answer {
    put_sizes(&system.args, memory, args)
}

pub(super) fn args_get(system: &mut System, memory: &mut Memory, args: Args) -> Answer {
    put_strings(&system.args, memory, args)
}

pub(super) fn environ_sizes_get(system: &mut System, memory: &mut Memory, args: Args) -> Answer {
    put_sizes(&system.env, memory, args)
}

pub(super) fn environ_get(system: &mut System, memory: &mut Memory, args: Args) -> Answer {
    put_strings(&system.env, memory, args)
}

fn put_sizes(strings: &[String], memory: &mut Memory, [count_out, size_out, ..]: Args) -> Answer {
    memory.burn(strings.len() as u64)?;
    memory.put_u32(count_out, strings.len() as u64)?;
    memory.put_u32(size_out, strings.iter().map(|string| string.len() as u64 + 1).sum())
}

fn put_strings(strings: &[String], memory: &mut Memory, args: Args) -> Answer {
    let [mut pointer, mut text, ..] = args;
    for string in strings {
        memory.put_u32(pointer, text)?;
        memory.put(text, string.as_bytes())?;
        memory.put(text + string.len() as u64, &[0])?;
        pointer += 4;
        text += string.len() as u64 + 1;
    }
    Ok(())
}

pub(super) fn clock_res_get(_: &mut System, memory: &mut Memory, args: Args) -> Answer {
    let [clock, resolution_out, ..] = args;
    if clock < CLOCKS { memory.put_words(resolution_out, [TICK_NS]) } else { Err(INVAL) }
}

pub(super) fn clock_time_get(system: &mut System, memory: &mut Memory, args: Args) -> Answer {
    let [clock, _precision, time_out, ..] = args;
    if clock >= CLOCKS {
        return Err(INVAL);
    }
    system.clock_ns = system.now_ns();
    memory.put_words(time_out, [system.clock_ns])
}

pub(super) fn random_get(system: &mut System, memory: &mut Memory, args: Args) -> Answer {
    let [buffer, length, ..] = args;
    system.put_random(memory, buffer, length)
}

pub(super) fn proc_exit(_: &mut System, _: &mut Memory, [status, ..]: Args) -> Answer {
    Err(Fault::End(Cause::Exit(status as u32)))
}
