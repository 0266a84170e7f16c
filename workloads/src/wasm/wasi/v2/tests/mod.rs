//! The calls of sandbox 2, made on a process with no module.

mod files;
mod layout;
mod limits;
mod model;

use bytes::Bytes;

use super::node::Kind;
use super::rights::{self, READ, WRITE};
use super::tree::{ENTRY_BYTES, Tree};
use crate::wasm::failure::Cause;
use crate::wasm::folder::{Entry, Folder, Item, Packer};
use crate::wasm::spec::{Limits, Sandbox};
use crate::wasm::wasi::fault::*;
use crate::wasm::wasi::process::Version;
use crate::wasm::wasi::{Args, MODULE, Memory, Process, find};
use crate::wasm::world::{Content, Out, World};

const ROOT: u64 = 3;
const FUEL: u64 = 1 << 40;

const CREATE: u64 = 1;
const FOLDER: u64 = 2;
const EXCLUSIVE: u64 = 4;
const TRUNCATE: u64 = 8;

/// Where calls put a number or a structure, and where they put bytes.
const OUT: u64 = 0;
const BUFFER: u64 = 20_000;
const BUFFER_BYTES: u64 = 10_000;

fn file(text: &str) -> Content {
    Content::File(Bytes::copy_from_slice(text.as_bytes()))
}

fn named(contents: &[(&str, Content)]) -> Vec<(String, Content)> {
    contents.iter().map(|(name, content)| ((*name).into(), content.clone())).collect()
}

/// A folder value from lines as [`Guest::snapshot`] gives them.
fn value(lines: &[&str]) -> Bytes {
    let mut packer = Packer::new(u64::MAX);
    for line in lines {
        let (path, item, text) = match (line.split_once('='), line.split_once('>')) {
            (Some((path, text)), _) => (path, Item::File(text.len() as u64), text),
            (_, Some((path, target))) => (path, Item::Link(target), ""),
            _ => (*line, Item::Folder, ""),
        };
        let (depth, name) = (path.matches('/').count(), path.rsplit('/').next().unwrap());
        packer.add(&Entry { depth, name, item }).unwrap().copy_from_slice(text.as_bytes());
    }
    packer.finish().unwrap()
}

fn folder(lines: &[&str]) -> Content {
    Content::Folder(Folder::decode(&value(lines)).unwrap())
}

fn world(inputs: &[(&str, Content)]) -> World {
    World {
        sandbox: Sandbox::V2,
        name: "t".into(),
        args: Vec::new(),
        env: Vec::new(),
        inputs: named(inputs),
        mounts: Vec::new(),
        libraries: Vec::new(),
        out: Out::Absent,
        limits: Limits::default(),
        keeps_logs: false,
    }
}

fn with_memory(memory_bytes: u64, world: World) -> World {
    World { limits: Limits { memory_bytes, ..world.limits }, ..world }
}

fn with_mounts(mounts: &[(&str, usize)], world: World) -> World {
    World { mounts: mounts.iter().map(|&(path, input)| (path.into(), input)).collect(), ..world }
}

/// A number, or text that stands for its address and its length.
#[derive(Clone, Copy)]
enum Arg<'a> {
    N(u64),
    T(&'a str),
}

use Arg::{N, T};

struct Guest {
    process: Process,
    bytes: Vec<u8>,
    /// Of the latest call.
    fuel: u64,
}

impl Guest {
    fn new(world: World) -> Self {
        Self { process: Process::new(world, 0).unwrap(), bytes: vec![0; 1 << 16], fuel: 0 }
    }

    /// Returns the word at `OUT`.
    fn call(&mut self, name: &str, given: &[Arg]) -> Result<u64, Fault> {
        let (mut words, mut address) = (Vec::new(), 200);
        for arg in given {
            match *arg {
                N(number) => words.push(number),
                T(text) => {
                    self.put(address, text.as_bytes());
                    words.extend([address, text.len() as u64]);
                    address += text.len() as u64;
                }
            }
        }
        let (call, mut args) = (find(MODULE, name).unwrap(), Args::default());
        args[..call.params.len()].copy_from_slice(&words);
        self.put(OUT, &[0; 8]);
        let mut memory = Memory::new(&mut self.bytes, FUEL);
        let answer = self.process.answer(call, &mut memory, args);
        self.fuel = FUEL.saturating_sub(memory.fuel());
        answer.map(|()| self.words::<1>(OUT)[0])
    }

    /// A call that gives nothing back.
    fn act(&mut self, name: &str, args: &[Arg]) -> Answer {
        self.call(name, args).map(drop)
    }

    fn put(&mut self, address: u64, bytes: &[u8]) {
        self.bytes[address as usize..][..bytes.len()].copy_from_slice(bytes);
    }

    fn words<const COUNT: usize>(&self, address: u64) -> [u64; COUNT] {
        let words = self.bytes[address as usize..].as_chunks().0;
        std::array::from_fn(|at| u64::from_le_bytes(words[at]))
    }

    fn text(&self, address: u64, length: u64) -> String {
        String::from_utf8_lossy(&self.bytes[address as usize..][..length as usize]).into()
    }

