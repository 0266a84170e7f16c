//! Every function of preview 1, and what answers it in each sandbox.

use super::fault::*;
use super::system::{self, System};
use super::{Args, Memory, v1, v2};

pub(super) type Function<T> = fn(&mut T, &mut Memory<'_>, Args) -> Answer;

/// One function that a module may import.
pub(in crate::wasm) struct Call {
    pub(in crate::wasm) name: &'static str,
    /// `i` for each i32 and `I` for each i64.
    pub(in crate::wasm) params: &'static str,
    pub(super) handler: Handler,
}

pub(super) enum Handler {
    Same(Function<System>),
    Each(Function<v1::Process>, Function<v2::Process>),
}

impl Call {
    pub(in crate::wasm) fn results(&self) -> &'static str {
        if self.name == "proc_exit" { "" } else { "i" }
    }
}

const fn same(name: &'static str, params: &'static str, function: Function<System>) -> Call {
    Call { name, params, handler: Handler::Same(function) }
}

const fn each(
    name: &'static str,
    params: &'static str,
    in_1: Function<v1::Process>,
    in_2: Function<v2::Process>,
) -> Call {
    Call { name, params, handler: Handler::Each(in_1, in_2) }
}

pub(in crate::wasm) const CALLS: &[Call] = &[
    same("args_get", "ii", system::args_get),
    same("args_sizes_get", "ii", system::args_sizes_get),
    same("clock_res_get", "ii", system::clock_res_get),
    same("clock_time_get", "iIi", system::clock_time_get),
    same("environ_get", "ii", system::environ_get),
    same("environ_sizes_get", "ii", system::environ_sizes_get),
    each("fd_advise", "iIIi", v1::ignore, v2::fd::advise),
    each("fd_allocate", "iII", v1::read_only, v2::io::allocate),
    each("fd_close", "i", v1::fd_close, v2::fd::close),
    each("fd_datasync", "i", v1::ignore, v2::fd::datasync),
    each("fd_fdstat_get", "ii", v1::fd_fdstat_get, v2::fd::fdstat_get),
    each("fd_fdstat_set_flags", "ii", v1::ignore, v2::fd::set_flags),
    each("fd_fdstat_set_rights", "iII", |_, _, _| Err(NOTSUP), v2::fd::set_rights),
    each("fd_filestat_get", "ii", v1::fd_filestat_get, v2::fd::filestat_get),
    each("fd_filestat_set_size", "iI", v1::read_only, v2::io::set_size),
    each("fd_filestat_set_times", "iIIi", v1::read_only, v2::fd::set_times),
    each("fd_pread", "iiiIi", v1::fd_pread, v2::io::pread),
    each("fd_prestat_dir_name", "iii", v1::fd_prestat_dir_name, v2::fd::prestat_dir_name),
    each("fd_prestat_get", "ii", v1::fd_prestat_get, v2::fd::prestat_get),
    each("fd_pwrite", "iiiIi", |_, _, _| Err(SPIPE), v2::io::pwrite),
    each("fd_read", "iiii", v1::fd_read, v2::io::read),
    each("fd_readdir", "iiiIi", v1::fd_readdir, v2::fd::readdir),
    each("fd_renumber", "ii", v1::fd_renumber, v2::fd::renumber),
    each("fd_seek", "iIii", v1::fd_seek, v2::io::seek),
    each("fd_sync", "i", v1::ignore, v2::fd::sync),
    each("fd_tell", "ii", v1::fd_tell, v2::io::tell),
    each("fd_write", "iiii", v1::fd_write, v2::io::write),
    each("path_create_directory", "iii", v1::read_only, v2::path::create_directory),
    each("path_filestat_get", "iiiii", v1::path_filestat_get, v2::path::filestat_get),
    each("path_filestat_set_times", "iiiiIIi", v1::read_only, v2::path::set_times),
    each("path_link", "iiiiiii", v1::read_only, v2::path::link),
    each("path_open", "iiiiiIIii", v1::path_open, v2::path::open),
    each("path_readlink", "iiiiii", v1::path_readlink, v2::path::readlink),
    each("path_remove_directory", "iii", v1::read_only, v2::path::remove_directory),
    each("path_rename", "iiiiii", v1::read_only, v2::path::rename),
    each("path_symlink", "iiiii", |_, _, _| Err(ROFS), v2::path::symlink),
    each("path_unlink_file", "iii", v1::read_only, v2::path::unlink_file),
    each("poll_oneoff", "iiii", v1::poll_oneoff, v2::poll::oneoff),
    same("proc_exit", "i", system::proc_exit),
    same("proc_raise", "i", |_, _, _| Err(NOTSUP)),
    same("random_get", "ii", system::random_get),
    same("sched_yield", "", |_, _, _| Ok(())),
    each("sock_accept", "iii", |_, _, _| Err(NOTSOCK), v2::fd::not_a_socket),
    each("sock_recv", "iiiiii", |_, _, _| Err(NOTSOCK), v2::fd::not_a_socket),
    each("sock_send", "iiiii", |_, _, _| Err(NOTSOCK), v2::fd::not_a_socket),
    each("sock_shutdown", "ii", |_, _, _| Err(NOTSOCK), v2::fd::not_a_socket),
];
