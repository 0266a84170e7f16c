//! WASI preview 1 in memory.
//!
//! A general implementation maps calls onto the host's files, whose metadata, order and errors
//! differ between machines. This one has no path to the host at all: every answer is a function of
//! the task's name, arguments and inputs.

mod descriptor;
mod memory;
mod process;
mod tree;

use wasmtime::{Caller, Extern, FuncType, Linker, Val, ValType};

use super::failure::Cause;
use memory::Memory;
pub(super) use process::Process;
use tree::Tree;

const MODULE: &str = "wasi_snapshot_preview1";

/// The fuel for any call. Each byte that it moves costs one more.
const CALL_FUEL: u64 = 500;

/// How a call fails.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Fault {
    /// The program gets this error number.
    Errno(u16),
    /// The program ends.
    End(Cause),
}

const BADF: Fault = Fault::Errno(8);
const EXIST: Fault = Fault::Errno(20);
const FAULT: Fault = Fault::Errno(21);
const INVAL: Fault = Fault::Errno(28);
const ISDIR: Fault = Fault::Errno(31);
const MFILE: Fault = Fault::Errno(33);
const NAMETOOLONG: Fault = Fault::Errno(37);
const NOENT: Fault = Fault::Errno(44);
const NOTDIR: Fault = Fault::Errno(54);
const NOTSOCK: Fault = Fault::Errno(57);
const NOTSUP: Fault = Fault::Errno(58);
const ROFS: Fault = Fault::Errno(69);
const SPIPE: Fault = Fault::Errno(70);
const NOTCAPABLE: Fault = Fault::Errno(76);

type Answer = Result<(), Fault>;

/// A call's arguments, zero-extended. `path_open` has the most.
type Args = [u64; 9];

/// One function that a module may import.
pub(super) struct Call {
    pub(super) name: &'static str,
    /// `i` for each i32 and `I` for each i64.
    pub(super) params: &'static str,
    answer: fn(&mut Process, &mut Memory<'_>, Args) -> Answer,
}

impl Call {
    pub(super) fn results(&self) -> &'static str {
        if self.name == "proc_exit" { "" } else { "i" }
    }
}

