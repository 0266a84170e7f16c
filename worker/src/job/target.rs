//! The target role: judges deliveries, asks for passes, and assembles the result.

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use proctor_contract::{AttemptId, Delivery, Notice, Operation, Origin, Slot, Summary, TaskId};
use proctor_node::Client;
use proctor_workloads::{Destination, Outcome, Outputs};

use super::logs::Logs;
use super::scrutiny::Scrutiny;
use crate::Error;
use crate::cpu::{Turn, blocking, cores};
use crate::queue::{Cost, Queue};
use crate::supply::{Errand, Setback, Supply};
use crate::worker::least_bytes;

/// How often the source is asked for the spec and the witnesses, each time for twice as long.
const SOURCE_TRIES: u32 = 5;

pub(super) enum Verdict {
    Good(Outputs),
    Bad,
    /// A confirmed failure, in the workload's words.
    Failure(String),
    /// It was only shown, and no word is due.
    Seen,
}

pub(super) struct Target {
    client: Client,
    supply: Arc<Supply>,
    scrutiny: Arc<Scrutiny>,
    destination: Destination,
    logs: Option<Arc<Logs>>,
    /// An Accept that waits while logs are fetched, since the job's end takes them from the holders.
    withheld: Option<AttemptId>,
    pub(super) queue: Queue<Verdict>,
    outputs: Outputs,
    accepted: HashSet<TaskId>,
    failures: HashMap<TaskId, String>,
    /// A pass that has ended, and the deliveries to judge before the next is asked for.
    ended_pass: Option<(u32, HashSet<AttemptId>)>,
}

impl Target {
    pub(super) fn new(
        client: Client,
        supply: Arc<Supply>,
        scrutiny: Scrutiny,
        destination: Destination,
        logs: Option<PathBuf>,
    ) -> Self {
        Self {
            client,
            queue: Queue::new(cores(), supply.party.memory_bytes),
            supply,
            scrutiny: Arc::new(scrutiny),
            destination,
            logs: logs.map(|folder| Arc::new(Logs::new(folder))),
            withheld: None,
            outputs: Outputs::new(),
            accepted: HashSet::new(),
            failures: HashMap::new(),
            ended_pass: None,
        }
    }

    pub(super) fn hear(&mut self, notice: Notice) {
        match notice {
            Notice::Delivered(delivery) if delivery.attempt.job == self.supply.card.job => {
                let (supply, scrutiny) = (self.supply.clone(), self.scrutiny.clone());
                let cost = Cost { input_bytes: least_bytes(&delivery.outputs), ..Cost::default() };
                let (attempt, logs) = (delivery.attempt, self.logs.clone());
                let work = |turn| judge(supply, scrutiny, logs, delivery, turn).boxed();
                self.queue.push(attempt, cost, work);
            }
            Notice::Shown(shown) if shown.attempt.job == self.supply.card.job => {
                let (supply, Some(logs)) = (self.supply.clone(), self.logs.clone()) else { return };
                let last = &shown.outputs[shown.outputs.len().saturating_sub(1)..];
                let cost = Cost { input_bytes: least_bytes(last), ..Cost::default() };
                self.queue.push(shown.attempt, cost, |turn| {
                    async move { logs.fetch(&supply, &shown, &turn).await.map(|()| Verdict::Seen) }
                        .boxed()
                });
            }
            Notice::PassEnded { job, pass } if job == self.supply.card.job => {
                let open = self.queue.attempts().filter(|open| !self.accepted.contains(&open.task));
                self.ended_pass = Some((pass, open.collect()));
                self.ask_for_pass();
            }
            _ => {}
        }
    }

