//! The target role: answers deliveries, asks for passes, and assembles the result.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use futures::FutureExt;
use proctor_contract::{AttemptId, Delivery, Notice, Operation, Summary, TaskId};
use proctor_node::Client;
use proctor_workloads::{Destination, Inbox};

use super::judge::{Case, Judge, Sink, Verdict};
use super::scrutiny::Scrutiny;
use crate::Error;
use crate::cpu::{blocking, cores};
use crate::queue::{Cost, Queue};
use crate::supply::{Catalog, Supply};
use crate::worker::least_bytes;

pub(super) struct Target {
    client: Client,
    judge: Arc<Judge>,
    /// An Accept that waits while anything is fetched, since the job's end takes it from the holders.
    withheld: Option<AttemptId>,
    pub(super) queue: Queue<Verdict>,
    accepted: HashSet<TaskId>,
    failures: HashMap<TaskId, String>,
    has_lead_seal: bool,
    /// A pass that has ended, and the deliveries to judge before the next is asked for.
    ended_pass: Option<(u32, HashSet<AttemptId>)>,
}

impl Target {
    pub(super) fn new(client: Client, supply: Arc<Supply>, scrutiny: Scrutiny, sink: Sink) -> Self {
        Self {
            client,
            queue: Queue::new(cores(), supply.party.memory_bytes),
            judge: Arc::new(Judge { supply, scrutiny, sink }),
            withheld: None,
            accepted: HashSet::new(),
            failures: HashMap::new(),
            has_lead_seal: false,
            ended_pass: None,
        }
    }

    pub(super) fn hear(&mut self, notice: Notice) {
        let own = self.judge.supply.card.job;
        match notice {
            Notice::SealedByLead(job) if job == own => self.has_lead_seal = true,
            Notice::Delivered(delivery) if delivery.attempt.job == own => {
                self.push(delivery, false)
            }
            Notice::Shown(shown) if shown.attempt.job == own && self.has_keeper() => {
                self.push(shown, true);
            }
            Notice::PassEnded { job, pass } if job == own => {
                let open = self.queue.attempts().filter(|open| !self.accepted.contains(&open.task));
                self.ended_pass = Some((pass, open.collect()));
                self.ask_for_pass();
            }
            _ => {}
        }
    }

    fn has_keeper(&self) -> bool {
        matches!(self.judge.sink, Sink::Keeper(_))
    }

    fn push(&mut self, delivery: Box<Delivery>, is_shown: bool) {
        let cost = Cost { input_bytes: least_bytes(&delivery.outputs), ..Cost::default() };
        let (attempt, judge) = (delivery.attempt, self.judge.clone());
        let case = Case { delivery, is_shown, may_rest_on_lead: self.has_lead_seal };
        self.queue.push(attempt, cost, |turn| judge.judge(case, turn).boxed());
    }

    /// Fails if the result could not be written. An output is delivered only until it is accepted,
    /// so that must be known before the first.
    pub(super) fn rule(&mut self, attempt: AttemptId, verdict: Verdict) -> Result<(), Error> {
        if let (Verdict::Good, Sink::Inbox(_, destination)) = (&verdict, &self.judge.sink)
            && let Some(workload) = self.judge.supply.opened().filter(|_| self.accepted.is_empty())
        {
            workload.probe(destination)?;
        }
        match verdict {
            Verdict::Good => {
                if self.accepted.insert(attempt.task)
                    && let Some((_, open)) = &mut self.ended_pass
                {
                    open.retain(|other| other.task != attempt.task);
                }
                self.accept(attempt);
            }
            Verdict::Bad => self.client.send(Operation::RejectOutput { attempt }),
            Verdict::Failure(explanation) => {
                self.failures.insert(attempt.task, explanation);
                self.release();
                self.accept(attempt);
            }
            Verdict::Seen => {}
        }
        if self.queue.attempts().next().is_none() {
            self.release();
        }
        if let Some((_, open)) = &mut self.ended_pass {
            open.remove(&attempt);
        }
        self.ask_for_pass();
        Ok(())
    }

    /// One Accept that is not sent is enough to keep the job running.
    fn accept(&mut self, attempt: AttemptId) {
        if self.has_keeper() && self.withheld.is_none() {
            self.withheld = Some(attempt);
        } else {
            self.client.send(Operation::Accept { attempt });
        }
    }

    fn release(&mut self) {
        if let Some(attempt) = self.withheld.take() {
            self.client.send(Operation::Accept { attempt });
        }
    }

    fn ask_for_pass(&mut self) {
        if let Some((pass, _)) = self.ended_pass.take_if(|(_, open)| open.is_empty()) {
            // The next pass would compute again what only lacks its Accept.
            self.release();
            self.client.send(Operation::Retry { job: self.judge.supply.card.job, pass });
        }
    }

    pub(super) fn explanation(&self, task: TaskId) -> Option<String> {
        self.failures.get(&task).cloned()
    }

    /// The job has ended with no result, so its outputs are of no more use.
    pub(super) fn abandon(&self) {
        self.judge.sink.inbox().inspect(|inbox| inbox.discard());
    }

    /// Writes the result of a finished job, unless a keeper has it.
    pub(super) async fn conclude(self, summary: &Summary) -> Result<(), Error> {
        let Sink::Inbox(inbox, destination) = self.judge.sink.clone() else { return Ok(()) };
        let party = &self.judge.supply.party;
        // Inputs and witnesses are no longer needed, and the result may be as large as they are.
        party.store.retain(|_| false);
        assemble(inbox, destination, summary.clone(), party.catalog).await
    }
}

/// Writes the result of the finished job of `summary`.
pub(super) async fn assemble(
    inbox: Arc<Inbox>,
    destination: Destination,
    summary: Summary,
    catalog: Catalog,
) -> Result<(), Error> {
    let spec = inbox.spec().filter(|_| inbox.task_count() >= summary.outputs as usize);
    let spec = spec.ok_or(Error::AlreadyReceived { job: summary.job })?;
    let workload = move || (catalog.open)(summary.workload, &spec);
    blocking(move || Ok(inbox.assemble(&*workload()?, &destination)?)).await
}
