//! The two engines, of which one meters, and what a store holds while a program runs in one.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Duration;
use std::{io, thread};

use wasmparser::WasmFeatures;
use wasmtime::{
    Caller, Config, Engine, Linker, OperatorCost, ResourceLimiter, Store, Trap, UpdateDeadline,
};

use super::program::MAX_TABLE_ELEMENTS;
use super::rewrite::{GO_ON_IMPORT, MAX_THROWING_PAGES, STACK_SLOTS};
use super::spec::Sandbox;
use super::wasi::{self, Process};
use crate::{Context, Error};

/// Four times the widest value for each slot, so that the module's own count runs out first.
const NATIVE_STACK_BYTES: usize = STACK_SLOTS as usize * 64;

/// The native stack, with room for the host's own frames on top. Each run maps one, and only the
/// pages that it touches cost anything.
const STACK_BYTES: usize = NATIVE_STACK_BYTES + (1 << 20);

/// How often a metered program lets others have their turn, and looks whether it is still wanted.
const STOP_INTERVAL: Duration = Duration::from_millis(25);

/// The heap of exceptions. The collector copies those that are still held from one half to the other.
pub(super) const EXCEPTION_HEAP_BYTES: usize = 8 << 20;

/// A throw leaves the program's code to look for its handler, much like a host call.
const THROW_FUEL: u8 = 250;

/// The compiler's settings and the host calls. It holds no code and nothing of any job.
pub(super) struct Runtime {
    pub(super) linker: Linker<Guest>,
    /// Only an engine that meters has one. Unmetered code calls the host by itself.
    ticker: Option<Ticker>,
}

type Started = LazyLock<Result<Runtime, String>>;

static METERED: Started = LazyLock::new(|| Runtime::start(true).map_err(|it| format!("{it:#}")));
static UNMETERED: Started = LazyLock::new(|| Runtime::start(false).map_err(|it| format!("{it:#}")));

impl Runtime {
    pub(super) fn get(is_metered: bool) -> Result<&'static Self, Error> {
        if is_metered { &METERED } else { &UNMETERED }.as_ref().map_err(unable)
    }

    fn start(is_metered: bool) -> wasmtime::Result<Self> {
        let engine = Engine::new(&config(is_metered))?;
        let mut linker = Linker::new(&engine);
        wasi::link(&mut linker, |guest: &mut Guest| &mut guest.process, Guest::go_on)?;
        let (module, name) = GO_ON_IMPORT;
        linker.func_wrap(module, name, |caller: Caller<'_, Guest>| caller.data().go_on())?;
        Ok(Self { linker, ticker: is_metered.then(|| Ticker::spawn(engine)).transpose()? })
    }

    /// Does `work` in a new store, on a stack that is deep enough for any program.
    pub(super) fn run<T>(
        &self,
        guest: Guest,
        fuel: u64,
        work: impl FnOnce(&mut Store<Guest>) -> T,
    ) -> Result<(T, Process), Error> {
        let mut store = Store::new(self.linker.engine(), guest);
        store.limiter(|guest| guest);
        let work = |store| stacker::grow(STACK_BYTES, || work(store));
        let result = match &self.ticker {
            Some(ticker) => {
                store.set_fuel(fuel).map_err(unable)?;
                store.set_epoch_deadline(1);
                store.epoch_deadline_callback(|store| {
                    store.data().go_on().map(|()| UpdateDeadline::Continue(1))
                });
                ticker.during(|| work(&mut store))
            }
            None => work(&mut store),
        };
        Ok((result, store.into_data().process))
    }
}

/// Admission keeps a module to the features of its sandbox, so one engine serves both.
fn config(is_metered: bool) -> Config {
    let mut config = Config::new();
    config
        .wasm_features(WasmFeatures::all(), false)
        // Exceptions need the collector, which comes with the second of these.
        .wasm_features(Sandbox::V2.features() | WasmFeatures::GC_TYPES, true)
        .relaxed_simd_deterministic(true)
        .max_wasm_stack(NATIVE_STACK_BYTES)
        .async_stack_size(STACK_BYTES)
        .wasm_backtrace_max_frames(None)
        .generate_address_map(false);
    if is_metered {
        let cost = OperatorCost { Throw: THROW_FUEL, ThrowRef: THROW_FUEL, ..OperatorCost::new() };
        config.consume_fuel(true).operator_cost(cost);
        config.epoch_interruption(true).cranelift_nan_canonicalization(true);
    } else {
        // The only hints are those of the rewrite, which drops a module's own.
        config.wasm_branch_hinting(true);
    }
    config
}

/// Moves an engine's epoch.
struct Ticker {
    thread: thread::Thread,
    /// The programs that are running. Without any, the thread sleeps.
    running: Arc<AtomicUsize>,
}

impl Ticker {
    fn spawn(engine: Engine) -> io::Result<Self> {
        let running = Arc::new(AtomicUsize::new(0));
        let watched = running.clone();
        let thread = thread::Builder::new().name("wasm-ticker".into()).spawn(move || {
            loop {
                thread::sleep(STOP_INTERVAL);
                engine.increment_epoch();
                if watched.load(Ordering::SeqCst) == 0 {
                    thread::park();
                }
            }
        })?;
        Ok(Self { thread: thread.thread().clone(), running })
    }

    fn during<T>(&self, work: impl FnOnce() -> T) -> T {
        self.running.fetch_add(1, Ordering::SeqCst);
        self.thread.unpark();
        let result = work();
        self.running.fetch_sub(1, Ordering::SeqCst);
        result
    }
}

/// The state of one run.
pub(super) struct Guest {
    process: Process,
    context: Context,
    may_throw: bool,
    table_elements: u64,
}

impl Guest {
    pub(super) fn new(process: Process, context: Context, may_throw: bool) -> Self {
        Self { process, context, may_throw, table_elements: 0 }
    }

    fn go_on(&self) -> wasmtime::Result<()> {
        self.context.go_on().map_err(|_| Trap::Interrupt.into())
    }
}

impl ResourceLimiter for Guest {
    fn memory_growing(
        &mut self,
        _current: usize,
        desired: usize,
        maximum: Option<usize>,
    ) -> wasmtime::Result<bool> {
        // When the heap of exceptions grows is up to the engine, so the program must never feel it.
        // It starts empty, and a module that cannot throw may have one that stays so.
        let is_capped = maximum.is_some_and(|most| most as u64 <= MAX_THROWING_PAGES << 16);
        if desired == 0 || (self.may_throw && !is_capped) {
            return Ok(desired <= EXCEPTION_HEAP_BYTES);
        }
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

pub(super) fn unable(cause: impl std::fmt::Display) -> Error {
    Error::Spec(format!("this machine cannot run a module: {cause:#}"))
}
