//! A worker's checks of itself: when it makes them, and what it tells its owner.

use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use proctor_contract::{Address, JobCard, JobId, Trouble, WorkerStatus};
use proctor_node::Client;
use tokio::time::Instant;

use super::reach::{Evidence, Reach};
use crate::Error;
use crate::store::Store;
use crate::transfer::{Access, Echo, SelfDialer};

/// The time between checks while all is well.
const CALM: Duration = Duration::from_millis(if cfg!(test) { 200 } else { 10_000 });
/// The same while peers are awaited, and at the start of a trouble.
const ALERT: Duration = Duration::from_millis(if cfg!(test) { 50 } else { 1_000 });
/// In a trouble, the time between checks grows to this.
const SLOWEST: Duration = Duration::from_secs(60);

/// What a check reads.
pub(super) struct Probes {
    pub(super) client: Client,
    pub(super) access: Arc<Access>,
    pub(super) store: Arc<Store>,
    pub(super) dialer: SelfDialer,
}

pub(super) struct Findings {
    /// What the chain says of the worker, if a node answered.
    pub(super) status: Option<WorkerStatus>,
    evidence: Evidence,
    /// Whether the store takes a file, if that was tried.
    disk: Option<Result<(), Error>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Disk {
    Sound,
    /// A write has failed, which may be the doing of a job that filled the disk.
    Suspect,
    Failing,
}

pub(super) struct Health {
    probes: Arc<Probes>,
    /// The worker's endpoints and the port behind them, in words.
    addresses: String,
    reach: Reach,
    disk: Disk,
    troubled_since: Option<Instant>,
    /// `None` while a check is under way.
    due: Option<Instant>,
}

impl Health {
    /// Dials the worker's own addresses first, unless they are simply its socket's.
    pub(super) async fn new(probes: Probes, addresses: String, is_advertised: bool) -> Self {
        let echo = if is_advertised { probes.dialer.dial().await } else { Echo::Answered };
        let (probes, now) = (Arc::new(probes), Instant::now());
        let (reach, disk) = (Reach::new(echo, now), Disk::Sound);
        let health = Self { probes, addresses, reach, disk, troubled_since: None, due: Some(now) };
        if health.reach.is_unreachable() {
            health.warn_unreachable("its own dial finds no worker with its key there", now);
        } else if echo == Echo::Unanswered {
            tracing::warn!(
                "this worker cannot dial itself at {}. Some routers do that to a good address, so it \
                 takes jobs, and rests if others cannot reach it either",
                health.addresses
            );
        }
        health
    }

    pub(super) fn trouble(&self) -> Option<Trouble> {
        let failing = (self.disk == Disk::Failing).then_some(Trouble::Failing);
        failing.or(self.reach.is_unreachable().then_some(Trouble::Unreachable))
    }

    /// Whether the worker should stay out of this job.
    pub(super) fn excludes(&self, card: &JobCard) -> bool {
        self.disk == Disk::Failing || self.reach.excludes(&card.source.address)
    }

    pub(super) fn due(&self) -> Option<Instant> {
        self.due
    }

    pub(super) fn introduce(&mut self, card: &JobCard, peer: Address) {
        let now = Instant::now();
        self.reach.introduce(card, peer, now);
        if self.reach.awaited(now).next().is_some() {
            self.hasten(now + ALERT);
        }
    }

    /// The worker has given up a job for this reason.
    pub(super) fn suffer(&mut self, error: &Error) {
        if matches!(error, Error::Folder { .. }) && self.disk == Disk::Sound {
            self.disk = Disk::Suspect;
            self.hasten(Instant::now());
        }
    }

    /// Every job for which `runs` is false has ended.
    pub(super) fn retain(&mut self, runs: impl Fn(JobId) -> bool) {
        self.reach.retain(runs);
    }

    fn hasten(&mut self, to: Instant) {
        self.due = self.due.map(|due| due.min(to));
    }

    /// Starts a check. No other is due until its findings are [weighed](Self::weigh).
    pub(super) fn check(&mut self) -> impl Future<Output = Findings> + Send + use<> {
        self.due = None;
        let (probes, wants_dial) = (self.probes.clone(), self.reach.wants_dial());
        let awaited: Vec<JobId> = self.reach.awaited(Instant::now()).collect();
        let doubts_disk = self.disk != Disk::Sound;
        async move {
            let Probes { client, access, store, dialer } = &*probes;
            let status = client.reader().worker(client.address()).await.ok().flatten();
            let rejects = status.as_ref().map(|status| status.credit.rejects_received);
            let mut evidence =
                Evidence { requests: access.requests(), rejects, ..Evidence::default() };
            if wants_dial(&evidence) {
                evidence.answered = Some(dialer.dial().await == Echo::Answered);
                let jobs = join_all(awaited.iter().map(|job| client.reader().job(*job))).await;
                let refused =
                    jobs.into_iter().flatten().flatten().filter(|job| job.tally.output_rejects > 0);
                evidence.refused_by_target = refused.map(|summary| summary.job).collect();
                evidence.requests = access.requests();
            }
            // Only an empty store shows a fault that no job can have caused.
            let tries_disk = doubts_disk && store.used_bytes() == 0;
            let disk = if tries_disk { Some(store.try_write().await) } else { None };
            Findings { status, evidence, disk }
        }
    }

    pub(super) fn weigh(&mut self, findings: &Findings) {
        let (now, before) = (Instant::now(), self.trouble());
        if self.reach.weigh(&findings.evidence, now) {
            let seen = if self.reach.is_answered() {
                "it can dial itself there, but peers reject its results without ever connecting"
            } else {
                "it cannot dial itself there, and peers reject its results without ever connecting"
            };
            self.warn_unreachable(seen, now);
        }
        match &findings.disk {
            Some(Err(error)) if self.disk != Disk::Failing => {
                tracing::warn!(
                    "resting: this worker cannot store anything: {error}. Free some space or mend \
                     the folder, and it takes jobs again by itself"
                );
                self.disk = Disk::Failing;
            }
            Some(Ok(())) => self.disk = Disk::Sound,
            _ => {}
        }
        if before.is_some() && self.trouble().is_none() {
            tracing::info!("this worker takes jobs again");
        }
        self.troubled_since = self.trouble().map(|_| self.troubled_since.unwrap_or(now));
        let wait = match self.troubled_since {
            _ if self.reach.awaited(now).next().is_some() => ALERT,
            Some(since) => ((now - since) / 4).clamp(ALERT, SLOWEST),
            None => CALM,
        };
        self.due = Some(self.reach.trial().map_or(now + wait, |trial| trial.min(now + wait)));
    }

    fn warn_unreachable(&self, seen: &str, now: Instant) {
        let until = match self.reach.trial() {
            Some(trial) => format!("It tries a job again in {} s", (trial - now).as_secs()),
            None => "It takes jobs as soon as that dial succeeds".into(),
        };
        tracing::warn!(
            "resting: others cannot reach this worker at {}: {seen}. Correct --advertise or \
             --listen, or open and forward that port. {until}",
            self.addresses
        );
    }
}
