//! The log's format: a magic, a version, and framed records of the genesis and the blocks.

use std::io::{self, Read, Seek, SeekFrom, Write};

use crate::block::SealedBlock;
use crate::genesis::{FORMAT_VERSION, Genesis, GenesisError};
use crate::hash::encode;
use crate::violation::Violation;

/// The log's name in a node's folder.
pub const LOG_FILE: &str = "chain.log";

const MAGIC: &[u8; 8] = b"PROCTOR\n";
const PREFIX_BYTES: usize = MAGIC.len() + 2;
/// A record's length, its checksum, and a checksum of those two. Without the last, a damaged
/// length would look like a torn record, and every block after it would be dropped.
pub(crate) const FRAME_BYTES: usize = 12;
/// A block starts with a hash and ends in a signature, so neither end has this many zeros.
const UNWRITTEN_BYTES: usize = 32;

/// A log that cannot be read on.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says it")]
pub enum LogError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("it has {what} version {found}, and this Proctor knows up to {known}: upgrade it")]
    Newer { what: &'static str, found: u16, known: u16 },
    #[error("it ends inside the record of block {height}, which starts at byte {offset}")]
    Torn { height: u64, offset: u64 },
    #[error(transparent)]
    Violation(#[from] Violation),
}

/// `payload` in its frame.
pub(crate) fn frame(payload: &[u8]) -> io::Result<Vec<u8>> {
    let length = u32::try_from(payload.len()).map_err(|_| io::ErrorKind::FileTooLarge)?;
    let mut record = Vec::with_capacity(FRAME_BYTES + payload.len());
    record.extend(length.to_le_bytes());
    record.extend(crc32fast::hash(payload).to_le_bytes());
    record.extend(crc32fast::hash(&record).to_le_bytes());
    record.extend_from_slice(payload);
    Ok(record)
}

/// The payload's length and checksum, if the frame at the start of `record` is whole and sound.
fn parse_frame(record: &[u8]) -> Option<(usize, u32)> {
    let (length, payload_sum, frame_sum): (u32, u32, u32) =
        borsh::from_slice(record.get(..FRAME_BYTES)?).ok()?;
    (crc32fast::hash(&record[..8]) == frame_sum).then_some((length as usize, payload_sum))
}

/// The payload, if `record` is exactly one sound record.
pub(crate) fn unframe(record: &[u8]) -> Option<&[u8]> {
    let (length, sum) = parse_frame(record)?;
    Some(&record[FRAME_BYTES..]).filter(|rest| rest.len() == length && crc32fast::hash(rest) == sum)
}

/// Writes a log to anything, without syncing. A node uses a [`Store`](crate::Store).
#[derive(Debug)]
pub struct LogWriter<W>(W);

impl<W: Write> LogWriter<W> {
    /// Writes the start of a log.
    pub fn new(mut sink: W, genesis: &Genesis) -> io::Result<Self> {
        sink.write_all(MAGIC)?;
        sink.write_all(&genesis.version.to_le_bytes())?;
        sink.write_all(&frame(&encode(genesis))?)?;
        Ok(Self(sink))
    }

    /// Writes a block, without checking it.
    pub fn append(&mut self, block: &SealedBlock) -> io::Result<()> {
        self.0.write_all(&frame(&block.to_bytes())?)
    }

    /// Flushes, and gives the sink back.
    pub fn finish(mut self) -> io::Result<W> {
        self.0.flush()?;
        Ok(self.0)
    }
}

/// Reads a log's records in order. It checks their frames, and the audit checks the rest.
///
/// After the end or a torn record it may be asked again, and goes on if the source has grown.
#[derive(Debug)]
pub struct LogReader<R> {
    source: R,
    /// Of the next record.
    height: u64,
    offset: u64,
    /// As much of the next record as has been read.
    partial: Vec<u8>,
}

impl<R: Read> LogReader<R> {
    /// Reads the start of a log. Give it a buffered source.
    pub fn new(source: R) -> Result<(Genesis, Self), LogError> {
        let malformed = |message: &str| Violation::new(0, "format", message).into();
        let mut reader = Self::at(source, 0, PREFIX_BYTES as u64);
        if !reader.fill(PREFIX_BYTES)? || !reader.partial.starts_with(MAGIC) {
            return Err(malformed("this is not a Proctor log"));
        }
        let version: u16 = borsh::from_slice(&reader.partial[MAGIC.len()..])?;
        if version > FORMAT_VERSION {
            return Err(LogError::Newer { what: "format", found: version, known: FORMAT_VERSION });
        }
        reader.partial.clear();
        let payload = match reader.next_payload() {
            Ok(None) | Err(LogError::Torn { .. }) => None,
            other => other?,
        };
        let payload = payload.ok_or_else(|| malformed("the log ends inside its genesis"))?;
        let genesis: Genesis = borsh::from_slice(&payload)
            .map_err(|cause| malformed(&format!("the genesis is malformed: {cause}")))?;
        if genesis.version != version {
            return Err(malformed("the log and its genesis differ in their format version"));
        }
        genesis.check()?;
        Ok((genesis, reader))
    }

    /// Reads from a source that stands at the record of `height`, at `offset` in the log.
    pub(crate) fn at(source: R, height: u64, offset: u64) -> Self {
        Self { source, height, offset, partial: Vec::new() }
    }

    /// The log's length up to the end of the last record that was read.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// The encoded blocks from here to the present end.
    pub(crate) fn payloads(&mut self) -> impl Iterator<Item = Result<Vec<u8>, LogError>> {
        std::iter::from_fn(|| self.next_payload().transpose())
    }

    /// The next block, or `None` at the end.
    pub fn next_block(&mut self) -> Result<Option<SealedBlock>, LogError> {
        let height = self.height;
        Ok(self.next_payload()?.map(|payload| decode(height, &payload)).transpose()?)
    }

    pub(crate) fn next_payload(&mut self) -> Result<Option<Vec<u8>>, LogError> {
        let (height, offset) = (self.height, self.offset);
        let torn = LogError::Torn { height, offset };
        if !self.fill(FRAME_BYTES)? {
            return if self.partial.is_empty() { Ok(None) } else { Err(torn) };
        }
        // Past a bad frame, read just enough to tell whether the writing stopped inside it.
        let length = parse_frame(&self.partial).map(|(length, _)| length);
        if !self.fill(FRAME_BYTES.saturating_add(length.unwrap_or(UNWRITTEN_BYTES)))? {
            return Err(torn);
        }
        if unframe(&self.partial).is_none() {
            if self.ends_unwritten(length.is_some())? {
                return Err(torn);
            }
            return Err(damaged_record(height, offset).into());
        }
        self.height += 1;
        self.offset += self.partial.len() as u64;
        let mut payload = std::mem::take(&mut self.partial);
        payload.drain(..FRAME_BYTES);
        Ok(Some(payload))
    }

    /// Reads until `partial` has `length` bytes. Memory follows what the source really holds, not
    /// what a frame claims.
    fn fill(&mut self, length: usize) -> io::Result<bool> {
        let missing = length.saturating_sub(self.partial.len());
        self.partial.reserve(missing.min(1 << 20));
        self.source.by_ref().take(missing as u64).read_to_end(&mut self.partial)?;
        Ok(self.partial.len() >= length)
    }

    /// Whether a bad record runs into zeros that last to the end. A power cut leaves that where
    /// the file had grown and its data had not reached the disk. Only one record is ever unsynced,
    /// so zeros beyond one that is `read_whole` were blocks once.
    fn ends_unwritten(&mut self, read_whole: bool) -> io::Result<bool> {
        if self.partial.iter().rev().take(UNWRITTEN_BYTES).any(|byte| *byte != 0) {
            return Ok(false);
        }
        let mut chunk = [0; 4096];
        loop {
            match self.source.read(&mut chunk)? {
                0 => return Ok(true),
                read if read_whole || chunk[..read].iter().any(|byte| *byte != 0) => {
                    return Ok(false);
                }
                _ => {}
            }
        }
    }
}

impl<R: Seek> LogReader<R> {
    /// Forgets what was read of a torn record. A node that restarts writes another in its place.
    pub fn rewind_torn(&mut self) -> io::Result<()> {
        self.source.seek(SeekFrom::Start(self.offset))?;
        self.partial.clear();
        Ok(())
    }
}

pub(crate) fn damaged_record(height: u64, offset: u64) -> Violation {
    Violation::new(height, "checksum", format!("the record at byte {offset} is damaged"))
}

/// Decodes the record that stands at `height`.
pub(crate) fn decode(height: u64, payload: &[u8]) -> Result<SealedBlock, Violation> {
    let sealed = SealedBlock::from_bytes(payload).map_err(|cause| {
        match cause.downcast::<GenesisError>() {
            Ok(newer) => Violation::new(height, "version", newer),
            Err(cause) => {
                Violation::new(height, "format", format!("the block is malformed: {cause}"))
            }
        }
    })?;
    if sealed.block.height != height {
        let message = format!("the block in this place has the height {}", sealed.block.height);
        return Err(Violation::new(height, "height", message));
    }
    Ok(sealed)
}

impl From<GenesisError> for LogError {
    fn from(error: GenesisError) -> Self {
        match error {
            GenesisError::Newer { what, found, known } => Self::Newer { what, found, known },
            other => Violation::new(0, "genesis", other).into(),
        }
    }
}
