//! Where and how a job is to run, and what that means for its plan.

use std::path::PathBuf;
use std::thread::available_parallelism;
use std::time::Duration;

use proctor_contract::{Address, Policy, WorkerStatus};
use proctor_node::Reader;
use proctor_worker::{DevnetConfig, JobOptions, Recipient};
use proctor_workloads::{Census, Destination, Layout};

use crate::Network;
use crate::error::bad_input;
use crate::runtime::block_on;

const TIMES: std::ops::RangeInclusive<Duration> =
    Duration::from_millis(1)..=Duration::from_secs(86_400);

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Schedule {
    /// The user's wishes for the graph.
    pub(crate) wishes: Layout,
    pub(crate) policy: Policy,
    pub(crate) slack: Option<Duration>,
    pub(crate) lease: Option<Duration>,
}

pub(crate) struct Settings {
    pub(crate) network: Network,
    pub(crate) schedule: Schedule,
    /// Where the result goes, unless there is a separate `target`.
    pub(crate) destination: Destination,
    pub(crate) target: Option<Address>,
}

impl Settings {
    pub(crate) fn check(&self) -> anyhow::Result<()> {
        let Schedule { wishes, slack, lease, .. } = self.schedule;
        let devnet = self.devnet();
        let fault = if slack.iter().chain(&lease).any(|time| !TIMES.contains(time)) {
            "the slack and the lease must be from a millisecond to a day"
        } else if wishes.parts == Some(0) {
            "a job has at least one part"
        } else if devnet.is_some() && self.target.is_some() {
            "a result can be delivered to another only on a running network"
        } else if devnet.is_some_and(|devnet| !(0.0..=1.0).contains(&devnet.byzantine)) {
            "the share of liars must be from 0 to 1"
        } else {
            return Ok(());
        };
        Err(bad_input(fault))
    }

    /// How a job is submitted.
    pub(crate) fn options(&self, recipient: Recipient) -> JobOptions {
        let milliseconds = |time: Duration| time.as_millis() as u64;
        let mut options = JobOptions::new(recipient);
        (options.policy, options.listen) = (self.schedule.policy, self.network.listen.clone());
        options.base_ms = self.schedule.slack.map(milliseconds);
        options.lease_ms = self.schedule.lease.map(milliseconds);
        options
    }

    /// The standalone devnet, if there will be one.
    pub(crate) fn devnet(&self) -> Option<DevnetConfig> {
        self.network.devnet().map(|devnet| devnet.config(PathBuf::new()))
    }

    /// The user's wishes for the graph, on this devnet.
    pub(crate) fn layout_on(&self, devnet: &DevnetConfig) -> Layout {
        let (mut layout, mut census) = (self.schedule.wishes, Census::new(devnet.workers));
        census.known_liars = devnet.liars();
        (layout.workers, layout.census) = (devnet.workers, Some(census));
        layout.cores = available_parallelism().map_or(0, |cores| cores.get() as u32);
        layout
    }

    /// The same on a running network.
    pub(super) async fn layout_of(&self, reader: &Reader) -> anyhow::Result<Layout> {
        let (status, workers, admissions) =
            tokio::try_join!(reader.status(), reader.workers(), reader.admissions())?;
        let params = &reader.genesis().params;
        // As R34 counts them: an admitted worker that has left may come back.
        let is_counted = |worker: &&WorkerStatus| match params.operator {
            Some(_) => worker.weight > 0,
            None => worker.registered,
        };
        let mut census = Census::new(workers.iter().filter(is_counted).count() as u32);
        // A key that is admitted may register and claim at any time.
        let weights = || admissions.iter().map(|one| one.weight).filter(|weight| *weight > 0);
        (census.rules, census.known_liars) = (status.rules, status.known_liars);
        census.weights = weights().min().zip(weights().max()).unwrap_or(census.weights);
        (census.graph_tasks, census.graph_edges) =
            (params.limits.graph_tasks, params.limits.graph_edges);
        census.transaction_bytes = reader.genesis().limits.transaction_bytes;
        census.lone_producer = params.draw_delay == 0;
        let mut layout = self.schedule.wishes;
        layout.workers = workers.iter().filter(|worker| worker.live).count() as u32;
        // Only a worker of release 2 says how many slots it has.
        census.old_workers =
            workers.iter().filter(|it| it.live && it.slots.is_none()).count() as u32;
        layout.census = Some(census);
        Ok(layout)
    }

    /// The layout for a dry run, which needs no key and no node that is up.
    pub(crate) fn foresee(&self, notes: &mut Vec<String>) -> anyhow::Result<Layout> {
        if let Some(devnet) = self.devnet() {
            return Ok(self.layout_on(&devnet));
        }
        block_on(async || match Reader::connect(self.network.urls()).await {
            Ok(reader) => self.layout_of(&reader).await,
            Err(cause) => {
                notes.push(format!("this is the plan for a devnet, not for your network: {cause}"));
                Ok(self.layout_on(&DevnetConfig::new("")))
            }
        })
    }
}
