//! Results on disk, by key. `docs/formats.md` has the format.
//!
//! Each command appends to a segment of its own and only reads the others, so commands share a
//! folder without waiting for each other. Nothing that is read is believed without its checksum or
//! digest, so a torn or damaged entry is simply not there.

mod entry;
mod segment;

use std::fs::{self, DirBuilder, File};
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use bytes::Bytes;
use proctor_contract::{Blob, Digest};

use self::entry::{ENTRY_BYTES, Entry, NOWHERE};
pub(crate) use self::entry::{Promise, Terms};
use self::segment::{JOB_BITS, Segment, Writer};
use crate::destination::unwritable;
use crate::{Error, Stored, blob_of};

/// The name carries the version of the format.
const SEGMENTS_FOLDER: &str = "proctor-journal-v1";
/// The last command to leave removes the folder, perhaps just as another comes.
const CREATE_TRIES: u32 = 8;

/// The results that earlier commands have left in a folder, and a place there for this one's.
pub struct Journal {
    folder: PathBuf,
    /// What the command runs, unless this is a cache.
    name: Option<u16>,
    earlier: Vec<Segment>,
    /// The start of each key, with its segment and its number there, in order.
    index: Vec<(u64, u32, u32)>,
    /// The entries of the segment that was last asked.
    reader: Option<(u32, File)>,
    /// `None` if it is only read.
    writer: Option<Writer>,
    jobs: u64,
}

/// A blob, and where the journal has its bytes if it does.
#[derive(Clone, Debug)]
pub(crate) struct Kept {
    pub(crate) blob: Blob,
    pub(crate) stored: Option<Stored>,
}

impl Kept {
    /// The bytes, unless they are damaged or were never kept.
    pub(crate) fn read(&self) -> Option<Bytes> {
        self.stored.as_ref()?.read(self.blob).ok()
    }
}

/// An entry without its key.
#[derive(Clone, Debug)]
pub(crate) struct Record {
    pub(crate) result: Kept,
    /// What else its writer needs to know of the result.
    pub(crate) note: Kept,
    pub(crate) terms: Terms,
}

impl Journal {
    /// The journal in `folder`, which must be this user's. What commands with the same `name` have
    /// left there goes when one of them succeeds.
    pub fn open(folder: &Path, name: &[u8]) -> Result<Self, Error> {
        let mut journal = Self::empty(folder, Some(short(name)));
        // In a folder such as /tmp, a stranger could have laid out results for us.
        if owner(&journal.begin()?) != owner(folder) {
            return Err(Error::in_file(folder, "belongs to another user, so it is no journal"));
        }
        journal.read_index().map(|()| journal)
    }

    /// A journal that stays, and that any jobs and users may share. It takes over what commands of
    /// the same name have left in the `earlier` journal, if both are on one disk.
    pub fn cache(folder: &Path, earlier: Option<Self>) -> Result<Self, Error> {
        let mut cache = Self::empty(folder, None);
        cache.begin()?;
        for segment in earlier.iter().flat_map(Self::namesakes).filter(|it| it.is_closed()) {
            let _ = segment.move_to(&folder.join(SEGMENTS_FOLDER));
        }
        cache.read_index().map(|()| cache)
    }

    /// Either kind, to see what it holds. Nothing is created, and nothing can be added.
    pub fn peek(folder: &Path) -> Result<Self, Error> {
        let mut journal = Self::empty(folder, None);
        journal.read_index().map(|()| journal)
    }

    /// Whether `path` holds a journal or a cache, and nothing else.
    pub(crate) fn is_at(path: &Path) -> bool {
        let has_one_entry = || fs::read_dir(path).is_ok_and(|entries| entries.count() == 1);
        path.ends_with(SEGMENTS_FOLDER) || (path.join(SEGMENTS_FOLDER).is_dir() && has_one_entry())
    }

    fn empty(folder: &Path, name: Option<u16>) -> Self {
        let (earlier, index, reader, writer, jobs) = Default::default();
        Self { folder: folder.to_owned(), name, earlier, index, reader, writer, jobs }
    }

    /// Makes this command's segment, and returns one of its files.
    fn begin(&mut self) -> Result<PathBuf, Error> {
        let writer = self.create().map_err(|cause| unwritable(&self.folder, &cause))?;
        Ok(self.writer.insert(writer).segment.entries.clone())
    }

