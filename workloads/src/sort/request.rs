//! The user's files and options, read into items that compare as plain bytes.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::key::{Key, Modifiers};
use super::record::Order;
use super::spec::Format;
use super::table::{self, Decimal};
use crate::Error;

/// The longest record with its key. Several must fit one blob.
const MAX_BODY_BYTES: usize = 1 << 30;

/// The most that is read, so that an endless input ends in an error.
const MAX_INPUT_BYTES: u64 = 64 << 30;

/// How to sort. The default is `LC_ALL=C sort` with no flags.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// The keys of `-k`, most significant first.
    pub keys: Vec<Key>,
    /// How keys without modifiers of their own compare, or whole lines if there are no keys.
    pub modifiers: Modifiers,
    /// `-t`: what separates fields.
    pub separator: Option<u8>,
    /// `-s`: lines with equal keys keep their order.
    pub stable: bool,
    /// `-u`: only the first of the lines with equal keys is written.
    pub unique: bool,
    /// `-z`: lines end with NUL.
    pub zero_terminated: bool,
    /// `--by`: the input is a table, to be sorted by the column of this name or number.
    pub column: Option<String>,
    /// `--decimal`: the decimal mark of a table's numbers, if it is not to be inferred.
    pub decimal: Option<Decimal>,
}

/// The data of one sort, ready to be planned.
#[derive(Debug)]
pub struct Request {
    pub(super) items: Items,
    pub(super) order: Order,
    pub(super) format: Format,
    pub(super) notes: Vec<String>,
    pub(super) seed: u64,
}

impl Request {
    /// Reads `files` in turn. No file at all, or the name `-`, stands for standard input.
    pub fn read(files: &[PathBuf], options: &Options) -> Result<Self, Error> {
        options.validate()?;
        if options.column.is_some() && files.len() > 1 {
            return Err(Error::Input(format!("--by sorts one table, not {}", files.len())));
        }
        let standard_input = [PathBuf::from("-")];
        let files = if files.is_empty() { &standard_input } else { files };
        let mut data = Vec::new();
        for path in files {
            if data.last().is_some_and(|&last| last != options.terminator()) {
                data.push(options.terminator());
            }
            append(path, &mut data).map_err(|cause| Error::in_file(shown(path), cause))?;
        }
        let name = if let [only] = files { shown(only) } else { Path::new("the input") };
        Self::from_bytes(name, data, options)
    }

    /// Takes the content of a file. Messages call it `name`.
    pub fn from_bytes(name: &Path, data: Vec<u8>, options: &Options) -> Result<Self, Error> {
        options.validate()?;
        let request = match &options.column {
            Some(column) => table::read(&data, column, options),
            None => lines(data, options),
        };
        let mut request = request.map_err(|cause| Error::in_file(name, cause))?;
        for note in &mut request.notes {
            *note = format!("{}: {note}", name.display());
        }
        Ok(request)
    }

    /// Fixes the shuffle and the quantiles, which are random otherwise. The result is the same.
    #[must_use]
    pub fn with_seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    pub(super) fn new(items: Items, order: Order, format: Format) -> Self {
        Self { items, order, format, notes: Vec::new(), seed: rand::random() }
    }
}

fn shown(path: &Path) -> &Path {
    if path == Path::new("-") { Path::new("standard input") } else { path }
}

fn append(path: &Path, data: &mut Vec<u8>) -> io::Result<()> {
    let room_bytes = MAX_INPUT_BYTES.saturating_sub(data.len() as u64);
    let too_large = || io::Error::other("a sort takes at most 64 GiB");
    let mut source: Box<dyn Read> = if path == Path::new("-") {
        Box::new(io::stdin().lock())
    } else {
        let file = File::open(path)?;
        let found = file.metadata()?;
        let size_bytes = if found.is_file() { found.len() } else { 0 };
        if size_bytes > room_bytes {
            return Err(too_large());
        }
        data.try_reserve(usize::try_from(size_bytes + 1).map_err(|_| too_large())?)?;
        Box::new(file)
    };
    // Reading in pieces stops a device that never ends a line long before memory runs out.
    loop {
        let start = data.len();
        let read_bytes = source.by_ref().take(MAX_BODY_BYTES as u64 + 1).read_to_end(data)?;
        if data.len() as u64 > MAX_INPUT_BYTES {
            return Err(too_large());
        }
        if read_bytes <= MAX_BODY_BYTES {
            return Ok(());
        }
        if data[start..].iter().all(|&byte| byte == 0) {
            return Err(io::Error::other("holds over 1 GiB of NUL bytes in a row"));
        }
    }
}

