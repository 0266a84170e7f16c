//! What is compiled, and what is found again.

use std::cell::Cell;
use std::fs::{self, File};
use std::path::PathBuf;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Barrier, mpsc};
use std::thread;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use tempfile::TempDir;

use super::memory::MAX_MODULES;
use super::*;

const MODE: Mode = Mode { sandbox: Sandbox::V2, is_metered: true };

/// A module of its own for each `name`, with `nops` bytes of code.
fn module(name: u32, nops: u32) -> Vec<u8> {
    let body = format!("(drop (i32.const {name})) {}", "nop ".repeat(nops as usize));
    wat::parse_str(format!(r#"(module (memory 3) (func (export "_start") {body}))"#)).unwrap()
}

fn source(bytes: &[u8]) -> Source<'_> {
    Source { bytes, blob: blob_of(bytes), mode: MODE }
}

/// Asks for a module, and says whether it had to be compiled.
fn compiles(source: Source, memory: &Memory, context: &Context) -> bool {
    let announced = Cell::new(false);
    source.compiled(memory, context, || announced.set(true)).unwrap();
    announced.get()
}

/// A cache's folder, in which each request is that of a new process.
struct Disk {
    dir: TempDir,
    limit_bytes: u64,
}

impl Disk {
    fn new() -> Self {
        Self { dir: TempDir::new().unwrap(), limit_bytes: u64::MAX }
    }

    fn cache(&self) -> CodeCache {
        CodeCache::new(self.dir.path(), self.limit_bytes)
    }

    fn context(&self) -> Context {
        Context { code_cache: Some(Arc::new(self.cache())), ..Context::default() }
    }

    fn compiles(&self, name: u32) -> bool {
        compiles(source(&module(name, KEPT_CODE_BYTES)), &Memory::new(0), &self.context())
    }

    fn path(&self, name: u32) -> PathBuf {
        let key = source(&module(name, KEPT_CODE_BYTES)).key().unwrap();
        self.cache().folder().join(key.to_string())
    }

    fn file_count(&self) -> usize {
        fs::read_dir(self.cache().folder()).map_or(0, Iterator::count)
    }

    /// A disk whose limit holds `count` modules.
    fn holding(count: u64) -> Self {
        let sample = Self::new();
        sample.compiles(0);
        Self { limit_bytes: count * fs::metadata(sample.path(0)).unwrap().len(), ..Self::new() }
    }

    /// File times are coarse, so tests set the order of use.
    fn age(&self, name: u32, hours: u64) {
        let time = SystemTime::now() - Duration::from_secs(hours * 3600);
        File::open(self.path(name)).unwrap().set_modified(time).unwrap();
    }
}

#[test]
fn memory_holds_the_most_recently_used_within_its_bounds() {
    let asks =
        |memory: &Memory, name| compiles(source(&module(name, 0)), memory, &Context::default());
    let tight = Memory::new(0);
    let compiled = [0, 1, 0, 2, 0, 1].map(|name| asks(&tight, name));
    assert_eq!(compiled, [true, true, false, true, false, true]);

    let (ample, count) = (Memory::new(usize::MAX), MAX_MODULES as u32);
    assert!((0..=count).all(|name| asks(&ample, name)));
    assert!(!asks(&ample, 1) && asks(&ample, 0));
}

#[test]
fn tasks_that_start_together_compile_once() {
    let (memory, bytes) = (Memory::new(0), module(0, KEPT_CODE_BYTES));
    let (start, count) = (Barrier::new(8), AtomicU32::new(0));
    thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| {
                start.wait();
                let compiled = compiles(source(&bytes), &memory, &Context::default());
                count.fetch_add(compiled.into(), Ordering::SeqCst);
            });
        }
    });
    assert_eq!(count.into_inner(), 1);
}

#[test]
fn a_task_that_waits_for_anothers_compiling_can_be_stopped() {
    let (memory, bytes, stopped) = (Memory::new(0), module(0, 0), Context::default());
    stopped.stop.store(true, Ordering::SeqCst);
    let (sender, receiver) = mpsc::channel();
    thread::scope(|scope| {
        let meanwhile = || {
            scope.spawn(|| sender.send(source(&bytes).compiled(&memory, &stopped, || ()).err()));
            let waited = receiver.recv_timeout(Duration::from_secs(120));
            assert!(matches!(waited, Ok(Some(Error::Stopped))));
        };
        source(&bytes).compiled(&memory, &Context::default(), meanwhile).unwrap();
    });
}

#[test]
fn a_key_stands_for_one_module_in_one_mode() {
    let (first, second) = (module(0, 0), module(1, 0));
    let modes = [MODE, Mode { is_metered: false, ..MODE }, Mode { sandbox: Sandbox::V1, ..MODE }];
    let sources = modes.map(|mode| Source { mode, ..source(&first) }).into_iter();
    let keys = sources.chain([source(&second)]).map(|source| source.key().unwrap());
    assert_eq!(std::collections::BTreeSet::from_iter(keys).len(), 4);
}

