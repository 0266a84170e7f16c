//! What a program prints beside its result.

use std::collections::VecDeque;
use std::fs;
use std::io::{self, Write};
use std::path::Path;

use borsh::{BorshDeserialize, BorshSerialize};

use crate::Error;

/// A log that is asked for keeps so much of its start, and as much of its end.
const HALF_BYTES: usize = 4 << 20;

/// No encoded [`Logs`] are longer.
pub(super) const MAX_LOGS_BYTES: u64 = 4 * HALF_BYTES as u64 + 256;

/// Both are empty unless the job asks for logs.
#[derive(Clone, Debug, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(super) struct Logs {
    /// Only where stdout is not the result.
    pub(super) stdout: Option<Vec<u8>>,
    pub(super) stderr: Vec<u8>,
}

impl Logs {
    /// Writes `NAME.stderr` and `NAME.stdout` in `folder`, where no log of an earlier run stays.
    pub(super) fn write(&self, name: &str, folder: &Path) -> Result<(), Error> {
        for (stream, text) in [("stderr", Some(&self.stderr)), ("stdout", self.stdout.as_ref())] {
            let path = folder.join(format!("{name}.{stream}"));
            replace(&path, text).map_err(|cause| Error::Output { path, cause })?;
        }
        Ok(())
    }
}

/// Removes the old file first, since it could be a link to anywhere.
fn replace(path: &Path, text: Option<&Vec<u8>>) -> io::Result<()> {
    let _ = fs::remove_file(path);
    let Some(text) = text else { return Ok(()) };
    fs::create_dir_all(path.parent().unwrap_or(path))?;
    fs::File::create_new(path)?.write_all(text)
}

/// The start and the end of a stream of any length.
pub(super) struct Log {
    head: Vec<u8>,
    head_limit_bytes: usize,
    tail: VecDeque<u8>,
    tail_limit_bytes: usize,
    cut_bytes: u64,
}

impl Log {
    /// A log as `--logs` writes it.
    pub(super) fn full() -> Self {
        Self { head_limit_bytes: HALF_BYTES, ..Self::of_end(HALF_BYTES) }
    }

    /// A log of the last bytes alone.
    pub(super) fn of_end(tail_limit_bytes: usize) -> Self {
        let (head, tail) = Default::default();
        Self { head, head_limit_bytes: 0, tail, tail_limit_bytes, cut_bytes: 0 }
    }

    /// What a full log keeps of `stream`.
    pub(super) fn clip(stream: &[u8]) -> Vec<u8> {
        let mut log = Self::full();
        log.write(stream);
        log.into_text()
    }

    pub(super) fn write(&mut self, bytes: &[u8]) {
        let (first, rest) =
            bytes.split_at(bytes.len().min(self.head_limit_bytes - self.head.len()));
        self.head.extend_from_slice(first);
        let excess = (self.tail.len() + rest.len()).saturating_sub(self.tail_limit_bytes);
        let older = excess.min(self.tail.len());
        self.tail.drain(..older);
        self.tail.extend(&rest[excess - older..]);
        self.cut_bytes = self.cut_bytes.saturating_add(excess as u64);
    }

    /// The last `count` bytes of the stream, which must be no more than the log keeps of its end.
    pub(super) fn end(&self, count: usize) -> Vec<u8> {
        let kept = self.head.iter().chain(&self.tail);
        kept.skip((self.head.len() + self.tail.len()).saturating_sub(count)).copied().collect()
    }

    /// The stream, with a line in place of what is cut.
    pub(super) fn into_text(mut self) -> Vec<u8> {
        if self.cut_bytes > 0 {
            self.head.extend(format!("\n[{} bytes are left out]\n", self.cut_bytes).bytes());
        }
        self.head.extend(self.tail);
        self.head
    }
}
