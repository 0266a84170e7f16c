//! What the commands ask of the operating system: a runtime, signals, and folders of their own.

use std::path::PathBuf;
use std::sync::LazyLock;
use std::time::Duration;
use std::{env, io};

use etcetera::BaseStrategy;
use proctor_workloads::wasm::CodeCache;
use tokio::sync::watch;

use crate::exit::bad_input;
use crate::worker::size;

const DEFAULT_CACHE_BYTES: u64 = 4 << 30;
/// A process whose parent has gone gets no second Ctrl-C, so it has this long to stop by itself.
const ORPHAN_PATIENCE: Duration = Duration::from_secs(15);

static STDIN_CLOSED: LazyLock<watch::Sender<bool>> = LazyLock::new(watch::Sender::default);

/// Runs `work` on a new runtime. Computations that are still under way then are not waited for.
pub(crate) fn block_on<T>(work: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(work);
    runtime.shutdown_background();
    outcome
}

/// Makes the end of standard input an interruption. Where nobody waits for one, the process ends at
/// once, as it would on a signal.
pub(crate) fn watch_stdin() {
    std::thread::spawn(|| {
        let _ = io::copy(&mut io::stdin(), &mut io::sink());
        if STDIN_CLOSED.send(true).is_ok() {
            std::thread::sleep(ORPHAN_PATIENCE);
        }
        std::process::exit(1);
    });
}

/// Completes on Ctrl-C, on SIGTERM, or when a [watched](watch_stdin) input closes. Signals count from
/// this call, not from the first poll.
pub(crate) fn interrupted() -> anyhow::Result<impl Future<Output = ()> + Unpin> {
    let (signalled, mut closed) = (signalled()?, STDIN_CLOSED.subscribe());
    Ok(Box::pin(async move {
        tokio::select! {
            () = signalled => {}
            _ = closed.wait_for(|it| *it) => {}
        }
    }))
}

#[cfg(unix)]
fn signalled() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn signalled() -> io::Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}

/// Where chains and blobs go when the user names no folder.
pub(crate) fn state_dir() -> PathBuf {
    let base = etcetera::choose_base_strategy();
    let dir = base.map(|base| base.state_dir().unwrap_or_else(|| base.data_dir()));
    dir.unwrap_or_else(|_| env::temp_dir()).join("proctor")
}

/// Keeps the modules that this process compiles in the user's cache folder.
pub(crate) fn share_code_cache() -> anyhow::Result<()> {
    if let Some((dir, limit_bytes)) = cache("PROCTOR_CODE_CACHE_SIZE")? {
        CodeCache::new(&dir, limit_bytes).share();
    }
    Ok(())
}

/// Where the workers of a standalone run keep large inputs, and how many bytes of them.
pub(crate) fn input_cache() -> anyhow::Result<Option<(PathBuf, u64)>> {
    cache("PROCTOR_INPUT_CACHE_SIZE")
}

/// The user's cache folder and the limit in the variable `size_name`, unless that is 0.
fn cache(size_name: &str) -> anyhow::Result<Option<(PathBuf, u64)>> {
    let variable = |name| env::var_os(name).filter(|value| !value.is_empty());
    let limit_bytes = variable(size_name)
        .map_or(Ok(DEFAULT_CACHE_BYTES), |text| size(&text.to_string_lossy()))
        .map_err(|cause| bad_input(format!("{size_name}: {cause}")))?;
    let usual = || Some(etcetera::choose_base_strategy().ok()?.cache_dir().join("proctor"));
    let dir = variable("PROCTOR_CACHE_DIR").map(PathBuf::from).or_else(usual);
    Ok(dir.filter(|_| limit_bytes > 0).map(|dir| (dir, limit_bytes)))
}