    fn namesakes(&self) -> impl Iterator<Item = &Segment> {
        self.earlier.iter().filter(|segment| Some(segment.name()) == self.name)
    }

    /// Whether an earlier command of the same name has left results.
    pub fn has_earlier_results(&self) -> bool {
        self.namesakes().any(|segment| !segment.is_empty())
    }

    /// Whether someone has deleted it under this command.
    pub(crate) fn is_gone(&self) -> bool {
        self.writer.as_ref().is_some_and(|writer| !writer.segment.entries.exists())
    }

    fn create(&self) -> io::Result<Writer> {
        let (segments, mut builder) = (self.folder.join(SEGMENTS_FOLDER), DirBuilder::new());
        builder.recursive(true);
        #[cfg(unix)]
        if self.name.is_some() {
            std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        }
        let name = self.name.unwrap_or_else(rand::random);
        let create = || {
            fs::create_dir_all(self.folder.parent().unwrap_or(&self.folder))?;
            builder.create(&segments).and_then(|()| Writer::create(&segments, name))
        };
        (1..CREATE_TRIES).fold(create(), |made, _| made.or_else(|_| create()))
    }

    fn read_index(&mut self) -> Result<(), Error> {
        let folder = &self.folder;
        let unreadable =
            |cause: io::Error| Error::in_file(folder, format!("cannot be read: {}", cause.kind()));
        let own = self.writer.as_ref().map(|writer| writer.segment.id);
        self.earlier = Segment::list(&folder.join(SEGMENTS_FOLDER)).map_err(unreadable)?;
        self.earlier.retain(|segment| Some(segment.id) != own);
        for (place, segment) in (0..).zip(&self.earlier) {
            let Ok(file) = File::open(&segment.entries) else { continue };
            let (mut file, mut bytes) = (BufReader::with_capacity(1 << 16, file), [0; ENTRY_BYTES]);
            for number in 0..u32::MAX {
                let Ok(()) = file.read_exact(&mut bytes) else { break };
                let entry = Entry::decode(&bytes);
                self.index.extend(entry.map(|entry| (prefix(&entry.key), place, number)));
            }
        }
        self.index.sort_unstable();
        Ok(())
    }

    /// The folder.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// A tag for the next job, by which a later command can tell that the job was this one's.
    pub(crate) fn next_tag(&mut self) -> u64 {
        self.jobs += 1;
        (self.id() << JOB_BITS) | (self.jobs % (1 << JOB_BITS))
    }

    /// This command's number among all that write here.
    pub(crate) fn id(&self) -> u64 {
        self.writer.as_ref().map_or(0, |writer| writer.segment.id)
    }

    /// The ids of the commands that have written here and ended.
    pub(crate) fn ended(&self) -> impl Iterator<Item = u64> {
        self.earlier.iter().filter(|segment| segment.is_closed()).map(|segment| segment.id)
    }

    fn author(&self, tag: u64) -> Option<&Segment> {
        self.earlier.iter().find(|segment| segment.id == tag >> JOB_BITS)
    }

    /// Whether the job with this `tag` was submitted by a command that wrote here and has ended.
    pub(crate) fn is_abandoned(&self, tag: u64) -> bool {
        self.author(tag).is_some_and(Segment::is_closed)
    }

    /// Deletes all results of the earlier command that submitted the job with this `tag`, and says
    /// whether there was one.
    pub fn void_earlier(&mut self, tag: u64) -> Result<bool, Error> {
        let Some(segment) = self.author(tag) else { return Ok(false) };
        segment.remove().map_err(|cause| self.failed(cause))?;
        self.reader = None;
        Ok(true)
    }

    /// Deletes all that this command has added, and takes no more.
    pub(crate) fn void(&mut self) -> Result<(), Error> {
        let removed = self.writer.take().map(|writer| writer.segment.remove());
        removed.unwrap_or(Ok(())).map_err(|cause| self.failed(cause))
    }

    /// Whether there is anything to [`find`](Self::find).
    pub(crate) fn has_entries(&self) -> bool {
        !self.index.is_empty()
    }

