//! What a descriptor may be used for.
//!
//! As under wasmtime, opening decides only between reading and writing, and grants the rest
//! unasked. Whatever a program then gives up is gone for that descriptor.

use super::node::{Kind, Node};

pub(super) type Rights = u64;

pub(super) const DATASYNC: Rights = 1;
pub(super) const READ: Rights = 1 << 1;
pub(super) const SEEK: Rights = 1 << 2;
pub(super) const SET_FLAGS: Rights = 1 << 3;
pub(super) const SYNC: Rights = 1 << 4;
pub(super) const TELL: Rights = 1 << 5;
pub(super) const WRITE: Rights = 1 << 6;
pub(super) const ADVISE: Rights = 1 << 7;
pub(super) const ALLOCATE: Rights = 1 << 8;
pub(super) const PATH_CREATE_DIRECTORY: Rights = 1 << 9;
pub(super) const PATH_CREATE_FILE: Rights = 1 << 10;
pub(super) const PATH_LINK_SOURCE: Rights = 1 << 11;
pub(super) const PATH_LINK_TARGET: Rights = 1 << 12;
pub(super) const PATH_OPEN: Rights = 1 << 13;
pub(super) const READDIR: Rights = 1 << 14;
pub(super) const PATH_READLINK: Rights = 1 << 15;
pub(super) const PATH_RENAME_SOURCE: Rights = 1 << 16;
pub(super) const PATH_RENAME_TARGET: Rights = 1 << 17;
pub(super) const PATH_STAT: Rights = 1 << 18;
pub(super) const PATH_SET_SIZE: Rights = 1 << 19;
pub(super) const PATH_SET_TIMES: Rights = 1 << 20;
pub(super) const STAT: Rights = 1 << 21;
pub(super) const SET_SIZE: Rights = 1 << 22;
pub(super) const SET_TIMES: Rights = 1 << 23;
pub(super) const PATH_SYMLINK: Rights = 1 << 24;
pub(super) const PATH_REMOVE_DIRECTORY: Rights = 1 << 25;
pub(super) const PATH_UNLINK_FILE: Rights = 1 << 26;
pub(super) const POLL: Rights = 1 << 27;

/// But for those of sockets.
pub(super) const ALL: Rights = (1 << 28) - 1;

/// What a file that is open for reading alone lacks.
pub(super) const WRITING: Rights = WRITE | ALLOCATE | SET_SIZE;

const ANY_NODE: Rights = DATASYNC | SYNC | SET_FLAGS | STAT;
const STREAM: Rights = ANY_NODE | WRITE | POLL;
const READ_ONLY_FILE: Rights = ANY_NODE | READ | SEEK | TELL | ADVISE | POLL;
const FILE: Rights = READ_ONLY_FILE | WRITING | SET_TIMES;
const READ_ONLY_FOLDER: Rights = ANY_NODE | PATH_OPEN | READDIR | PATH_READLINK | PATH_STAT;
const FOLDER: Rights = ALL & !FILE | ANY_NODE | SET_TIMES;

/// All that can be done with a node.
pub(super) fn of(node: &Node) -> Rights {
    match node.kind {
        _ if node.is_stream() => STREAM,
        Kind::Device(_) => READ_ONLY_FILE | WRITE,
        Kind::Folder(_) if node.is_read_only => READ_ONLY_FOLDER,
        Kind::Folder(_) => FOLDER,
        _ if node.is_read_only => READ_ONLY_FILE,
        _ => FILE,
    }
}

/// All that can be done with what is in a node. The C library's `access` goes by this.
pub(super) fn within(node: &Node) -> Rights {
    match node.kind {
        Kind::Folder(_) if node.is_read_only => READ_ONLY_FOLDER | READ_ONLY_FILE,
        Kind::Folder(_) => ALL,
        _ => 0,
    }
}

/// Whether the C library means to write to a file that it opens from `folder`. It asks for no more
/// than the folder offers, so in a read-only one only `DATASYNC` is left of that wish.
pub(super) fn is_all_on_offer(asked: Rights, folder: &Node) -> bool {
    asked | READ | READDIR == within(folder)
}
