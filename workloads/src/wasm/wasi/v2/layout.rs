//! Sets up the tree that a program finds when it starts.

use bytes::Bytes;

use super::data::Data;
use super::listing::Entry;
use super::node::{self, Device, Kind, Node, NodeId};
use super::tree::{ENTRY_BYTES, Tree};
use crate::wasm::failure::{Cause, Failure};
use crate::wasm::folder::Item;
use crate::wasm::spec::show_size;
use crate::wasm::wasi::fault::*;
use crate::wasm::wasi::space::Space;
use crate::wasm::world::{Content, Out, World};

/// One of the places at which an input is seen.
#[derive(Clone, Copy, PartialEq, Eq)]
enum View {
    ReadOnly,
    BareName,
    /// Only here do plain files and a sweep's cases count against memory: sandbox 1 has them for
    /// nothing, but a job can ask for many mounts.
    Mount,
}

struct Builder {
    tree: Tree,
    /// What mounts have covered. Its charge comes back only at the end, so that the task's memory
    /// also bounds the work of setting up.
    covered: Vec<Entry>,
}

pub(super) fn build(world: &World, space: Space) -> Result<Tree, Failure> {
    let refusal = |detail| Failure::new(Cause::Input).because(detail);
    let mut builder = Builder { tree: Tree::new(space), covered: Vec::new() };
    match builder.lay_out(world) {
        Ok(()) => Ok(builder.tree),
        Err(NOSPC) => Err(refusal(format!(
            "their names do not fit in memory = \"{}\", at {ENTRY_BYTES} bytes each in every place \
             where they appear",
            show_size(world.limits.memory_bytes)
        ))),
        Err(_) => Err(refusal("only a folder can be mounted at `/`, `/tmp` or `/out`".into())),
    }
}

impl Builder {
    /// Stdin, `/in` and a check's `/out` come first, which gives them sandbox 1's inode numbers.
    fn lay_out(&mut self, world: &World) -> Answer {
        let parts = world.inputs.first().map(|input| files_of(&input.1)).unwrap_or_default();
        let stdin = self.fixed(Kind::File(Data::of_parts(parts)), true);
        let inputs = self.read_only_folder(&world.inputs)?;
        let out = match &world.out {
            Out::Absent => None,
            Out::Writable => Some(self.fixed(Kind::folder(), false)),
            Out::Result(content) => {
                let result = self.copy(content, View::ReadOnly)?;
                let out = self.fixed(Kind::folder(), true);
                self.place(out, "result", result, false)?;
                Some(out)
            }
        };
        let libraries = match &world.libraries[..] {
            [] => None,
            libraries => Some(self.read_only_folder(libraries)?),
        };
        let [root, tmp] = [(); 2].map(|()| self.fixed(Kind::folder(), false));
        self.tree.root = root;
        self.tree.preopens.push(("/", root));
        let others =
            [("/out", out), ("/in", Some(inputs)), ("/tmp", Some(tmp)), ("/proctor", libraries)];
        for (path, node) in others.into_iter().filter_map(|(path, node)| Some((path, node?))) {
            self.tree[node].folder_mut()?.parent = Some(root);
            self.tree.preopens.push((path, node));
        }
        self.add_devices(stdin);
        self.fill_root(world)?;
        self.tree.drop_entries(std::mem::take(&mut self.covered));
        Ok(())
    }

    fn add_devices(&mut self, stdin: NodeId) {
        self.tree.devices.push(("stdin", stdin));
        for (name, device) in [
            ("stdout", Device::Stdout),
            ("stderr", Device::Stderr),
            ("null", Device::Null),
            ("urandom", Device::Random),
        ] {
            let node = self.fixed(Kind::Device(device), true);
            self.tree.devices.push((name, node));
        }
    }

    /// A mount at `/` comes first, bare names fill its gaps, and other mounts cover either.
    fn fill_root(&mut self, world: &World) -> Answer {
        let root = self.tree.root;
        let at_root = world.mounts.iter().find(|mount| mount.0 == "/").map(|mount| mount.1);
        if let Some(input) = at_root {
            self.fill(root, &world.inputs[input].1, View::Mount)?;
        }
        for (input, (name, content)) in world.inputs.iter().enumerate() {
            if at_root != Some(input) && self.child(root, name).is_none() {
                let node = self.copy(content, View::BareName)?;
                self.place(root, name, node, false)?;
            }
        }
        let mut others = world.mounts.iter().filter(|mount| mount.0 != "/");
        others.try_for_each(|(path, input)| self.mount(path, &world.inputs[*input].1))
    }