impl Options {
    fn terminator(&self) -> u8 {
        if self.zero_terminated { 0 } else { b'\n' }
    }

    /// The keys that decide, with what they inherit. None means the line's bytes.
    fn effective_keys(&self) -> Vec<Key> {
        let plain = Modifiers { reverse: false, ..self.modifiers } == Modifiers::default();
        match self.keys.as_slice() {
            [] if plain => Vec::new(),
            [] => vec![Key::whole_line(self.modifiers)],
            keys => keys.iter().map(|key| key.inheriting(self.modifiers)).collect(),
        }
    }

    fn validate(&self) -> Result<(), Error> {
        let table = self.column.is_some();
        let misuse = if table && !self.keys.is_empty() {
            "--by and -k cannot be combined"
        } else if table && self.zero_terminated {
            "--by and -z cannot be combined"
        } else if self.decimal.is_some() && !(table && self.modifiers.numeric) {
            "--decimal needs --by and -n"
        } else {
            return self.effective_keys().iter().try_for_each(Key::validate);
        };
        Err(Error::Input(misuse.into()))
    }
}

fn lines(mut data: Vec<u8>, options: &Options) -> Result<Request, String> {
    let terminator = options.terminator();
    if data.last().is_some_and(|&last| last != terminator) {
        data.push(terminator);
    }
    let keys = options.effective_keys();
    let descending = options.modifiers.reverse;
    let mut items = Items::default();
    let count = memchr::memchr_iter(terminator, &data).count();
    items
        .spans
        .try_reserve_exact(count)
        .map_err(|_| format!("{count} lines do not fit in memory"))?;
    let mut start = 0;
    for end in memchr::memchr_iter(terminator, &data) {
        let line = &data[start..end];
        if keys.is_empty() {
            items.mark(start, line.len(), 0)?;
        } else {
            let write_keys = |body: &mut Vec<u8>| {
                keys.iter().for_each(|key| key.write(line, options.separator, descending, body));
            };
            items.push(write_keys, line)?;
        }
        start = end + 1;
    }
    if keys.is_empty() {
        items.bodies = data;
    }
    let keys_only = !keys.is_empty() && (options.stable || options.unique);
    let format = Format { header: vec![], terminator: Some(terminator), unique: options.unique };
    Ok(Request::new(items, Order { keys_only, descending }, format))
}

/// The bodies of a job's records, in the order of the input.
#[derive(Debug, Default)]
pub(super) struct Items {
    bodies: Vec<u8>,
    spans: Vec<Span>,
}

#[derive(Debug)]
struct Span {
    start: usize,
    body_bytes: u32,
    key_bytes: u32,
}

impl Items {
    /// Adds an item with the key that `write_key` appends.
    pub(super) fn push(
        &mut self,
        write_key: impl FnOnce(&mut Vec<u8>),
        text: &[u8],
    ) -> Result<(), String> {
        let start = self.bodies.len();
        write_key(&mut self.bodies);
        let key_bytes = self.bodies.len() - start;
        self.bodies.extend_from_slice(text);
        self.mark(start, key_bytes + text.len(), key_bytes)
    }

    #[inline]
    fn mark(&mut self, start: usize, body_bytes: usize, key_bytes: usize) -> Result<(), String> {
        if body_bytes > MAX_BODY_BYTES {
            return Err(format!("record {} exceeds 1 GiB with its keys", self.len() + 1));
        }
        if self.len() >= u32::MAX as usize {
            return Err(format!("a sort takes at most {} records", u32::MAX));
        }
        self.spans.push(Span { start, body_bytes: body_bytes as u32, key_bytes: key_bytes as u32 });
        Ok(())
    }

    pub(super) fn len(&self) -> usize {
        self.spans.len()
    }

    /// About as much as the records will take.
    pub(super) fn size_bytes(&self) -> u64 {
        self.bodies.len() as u64 + 4 * self.len() as u64
    }

    #[inline(always)]
    fn body(&self, span: &Span) -> (&[u8], usize) {
        (&self.bodies[span.start..][..span.body_bytes as usize], span.key_bytes as usize)
    }

    /// Each body with the length of its key.
    pub(super) fn iter(&self) -> impl Iterator<Item = (&[u8], usize)> {
        self.spans.iter().map(|span| self.body(span))
    }

    #[inline(always)]
    pub(super) fn deciding(&self, index: usize, order: Order) -> &[u8] {
        let (body, key_bytes) = self.body(&self.spans[index]);
        order.deciding(body, key_bytes)
    }
}
