//! The results of a whole sweep as one job input, so that a task that reads a million cases of an
//! earlier job fetches one blob. Each case is its name and then its result, behind their sizes.

use std::io::{self, Write};

use bytes::{Buf, Bytes};

use super::names::are_names;

/// What a case takes beside its name and its result.
pub(super) const CASE_OVERHEAD_BYTES: u64 = 9;

pub(super) fn write_case(to: &mut impl Write, name: &str, result: &[u8]) -> io::Result<()> {
    to.write_all(&[name.len() as u8])?;
    to.write_all(&(result.len() as u64).to_le_bytes())?;
    to.write_all(name.as_bytes())?;
    to.write_all(result)
}

/// The cases in their order, unless `packed` is anything else.
pub(super) fn decode(mut packed: Bytes) -> Option<Vec<(String, Bytes)>> {
    let mut cases = Vec::new();
    while !packed.is_empty() {
        let sizes = [packed.try_get_u8().ok()?.into(), packed.try_get_u64_le().ok()?];
        let mut take =
            |size: u64| (size <= packed.len() as u64).then(|| packed.split_to(size as usize));
        let (name, result) = (take(sizes[0])?, take(sizes[1])?);
        cases.push((String::from_utf8(name.into()).ok()?, result));
    }
    are_names(cases.iter().map(|case| &case.0)).then_some(cases)
}
