//! What libFuzzer calls. `PROCTOR_FUZZ_TARGET` picks the decoder, and a panic is a finding.

mod folder;
mod operations;
mod seeds;

use std::ffi::c_void;
use std::path::PathBuf;
use std::sync::LazyLock;
use std::{env, fs, slice};

use bytes::Bytes;
use proctor_chain_sim::{Chain, SealedBlock, audit};
use proctor_contract::Slot;
use proctor_workloads::matrix::{Matmul, Product, TableOptions};
use proctor_workloads::wasm::{Assurance, Job, Wasm};
use proctor_workloads::{Context, Layout, Workload};

use self::seeds::Seeds;

/// A decoder, and its seeds.
type Target = (fn(&[u8]), fn() -> Seeds);

static TARGET: LazyLock<Target> =
    LazyLock::new(|| match env::var("PROCTOR_FUZZ_TARGET").unwrap_or_default().as_str() {
        "log" => (log, seeds::log),
        "transaction" => (operations::target, operations::seeds),
        "blob" => (blob, seeds::blob),
        "matrix" => (matrix, seeds::matrix),
        "job" => (job, seeds::job),
        "folder" => (folder::target, folder::seeds),
        other => panic!("there is no target `{other}`"),
    });

/// Called once, before libFuzzer reads the folder `corpus`.
#[allow(unsafe_code, reason = "libFuzzer is a C library")]
#[unsafe(no_mangle)]
pub extern "C" fn LLVMFuzzerInitialize(_: *mut c_void, _: *mut c_void) -> i32 {
    for (number, seed) in TARGET.1().expect("the seeds are sound").iter().enumerate() {
        scratch(&format!("corpus/seed-{number}"), seed);
    }
    0
}

/// libFuzzer's entry point.
///
/// # Safety
/// `data` must point to `size` bytes.
#[allow(unsafe_code, reason = "libFuzzer is a C library")]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn LLVMFuzzerTestOneInput(data: *const u8, size: usize) -> i32 {
    TARGET.0(if size == 0 { &[] } else { unsafe { slice::from_raw_parts(data, size) } });
    0
}

/// A whole log, and also its parts alone, since no mutation gets past a record's checksum.
fn log(bytes: &[u8]) {
    audit(bytes).expect("memory can always be read");
    let record = bytes.get(22..).unwrap_or_default();
    if let Ok(genesis) = borsh::BorshDeserialize::deserialize(&mut &record[..]) {
        let _ = Chain::new(genesis);
    }
    if let Ok(block) = SealedBlock::from_bytes(bytes) {
        assert_eq!(block.to_bytes(), bytes, "a block has one encoding");
    }
}

/// The blob protocol's messages, and the specs and outputs that they carry.
fn blob(bytes: &[u8]) {
    proctor_worker::trial::decode_messages(bytes);
    let [workload, step, cut, rest @ ..] = bytes else { return };
    let (spec, output) = rest.split_at(rest.len().saturating_sub(usize::from(*cut)));
    let [spec, output] = [spec, output].map(Bytes::copy_from_slice);
    let Ok(workload) = proctor_workloads::open((*workload).into(), &spec) else { return };
    let mut context = Context::default();
    context.witnesses = (0..4).map(|index| (index, output.clone())).collect();
    let step = u32::from(*step);
    let _ = workload.check(Slot { step, port: 0 }, &output, &context);
    workload.explain(step, Some(&output));
    // A worker gives up a job that asks for more than it has.
    let (memory_bytes, fuel) = workload.appetite();
    if memory_bytes <= 1 << 28 && fuel <= 1 << 30 {
        let inputs = [output.clone(), output];
        let _ = [&inputs[..1], &inputs].map(|inputs| workload.run(step, inputs, &context));
    }
}

fn matrix(bytes: &[u8]) {
    let (path, options) = (scratch("matrix", bytes), TableOptions::default());
    if let Ok(product) = Product::read((&path, &options), (&path, &options)) {
        let _ = Matmul::plan(product, &Layout::default());
    }
}

fn job(bytes: &[u8]) {
    // A job file may name any path, and the fuzzer has no business outside its own folder.
    if bytes.iter().any(|byte| b"/\\\0".contains(byte)) {
        return;
    }
    if let Ok(job) = Job::read(&scratch("job.toml", bytes)) {
        let _ = Wasm::plan((job, Assurance::default()), &Layout::default());
    }
}

/// A file in the working directory, which `fuzz/run` makes for the purpose.
fn scratch(name: &str, bytes: &[u8]) -> PathBuf {
    fs::write(name, bytes).expect("the working directory can be written");
    name.into()
}
