//! One command, from its flags to its report. It may run any number of jobs on one network.

use std::path::PathBuf;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::anyhow;
use futures::future::{FutureExt, OptionFuture};
use proctor_workloads::{Destination, Layout};
use tokio::runtime::{Handle, Runtime};
use tokio::sync::watch;

use super::events::Events;
use super::lease::Losses;
use super::network::Network;
use super::report::{Report, ReportJson};
use super::totals::Totals;
use super::{Promise, ReportArgs};
use crate::exit::{self, is_closed_pipe};
use crate::process::interrupted;

/// After Ctrl-C, the reader of the events has this long to take the rest.
const READER_PATIENCE: Duration = Duration::from_secs(2);

/// Its methods block, so they are for the thread that [`conduct`] calls back on.
pub(crate) struct Session {
    pub(super) runtime: Handle,
    pub(super) args: ReportArgs,
    pub(super) events: Events,
    /// Held for as long as a job runs, so that only the job answers Ctrl-C meanwhile.
    pub(super) state: tokio::sync::Mutex<State>,
    pub(super) failures_shown: AtomicUsize,
    interruption: watch::Sender<bool>,
    last_line: Mutex<Option<String>>,
    started: Instant,
}

#[derive(Default)]
pub(super) struct State {
    pub(super) network: Option<Network>,
    /// A running network, as it was last seen.
    pub(super) layout: Option<Layout>,
    pub(super) totals: Totals,
    pub(super) losses: Losses,
    /// Whether this process was paused or asleep during the latest job.
    pub(super) was_away: bool,
    /// Whether a job has dealt with the latest Ctrl-C.
    pub(super) has_answered: bool,
}

/// Does the `work` of a command, and then leaves the network and reports on all its jobs. `result`
/// is where this process writes one. Ctrl-C outside a job does the same and ends the process.
pub(crate) fn conduct(
    args: &ReportArgs,
    inputs: &[PathBuf],
    result: Option<&Destination>,
    work: impl FnOnce(&Session) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    let runtime = Runtime::new()?;
    let session = Arc::new(Session {
        runtime: runtime.handle().clone(),
        args: args.clone(),
        events: args.open_events(inputs, result)?,
        failures_shown: AtomicUsize::new(0),
        state: Default::default(),
        interruption: watch::Sender::new(false),
        last_line: Mutex::default(),
        started: Instant::now(),
    });
    let signal = runtime.block_on(async { interrupted() })?;
    session.events.start();
    runtime.spawn(session.clone().end_on(signal));
    runtime.spawn(session.events.clone().keep_telling());
    let outcome = args.probe(inputs, result).and_then(|()| work(&session));
    let outcome =
        runtime.block_on(async { session.close(&mut *session.state.lock().await, outcome).await });
    // Computations that are still under way are not waited for.
    runtime.shutdown_background();
    outcome
}

impl Session {
    /// Where to say what becomes of each task. The report's `reused` and `failed` come from there.
    pub(crate) fn events(&self) -> &Events {
        &self.events
    }

    /// Weakens the command's promise by that of results which it reuses.
    pub(crate) fn rely_on(&self, promise: Promise) {
        self.state.blocking_lock().totals.weaken(Some(promise));
    }

    /// Sets what is said after the error, should the command end in one.
    pub(crate) fn set_last_line(&self, line: Option<String>) {
        *self.last_line.lock().unwrap_or_else(PoisonError::into_inner) = line;
    }

    /// Completes once there has been a Ctrl-C, however long ago.
    pub(super) async fn interrupted(&self) {
        drop(self.interruption.subscribe().wait_for(|it| *it).await);
    }

    pub(super) fn is_interrupted(&self) -> bool {
        *self.interruption.borrow()
    }

    /// Planning and writing cannot be stopped halfway, so the process ends under them.
    async fn end_on(self: Arc<Self>, signal: impl Future<Output = ()>) -> anyhow::Result<()> {
        signal.await;
        self.interruption.send_replace(true);
        loop {
            let mut state = self.state.lock().await;
            if !std::mem::take(&mut state.has_answered) {
                let outcome = self.close(&mut state, Err(anyhow!("interrupted"))).await;
                std::process::exit(exit::code(outcome).into());
            }
            let again = interrupted()?;
            drop(state);
            again.await;
        }
    }

    async fn close(&self, state: &mut State, outcome: anyhow::Result<()>) -> anyhow::Result<()> {
        let (report, delivered) = match self.report(state, &outcome).await {
            Ok(Some(report)) => {
                let written = self.args.write(&report);
                (Some(report), written)
            }
            other => (None, other.map(drop)),
        };
        let outcome = outcome.and(delivered);
        tokio::select! {
            () = self.events.end(&outcome, report.as_ref()) => {}
            () = self.interrupted().then(|()| tokio::time::sleep(READER_PATIENCE)) => {}
        }
        // Nothing is left for a Ctrl-C to stop.
        state.has_answered = true;
        let last_line = self.last_line.lock().unwrap_or_else(PoisonError::into_inner).take();
        outcome.map_err(|error| exit::with_last_line(error, last_line))
    }

    /// Leaves the network, and sums the command up if there is anything to tell.
    async fn report(
        &self,
        state: &mut State,
        outcome: &anyhow::Result<()>,
    ) -> anyhow::Result<Option<ReportJson>> {
        let (reused, failed) = (self.events.reused(), self.events.conclude());
        let chain = OptionFuture::from(state.network.take().map(Network::leave)).await;
        let (chain, totals) = (chain.transpose()?, std::mem::take(&mut state.totals));
        let has_news = totals.sum.is_some() || reused > 0 || !failed.is_empty();
        if outcome.as_ref().is_err_and(|error| !has_news || is_closed_pipe(error)) {
            return Ok(None);
        }
        let report = Report { totals, reused, failed, chain, elapsed: self.started.elapsed() };
        if !self.args.quiet {
            report.print();
        }
        Ok(Some(report.into_json()))
    }
}