    /// Fails if the result could not be written. An output is delivered only until it is accepted,
    /// so that must be known before the first.
    pub(super) fn rule(&mut self, attempt: AttemptId, verdict: Verdict) -> Result<(), Error> {
        if let (Verdict::Good(_), Some(workload)) = (&verdict, self.supply.opened())
            && self.accepted.is_empty()
        {
            workload.probe(&self.destination)?;
        }
        match verdict {
            Verdict::Good(outputs) => {
                if self.accepted.insert(attempt.task) {
                    self.outputs.extend(outputs);
                    if let Some((_, open)) = &mut self.ended_pass {
                        open.retain(|other| other.task != attempt.task);
                    }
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
        if self.logs.is_some() && self.withheld.is_none() {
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
            self.client.send(Operation::Retry { job: self.supply.card.job, pass });
        }
    }

    pub(super) fn explanation(&self, task: TaskId) -> Option<String> {
        self.failures.get(&task).cloned()
    }

    /// Writes the result of a finished job.
    pub(super) async fn assemble(self, summary: &Summary) -> Result<(), Error> {
        let Self { supply, destination, outputs, accepted, .. } = self;
        let complete = accepted.len() >= summary.outputs as usize;
        let workload = supply.opened().filter(|_| complete);
        let workload = workload.ok_or(Error::AlreadyReceived { job: summary.job })?;
        // Inputs and witnesses are no longer needed, and the result may be as large as they are.
        supply.party.store.retain(|_| false);
        blocking(move || Ok(workload.assemble(outputs, &destination)?)).await
    }
}

async fn judge(
    supply: Arc<Supply>,
    scrutiny: Arc<Scrutiny>,
    logs: Option<Arc<Logs>>,
    mut delivery: Box<Delivery>,
    turn: Turn,
) -> Result<Verdict, Error> {
    // Job inputs that a final task passes on are no part of the result.
    delivery.outputs.retain(|output| slot(&output.origin).is_some());
    let time = Duration::from_millis(delivery.fetch_ms);
    let mut errand = Errand { supply: &supply, peers: &delivery.peers, turn: &turn, time };
    for _ in 0..SOURCE_TRIES {
        match examine(errand, &scrutiny, logs.as_deref(), &delivery).await {
            Ok(verdict) => return Ok(verdict),
            Err(Setback::Fatal(error)) => return Err(error),
            Err(Setback::Source) => errand.time = errand.time.saturating_mul(2),
        }
    }
    Err(Error::SourceUnreachable { job: supply.card.job })
}

async fn examine(
    errand: Errand<'_>,
    scrutiny: &Scrutiny,
    logs: Option<&Logs>,
    delivery: &Delivery,
) -> Result<Verdict, Setback> {
    let workload = errand.workload().await?;
    let mut wanted = delivery.outputs.clone();
    // The report of a failure has no check.
    for output in wanted.iter_mut().filter(|_| !delivery.failed) {
        if let Some(slot) = slot(&output.origin) {
            output.origin = scrutiny.origin(slot, &output.origin, &*workload);
        }
    }
    let found = errand.obtain(&wanted).await?;
    let slots = delivery.outputs.iter().filter_map(|output| slot(&output.origin));
    let mut outputs = slots.zip(found).map(|(slot, held)| (slot, held.map(|held| held.bytes)));
    if delivery.failed {
        let Some((slot, report)) = outputs.next() else {
            return Ok(Verdict::Failure(format!("task {} failed", delivery.attempt.task)));
        };
        if let Some((logs, report)) = logs.zip(report.clone()) {
            logs.write(workload.clone(), slot.step, Outcome::Failed(report)).await?;
        }
        let explain = move || Ok(workload.explain(slot.step, report.as_ref()));
        return Ok(Verdict::Failure(errand.turn.run(explain).await?));
    }
    let complete: Option<Outputs> = outputs.map(|(slot, bytes)| Some((slot, bytes?))).collect();
    let Some(complete) = complete else { return Ok(Verdict::Bad) };
    let (printed, outputs): (Outputs, Outputs) =
        complete.into_iter().partition(|(slot, _)| Some(slot.port) == workload.log_port());
    if let Some(logs) = logs {
        for (slot, text) in printed {
            logs.write(workload.clone(), slot.step, Outcome::Done(vec![text])).await?;
        }
    }
    Ok(Verdict::Good(outputs))
}

pub(super) fn slot(origin: &Origin) -> Option<Slot> {
    match origin {
        Origin::Sealed(slot) | Origin::Unsealed { slot, .. } => Some(*slot),
        _ => None,
    }
}
