//! Records as they travel, and their order.
//!
//! A blob is records end to end with no header, so a merge's outputs are as large as its inputs.
//! A record is `2 × body length + has key` as LEB128, the key's length as LEB128 if it has one,
//! its position as four little-endian bytes, and the body: the key, then the text.

use std::cmp::Ordering;

use borsh::{BorshDeserialize, BorshSerialize};

/// The size of a record with an empty body.
pub(super) const MIN_RECORD_BYTES: u64 = 5;

/// One record, borrowed from a blob.
#[derive(Clone, Copy, Debug)]
pub(super) struct Record<'a> {
    /// The whole encoding.
    pub bytes: &'a [u8],
    /// Its place once the input is grouped by quantile interval, each in the order of the input.
    /// One number thus tells the record's cell, its place there, and which of two equals came first.
    pub position: u32,
    body: &'a [u8],
    key_bytes: usize,
}

impl<'a> Record<'a> {
    /// The record at the start of `blob`, if a whole one is there.
    #[inline(always)]
    pub(super) fn first(blob: &'a [u8]) -> Option<Self> {
        let (head, rest) = read_length(blob)?;
        let (key_bytes, rest) = if head & 1 == 1 { read_length(rest)? } else { (0, rest) };
        let (position, rest) = rest.split_first_chunk()?;
        let (body, rest) = rest.split_at_checked(head >> 1)?;
        let bytes = &blob[..blob.len() - rest.len()];
        let position = u32::from_le_bytes(*position);
        (key_bytes <= body.len()).then_some(Self { bytes, position, body, key_bytes })
    }

    /// What the user gets back.
    pub(super) fn text(&self) -> &'a [u8] {
        &self.body[self.key_bytes..]
    }
}

/// The records of `blob`, up to its end or to the first that is cut short.
pub(super) fn records(mut blob: &[u8]) -> impl Iterator<Item = Record<'_>> {
    std::iter::from_fn(move || {
        let record = Record::first(blob)?;
        blob = &blob[record.bytes.len()..];
        Some(record)
    })
}

/// The size of what [`encode`] writes.
#[inline]
pub(super) fn encoded_bytes(body_bytes: usize, key_bytes: usize) -> usize {
    let length_bytes = |length: usize| (length | 1).ilog2() as usize / 7 + 1;
    let key_length_bytes = if key_bytes > 0 { length_bytes(key_bytes) } else { 0 };
    length_bytes(2 * body_bytes) + key_length_bytes + 4 + body_bytes
}

/// Writes a record at the start of `space` and returns the space that is left.
#[inline]
pub(super) fn encode<'a>(
    space: &'a mut [u8],
    position: u32,
    body: &[u8],
    key_bytes: usize,
) -> &'a mut [u8] {
    let mut space = write_length(space, 2 * body.len() + usize::from(key_bytes > 0));
    if key_bytes > 0 {
        space = write_length(space, key_bytes);
    }
    let (record, rest) = space.split_at_mut(4 + body.len());
    record[..4].copy_from_slice(&position.to_le_bytes());
    record[4..].copy_from_slice(body);
    rest
}

#[inline(always)]
fn read_length(bytes: &[u8]) -> Option<(usize, &[u8])> {
    let mut length = 0u64;
    for (index, &byte) in bytes.iter().take(5).enumerate() {
        length |= u64::from(byte & 0x7f) << (7 * index);
        if byte < 0x80 {
            return Some((usize::try_from(length).ok()?, &bytes[index + 1..]));
        }
    }
    None
}

#[inline]
fn write_length(space: &mut [u8], mut length: usize) -> &mut [u8] {
    let mut index = 0;
    while length >= 0x80 {
        space[index] = length as u8 | 0x80;
        length >>= 7;
        index += 1;
    }
    space[index] = length as u8;
    &mut space[index + 1..]
}

/// All that workers know of the user's options. Equal records go by position, never reversed.
#[derive(Clone, Copy, Debug, Default, BorshSerialize, BorshDeserialize)]
pub(super) struct Order {
    /// Whether the text is left out of the comparison.
    pub keys_only: bool,
    /// Whether greater bytes come first.
    pub descending: bool,
}

impl Order {
    /// The bytes of a body that decide its place.
    #[inline(always)]
    pub(super) fn deciding(self, body: &[u8], key_bytes: usize) -> &[u8] {
        if self.keys_only { &body[..key_bytes] } else { body }
    }

    /// The bytes of a record that decide its place.
    #[inline(always)]
    pub(super) fn compared<'a>(self, record: &Record<'a>) -> &'a [u8] {
        self.deciding(record.body, record.key_bytes)
    }

    /// Compares deciding bytes. Most pairs differ within eight, which spares a call of `memcmp`.
    #[inline(always)]
    pub(super) fn of_bytes(self, left: &[u8], right: &[u8]) -> Ordering {
        let ascending = match (left.first_chunk(), right.first_chunk()) {
            (Some(a), Some(b)) if a != b => u64::from_be_bytes(*a).cmp(&u64::from_be_bytes(*b)),
            _ => left.cmp(right),
        };
        if self.descending { ascending.reverse() } else { ascending }
    }

    /// Compares records. No two records of a job are equal.
    #[inline(always)]
    pub(super) fn of(self, left: &Record, right: &Record) -> Ordering {
        self.of_bytes(self.compared(left), self.compared(right))
            .then(left.position.cmp(&right.position))
    }
}
