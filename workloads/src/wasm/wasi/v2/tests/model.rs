//! The tree against a map from whole paths to what they name, over random calls and limits.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use proptest::prelude::*;
use proptest::sample::select;

use super::*;
use crate::wasm::tests::properties::for_all;

#[derive(Clone, Debug)]
enum Step {
    Open(String, u64),
    Close(usize),
    Write(usize, usize, String),
    Resize(usize, usize),
    Mkdir(String),
    Remove(String, bool),
    Rename(String, String),
    Link(String, String),
    Symlink(String, String),
    Grow(u64),
}

fn step() -> impl Strategy<Value = Step> {
    let paths =
        ["a", "b", "d", "e", "a/a", "d/a", "d/b", "d/d", "d/d/a", "e/a", "../d/a", "d/../b"];
    let path = || select(paths.map(String::from).to_vec());
    let (file, size) = (|| 0..3usize, || prop_oneof![0..9usize, 0..2000usize]);
    let text = (select(vec!["p", "qr"]), 1..200usize).prop_map(|(text, count)| text.repeat(count));
    prop_oneof![
        3 => (path(), select(vec![0, CREATE, CREATE | TRUNCATE])).prop_map(|(a, b)| Step::Open(a, b)),
        1 => file().prop_map(Step::Close),
        3 => (file(), size(), text).prop_map(|(a, b, c)| Step::Write(a, b, c)),
        2 => (file(), size()).prop_map(|(a, b)| Step::Resize(a, b)),
        2 => path().prop_map(Step::Mkdir),
        3 => (path(), any::<bool>()).prop_map(|(a, b)| Step::Remove(a, b)),
        4 => (path(), path()).prop_map(|(a, b)| Step::Rename(a, b)),
        2 => (path(), path()).prop_map(|(a, b)| Step::Link(a, b)),
        2 => (path(), path()).prop_map(|(a, b)| Step::Symlink(a, b)),
        1 => (0..600u64).prop_map(Step::Grow),
    ]
}

/// A file's text or a link's target, and whether it counts.
type Text = Rc<RefCell<(String, bool)>>;

#[derive(Clone)]
enum Thing {
    File(Text),
    Link(Text),
    Folder,
}

fn text(text: &str, is_charged: bool) -> Text {
    Rc::new(RefCell::new((text.into(), is_charged)))
}

#[derive(Debug, PartialEq)]
enum Refusal {
    NoSpace,
    Other,
}

fn ensure(holds: bool) -> Result<(), Refusal> {
    if holds { Ok(()) } else { Err(Refusal::Other) }
}

struct Model {
    /// Each with whether its name counts.
    things: BTreeMap<Vec<String>, (Thing, bool)>,
    open: Vec<Text>,
    /// The limit, less the linear memory.
    room_bytes: u64,
}

impl Model {
    fn get(&self, path: &[String]) -> Option<Thing> {
        if path.is_empty() { Some(Thing::Folder) } else { Some(self.things.get(path)?.0.clone()) }
    }

    fn resolve(&self, path: &str, follows: bool) -> Result<Vec<String>, Refusal> {
        let mut ahead = Vec::from_iter(path.rsplit('/').map(String::from));
        let (mut at, mut links) = (Vec::new(), 0);
        while let Some(name) = ahead.pop() {
            ensure(matches!(self.get(&at), Some(Thing::Folder)) && links <= 40)?;
            if name == ".." {
                ensure(at.pop().is_some())?
            } else {
                at.push(name)
            }
            if let Some(Thing::Link(target)) =
                self.get(&at).filter(|_| follows || !ahead.is_empty())
            {
                ahead.extend(target.borrow().0.rsplit('/').map(String::from));
                at.pop();
                links += 1;
            }
        }
        Ok(at)
    }

