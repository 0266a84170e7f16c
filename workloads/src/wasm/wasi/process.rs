//! One run of a program, in either sandbox.

use super::calls::{Call, Handler};
use super::fault::Answer;
use super::space::Space;
use super::{Args, Memory, v1, v2};
use crate::wasm::failure::{Cause, Failure};
use crate::wasm::spec::Sandbox;
use crate::wasm::world::{Run, World};

/// The fuel for any call. Each byte that it moves costs one more.
const CALL_FUEL: u64 = 500;

pub(in crate::wasm) struct Process {
    pub(super) version: Version,
    /// The module's export, which is slow to find by its name.
    pub(super) memory: Option<wasmtime::Memory>,
    /// Until the engine says otherwise.
    pub(super) is_metered: bool,
}

pub(super) enum Version {
    V1(Box<v1::Process>),
    V2(Box<v2::Process>),
}

impl Process {
    /// Fails if the files do not fit in the task's memory beside the module's first pages.
    pub(in crate::wasm) fn new(world: World, initial_memory_bytes: u64) -> Result<Self, Failure> {
        let space = Space::new(world.limits.memory_bytes, initial_memory_bytes);
        let version = match world.sandbox {
            Sandbox::V1 => Version::V1(Box::new(v1::Process::new(world, space))),
            Sandbox::V2 => Version::V2(Box::new(v2::Process::new(world, space)?)),
        };
        Ok(Self { version, memory: None, is_metered: true })
    }

    /// Whether the linear memory may grow to `size_bytes`. It `is_possible` if the module's own
    /// maximum allows it.
    pub(in crate::wasm) fn grow_memory(&mut self, size_bytes: u64, is_possible: bool) -> bool {
        self.space().grow_linear(size_bytes, is_possible)
    }

    pub(in crate::wasm) fn end(mut self, cause: Cause) -> Run {
        let memory_refused = self.space().has_refused;
        let ending = match &self.version {
            _ if cause != Cause::Exit(0) => Err(Failure::new(cause)),
            Version::V1(_) => Ok(None),
            Version::V2(process) => process.result(),
        };
        let system = match self.version {
            Version::V1(process) => process.system,
            Version::V2(process) => process.system,
        };
        system.end(ending, memory_refused)
    }

    pub(super) fn answer(&mut self, call: &Call, memory: &mut Memory, args: Args) -> Answer {
        memory.burn(CALL_FUEL)?;
        match (&call.handler, &mut self.version) {
            (Handler::Same(call), Version::V1(process)) => call(&mut process.system, memory, args),
            (Handler::Same(call), Version::V2(process)) => call(&mut process.system, memory, args),
            (Handler::Each(call, _), Version::V1(process)) => call(process, memory, args),
            (Handler::Each(_, call), Version::V2(process)) => process.answer(*call, memory, args),
        }
    }

    fn space(&mut self) -> &mut Space {
        match &mut self.version {
            Version::V1(process) => &mut process.space,
            Version::V2(process) => process.space(),
        }
    }
}
