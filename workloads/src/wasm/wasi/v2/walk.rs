//! Follows a path to the place that it names.

use std::borrow::Cow;

use super::node::{Kind, NodeId};
use super::tree::Tree;
use crate::wasm::wasi::fault::*;

/// Also for what is left of a path once a link is put in.
pub(super) const MAX_PATH_BYTES: usize = 4096;
const MAX_NAME_BYTES: usize = 255;

/// As on Linux.
const MAX_LINKS: u32 = 40;

/// For following a link, beside so much for each byte of the path that it leaves.
const LINK_FUEL: u64 = 200;
const LINK_BYTE_FUEL: u64 = 10;

/// When a link at the end of a path is followed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Follow {
    Always,
    BeforeSlash,
    Never,
}

/// The last name of a path and the folder that it is in.
pub(super) struct Place {
    pub(super) folder: NodeId,
    name: Vec<u8>,
    pub(super) node: Option<NodeId>,
    /// Whether the node is there without an entry: `.`, `..`, a preopen or a device.
    is_fixed: bool,
    /// Whether the path ends in one, and so asks for a folder.
    pub(super) has_slash: bool,
}

impl Place {
    pub(super) fn existing(&self, tree: &Tree) -> Result<NodeId, Fault> {
        let node = self.node.ok_or(NOENT)?;
        if self.has_slash && !tree[node].is_folder() { Err(NOTDIR) } else { Ok(node) }
    }

    /// Refuses a place where no link can be made.
    pub(super) fn check_vacant(&self, tree: &Tree) -> Answer {
        match self.existing(tree) {
            Ok(_) => Err(EXIST),
            Err(NOENT) if !self.has_slash => Ok(()),
            Err(fault) => Err(fault),
        }
    }

    pub(super) fn check_movable(&self) -> Answer {
        match &self.name[..] {
            b"." | b".." => Err(INVAL),
            _ if self.is_fixed => Err(BUSY),
            _ => Ok(()),
        }
    }

    /// The name, if an entry can have it.
    pub(super) fn name(&self) -> Result<&str, Fault> {
        if self.name.len() > MAX_NAME_BYTES { Err(NAMETOOLONG) } else { text(&self.name) }
    }
}

/// A new name, or a new link's target.
pub(super) fn text(bytes: &[u8]) -> Result<&str, Fault> {
    if bytes.contains(&0) { Err(INVAL) } else { str::from_utf8(bytes).map_err(|_| ILSEQ) }
}

impl Tree {
    /// Follows `path` from `folder`. One that `is_confined` may not leave that folder.
    pub(super) fn walk(
        &mut self,
        (mut folder, is_confined): (NodeId, bool),
        path: &[u8],
        follow: Follow,
    ) -> Result<Place, Fault> {
        self[folder].folder()?;
        match path {
            [] => return Err(NOENT),
            [b'/', ..] if is_confined || folder != self.root => return Err(NOTCAPABLE),
            _ if path.len() > MAX_PATH_BYTES => return Err(NAMETOOLONG),
            _ => {}
        }
        let (mut path, mut at) = (Cow::Borrowed(path), 0);
        let (mut depth, mut links) = (0_isize, 0);
        loop {
            let (name, tail, rest) = split(&path[at..]);
            let (is_last, has_slash) = (rest.is_empty(), !tail.is_empty());
            if name == b".." && is_confined && depth == 0 {
                return Err(NOTCAPABLE);
            }
            let (node, is_fixed) = self.step(folder, name)?;
            let is_followed = match follow {
                Follow::Always => true,
                Follow::BeforeSlash => has_slash,
                Follow::Never => !is_last,
            };
            match node.map(|node| (node, &self[node].kind)) {
                Some((_, Kind::Link(target))) if is_followed => {
                    (path, at, links) = ([target.as_bytes(), tail].concat().into(), 0, links + 1);
                    self.pay_for_link(links, &path)?;
                }
                _ if is_last => {
                    return Ok(Place { folder, name: name.into(), node, is_fixed, has_slash });
                }
                Some((node, _)) => {
                    depth +=
                        isize::from(name != b"." && name != b"..") - isize::from(name == b"..");
                    (folder, at) = (node, path.len() - rest.len());
                }
                None => return self.device_at(folder, name, rest).ok_or(NOENT),
            }
        }
    }

    /// What a name stands for in a folder, and whether it does so without an entry.
    fn step(&self, at: NodeId, name: &[u8]) -> Result<(Option<NodeId>, bool), Fault> {
        let folder = self[at].folder()?;
        let fixed = match name {
            b"." => Some(at),
            b".." if at == self.root => return Err(NOTCAPABLE),
            b".." => folder.parent.or(Some(at)),
            _ => match str::from_utf8(name).ok().and_then(|name| folder.listing.get(name)) {
                None if at == self.root => self.preopen(name),
                found => return Ok((found, false)),
            },
        };
        Ok((fixed, fixed.is_some()))
    }

    /// `/dev` is no folder, so that a program can still make one of that name.
    fn device_at(&self, folder: NodeId, name: &[u8], rest: &[u8]) -> Option<Place> {
        let node = self.device(rest).filter(|_| folder == self.root && name == b"dev")?;
        Some(Place {
            folder,
            name: rest.into(),
            node: Some(node),
            is_fixed: true,
            has_slash: false,
        })
    }

    fn pay_for_link(&mut self, links: u32, path: &[u8]) -> Answer {
        self.unpaid_fuel += LINK_FUEL + LINK_BYTE_FUEL * path.len() as u64;
        match links {
            _ if path.len() > MAX_PATH_BYTES => Err(NAMETOOLONG),
            ..=MAX_LINKS => Ok(()),
            _ => Err(LOOP),
        }
    }
}

/// The first name of a path, all that follows it, and that without its first slashes. The empty
/// name before the slash of an absolute path is `.`.
fn split(path: &[u8]) -> (&[u8], &[u8], &[u8]) {
    let (name, tail) = path.split_at(path.iter().take_while(|byte| **byte != b'/').count());
    let rest = &tail[tail.iter().take_while(|byte| **byte == b'/').count()..];
    (if name.is_empty() { b"." } else { name }, tail, rest)
}