    fn charge_bytes(&self) -> u64 {
        let named = self.things.values().filter_map(|(thing, _)| match thing {
            Thing::File(text) | Thing::Link(text) => Some(text),
            Thing::Folder => None,
        });
        let texts =
            BTreeMap::from_iter(named.chain(&self.open).map(|it| (it.as_ptr(), it.borrow())));
        let text_bytes: usize = texts.values().filter(|it| it.1).map(|it| it.0.len()).sum();
        text_bytes as u64 + ENTRY_BYTES * self.things.values().filter(|it| it.1).count() as u64
    }

    fn fits(&self, more_bytes: u64) -> Result<(), Refusal> {
        if self.charge_bytes() + more_bytes > self.room_bytes {
            Err(Refusal::NoSpace)
        } else {
            Ok(())
        }
    }

    fn add(&mut self, path: Vec<String>, thing: Thing, bytes: usize) -> Result<(), Refusal> {
        ensure(self.get(&path).is_none())?;
        self.fits(ENTRY_BYTES + bytes as u64)?;
        self.things.insert(path, (thing, true));
        Ok(())
    }

    fn remove(&mut self, path: &[String], is_folder: bool) -> Result<(), Refusal> {
        ensure(self.get(path).is_some_and(|it| matches!(it, Thing::Folder) == is_folder))?;
        ensure(self.things.keys().filter(|key| key.starts_with(path)).count() == 1)?;
        self.things.remove(path);
        Ok(())
    }

    fn rename(&mut self, from: &[String], to: &[String]) -> Result<(), Refusal> {
        match (self.get(from).ok_or(Refusal::Other)?, self.get(to)) {
            _ if from == to => return Ok(()),
            (Thing::File(a) | Thing::Link(a), Some(Thing::File(b) | Thing::Link(b)))
                if Rc::ptr_eq(&a, &b) =>
            {
                return Ok(());
            }
            _ if to.starts_with(from) => return Err(Refusal::Other),
            (thing, Some(_)) => self.remove(to, matches!(thing, Thing::Folder))?,
            (_, None) => {}
        }
        let moved =
            |key: Vec<String>| key.strip_prefix(from).map_or(key.clone(), |it| [to, it].concat());
        let things = std::mem::take(&mut self.things).into_iter();
        self.things = things.map(|(key, thing)| (moved(key), thing)).collect();
        Ok(())
    }

    fn write(&mut self, file: usize, position: usize, new: &str) -> Result<(), Refusal> {
        let file = self.open.get(file).ok_or(Refusal::Other)?;
        let (mut text, is_charged) = file.borrow().clone();
        let size = text.len().max(position + new.len());
        self.fits((size - if is_charged { text.len() } else { 0 }) as u64)?;
        text += &"\0".repeat(size - text.len());
        text.replace_range(position..position + new.len(), new);
        *file.borrow_mut() = (text, true);
        Ok(())
    }

    fn open(&mut self, path: Vec<String>, flags: u64) -> Result<(), Refusal> {
        if flags & CREATE != 0 && self.get(&path).is_none() {
            self.add(path.clone(), Thing::File(text("", true)), 0)?;
        }
        let Some(Thing::File(file)) = self.get(&path) else { return Err(Refusal::Other) };
        if flags & TRUNCATE != 0 {
            file.borrow_mut().0.clear();
        }
        self.open.insert(0, file);
        Ok(())
    }

    fn take(&mut self, step: &Step) -> Result<(), Refusal> {
        let at = |path| self.resolve(path, false);
        match step {
            Step::Open(path, flags) => self.open(self.resolve(path, true)?, *flags),
            Step::Close(file) => {
                ensure(*file < self.open.len()).map(|()| _ = self.open.remove(*file))
            }
            Step::Write(file, position, new) => self.write(*file, *position, new),
            Step::Resize(file, size) => match self.open.get(*file) {
                Some(text) if *size <= text.borrow().0.len() => {
                    text.borrow_mut().0.truncate(*size);
                    Ok(())
                }
                _ => self.write(*file, *size, ""),
            },
            Step::Mkdir(path) => self.add(at(path)?, Thing::Folder, 0),
            Step::Remove(path, is_folder) => self.remove(&at(path)?, *is_folder),
            Step::Rename(from, to) => self.rename(&at(from)?, &at(to)?),
            Step::Link(from, to) => match self.get(&at(from)?) {
                None | Some(Thing::Folder) => Err(Refusal::Other),
                Some(thing) => self.add(at(to)?, thing, 0),
            },
            Step::Symlink(to, path) => self.add(at(path)?, Thing::Link(text(to, true)), to.len()),
            Step::Grow(bytes) => self.fits(*bytes).map(|()| self.room_bytes -= bytes),
        }
    }