    /// The address of one `iovec` for the buffer.
    fn buffer(&mut self, length: u64) -> Arg<'static> {
        self.put(100, &(BUFFER | length << 32).to_le_bytes());
        N(100)
    }

    fn open_at(&mut self, fd: u64, path: &str, flags: u64, rights: u64) -> Result<u64, Fault> {
        self.call("path_open", &[N(fd), N(1), T(path), N(flags), N(rights), N(0), N(0), N(OUT)])
    }

    fn open(&mut self, path: &str, flags: u64, rights: u64) -> Result<u64, Fault> {
        self.open_at(ROOT, path, flags, rights)
    }

    fn close(&mut self, fd: u64) {
        self.act("fd_close", &[N(fd)]).unwrap();
    }

    fn read(&mut self, fd: u64) -> Result<String, Fault> {
        let buffer = self.buffer(BUFFER_BYTES);
        let length = self.call("fd_read", &[N(fd), buffer, N(1), N(OUT)])?;
        Ok(self.text(BUFFER, length))
    }

    fn write(&mut self, fd: u64, text: &str) -> Answer {
        self.put(BUFFER, text.as_bytes());
        let buffer = self.buffer(text.len() as u64);
        let length = self.call("fd_write", &[N(fd), buffer, N(1), N(OUT)])?;
        assert_eq!(length, text.len() as u64);
        Ok(())
    }

    fn seek(&mut self, fd: u64, position: u64) -> Answer {
        self.act("fd_seek", &[N(fd), N(position), N(0), N(OUT)])
    }

    fn resize(&mut self, fd: u64, size_bytes: u64) -> Answer {
        self.act("fd_filestat_set_size", &[N(fd), N(size_bytes)])
    }

    fn load(&mut self, path: &str) -> Result<String, Fault> {
        let fd = self.open(path, 0, READ)?;
        let text = self.read(fd);
        self.close(fd);
        text
    }

    fn save(&mut self, path: &str, text: &str) -> Answer {
        let fd = self.open(path, CREATE | TRUNCATE, WRITE)?;
        let answer = self.write(fd, text);
        self.close(fd);
        answer
    }

    fn mkdir(&mut self, path: &str) -> Answer {
        self.act("path_create_directory", &[N(ROOT), T(path)])
    }

    fn rmdir(&mut self, path: &str) -> Answer {
        self.act("path_remove_directory", &[N(ROOT), T(path)])
    }

    fn unlink(&mut self, path: &str) -> Answer {
        self.act("path_unlink_file", &[N(ROOT), T(path)])
    }

    fn rename(&mut self, from: &str, to: &str) -> Answer {
        self.act("path_rename", &[N(ROOT), T(from), N(ROOT), T(to)])
    }

    fn link(&mut self, from: &str, to: &str) -> Answer {
        self.act("path_link", &[N(ROOT), N(0), T(from), N(ROOT), T(to)])
    }

    fn symlink(&mut self, target: &str, path: &str) -> Answer {
        self.act("path_symlink", &[T(target), N(ROOT), T(path)])
    }

    fn stat(&mut self, path: &str) -> Result<[u64; 8], Fault> {
        self.call("path_filestat_get", &[N(ROOT), N(0), T(path), N(OUT)])?;
        Ok(self.words(OUT))
    }

    /// The name and type of the entry at a cookie, and the next cookie.
    fn entry(&mut self, fd: u64, cookie: u64) -> Option<(String, u64, u64)> {
        let used = self.call("fd_readdir", &[N(fd), N(BUFFER), N(300), N(cookie), N(OUT)]);
        let [next, _, length_and_type] = self.words(BUFFER);
        let name = || self.text(BUFFER + 24, length_and_type & 0xffff_ffff);
        (used.unwrap() > 0).then(|| (name(), length_and_type >> 32, next))
    }

    /// All that is under a folder, as `folder`, `file=content` and `link>target`.
    fn snapshot(&mut self, top: &str) -> Vec<String> {
        let fd = self.open(top, FOLDER, 0).unwrap();
        let (mut lines, mut cookie) = (Vec::new(), 0);
        while let Some((name, file_type, next)) = self.entry(fd, cookie) {
            let path = format!("{top}/{name}");
            match file_type {
                _ if name == "." || name == ".." => {}
                3 => {
                    lines.push(name.clone());
                    lines.extend(self.snapshot(&path).iter().map(|line| format!("{name}/{line}")));
                }
                4 => lines.push(format!("{name}={}", self.load(&path).unwrap())),
                _ => {
                    let args = [N(ROOT), T(&path), N(BUFFER), N(BUFFER_BYTES), N(OUT)];
                    let length = self.call("path_readlink", &args).unwrap();
                    lines.push(format!("{name}>{}", self.text(BUFFER, length)));
                }
            }
            cookie = next;
        }
        self.close(fd);
        lines
    }

    fn tree(&self) -> &Tree {
        let Version::V2(process) = &self.process.version else { panic!("it is in sandbox 1") };
        &process.tree
    }

    /// The charge for files, once it is seen to be that of the nodes which are really held.
    fn charge_bytes(&self) -> u64 {
        let held = self.tree().nodes.iter().map(|node| match &node.kind {
            Kind::Folder(folder) => {
                ENTRY_BYTES * folder.listing.entries().filter(|it| it.1.is_charged).count() as u64
            }
            Kind::File(super::data::Data::Own(bytes)) => {
                assert!(bytes.capacity() <= 2 * bytes.len(), "{}", bytes.capacity());
                bytes.len() as u64
            }
            Kind::Link(target) => target.len() as u64,
            _ => 0,
        });
        assert_eq!(held.sum::<u64>(), self.tree().space.files_bytes);
        self.tree().space.files_bytes
    }
}
