//! Makes a folder value of what a program has left in `/out`.

use bytes::Bytes;

use super::node::{Kind, NodeId};
use super::tree::Tree;
use crate::wasm::failure::{Cause, Failure};
use crate::wasm::folder::{Entry, Flaw, Item, Packer};

pub(super) fn pack(tree: &Tree, out: NodeId, limit_bytes: u64) -> Result<Bytes, Failure> {
    value_of(tree, out, limit_bytes).map_err(|flaw| match flaw {
        Flaw::TooLarge => Failure::new(Cause::Output),
        flaw => Failure::new(Cause::Result).because(format!("/out {flaw}")),
    })
}

fn value_of(tree: &Tree, top: NodeId, limit_bytes: u64) -> Result<Bytes, Flaw> {
    let mut packer = Packer::new(limit_bytes);
    let mut levels = Vec::from_iter(tree[top].folder().map(|folder| folder.listing.entries()));
    while let Some(level) = levels.last_mut() {
        let Some((name, entry)) = level.next() else {
            levels.pop();
            continue;
        };
        let depth = levels.len() - 1;
        match &tree[entry.node].kind {
            Kind::File(data) => {
                let item = Item::File(data.size_bytes());
                packer.add(&Entry { depth, name, item })?.copy_from_slice(data.at(0));
            }
            Kind::Folder(folder) => {
                packer.add(&Entry { depth, name, item: Item::Folder })?;
                levels.push(folder.listing.entries());
            }
            Kind::Link(target) => {
                packer.add(&Entry { depth, name, item: Item::Link(target) })?;
            }
            // No call gives one a name.
            Kind::Device(_) => {}
        }
    }
    packer.finish()
}