const fn call(
    name: &'static str,
    params: &'static str,
    answer: fn(&mut Process, &mut Memory<'_>, Args) -> Answer,
) -> Call {
    Call { name, params, answer }
}

pub(super) const CALLS: &[Call] = &[
    call("args_get", "ii", process::args_get),
    call("args_sizes_get", "ii", process::args_sizes_get),
    call("clock_res_get", "ii", process::clock_res_get),
    call("clock_time_get", "iIi", process::clock_time_get),
    call("environ_get", "ii", |_, _, _| Ok(())),
    call("environ_sizes_get", "ii", process::environ_sizes_get),
    call("fd_advise", "iIIi", descriptor::ignore),
    call("fd_allocate", "iII", descriptor::read_only),
    call("fd_close", "i", descriptor::fd_close),
    call("fd_datasync", "i", descriptor::ignore),
    call("fd_fdstat_get", "ii", descriptor::fd_fdstat_get),
    call("fd_fdstat_set_flags", "ii", descriptor::ignore),
    call("fd_fdstat_set_rights", "iII", |_, _, _| Err(NOTSUP)),
    call("fd_filestat_get", "ii", descriptor::fd_filestat_get),
    call("fd_filestat_set_size", "iI", descriptor::read_only),
    call("fd_filestat_set_times", "iIIi", descriptor::read_only),
    call("fd_pread", "iiiIi", descriptor::fd_pread),
    call("fd_prestat_dir_name", "iii", descriptor::fd_prestat_dir_name),
    call("fd_prestat_get", "ii", descriptor::fd_prestat_get),
    call("fd_pwrite", "iiiIi", |_, _, _| Err(SPIPE)),
    call("fd_read", "iiii", descriptor::fd_read),
    call("fd_readdir", "iiiIi", descriptor::fd_readdir),
    call("fd_renumber", "ii", descriptor::fd_renumber),
    call("fd_seek", "iIii", descriptor::fd_seek),
    call("fd_sync", "i", descriptor::ignore),
    call("fd_tell", "ii", descriptor::fd_tell),
    call("fd_write", "iiii", descriptor::fd_write),
    call("path_create_directory", "iii", descriptor::read_only),
    call("path_filestat_get", "iiiii", descriptor::path_filestat_get),
    call("path_filestat_set_times", "iiiiIIi", descriptor::read_only),
    call("path_link", "iiiiiii", descriptor::read_only),
    call("path_open", "iiiiiIIii", descriptor::path_open),
    call("path_readlink", "iiiiii", descriptor::path_readlink),
    call("path_remove_directory", "iii", descriptor::read_only),
    call("path_rename", "iiiiii", descriptor::read_only),
    call("path_symlink", "iiiii", |_, _, _| Err(ROFS)),
    call("path_unlink_file", "iii", descriptor::read_only),
    call("poll_oneoff", "iiii", process::poll_oneoff),
    call("proc_exit", "i", |_, _, [status, ..]| Err(Fault::End(Cause::Exit(status as u32)))),
    call("proc_raise", "i", |_, _, _| Err(NOTSUP)),
    call("random_get", "ii", process::random_get),
    call("sched_yield", "", |_, _, _| Ok(())),
    call("sock_accept", "iii", |_, _, _| Err(NOTSOCK)),
    call("sock_recv", "iiiiii", |_, _, _| Err(NOTSOCK)),
    call("sock_send", "iiiii", |_, _, _| Err(NOTSOCK)),
    call("sock_shutdown", "ii", |_, _, _| Err(NOTSOCK)),
];

/// The call that an import names.
pub(super) fn find(module: &str, name: &str) -> Option<&'static Call> {
    CALLS.iter().find(|call| module == MODULE && call.name == name)
}

/// Defines every call for stores whose data holds a process.
pub(super) fn link<T: 'static>(
    linker: &mut Linker<T>,
    process: fn(&mut T) -> &mut Process,
) -> wasmtime::Result<()> {
    let types = |letters: &'static str| {
        letters.chars().map(|letter| if letter == 'I' { ValType::I64 } else { ValType::I32 })
    };
    for call in CALLS {
        let ty = FuncType::new(linker.engine(), types(call.params), types(call.results()));
        linker.func_new(MODULE, call.name, ty, move |caller, params, results| {
            let errno = dispatch(call, caller, process, params)?;
            results.fill(Val::I32(errno.into()));
            Ok(())
        })?;
    }
    Ok(())
}

fn dispatch<T>(
    call: &Call,
    mut caller: Caller<'_, T>,
    process: fn(&mut T) -> &mut Process,
    params: &[Val],
) -> wasmtime::Result<u16> {
    let mut args = Args::default();
    for (arg, param) in args.iter_mut().zip(params) {
        *arg = match *param {
            Val::I32(narrow) => narrow.cast_unsigned().into(),
            Val::I64(wide) => wide.cast_unsigned(),
            _ => 0,
        };
    }
    // An engine that does not meter has none to give.
    let fuel = caller.get_fuel().ok();
    // The export is missing only if a module made an import its `_start`.
    let (bytes, data) = match caller.get_export("memory").and_then(Extern::into_memory) {
        Some(memory) => memory.data_and_store_mut(&mut caller),
        None => (&mut [][..], caller.data_mut()),
    };
    let mut memory = Memory::new(bytes, fuel.unwrap_or(u64::MAX));
    let answer =
        memory.burn(CALL_FUEL).and_then(|()| (call.answer)(process(data), &mut memory, args));
    let fuel_left = memory.fuel();
    if fuel.is_some() {
        caller.set_fuel(fuel_left)?;
    }
    match answer {
        Ok(()) => Ok(0),
        Err(Fault::Errno(errno)) => Ok(errno),
        Err(Fault::End(cause)) => Err(cause.into()),
    }
}
