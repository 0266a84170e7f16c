//! WASI preview 1 in memory.
//!
//! A general implementation maps calls onto the host's files, whose metadata, order and errors
//! differ between machines. This one has no path to the host at all: every answer is a function of
//! the task's name, arguments and inputs. `docs/sandbox.md` says what a program finds.

mod calls;
mod fault;
mod memory;
mod process;
mod space;
mod system;
mod v1;
mod v2;

use wasmtime::{Caller, Extern, Linker};

pub(super) use self::calls::{CALLS, Call};
use self::fault::Fault;
use self::memory::Memory;
pub(super) use self::process::Process;

const MODULE: &str = "wasi_snapshot_preview1";

/// Unmetered code gives way after so many calls, however long. A call that costs more does it too.
const LONG_CALL_FUEL: u64 = 2048;

/// A call's arguments, zero-extended. `path_open` has the most.
type Args = [u64; 9];

/// The call that an import names.
pub(super) fn find(module: &str, name: &str) -> Option<&'static Call> {
    CALLS.iter().find(|call| module == MODULE && call.name == name)
}

/// Defines every call for stores whose data holds a process.
pub(super) fn link<T: 'static>(
    linker: &mut Linker<T>,
    process: fn(&mut T) -> &mut Process,
    go_on: fn(&T) -> wasmtime::Result<()>,
) -> wasmtime::Result<()> {
    for call in CALLS {
        // Functions with static types are several times quicker to call than those with a list.
        macro_rules! define {
            ($($arg:ident: $type:ty),*) => {
                linker.func_wrap(MODULE, call.name, move |caller: Caller<T>, $($arg: $type),*| {
                    dispatch(call, caller, process, go_on, &[$(u64::from($arg)),*])
                })
            };
        }
        match call.params {
            "i" if call.results().is_empty() => {
                linker.func_wrap(MODULE, call.name, move |caller: Caller<T>, status: u32| {
                    dispatch(call, caller, process, go_on, &[status.into()]).map(drop)
                })
            }
            "" => define!(),
            "i" => define!(a: u32),
            "ii" => define!(a: u32, b: u32),
            "iI" => define!(a: u32, b: u64),
            "iii" => define!(a: u32, b: u32, c: u32),
            "iIi" => define!(a: u32, b: u64, c: u32),
            "iII" => define!(a: u32, b: u64, c: u64),
            "iiii" => define!(a: u32, b: u32, c: u32, d: u32),
            "iIii" => define!(a: u32, b: u64, c: u32, d: u32),
            "iIIi" => define!(a: u32, b: u64, c: u64, d: u32),
            "iiiii" => define!(a: u32, b: u32, c: u32, d: u32, e: u32),
            "iiiIi" => define!(a: u32, b: u32, c: u32, d: u64, e: u32),
            "iiiiii" => define!(a: u32, b: u32, c: u32, d: u32, e: u32, f: u32),
            "iiiiiii" => define!(a: u32, b: u32, c: u32, d: u32, e: u32, f: u32, g: u32),
            "iiiiIIi" => define!(a: u32, b: u32, c: u32, d: u32, e: u64, f: u64, g: u32),
            "iiiiiIIii" => {
                define!(a: u32, b: u32, c: u32, d: u32, e: u32, f: u64, g: u64, h: u32, i: u32)
            }
            other => wasmtime::bail!("no function takes `{other}`"),
        }?;
    }
    Ok(())
}

fn dispatch<T>(
    call: &Call,
    mut caller: Caller<'_, T>,
    process: fn(&mut T) -> &mut Process,
    go_on: fn(&T) -> wasmtime::Result<()>,
    params: &[u64],
) -> wasmtime::Result<u32> {
    let mut args = Args::default();
    args[..params.len()].copy_from_slice(params);
    let export = process(caller.data_mut()).memory;
    let export = export.or_else(|| caller.get_export("memory").and_then(Extern::into_memory));
    // An engine that does not meter has no fuel to give. It is asked once, as an error is slow.
    let is_metered = process(caller.data_mut()).is_metered;
    let fuel = if is_metered { caller.get_fuel().ok() } else { None };
    // The export is missing only if a module made an import its `_start`.
    let (bytes, data) = match export {
        Some(memory) => memory.data_and_store_mut(&mut caller),
        None => (&mut [][..], caller.data_mut()),
    };
    let process = process(data);
    (process.memory, process.is_metered) = (export, fuel.is_some());
    let mut memory = Memory::new(bytes, fuel.unwrap_or(u64::MAX));
    let answer = process.answer(call, &mut memory, args);
    let fuel_left = memory.fuel();
    if fuel.is_some() {
        caller.set_fuel(fuel_left)?;
    } else if u64::MAX - fuel_left > LONG_CALL_FUEL {
        go_on(caller.data())?;
    }
    match answer {
        Ok(()) => Ok(0),
        Err(Fault::Errno(errno)) => Ok(errno.into()),
        Err(Fault::End(cause)) => Err(cause.into()),
        Err(Fault::Host) => wasmtime::bail!("there is no memory left for what it writes"),
    }
}
