//! From a plan to a job on chain.

use std::pin::pin;

use anyhow::anyhow;
use proctor_chain_sim::TransactionError;
use proctor_contract::{Ending, Refusal};
use proctor_node::ClientError;
use proctor_worker::{Error, Job, JobOptions, Recipient};
use proctor_workloads::wasm::{Module, Outline};
use proctor_workloads::{Destination, Journal, Layout, Plan};

use super::follow::{Followed, Subject};
use super::interrupt::{await_submission, cancel};
use super::link::Link;
use super::{Session, State, compiling, shortage};
use crate::error::bad_input;
use crate::words::count;

/// A plan, with what is known of it beside.
#[derive(Clone)]
pub(crate) struct Order {
    pub(crate) plan: Plan,
    /// For a job of `run`.
    pub(crate) outline: Option<Outline>,
    /// The workers that it was planned for, if an embedded devnet is to start with so many.
    pub(crate) workers: Option<u32>,
    pub(crate) slow_modules: Vec<Module>,
}

impl From<Plan> for Order {
    fn from(plan: Plan) -> Self {
        Self { plan, outline: None, workers: None, slow_modules: Vec::new() }
    }
}

impl Session {
    /// What to plan the next job for. This joins a running network, but starts no devnet.
    pub(crate) fn layout(&self) -> anyhow::Result<Layout> {
        if let Some(devnet) = self.settings.devnet() {
            return Ok(self.devnet_layout().unwrap_or_else(|| self.settings.layout_on(&devnet)));
        }
        let reader = self.join()?;
        let layout = self.runtime.block_on(self.settings.layout_of(&reader))?;
        self.state.blocking_lock().layout = Some(layout);
        Ok(layout)
    }

    /// The embedded devnet, once the first job has started it. It cannot grow after that.
    fn devnet_layout(&self) -> Option<Layout> {
        let state = self.state.blocking_lock();
        Some(self.settings.layout_on(state.link.as_ref()?.devnet_config()?))
    }

    /// As [`Job::void_broken`]. The jobs of an embedded devnet end with their command.
    pub(crate) fn void_broken(&self, journal: &mut Journal) -> anyhow::Result<bool> {
        let client = self.state.blocking_lock().link.as_ref().map(|it| it.client.clone());
        let Some(client) = client else { return Ok(false) };
        Ok(self.runtime.block_on(Job::void_broken(&client, journal))?)
    }

    /// Submits a job that was planned for [`layout`](Self::layout), and follows it to its end.
    /// It fails only if no job came of it.
    pub(crate) fn run_job(&self, order: Order, options: JobOptions) -> anyhow::Result<Followed> {
        self.run_job_and(order, options, || {})
    }

    /// The same, with a call when the job has finished and its result is yet to be assembled.
    pub(super) fn run_job_and(
        &self,
        order: Order,
        options: JobOptions,
        on_finished: impl FnOnce(),
    ) -> anyhow::Result<Followed> {
        let Order { plan, outline, workers, slow_modules } = order;
        let layout = self.prepare(&plan, workers)?;
        self.compile(&slow_modules)?;
        let network = &self.settings.network;
        let (needs, starters) = (plan.needs, plan.min_claimants);
        let subject = Subject {
            outline,
            has_separate_target: self.settings.target.is_some(),
            needs: Some(needs),
            min_claimants: starters,
            writes_file: matches!(options.recipient, Recipient::Here(Destination::Path(_))),
            excuse: compiling::excuse(&slow_modules).filter(|_| network.devnet().is_none()),
        };
        let mut followed = self.runtime.block_on(async {
            let state = &mut *self.state.lock().await;
            if self.cancellation_count() > 0 {
                self.answer(state);
                return Err(anyhow!("interrupted"));
            }
            if let (None, Some(devnet)) = (&state.link, network.devnet()) {
                let keeps_inputs = subject.outline.is_some();
                state.link =
                    Some(Link::embed((network, devnet), layout.workers, keeps_inputs).await?);
            }
            let job =
                self.submit(state, plan, options).await.inspect_err(|_| self.answer(state))?;
            self.follow(state, job, subject, on_finished).await
        })?;
        if let Some(Ending::TooFewClaimants { needed }) = followed.ending() {
            followed.advice = Some(shortage::why_too_few(needed, starters, &needs, &layout));
        }
        Ok(followed)
    }

    /// Says what the user should know of `plan`, and returns the network that it will meet.
    fn prepare(&self, plan: &Plan, workers: Option<u32>) -> anyhow::Result<Layout> {
        let (is_first, seen) = {
            let state = self.state.blocking_lock();
            (state.totals.jobs.is_empty(), state.layout)
        };
        if is_first {
            plan.notes.iter().for_each(|note| self.reporter.note(note));
        }
        let layout = match seen.or_else(|| self.devnet_layout()) {
            Some(layout) => layout,
            None => {
                let mut layout = self.layout()?;
                layout.workers = workers.unwrap_or(layout.workers);
                layout
            }
        };
        // A later job waits for workers that are away for a moment, as the first would by now.
        if is_first {
            shortage::require(self, plan, &layout)?;
        }
        Ok(layout)
    }

    async fn submit(
        &self,
        state: &mut State,
        plan: Plan,
        options: JobOptions,
    ) -> anyhow::Result<Job> {
        let link = state.link.as_ref().ok_or(Error::Disconnected)?;
        let (submitted, is_interrupted) = {
            let mut submitting = pin!(submit(link, plan, options));
            tokio::select! {
                biased;
                job = &mut submitting => (job, false),
                () = self.cancelled() => (await_submission(submitting).await, true),
            }
        };
        // A job may have ended before this process has heard of it.
        let job = submitted.inspect_err(|error| {
            if let Some(Error::Ended { job, .. }) = error.downcast_ref() {
                self.enter(state, *job);
            }
        })?;
        self.enter(state, job.id());
        if is_interrupted { Err(cancel(&job).await) } else { Ok(job) }
    }
}

async fn submit(link: &Link, plan: Plan, mut options: JobOptions) -> anyhow::Result<Job> {
    options.base_ms = options.base_ms.or(link.base_ms());
    tracing::info!("submitting {}", count(plan.graph.tasks.len() as u64, "task"));
    Job::submit(&link.client, &link.key, plan, options).await.map_err(|error| match error {
        Error::Client(
            ClientError::Refused(Refusal::NotAdmittedToSubmit)
            | ClientError::NotTaken(TransactionError::UnknownSender),
        ) => bad_input(format!(
            "this key is not admitted as a submitter: ask the operator to admit {}",
            link.key.address()
        )),
        Error::Client(refusal @ (ClientError::Refused(_) | ClientError::NotTaken(_))) => {
            bad_input(format!("the job was refused: {refusal}"))
        }
        other => other.into(),
    })
}