#[test]
fn no_code_is_filed_under_the_digest_of_another_module() {
    let (right, wrong) = (Bytes::from(module(0, 0)), Bytes::from(module(1, 0)));
    let mistaken = Source { bytes: &wrong, ..source(&right) };
    assert!(mistaken.compiled(&Memory::new(0), &Context::default(), || ()).is_err());

    let mut context = Context::default();
    context.add_witness(0, blob_of(&right), right);
    context.witnesses.insert(0, wrong.clone());
    assert_eq!(context.witness_blob(0).unwrap(), blob_of(&wrong));
}

#[cfg(unix)]
mod on_disk {
    use std::fs::Permissions;
    use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink};

    use super::*;

    #[test]
    fn a_second_process_compiles_nothing_but_what_is_too_small_to_keep() {
        let disk = Disk::new();
        assert!(compiles(source(&module(0, 0)), &Memory::new(0), &disk.context()));
        assert!(!disk.cache().folder().exists());
        assert_eq!([0, 0, 1, 0].map(|name| disk.compiles(name)), [true, false, true, false]);
        assert_eq!(fs::metadata(disk.cache().folder()).unwrap().mode() & 0o077, 0);
    }

    #[test]
    fn a_kept_module_needs_no_second_admission_to_the_same_sandbox() {
        let (disk, bytes) = (Disk::new(), module(0, KEPT_CODE_BYTES));
        let known = |mode| Source { mode, ..source(&bytes) }.known_memory_bytes(&disk.cache());
        assert!(known(MODE).is_none() && disk.compiles(0));
        assert_eq!(known(Mode { is_metered: false, ..MODE }), Some(3 << 16));
        assert_eq!(known(Mode { sandbox: Sandbox::V1, ..MODE }), None);
    }

    #[test]
    fn a_torn_damaged_or_foreign_file_is_compiled_again_and_replaced() {
        let disk = Disk::new();
        assert!(disk.compiles(0) && disk.compiles(1));
        let [whole, foreign] = [0, 1].map(|name| fs::read(disk.path(name)).unwrap());
        let flipped = (0..whole.len()).step_by(whole.len() / 7).map(|at| {
            let mut content = whole.clone();
            content[at] ^= 1;
            content
        });
        let torn = [0, 31, whole.len() - 1].map(|size| whole[..size].to_vec());
        for content in flipped.chain(torn).chain([foreign]) {
            fs::write(disk.path(0), content).unwrap();
            assert!(disk.compiles(0) && !disk.compiles(0));
        }
    }

    #[test]
    fn what_another_user_could_have_written_is_not_loaded() {
        let disk = Disk::new();
        let (folder, file) = (disk.cache().folder().to_owned(), disk.path(0));
        disk.compiles(0);
        for (path, mode) in [(&folder, 0o720), (&folder, 0o1702), (&file, 0o620)] {
            fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
            assert!(disk.compiles(0));
            fs::set_permissions(&folder, Permissions::from_mode(0o700)).unwrap();
            assert!(!disk.compiles(0));
        }
        let elsewhere = disk.dir.path().join("elsewhere");
        fs::rename(&file, &elsewhere).unwrap();
        symlink(&elsewhere, &file).unwrap();
        assert!(disk.compiles(0));
        // Only root can give a folder away.
        if chown(&folder, Some(fs::metadata(&folder).unwrap().uid() + 1), None).is_ok() {
            assert!(disk.compiles(0) && disk.compiles(1));
            assert_eq!(disk.file_count(), 1);
        }
    }

    #[test]
    fn the_least_recently_used_go_first() {
        let disk = Disk::holding(2);
        for (name, hours) in [(0, 2), (1, 1)] {
            disk.compiles(name);
            disk.age(name, hours);
        }
        assert!(!disk.compiles(0) && disk.compiles(2));
        assert_eq!([0, 1, 2].map(|name| disk.path(name).exists()), [true, false, true]);

        disk.age(2, 1);
        let (cache, bystander) = (disk.cache(), disk.cache().folder().join("notes.txt"));
        fs::write(&bystander, "not ours").unwrap();
        cache.set_limit(disk.limit_bytes - 1);
        assert_eq!([0, 2].map(|name| disk.path(name).exists()), [true, false]);
        fs::write(cache.folder().join(".unfinished-crash"), "torn").unwrap();
        cache.set_limit(0);
        assert!(disk.file_count() == 1 && bystander.exists());
    }

    #[test]
    fn a_cache_that_is_too_small_or_unusable_only_costs_time() {
        let small = Disk { limit_bytes: 100, ..Disk::new() };
        assert!(small.compiles(0) && small.compiles(0) && small.file_count() == 0);
        let blocked = Disk::new();
        fs::write(blocked.cache().folder(), "a file in the folder's place").unwrap();
        assert!(blocked.compiles(0) && blocked.compiles(0));
    }

    #[test]
    fn processes_share_a_folder_while_it_is_cleared_and_stay_within_its_limit() {
        let disk = &Disk::holding(3);
        thread::scope(|scope| {
            for first in 0..4 {
                scope.spawn(move || (first..first + 12).filter(|at| disk.compiles(at % 5)).count());
            }
            disk.compiles(0);
            let _ = fs::remove_dir_all(disk.cache().folder());
        });
        assert!(disk.file_count() <= 3);
        assert!(disk.compiles(5) && !disk.compiles(5));
    }
}
