//! Turning a file's bytes into text with `\n` at the ends of its lines.

use encoding_rs::{UTF_16BE, UTF_16LE, WINDOWS_1252};

/// How a file's characters are stored.
#[derive(Clone, Copy)]
pub(super) enum Encoding {
    /// UTF-8, or a legacy code page if it turns out not to be that.
    Bytes,
    Utf16(&'static encoding_rs::Encoding),
}

impl Encoding {
    /// Judges by the byte-order mark, or by where the zero bytes are.
    pub(super) fn of(head: &[u8]) -> Result<Self, String> {
        let zeros = |parity| head.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
        let (even, odd, most) = (zeros(0), zeros(1), head.len() / 4);
        match head {
            [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
                Err("is in UTF-32; save it as UTF-8".into())
            }
            [0xff, 0xfe, ..] => Ok(Self::Utf16(UTF_16LE)),
            [0xfe, 0xff, ..] => Ok(Self::Utf16(UTF_16BE)),
            _ if even + odd == 0 => Ok(Self::Bytes),
            _ if odd > most && even <= odd / 8 => Ok(Self::Utf16(UTF_16LE)),
            _ if even > most && odd <= even / 8 => Ok(Self::Utf16(UTF_16BE)),
            _ => Err("holds binary data, not a .npy array, a Matrix Market file or a table".into()),
        }
    }

    pub(super) fn decode(self, bytes: Vec<u8>, notes: &mut Vec<String>) -> Result<String, String> {
        let mut text = match self {
            Self::Utf16(encoding) => {
                let (text, damaged) = encoding.decode_with_bom_removal(&bytes);
                if damaged {
                    return Err(format!("is truncated or damaged {}", encoding.name()));
                }
                notes.push(format!("read as {}", encoding.name()));
                text.into_owned()
            }
            // Digits and delimiters are the same in every code page, so a wrong guess can garble
            // only labels, which are skipped.
            Self::Bytes => String::from_utf8(bytes).unwrap_or_else(|error| {
                notes.push("not UTF-8, so read as Windows-1252".into());
                let bytes = error.as_bytes();
                let bytes = bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes);
                WINDOWS_1252.decode_without_bom_handling(bytes).0.into_owned()
            }),
        };
        // DOS ends a file with Ctrl-Z.
        text.truncate(text.trim_end_matches('\x1a').len());
        text.drain(..text.len() - text.trim_start_matches('\u{feff}').len());
        if text.contains('\r') {
            text = text.replace("\r\n", "\n").replace('\r', "\n");
        }
        Ok(text)
    }
}

/// A piece of a file, short and safe enough to show on a terminal.
pub(super) fn quoted(piece: &str) -> String {
    const MAX_CHARACTERS: usize = 40;
    let shown: String = piece.chars().take(MAX_CHARACTERS).collect();
    format!("{shown:?}{}", if shown.len() < piece.len() { "…" } else { "" })
}

/// "1 row" or "2 rows".
pub(super) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
