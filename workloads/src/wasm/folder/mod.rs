//! A folder as one value: the same files always give the same bytes, and other bytes give none.
//!
//! `docs/formats.md` has the encoding. A value may come from a stranger, so decoding proves all
//! that a reader relies on: each name is one step of a path, and no link leads out.

mod read;
mod trail;
mod write;

use bytes::Bytes;

pub(super) use self::read::read;
use self::trail::Trail;
pub(super) use self::write::{check_names, create_file, files, write};
use super::failure::printable;

const MAGIC: &[u8] = b"PFLD\x01";
/// The size of the files' contents, which ends the value.
const TRAILER_BYTES: usize = 8;

/// Files, folders and links together.
pub(super) const MAX_ENTRIES: usize = 1_000_000;

const FILE: u8 = 0;
const FOLDER: u8 = 1;
const LINK: u8 = 2;

/// Why something is no folder value, as the rest of a sentence about it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Flaw {
    #[error("is not a folder")]
    Garbled,
    #[error("has more than {MAX_ENTRIES} files and folders")]
    TooMany,
    #[error("is too large")]
    TooLarge,
    #[error("has `{}`, which {}", printable(.0), .1)]
    Entry(String, &'static str),
}

/// What a name stands for. `F` is what is known of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Item<'a, F> {
    File(F),
    Folder,
    Link(&'a str),
}

/// One name in a folder. A folder's entries follow it, one deeper, in the order of their bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Entry<'a, F = Bytes> {
    /// How many folders lie between it and the top.
    pub(super) depth: usize,
    pub(super) name: &'a str,
    pub(super) item: Item<'a, F>,
}

/// A value that has been proved sound.
#[derive(Clone, Debug)]
pub(super) struct Folder {
    contents: Bytes,
    index: Bytes,
    entry_count: usize,
}

impl Folder {
    pub(super) fn decode(value: &Bytes) -> Result<Self, Flaw> {
        let (body, trailer) = value
            .strip_prefix(MAGIC)
            .and_then(<[u8]>::split_last_chunk::<TRAILER_BYTES>)
            .ok_or(Flaw::Garbled)?;
        let mut unclaimed_bytes = u64::from_le_bytes(*trailer);
        let (contents, index) = usize::try_from(unclaimed_bytes)
            .ok()
            .and_then(|at| body.split_at_checked(at))
            .ok_or(Flaw::Garbled)?;
        let (mut rest, mut trail) = (index, Trail::default());
        while !rest.is_empty() {
            let entry = take_entry(&mut rest).ok_or(Flaw::Garbled)?;
            trail.step(&entry)?;
            if let Item::File(size_bytes) = entry.item {
                unclaimed_bytes = unclaimed_bytes.checked_sub(size_bytes).ok_or(Flaw::Garbled)?;
            }
        }
        if unclaimed_bytes > 0 {
            return Err(Flaw::Garbled);
        }
        let (contents, index) = (value.slice_ref(contents), value.slice_ref(index));
        Ok(Self { contents, index, entry_count: trail.entry_count() })
    }

    pub(super) fn entry_count(&self) -> usize {
        self.entry_count
    }

    /// All its files end to end.
    pub(super) fn contents(&self) -> &Bytes {
        &self.contents
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = Entry<'_>> {
        let (mut rest, mut contents) = (&self.index[..], self.contents.clone());
        std::iter::from_fn(move || {
            let Entry { depth, name, item } = take_entry(&mut rest)?;
            let item = match item {
                Item::File(size_bytes) => Item::File(contents.split_to(size_bytes as usize)),
                Item::Folder => Item::Folder,
                Item::Link(target) => Item::Link(target),
            };
            Some(Entry { depth, name, item })
        })
    }
}

fn take_entry<'a>(index: &mut &'a [u8]) -> Option<Entry<'a, u64>> {
    let depth = u16::from_le_bytes(take(index)?).into();
    let name = take_text(index)?;
    let item = match take(index)? {
        [FILE] => Item::File(u64::from_le_bytes(take(index)?)),
        [FOLDER] => Item::Folder,
        [LINK] => Item::Link(take_text(index)?),
        _ => return None,
    };
    Some(Entry { depth, name, item })
}

fn take<const N: usize>(index: &mut &[u8]) -> Option<[u8; N]> {
    index.split_off(..N)?.try_into().ok()
}

fn take_text<'a>(index: &mut &'a [u8]) -> Option<&'a str> {
    let length = u16::from_le_bytes(take(index)?).into();
    str::from_utf8(index.split_off(..length)?).ok()
}

/// A value in the making, from entries in their order.
pub(super) struct Packer {
    value: Vec<u8>,
    index: Vec<u8>,
    trail: Trail,
    limit_bytes: u64,
}

impl Packer {
    /// For a value of at most `limit_bytes`.
    pub(super) fn new(limit_bytes: u64) -> Self {
        Self { value: MAGIC.into(), index: Vec::new(), trail: Trail::default(), limit_bytes }
    }

    /// Adds an entry, and returns the room for a file's content, which is zeros so far.
    pub(super) fn add(&mut self, entry: &Entry<'_, u64>) -> Result<&mut [u8], Flaw> {
        self.trail.step(entry)?;
        put_entry(&mut self.index, entry);
        let size_bytes = if let Item::File(size_bytes) = entry.item { size_bytes } else { 0 };
        self.check_room(size_bytes)?;
        let start = self.value.len();
        self.value.resize(start + size_bytes as usize, 0);
        Ok(&mut self.value[start..])
    }

    pub(super) fn finish(mut self) -> Result<Bytes, Flaw> {
        self.check_room(0)?;
        let contents_bytes = (self.value.len() - MAGIC.len()) as u64;
        self.value.reserve_exact(self.index.len() + TRAILER_BYTES);
        self.value.append(&mut self.index);
        self.value.extend(contents_bytes.to_le_bytes());
        self.value.shrink_to_fit();
        Ok(self.value.into())
    }

    fn check_room(&self, more_bytes: u64) -> Result<(), Flaw> {
        let size_bytes = (self.value.len() + self.index.len() + TRAILER_BYTES) as u64;
        let fits = size_bytes.saturating_add(more_bytes) <= self.limit_bytes;
        if fits { Ok(()) } else { Err(Flaw::TooLarge) }
    }
}

/// The trail has bounded the depth and the texts.
fn put_entry(index: &mut Vec<u8>, entry: &Entry<'_, u64>) {
    let put_text = |index: &mut Vec<u8>, text: &str| {
        index.extend((text.len() as u16).to_le_bytes());
        index.extend(text.as_bytes());
    };
    index.extend((entry.depth as u16).to_le_bytes());
    put_text(index, entry.name);
    match entry.item {
        Item::File(size_bytes) => {
            index.push(FILE);
            index.extend(size_bytes.to_le_bytes());
        }
        Item::Folder => index.push(FOLDER),
        Item::Link(target) => {
            index.push(LINK);
            put_text(index, target);
        }
    }
}
