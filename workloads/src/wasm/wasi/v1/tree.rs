//! The read-only files that a program sees.

use std::ops::Range;

use bytes::Bytes;

use crate::wasm::wasi::fault::*;
use crate::wasm::world::{Content, Out, World};

const MAX_PATH_BYTES: usize = 4096;

/// A node's place in the tree, which is also its inode number less one.
pub(super) type NodeId = usize;

pub(super) enum Node {
    /// These parts, end to end. Only stdin has more than one, when it is a whole sweep.
    File(Range<usize>),
    /// Entries in the order of their names' bytes. A root is its own parent.
    Folder { parent: NodeId, entries: Vec<(String, NodeId)> },
}

/// `/in`, and for a check `/out`.
pub(super) struct Tree {
    nodes: Vec<Node>,
    /// Each blob with the total size of those before it.
    parts: Vec<(u64, Bytes)>,
    pub(super) roots: Vec<(&'static str, NodeId)>,
}

impl Tree {
    pub(super) const STDIN: NodeId = 0;
    const IN: NodeId = 1;

    pub(super) fn of(world: &World) -> Self {
        let mut tree = Self::new();
        for (name, content) in &world.inputs {
            match content {
                Content::File(bytes) => tree.add_file(name, bytes),
                Content::Cases(cases) => tree.add_folder(
                    name,
                    cases.iter().filter_map(|(key, case)| match case {
                        Content::File(bytes) => Some((key.as_str(), bytes)),
                        _ => None,
                    }),
                ),
                Content::Folder(_) => {}
            }
        }
        if let Out::Result(Content::File(bytes)) = &world.out {
            tree.add_result(bytes);
        }
        tree.sort();
        tree
    }

    /// An empty `/in` and an empty stdin.
    fn new() -> Self {
        let root = Node::Folder { parent: Self::IN, entries: Vec::new() };
        Self {
            nodes: vec![Node::File(0..0), root],
            parts: Vec::new(),
            roots: vec![("/in", Self::IN)],
        }
    }

    /// Adds `/in/NAME`.
    fn add_file(&mut self, name: &str, content: &Bytes) {
        let file = self.file(content);
        self.mount(name, file);
    }

    /// Adds the folder `/in/NAME`.
    fn add_folder<'a>(&mut self, name: &str, files: impl Iterator<Item = (&'a str, &'a Bytes)>) {
        let entries = files.map(|(name, content)| (name.to_owned(), self.file(content))).collect();
        let folder = self.push(Node::Folder { parent: Self::IN, entries });
        self.mount(name, folder);
    }

    /// Adds `/out/result`.
    fn add_result(&mut self, content: &Bytes) {
        let entries = vec![("result".to_owned(), self.file(content))];
        let root = self.push(Node::Folder { parent: self.nodes.len(), entries });
        self.roots.push(("/out", root));
    }

    fn sort(&mut self) {
        for node in &mut self.nodes {
            if let Node::Folder { entries, .. } = node {
                entries.sort_unstable();
            }
        }
    }

    fn mount(&mut self, name: &str, node: NodeId) {
        if let Node::Folder { entries, .. } = &mut self.nodes[Self::IN] {
            entries.push((name.to_owned(), node));
            if entries.len() == 1 {
                self.nodes[Self::STDIN] = Node::File(0..self.parts.len());
            }
        }
    }

    fn file(&mut self, content: &Bytes) -> NodeId {
        let at = self.parts.len();
        self.parts.push((self.offset_bytes(at), content.clone()));
        self.push(Node::File(at..at + 1))
    }

    fn push(&mut self, node: Node) -> NodeId {
        self.nodes.push(node);
        self.nodes.len() - 1
    }

    /// The total size of the first `count` parts.
    fn offset_bytes(&self, count: usize) -> u64 {
        self.parts[..count].last().map_or(0, |(offset, part)| offset + part.len() as u64)
    }

    pub(super) fn node(&self, node: NodeId) -> &Node {
        &self.nodes[node]
    }

    pub(super) fn size_bytes(&self, node: NodeId) -> u64 {
        match self.node(node) {
            Node::File(parts) => self.offset_bytes(parts.end) - self.offset_bytes(parts.start),
            Node::Folder { .. } => 0,
        }
    }

    /// The bytes of a file that lie together from `position` on. They are empty only at its end.
    pub(super) fn bytes_at(&self, node: NodeId, position: u64) -> &[u8] {
        let Node::File(range) = self.node(node) else { return &[] };
        let position = position.saturating_add(self.offset_bytes(range.start));
        let parts = &self.parts[range.clone()];
        let at = parts.partition_point(|(offset, part)| offset + part.len() as u64 <= position);
        parts.get(at).map_or(&[], |(offset, part)| &part[(position - offset) as usize..])
    }

    /// Follows a relative path, which may not climb out of the root that it starts under.
    pub(super) fn resolve(&self, mut node: NodeId, path: &[u8]) -> Result<NodeId, Fault> {
        match path {
            [] => return Err(NOENT),
            [b'/', ..] => return Err(NOTCAPABLE),
            _ if path.len() > MAX_PATH_BYTES => return Err(NAMETOOLONG),
            _ => {}
        }
        for component in path.split(|byte| *byte == b'/') {
            let Node::Folder { parent, entries } = self.node(node) else { return Err(NOTDIR) };
            node = match component {
                b"" | b"." => node,
                b".." if *parent == node => return Err(NOTCAPABLE),
                b".." => *parent,
                name => {
                    let found = entries.binary_search_by(|entry| entry.0.as_bytes().cmp(name));
                    entries[found.map_err(|_| NOENT)?].1
                }
            };
        }
        Ok(node)
    }
}
