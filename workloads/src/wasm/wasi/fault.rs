//! How a call fails.

use crate::wasm::failure::Cause;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fault {
    /// The program gets this error number.
    Errno(u16),
    /// The program ends.
    End(Cause),
    /// This machine is short of memory. The program must not see that, as others would not.
    Host,
}

pub(super) type Answer = Result<(), Fault>;

pub(super) const BADF: Fault = Fault::Errno(8);
pub(super) const BUSY: Fault = Fault::Errno(10);
pub(super) const EXIST: Fault = Fault::Errno(20);
pub(super) const FAULT: Fault = Fault::Errno(21);
pub(super) const ILSEQ: Fault = Fault::Errno(25);
pub(super) const INVAL: Fault = Fault::Errno(28);
pub(super) const ISDIR: Fault = Fault::Errno(31);
pub(super) const LOOP: Fault = Fault::Errno(32);
pub(super) const MFILE: Fault = Fault::Errno(33);
pub(super) const NAMETOOLONG: Fault = Fault::Errno(37);
pub(super) const NOENT: Fault = Fault::Errno(44);
pub(super) const NOSPC: Fault = Fault::Errno(51);
pub(super) const NOTDIR: Fault = Fault::Errno(54);
pub(super) const NOTEMPTY: Fault = Fault::Errno(55);
pub(super) const NOTSOCK: Fault = Fault::Errno(57);
pub(super) const NOTSUP: Fault = Fault::Errno(58);
pub(super) const PERM: Fault = Fault::Errno(63);
pub(super) const ROFS: Fault = Fault::Errno(69);
pub(super) const SPIPE: Fault = Fault::Errno(70);
pub(super) const XDEV: Fault = Fault::Errno(75);
pub(super) const NOTCAPABLE: Fault = Fault::Errno(76);