    fn mount(&mut self, path: &str, content: &Content) -> Answer {
        let mut names = path.split('/').filter(|name| !name.is_empty()).peekable();
        let preopen = names.peek().and_then(|name| self.tree.preopen(name.as_bytes()));
        let mut folder = preopen.inspect(|_| _ = names.next()).unwrap_or(self.tree.root);
        // A check's `/out` holds the result alone.
        if self.tree[folder].is_read_only {
            return Ok(());
        }
        let Some(last) = names.next_back() else { return self.fill(folder, content, View::Mount) };
        for name in names {
            folder = match self.child(folder, name) {
                Some(child) if self.tree[child].is_folder() => child,
                _ => {
                    let child = self.tree.add(Node::new(Kind::folder(), false));
                    self.place(folder, name, child, true)?;
                    child
                }
            };
        }
        let node = self.copy(content, View::Mount)?;
        self.place(folder, last, node, true)
    }

    /// A node that lives for ever without an entry.
    fn fixed(&mut self, kind: Kind, is_read_only: bool) -> NodeId {
        self.tree.add(Node { links: 1, ..Node::new(kind, is_read_only) })
    }

    fn read_only_folder(&mut self, contents: &[(String, Content)]) -> Result<NodeId, Fault> {
        let folder = self.fixed(Kind::folder(), true);
        for (name, content) in contents {
            // A stranger's spec may have a name twice.
            if self.child(folder, name).is_none() {
                let node = self.copy(content, View::ReadOnly)?;
                self.place(folder, name, node, false)?;
            }
        }
        Ok(folder)
    }

    /// A new node with all that is in `content`.
    fn copy(&mut self, content: &Content, view: View) -> Result<NodeId, Fault> {
        let node = |kind| Node::new(kind, view == View::ReadOnly);
        match content {
            Content::File(bytes) => {
                Ok(self.tree.add(node(Kind::File(Data::Shared(bytes.clone())))))
            }
            Content::Folder(_) => {
                let folder = self.tree.add(node(Kind::folder()));
                self.fill(folder, content, view).map(|()| folder)
            }
            // As in sandbox 1, the cases have their inode numbers before their folder.
            Content::Cases(cases) => {
                let copies = cases.iter().map(|(_, case)| self.copy(case, view));
                let copies: Vec<NodeId> = copies.collect::<Result<_, _>>()?;
                let sweep = node::Folder { is_sweep: true, ..Default::default() };
                let folder = self.tree.add(node(Kind::Folder(sweep)));
                for ((name, _), case) in cases.iter().zip(copies) {
                    self.place(folder, name, case, view == View::Mount)?;
                }
                Ok(folder)
            }
        }
    }

    /// Adds the entries of `content` to a folder.
    fn fill(&mut self, top: NodeId, content: &Content, view: View) -> Answer {
        let value = match content {
            Content::File(_) => return Err(NOTDIR),
            Content::Folder(value) => value,
            Content::Cases(cases) => {
                return cases.iter().try_for_each(|(name, case)| {
                    let node = self.copy(case, view)?;
                    self.place(top, name, node, true)
                });
            }
        };
        self.tree.nodes.reserve(value.entry_count());
        let mut trail = vec![top];
        for entry in value.entries() {
            let kind = match entry.item {
                Item::File(bytes) => Kind::File(Data::Shared(bytes)),
                Item::Folder => Kind::folder(),
                Item::Link(target) => Kind::Link(target.into()),
            };
            self.tree.space.take(kind.charge_bytes())?;
            let node = self.tree.add(Node::new(kind, view == View::ReadOnly));
            self.place(trail[entry.depth], entry.name, node, true)?;
            trail.truncate(entry.depth + 1);
            trail.push(node);
        }
        Ok(())
    }

    fn place(&mut self, folder: NodeId, name: &str, node: NodeId, is_charged: bool) -> Answer {
        if is_charged {
            self.tree.space.take(ENTRY_BYTES)?;
        }
        self.covered.extend(self.tree.attach(folder, name, Entry { node, is_charged })?);
        Ok(())
    }

    fn child(&self, folder: NodeId, name: &str) -> Option<NodeId> {
        self.tree[folder].folder().ok()?.listing.get(name)
    }
}

/// All the files of an input, in their order.
fn files_of(content: &Content) -> Vec<Bytes> {
    match content {
        Content::File(bytes) => vec![bytes.clone()],
        Content::Folder(folder) => vec![folder.contents().clone()],
        Content::Cases(cases) => cases.iter().flat_map(|(_, case)| files_of(case)).collect(),
    }
}
