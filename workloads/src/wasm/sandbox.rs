//! Compiles modules and runs them under limits, with the same result on every machine.

use wasmtime::{Engine, GcHeapOutOfMemory, InstancePre, Module, Store, ThrownException, Trap};

use super::engine::{EXCEPTION_HEAP_BYTES, Guest, Runtime, unable};
use super::failure::Cause;
use super::program::{Program, on_all_cores};
use super::rewrite::{STACK_EXPORT, rewrite};
use super::spec::{Limits, Sandbox, UNLIMITED_FUEL};
use super::wasi::Process;
use super::world::{Run, World};
use crate::{Context, Error};

/// All that decides a module's machine code, beside the module and this build.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Mode {
    pub(super) sandbox: Sandbox,
    pub(super) is_metered: bool,
}

impl Mode {
    pub(super) fn new(sandbox: Sandbox, limits: &Limits) -> Self {
        Self { sandbox, is_metered: limits.fuel != UNLIMITED_FUEL }
    }
}

/// A module as machine code, with its imports resolved.
pub(super) struct Compiled {
    instance: InstancePre<Guest>,
    runtime: &'static Runtime,
    initial_memory_bytes: u64,
    may_throw: bool,
}

impl Compiled {
    pub(super) fn new(module: &[u8], mode: Mode) -> Result<Self, Error> {
        let unfit = |unfit| Error::Spec(format!("a module {unfit}"));
        Program::admit(module, mode.sandbox).map_err(unfit)?;
        let engine = Self::engine(mode)?;
        let compile = || {
            let rewritten = rewrite(module, mode.sandbox, mode.is_metered).map_err(unfit)?;
            Module::from_binary(engine, &rewritten)
                .map_err(|cause| Error::Spec(format!("a module does not compile: {cause:#}")))
        };
        let code = on_all_cores(module, compile).map_err(unable)??;
        Self::link(&code, mode)
    }

    /// What compiles and runs the modules of a mode.
    pub(super) fn engine(mode: Mode) -> Result<&'static Engine, Error> {
        Ok(Runtime::get(mode.is_metered)?.linker.engine())
    }

    /// Resolves the imports of an admitted module's code. That code is all that is kept on disk,
    /// so everything else here must follow from it and the mode.
    pub(super) fn link(code: &Module, mode: Mode) -> Result<Self, Error> {
        let runtime = Runtime::get(mode.is_metered)?;
        let instance = runtime.linker.instantiate_pre(code).map_err(unable)?;
        // An admitted module has one memory at most.
        let pages = code.resources_required().max_initial_memory_size.unwrap_or(0);
        let may_throw = code.exports().any(|export| export.ty().tag().is_some());
        Ok(Self { instance, runtime, initial_memory_bytes: pages << 16, may_throw })
    }

    pub(super) fn code(&self) -> &Module {
        self.instance.module()
    }

    /// Runs the program. An error says nothing about the task: it is stopped, or unfit for here.
    pub(super) fn run(&self, world: World, context: &Context) -> Result<Run, Error> {
        let limits = world.limits;
        if self.initial_memory_bytes > limits.memory_bytes {
            return Err(Error::Spec("a module starts with more memory than its limit".into()));
        }
        let process = match Process::new(world, self.initial_memory_bytes) {
            Ok(process) => process,
            Err(failure) => return Ok(failure.into()),
        };
        let guest = Guest::new(process, context.clone(), self.may_throw);
        let (ending, process) = self.runtime.run(guest, limits.fuel, |store| self.start(store))?;
        Ok(process.end(ending.or_else(cause_of)?))
    }

    fn start(&self, store: &mut Store<Guest>) -> wasmtime::Result<Cause> {
        let instance = self.instance.instantiate(&mut *store)?;
        let main = instance.get_typed_func::<(), ()>(&mut *store, "_start")?;
        let Err(error) = main.call(&mut *store, ()) else { return Ok(Cause::Exit(0)) };
        let slots = instance.get_global(&mut *store, STACK_EXPORT);
        let slots = slots.and_then(|global| global.get(&mut *store).i32());
        if slots.is_some_and(i32::is_negative) { Ok(Cause::Stack) } else { Err(error) }
    }
}

/// Tells the program's own doing from the machine's.
fn cause_of(error: wasmtime::Error) -> Result<Cause, Error> {
    if let Some(cause) = error.downcast_ref::<Cause>() {
        return Ok(*cause);
    }
    if error.is::<ThrownException>() {
        return Ok(Cause::Exception);
    }
    // Which exceptions are still held is the compiler's judgement, so this is not the program's.
    if error.is::<GcHeapOutOfMemory<()>>() {
        let room_mib = EXCEPTION_HEAP_BYTES >> 21;
        return Err(unable(format!("it holds more than {room_mib} MiB of exceptions at once")));
    }
    match error.downcast_ref::<Trap>() {
        Some(Trap::Interrupt) => Err(Error::Stopped),
        Some(Trap::OutOfFuel) => Ok(Cause::Fuel),
        Some(Trap::UnreachableCodeReached) => Ok(Cause::Unreachable),
        Some(Trap::MemoryOutOfBounds) => Ok(Cause::Memory),
        Some(Trap::TableOutOfBounds | Trap::IndirectCallToNull | Trap::BadSignature) => {
            Ok(Cause::Table)
        }
        Some(Trap::IntegerDivisionByZero) => Ok(Cause::Division),
        Some(Trap::IntegerOverflow | Trap::BadConversionToInteger) => Ok(Cause::Integer),
        // Only `throw_ref` can meet a null.
        Some(Trap::NullReference) => Ok(Cause::Exception),
        _ => Err(unable(error)),
    }
}
