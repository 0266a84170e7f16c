//! What the commands ask of the operating system: a runtime, and word of when to stop.

use std::io;
use std::sync::OnceLock;
use std::time::Duration;

use futures::future::OptionFuture;
use tokio::sync::watch;

/// A process whose parent has gone gets no second Ctrl-C, so it has this long to stop by itself.
const ORPHAN_PATIENCE: Duration = Duration::from_secs(15);

/// There is one only if standard input is watched.
static STDIN_CLOSED: OnceLock<watch::Sender<()>> = OnceLock::new();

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
    let closed = STDIN_CLOSED.get_or_init(watch::Sender::default);
    std::thread::spawn(|| {
        let _ = io::copy(&mut io::stdin(), &mut io::sink());
        if closed.send(()).is_ok() {
            std::thread::sleep(ORPHAN_PATIENCE);
        }
        std::process::exit(1);
    });
}

/// Completes on Ctrl-C, on SIGTERM, or when a [watched](watch_stdin) input closes. Signals count from
/// this call, not from the first poll.
pub(crate) fn interrupted() -> anyhow::Result<impl Future<Output = ()> + Unpin> {
    let (signalled, mut closed) = (signalled()?, STDIN_CLOSED.get().map(watch::Sender::subscribe));
    Ok(Box::pin(async move {
        tokio::select! {
            () = signalled => {}
            Some(_) = OptionFuture::from(closed.as_mut().map(watch::Receiver::changed)) => {}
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
