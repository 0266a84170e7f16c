//! A liar's bytes as a result that is a folder.

use std::fs;
use std::path::Path;
use std::sync::LazyLock;

use bytes::Bytes;
use proctor_contract::Slot;
use proctor_workloads::wasm::{Assurance, Job, Wasm};
use proctor_workloads::{Destination, Layout, Plan, Workload};

use crate::scratch;
use crate::seeds::Seeds;

/// Deep enough that a result which climbed out would still land in the fuzzer's own folder.
const OUT: &str = "a/b/c/d/out";

static MAKER: LazyLock<Wasm> = LazyLock::new(|| {
    Wasm::open(&plan("tasks.t = { module = 'm.wat', output_dir = true }").spec).expect("it opens")
});

fn plan(job: &str) -> Plan {
    scratch("m.wat", br#"(module (func (export "_start")))"#);
    let job = Job::read(&scratch("job.toml", job.as_bytes())).expect("the job is sound");
    Wasm::plan((job, Assurance::default()), &Layout::default()).expect("it has a plan")
}

/// The result on disk, as the input of another job.
fn read_back() -> Bytes {
    let job = format!("inputs.x = '{OUT}/t'\ntasks.t = {{ module = 'm.wat', inputs = ['x'] }}");
    plan(&job).inputs.swap_remove(0)
}

/// What is written must be the one folder that has these bytes, and must lead nowhere else.
pub(crate) fn target(bytes: &[u8]) {
    let outputs = [(Slot { step: 0, port: 0 }, Bytes::copy_from_slice(bytes))].into();
    if MAKER.assemble(outputs, &Destination::Path(OUT.into())).is_err() {
        return assert!(!Path::new("a").exists(), "a refused result leaves nothing");
    }
    assert_eq!(read_back(), bytes, "a folder has one encoding");
    let top = Path::new(OUT).join("t").canonicalize().expect("the result is there");
    stays_in(&top, &top);
    fs::remove_dir_all("a").expect("the result can be removed");
}

fn stays_in(folder: &Path, top: &Path) {
    for entry in fs::read_dir(folder).expect("the result can be read").flatten() {
        let path = entry.path();
        assert!(
            path.canonicalize().ok().is_none_or(|end| end.starts_with(top)),
            "{path:?} leads out"
        );
        if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
            stays_in(&path, top);
        }
    }
}

pub(crate) fn seeds() -> Seeds {
    let top = Path::new(OUT).join("t");
    fs::create_dir_all(top.join("sub/empty"))?;
    fs::write(top.join("sub/file"), "text")?;
    fs::write(top.join("Straße"), "")?;
    #[cfg(unix)]
    for (target, link) in [("../sub/file", "sub/link"), (".", "here"), ("here/sub", "there")] {
        std::os::unix::fs::symlink(target, top.join(link))?;
    }
    let seed = read_back().into();
    fs::remove_dir_all("a")?;
    Ok(vec![seed])
}