    fn snapshot(&self) -> Vec<String> {
        let lines = self.things.iter().map(|(path, (thing, _))| match thing {
            Thing::File(text) => format!("{}={}", path.join("/"), text.borrow().0),
            Thing::Link(target) => format!("{}>{}", path.join("/"), target.borrow().0),
            Thing::Folder => path.join("/"),
        });
        sorted(lines.collect())
    }
}

fn sorted(mut lines: Vec<String>) -> Vec<String> {
    lines.sort();
    lines
}

/// `open` has the descriptors of the model's open files.
fn take(guest: &mut Guest, open: &mut Vec<u64>, linear_bytes: &mut u64, step: &Step) -> Answer {
    let fd = |file: &usize| open.get(*file).copied().ok_or(BADF);
    match step {
        Step::Open(path, flags) => guest.open(path, *flags, !0).map(|fd| open.insert(0, fd)),
        Step::Close(file) => fd(file).map(|_| guest.close(open.remove(*file))),
        Step::Write(file, at, new) => {
            guest.seek(fd(file)?, *at as u64).and(guest.write(fd(file)?, new))
        }
        Step::Resize(file, size) => guest.resize(fd(file)?, *size as u64),
        Step::Mkdir(path) => guest.mkdir(path),
        Step::Remove(path, true) => guest.rmdir(path),
        Step::Remove(path, false) => guest.unlink(path),
        Step::Rename(from, to) => guest.rename(from, to),
        Step::Link(from, to) => guest.link(from, to),
        Step::Symlink(target, path) => guest.symlink(target, path),
        Step::Grow(bytes) => {
            let is_granted = guest.process.grow_memory(*linear_bytes + bytes, true);
            is_granted.then(|| *linear_bytes += bytes).ok_or(NOSPC)
        }
    }
}

/// The model knows no host, so the limit also refuses the same step on every machine.
#[test]
fn the_tree_and_its_charge_follow_the_model_at_every_limit() {
    for_all((0..9000u64, prop::collection::vec(step(), 1..80)), |(limit_bytes, steps)| {
        let inputs = [("a", file("input")), ("d", Content::Cases(named(&[("a", file("case"))])))];
        let mut guest = Guest::new(with_memory(limit_bytes, world(&inputs)));
        let things = [
            ("a", Thing::File(text("input", false))),
            ("d", Thing::Folder),
            ("d/a", Thing::File(text("case", false))),
        ];
        let things =
            things.map(|(path, it)| (path.split('/').map(String::from).collect(), (it, false)));
        let mut model = Model { things: things.into(), open: Vec::new(), room_bytes: limit_bytes };
        let (mut open, mut linear_bytes, mut has_refused) = (Vec::new(), 0, false);
        for step in &steps {
            let answer = take(&mut guest, &mut open, &mut linear_bytes, step);
            has_refused |= answer == Err(NOSPC);
            let refusal = |fault| if fault == NOSPC { Refusal::NoSpace } else { Refusal::Other };
            assert_eq!(answer.map_err(refusal), model.take(step), "{step:?}");
            assert_eq!(guest.charge_bytes(), model.charge_bytes(), "{step:?}");
            assert_eq!(sorted(guest.snapshot(".")), model.snapshot(), "{step:?}");
        }
        for (fd, text) in open.into_iter().zip(&model.open) {
            assert_eq!(guest.seek(fd, 0).and(guest.read(fd)).unwrap(), text.borrow().0);
        }
        assert_eq!(guest.snapshot("in"), ["a=input", "d", "d/a=case"]);
        assert_eq!(guest.tree().space.has_refused, has_refused);
    });
}