    /// What earlier commands have recorded under `key`. Its bytes may yet be damaged.
    pub(crate) fn find(&mut self, key: &Digest) -> Vec<Record> {
        let start = self.index.partition_point(|found| found.0 < prefix(key));
        let count = self.index[start..].partition_point(|found| found.0 == prefix(key));
        let mut record = |at: usize| {
            let (_, place, number) = self.index[at];
            let entry = self.read_entry(place, number).filter(|entry| entry.key == *key)?;
            let data = &self.earlier[place as usize].data;
            let kept = |(blob, offset)| Kept {
                blob,
                stored: (offset != NOWHERE).then(|| data.with_offset(offset)),
            };
            Some(Record { result: kept(entry.result), note: kept(entry.note), terms: entry.terms })
        };
        (start..start + count).filter_map(&mut record).collect()
    }

    fn read_entry(&mut self, place: u32, number: u32) -> Option<Entry> {
        if self.reader.as_ref().is_none_or(|(open, _)| *open != place) {
            self.reader = Some((place, File::open(&self.earlier[place as usize].entries).ok()?));
        }
        let (file, mut bytes) = (&mut self.reader.as_mut()?.1, [0; ENTRY_BYTES]);
        file.seek(SeekFrom::Start(u64::from(number) * ENTRY_BYTES as u64)).ok()?;
        file.read_exact(&mut bytes).ok()?;
        Entry::decode(&bytes)
    }

    /// Writes the bytes of `blob`, if there are any, for a record that is yet to be added.
    pub(crate) fn put(&mut self, blob: Blob, bytes: Option<&Bytes>) -> Result<Kept, Error> {
        let Some(bytes) = bytes else { return Ok(Kept { blob, stored: None }) };
        let stored = self.write(|to| to.put(bytes).map(|at| to.segment.data.with_offset(at)))?;
        Ok(Kept { blob, stored: Some(stored) })
    }

    /// Adds a record whose bytes this command has [`put`](Self::put).
    pub(crate) fn add(&mut self, key: Digest, record: &Record) -> Result<(), Error> {
        let part = |kept: &Kept| (kept.blob, kept.stored.as_ref().map_or(NOWHERE, Stored::offset));
        let (result, note) = (part(&record.result), part(&record.note));
        self.write(|writer| writer.add(&Entry { key, result, note, terms: record.terms }))
    }

    /// A file with no name, on the journal's disk while that is there.
    pub(crate) fn scratch(&self) -> io::Result<File> {
        tempfile::tempfile_in(&self.folder).or_else(|_| tempfile::tempfile())
    }

    fn write<T>(&mut self, act: impl FnOnce(&mut Writer) -> io::Result<T>) -> Result<T, Error> {
        let writer = self.writer.as_mut().ok_or(io::ErrorKind::ReadOnlyFilesystem.into());
        writer.and_then(act).map_err(|cause| self.failed(cause))
    }

    fn failed(&self, cause: io::Error) -> Error {
        Error::Output { path: self.folder.clone(), cause }
    }

    /// Deletes what commands of this name have left, unless one of them is still running.
    pub(crate) fn discard(&mut self) {
        let Some(name) = self.name else { return };
        // Of two that end together, at least one then sees the other as ended.
        self.writer = None;
        let mut segments = Segment::list(&self.folder.join(SEGMENTS_FOLDER)).unwrap_or_default();
        segments.retain(|segment| segment.name() == name);
        if segments.iter().all(Segment::is_closed) {
            segments.iter().for_each(|segment| drop(segment.remove()));
        }
    }
}

impl Drop for Journal {
    fn drop(&mut self) {
        if let Some(mut writer) = self.writer.take() {
            let _ = if writer.segment.is_empty() { writer.segment.remove() } else { writer.sync() };
        }
        if self.name.is_some() {
            let _ = fs::remove_dir(self.folder.join(SEGMENTS_FOLDER));
            let _ = fs::remove_dir(&self.folder);
        }
    }
}

fn short(name: &[u8]) -> u16 {
    prefix(&blob_of(name).digest) as u16
}

fn prefix(key: &Digest) -> u64 {
    u64::from_le_bytes(std::array::from_fn(|at| key.0[at]))
}

#[cfg(unix)]
fn owner(path: &Path) -> Option<u32> {
    path.symlink_metadata().ok().as_ref().map(std::os::unix::fs::MetadataExt::uid)
}

#[cfg(not(unix))]
fn owner(_path: &Path) -> Option<u32> {
    None
}
