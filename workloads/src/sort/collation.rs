//! Rewrites a key as bytes whose plain order is the key's order in the C locale.
//!
//! No encoding is the beginning of another of its kind. Keys can therefore stand end to end, and
//! inverting the bytes of one reverses its order.

use std::borrow::Cow;

use super::key::Modifiers;

/// A newline can be inside a line only under `-z`, where it counts as a blank.
pub(super) fn is_blank(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | b'\n')
}

pub(super) fn skip_blanks(text: &[u8]) -> &[u8] {
    split_while(text, is_blank).1
}

fn split_while(text: &[u8], test: impl Fn(u8) -> bool) -> (&[u8], &[u8]) {
    text.split_at(text.iter().position(|&byte| !test(byte)).unwrap_or(text.len()))
}

fn split_digits(text: &[u8]) -> (&[u8], &[u8]) {
    split_while(text, |byte| byte.is_ascii_digit())
}

pub(super) fn invert(bytes: &mut [u8]) {
    bytes.iter_mut().for_each(|byte| *byte = !*byte);
}

/// Appends the encoding of `key`, ascending whatever the modifiers say.
pub(super) fn write(key: &[u8], modifiers: Modifiers, body: &mut Vec<u8>) {
    let key = &*filtered(key, modifiers);
    if modifiers.numeric {
        Number::leading(key).0.write(body);
    } else if modifiers.human_numeric {
        write_size(key, body);
    } else if modifiers.month {
        body.push(month(key));
    } else if modifiers.version {
        write_version(key, body);
    } else {
        write_text(key, body);
    }
}

fn filtered(key: &[u8], modifiers: Modifiers) -> Cow<'_, [u8]> {
    let mut key = Cow::Borrowed(key);
    if modifiers.dictionary {
        key.to_mut().retain(|&byte| byte.is_ascii_alphanumeric() || is_blank(byte));
    } else if modifiers.printable {
        key.to_mut().retain(|byte| (b' '..=b'~').contains(byte));
    }
    if modifiers.fold_case {
        key.to_mut().make_ascii_uppercase();
    }
    key
}

/// A zero ends the text, so the bytes 0 and 1 within it take two bytes each.
fn write_text(mut text: &[u8], body: &mut Vec<u8>) {
    while let Some(low) = memchr::memchr2(0, 1, text) {
        body.extend_from_slice(&text[..low]);
        body.extend([1, text[low]]);
        text = &text[low + 1..];
    }
    body.extend_from_slice(text);
    body.push(0);
}

/// One byte for the usual values, and nine for the rest.
fn write_integer(value: i64, body: &mut Vec<u8>) {
    match value {
        -127..=126 => body.push((value + 128) as u8),
        _ => {
            body.push(if value < 0 { 0 } else { u8::MAX });
            body.extend(value.to_be_bytes());
        }
    }
}

/// A decimal number, exact at any length.
pub(super) struct Number<'a> {
    pub negative: bool,
    pub whole: &'a [u8],
    pub fraction: &'a [u8],
    pub exponent: i32,
}

impl<'a> Number<'a> {
    /// What `sort -n` reads at the start of `text`, which is zero if nothing, and the rest.
    fn leading(text: &'a [u8]) -> (Self, &'a [u8]) {
        let text = skip_blanks(text);
        let unsigned = text.strip_prefix(b"-");
        let (whole, rest) = split_digits(unsigned.unwrap_or(text));
        let (fraction, rest) = rest.strip_prefix(b".").map_or((&[][..], rest), split_digits);
        (Self { negative: unsigned.is_some(), whole, fraction, exponent: 0 }, rest)
    }

    fn digits(&self) -> impl DoubleEndedIterator<Item = u8> {
        self.whole.iter().chain(self.fraction).map(|digit| digit - b'0')
    }

    /// The sign, the place of the first digit that is not zero, and the digits from there, two to
    /// a byte. The first byte is 1, 2 or 3, which leaves room on both sides.
    pub(super) fn write(&self, body: &mut Vec<u8>) {
        let Some(leading_zeros) = self.digits().position(|digit| digit != 0) else {
            return body.push(2);
        };
        let trailing_zeros = self.digits().rev().take_while(|&digit| digit == 0).count();
        let end = self.whole.len() + self.fraction.len() - trailing_zeros;
        body.push(if self.negative { 1 } else { 3 });
        let start = body.len();
        let magnitude = self.whole.len() as i64 - leading_zeros as i64 + i64::from(self.exponent);
        write_integer(magnitude, body);
        let mut digits = self.digits().take(end).skip(leading_zeros);
        while let Some(tens) = digits.next() {
            body.push(1 + 10 * tens + digits.next().unwrap_or(0));
        }
        body.push(0);
        if self.negative {
            invert(&mut body[start..]);
        }
    }
}

/// The unit decides before the number does, so 2000K is less than 1M.
fn write_size(key: &[u8], body: &mut Vec<u8>) {
    let (number, rest) = Number::leading(key);
    let unit = rest.first().map(|&unit| if unit == b'k' { b'K' } else { unit });
    let power = b"KMGTPEZYRQ".iter().position(|&known| Some(known) == unit);
    let power = power.filter(|_| number.digits().any(|digit| digit != 0));
    let power = power.map_or(0, |index| index as i64 + 1);
    write_integer(if number.negative { -power } else { power }, body);
    number.write(body);
}

fn month(key: &[u8]) -> u8 {
    let name = skip_blanks(key).get(..3).unwrap_or_default();
    let mut months = b"JANFEBMARAPRMAYJUNJULAUGSEPOCTNOVDEC".chunks(3);
    months.position(|month| month.eq_ignore_ascii_case(name)).map_or(0, |index| index as u8 + 1)
}

/// Names compare without their extensions first, and hidden files come before others.
fn write_version(name: &[u8], body: &mut Vec<u8>) {
    body.push(match name {
        b"" => 0,
        b"." => 1,
        b".." => 2,
        [b'.', ..] => 3,
        _ => 4,
    });
    write_version_parts(stem(name), body);
    write_version_parts(name, body);
}

/// `name` without the extensions at its end, each of the form `\.[A-Za-z~][A-Za-z0-9~]*`.
fn stem(mut name: &[u8]) -> &[u8] {
    let is_extension = |text: &[u8]| {
        text.first().is_some_and(|first| !first.is_ascii_digit())
            && text.iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b'~')
    };
    while let Some(dot) = memchr::memrchr(b'.', name).filter(|dot| is_extension(&name[dot + 1..])) {
        name = &name[..dot];
    }
    name
}

/// Text and numbers in turn. Within text, `~` is least, then its end, then letters, then the rest.
fn write_version_parts(mut name: &[u8], body: &mut Vec<u8>) {
    const END: u8 = 1;
    loop {
        let (text, rest) = split_while(name, |byte| !byte.is_ascii_digit());
        for &byte in text {
            match byte {
                b'~' => body.push(0),
                _ if byte.is_ascii_alphabetic() => body.push(byte),
                _ => body.extend([u8::MAX, byte]),
            }
        }
        body.push(END);
        let whole;
        (whole, name) = split_digits(rest);
        Number { negative: false, whole, fraction: &[], exponent: 0 }.write(body);
        if name.is_empty() {
            return body.push(END);
        }
    }
}
