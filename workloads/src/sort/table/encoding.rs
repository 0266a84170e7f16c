//! A table's text in a form whose ASCII characters are single bytes, and the way back.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// A file's text. UTF-16 becomes UTF-8; anything else stays as it is, whatever its code page.
pub(super) struct Text<'a> {
    /// The byte-order mark, if there is one.
    pub mark: &'a [u8],
    /// What follows the mark.
    pub bytes: Cow<'a, [u8]>,
    encoding: &'static Encoding,
}

impl<'a> Text<'a> {
    pub(super) fn decode(data: &'a [u8]) -> Result<Self, String> {
        let foreign: [(&[u8], &str); 5] = [
            (b"\xff\xfe\0\0", "UTF-32 text"),
            (b"\0\0\xfe\xff", "UTF-32 text"),
            (b"PK\x03\x04", "a workbook or a ZIP archive"),
            (b"\xd0\xcf\x11\xe0", "an Excel workbook"),
            (b"\x1f\x8b", "compressed with gzip"),
        ];
        if let Some((_, kind)) = foreign.iter().find(|(magic, _)| data.starts_with(magic)) {
            return Err(format!("is {kind}; save it as CSV in UTF-8"));
        }
        let (encoding, mark_bytes) = Encoding::for_bom(data).unwrap_or_else(|| (unmarked(data), 0));
        let (mark, content) = data.split_at(mark_bytes);
        if encoding == UTF_8 {
            return Ok(Self { mark, bytes: Cow::Borrowed(content), encoding });
        }
        let text = encoding
            .decode_without_bom_handling_and_without_replacement(content)
            .ok_or_else(|| format!("begins as {} but is cut off or damaged", encoding.name()))?;
        Ok(Self { mark, bytes: Cow::Owned(text.into_owned().into_bytes()), encoding })
    }

    /// The file's own bytes for whole lines of the text.
    pub(super) fn restore<'l>(&self, lines: &'l [u8]) -> Cow<'l, [u8]> {
        if self.encoding == UTF_8 {
            return Cow::Borrowed(lines);
        }
        let bytes = if self.encoding == UTF_16LE { u16::to_le_bytes } else { u16::to_be_bytes };
        String::from_utf8_lossy(lines).encode_utf16().flat_map(bytes).collect()
    }
}

/// UTF-16 without a mark shows in the zero halves of its separators and line ends.
fn unmarked(data: &[u8]) -> &'static Encoding {
    let units = || data.as_chunks::<2>().0.iter().take(2048);
    let zeros = |half: usize| units().filter(|unit| unit[half] == 0).count();
    match [zeros(0), zeros(1)].map(|zeros| 4 * zeros > units().count()) {
        [false, true] => UTF_16LE,
        [true, false] => UTF_16BE,
        _ => UTF_8,
    }
}

/// A cell as people read it: UTF-8 if it can be, else Windows-1252, without space around it.
pub(super) fn readable(cell: &[u8]) -> Cow<'_, str> {
    match str::from_utf8(cell) {
        Ok(text) => Cow::Borrowed(text.trim()),
        Err(_) => Cow::Owned(WINDOWS_1252.decode_without_bom_handling(cell).0.trim().to_owned()),
    }
}
