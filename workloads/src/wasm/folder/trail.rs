//! The rules for a folder's entries, applied one entry at a time.

use super::{Entry, Flaw, Item, MAX_ENTRIES};

const MAX_NAME_BYTES: usize = 255;

/// For a path within the folder and for a link's target. It is what macOS allows for any path.
const MAX_PATH_BYTES: usize = 1023;

/// The path of the latest entry.
#[derive(Default)]
pub(super) struct Trail {
    path: String,
    /// Where each name begins in the path.
    starts: Vec<usize>,
    ends_in_folder: bool,
    entry_count: usize,
}

impl Trail {
    /// Moves on to `entry`, if that may come next.
    pub(super) fn step<F>(&mut self, entry: &Entry<'_, F>) -> Result<(), Flaw> {
        let Entry { depth, name, ref item } = *entry;
        let sibling =
            self.starts.get(depth).and_then(|start| self.path[*start..].split('/').next());
        let is_in_order = sibling.is_none_or(|sibling| sibling < name);
        match self.starts.get(depth) {
            Some(start) => self.path.truncate(*start),
            None if depth == 0 => {}
            None if depth == self.starts.len() && self.ends_in_folder => self.path.push('/'),
            None => return Err(Flaw::Garbled),
        }
        self.starts.truncate(depth);
        self.starts.push(self.path.len());
        self.path.push_str(&name[..name.floor_char_boundary(MAX_NAME_BYTES)]);
        self.ends_in_folder = matches!(item, Item::Folder);
        self.entry_count += 1;

        let flaw = match item {
            _ if self.entry_count > MAX_ENTRIES => return Err(Flaw::TooMany),
            _ if matches!(name, "" | "." | "..") || name.contains(['/', '\0']) => {
                "is no file's name"
            }
            _ if name.len() > MAX_NAME_BYTES => "begins a name of more than 255 bytes",
            _ if self.path.len() > MAX_PATH_BYTES => "is a path of more than 1023 bytes",
            _ if !is_in_order => "is there twice, or out of order",
            Item::Link(target) if !stays_inside(target, depth) => {
                "is a link that may lead out of it"
            }
            _ => return Ok(()),
        };
        Err(Flaw::Entry(self.path.clone(), flaw))
    }

    pub(super) fn path(&self) -> &str {
        &self.path
    }

    pub(super) fn entry_count(&self) -> usize {
        self.entry_count
    }
}

/// Whether a link climbs no higher than the top, and then only descends. A `..` after a name could
/// climb from wherever another link has led, so counting the steps would not be enough.
fn stays_inside(target: &str, depth: usize) -> bool {
    let steps = || target.split('/').filter(|step| !matches!(*step, "" | "."));
    let climbs = steps().take_while(|step| *step == "..").count();
    (1..=MAX_PATH_BYTES).contains(&target.len())
        && !target.starts_with('/')
        && !target.contains(['\0', '\\'])
        && climbs <= depth
        && steps().skip(climbs).all(|step| step != "..")
}
