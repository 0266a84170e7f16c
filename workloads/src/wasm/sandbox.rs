//! Compiles modules and runs them under limits, with the same result on every machine.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Duration;
use std::{io, thread};

use wasmparser::WasmFeatures;
use wasmtime::{
    Config, Engine, InstancePre, Linker, Module, ResourceLimiter, Store, Trap, UpdateDeadline,
};

use super::failure::Cause;
use super::program::{FEATURES, MAX_TABLE_ELEMENTS, Program, STACK_EXPORT, STACK_SLOTS};
use super::spec::{Limits, Sandbox, UNLIMITED_FUEL};
use super::wasi::{self, Process};
use super::world::{Run, World};
use crate::{Context, Error};

/// Four times the widest value for each slot, so that the module's own count runs out first.
const NATIVE_STACK_BYTES: usize = STACK_SLOTS as usize * 64;

/// The native stack, with room for the host's own frames on top. Each run maps one, and only the
/// pages that it touches cost anything.
const STACK_BYTES: usize = NATIVE_STACK_BYTES + (1 << 20);

/// How often a running program lets others have their turn, and looks whether it is still wanted.
const STOP_INTERVAL: Duration = Duration::from_millis(25);

/// The compiler's settings and the host calls. It holds no code and nothing of any job.
struct Runtime {
    linker: Linker<Guest>,
    ticker: thread::Thread,
    /// The programs that are running. Without any, the ticker sleeps.
    running: Arc<AtomicUsize>,
}

static RUNTIME: LazyLock<Result<Runtime, String>> =
    LazyLock::new(|| Runtime::start().map_err(|cause| format!("{cause:#}")));

impl Runtime {
    fn get() -> Result<&'static Self, Error> {
        RUNTIME.as_ref().map_err(unable)
    }

    fn start() -> wasmtime::Result<Self> {
        let mut config = Config::new();
        config
            .wasm_features(WasmFeatures::all(), false)
            .wasm_features(FEATURES, true)
            .cranelift_nan_canonicalization(true)
            .relaxed_simd_deterministic(true)
            .consume_fuel(true)
            .epoch_interruption(true)
            .max_wasm_stack(NATIVE_STACK_BYTES)
            .async_stack_size(STACK_BYTES)
            .wasm_backtrace_max_frames(None)
            .generate_address_map(false);
        let engine = Engine::new(&config)?;
        let mut linker = Linker::new(&engine);
        wasi::link(&mut linker, |guest: &mut Guest| &mut guest.process)?;
        let running = Arc::new(AtomicUsize::new(0));
        let ticker = spawn_ticker(engine, running.clone())?;
        Ok(Self { linker, ticker, running })
    }

    /// Keeps the epoch moving while `work` runs.
    fn ticking<T>(&self, work: impl FnOnce() -> T) -> T {
        self.running.fetch_add(1, Ordering::SeqCst);
        self.ticker.unpark();
        let result = work();
        self.running.fetch_sub(1, Ordering::SeqCst);
        result
    }
}

fn spawn_ticker(engine: Engine, running: Arc<AtomicUsize>) -> io::Result<thread::Thread> {
    let ticker = thread::Builder::new().name("wasm-ticker".into()).spawn(move || {
        loop {
            thread::sleep(STOP_INTERVAL);
            engine.increment_epoch();
            if running.load(Ordering::SeqCst) == 0 {
                thread::park();
            }
        }
    })?;
    Ok(ticker.thread().clone())
}

/// The state of one run.
struct Guest {
    process: Process,
    table_elements: u64,
}

impl ResourceLimiter for Guest {
    fn memory_growing(
        &mut self,
        _current: usize,
        desired: usize,
        maximum: Option<usize>,
    ) -> wasmtime::Result<bool> {
        let is_possible = maximum.is_none_or(|maximum| desired <= maximum);
        Ok(self.process.grow_memory(desired as u64, is_possible))
    }

    /// This machine is short of memory. The program must not see that, as others would not.
    fn memory_grow_failed(&mut self, error: wasmtime::Error) -> wasmtime::Result<()> {
        Err(error)
    }

    fn table_growing(
        &mut self,
        current: usize,
        desired: usize,
        maximum: Option<usize>,
    ) -> wasmtime::Result<bool> {
        let total = self.table_elements.saturating_add(desired.saturating_sub(current) as u64);
        let granted = total <= MAX_TABLE_ELEMENTS && maximum.is_none_or(|most| desired <= most);
        if granted {
            self.table_elements = total;
        }
        Ok(granted)
    }
}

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
    initial_memory_bytes: u64,
}

impl Compiled {
    pub(super) fn new(module: &[u8], mode: Mode) -> Result<Self, Error> {
        let program = Program::admit(module, mode.sandbox)
            .map_err(|unfit| Error::Spec(format!("a module {unfit}")))?;
        let code = Module::from_binary(Self::engine(mode)?, &program.binary)
            .map_err(|cause| Error::Spec(format!("a module does not compile: {cause:#}")))?;
        Self::link(&code, mode)
    }

    /// What compiles and runs the modules of a mode.
    pub(super) fn engine(_mode: Mode) -> Result<&'static Engine, Error> {
        Ok(Runtime::get()?.linker.engine())
    }

    /// Resolves the imports of an admitted module's code. That code is all that is kept on disk,
    /// so everything else here must follow from it and the mode.
    pub(super) fn link(code: &Module, _mode: Mode) -> Result<Self, Error> {
        let instance = Runtime::get()?.linker.instantiate_pre(code).map_err(unable)?;
        // An admitted module has one memory at most.
        let pages = code.resources_required().max_initial_memory_size.unwrap_or(0);
        Ok(Self { instance, initial_memory_bytes: pages << 16 })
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
        let mut store = new_store(process, &limits, context.clone())?;
        let ending =
            Runtime::get()?.ticking(|| stacker::grow(STACK_BYTES, || self.start(&mut store)));
        let cause = ending.or_else(cause_of)?;
        Ok(store.into_data().process.end(cause))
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

fn new_store(process: Process, limits: &Limits, context: Context) -> Result<Store<Guest>, Error> {
    let runtime = Runtime::get()?;
    let guest = Guest { process, table_elements: 0 };
    let mut store = Store::new(runtime.linker.engine(), guest);
    store.limiter(|guest| guest);
    store.set_fuel(limits.fuel).map_err(unable)?;
    store.set_epoch_deadline(1);
    store.epoch_deadline_callback(move |_| {
        let stopped = context.go_on().is_err();
        Ok(if stopped { UpdateDeadline::Interrupt } else { UpdateDeadline::Continue(1) })
    });
    Ok(store)
}

/// Tells the program's own doing from the machine's.
fn cause_of(error: wasmtime::Error) -> Result<Cause, Error> {
    if let Some(cause) = error.downcast_ref::<Cause>() {
        return Ok(*cause);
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
        _ => Err(unable(error)),
    }
}

fn unable(cause: impl std::fmt::Display) -> Error {
    Error::Spec(format!("this machine cannot run a module: {cause:#}"))
}
