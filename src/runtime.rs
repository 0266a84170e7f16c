//! Blocking calls that are safe wherever they come from, even from within another runtime.

use std::{io, panic, thread};

/// Dropping it does not wait for computations that are still under way.
pub(crate) struct Runtime(Option<tokio::runtime::Runtime>);

impl Runtime {
    pub(crate) fn new() -> io::Result<Self> {
        tokio::runtime::Runtime::new().map(Some).map(Self)
    }

    pub(crate) fn handle(&self) -> &tokio::runtime::Handle {
        self.0.as_ref().expect("the runtime is there until this is dropped").handle()
    }

    /// Tokio refuses to block on a thread that runs tasks, so `work` gets a thread of its own.
    pub(crate) fn block_on<T: Send>(&self, work: impl AsyncFnOnce() -> T + Send) -> T {
        thread::scope(|scope| scope.spawn(|| self.handle().block_on(work())).join())
            .unwrap_or_else(|cause| panic::resume_unwind(cause))
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(tokio::runtime::Runtime::shutdown_background);
    }
}

/// Runs `work` on a new runtime.
pub(crate) fn block_on<T: Send>(
    work: impl AsyncFnOnce() -> anyhow::Result<T> + Send,
) -> anyhow::Result<T> {
    Runtime::new()?.block_on(work)
}
