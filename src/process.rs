//! What the commands ask of the operating system: a runtime, signals, and a folder of their own.

use std::path::PathBuf;

use etcetera::BaseStrategy;

/// Runs `work` on a new runtime. Computations that are still under way then are not waited for.
pub(crate) fn block_on<T>(work: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(work);
    runtime.shutdown_background();
    outcome
}

/// Completes on Ctrl-C or SIGTERM. Signals count from this call, not from the first poll.
#[cfg(unix)]
pub(crate) fn interrupted() -> anyhow::Result<impl Future<Output = ()> + Unpin> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(Box::pin(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    }))
}

/// Completes on Ctrl-C.
#[cfg(not(unix))]
pub(crate) fn interrupted() -> anyhow::Result<impl Future<Output = ()> + Unpin> {
    Ok(Box::pin(async { drop(tokio::signal::ctrl_c().await) }))
}

/// Where chains and blobs go when the user names no folder.
pub(crate) fn state_dir() -> PathBuf {
    let base = etcetera::choose_base_strategy();
    let dir = base.map(|base| base.state_dir().unwrap_or_else(|| base.data_dir()));
    dir.unwrap_or_else(|_| std::env::temp_dir()).join("proctor")
}
