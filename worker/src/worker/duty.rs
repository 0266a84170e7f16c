//! What an honest worker does with one assignment.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures::future::{try_join, try_join_all};
use proctor_contract::{Assignment, Blob, Duty, Offer, Origin, Slot, TaskId, Wanted};
use proctor_workloads::{Context, Outcome, Workload};

use crate::cpu::Turn;
use crate::supply::{Errand, Held, Setback, Supply};
use crate::{Error, lock};

/// A worker's part in one job.
pub(crate) struct Engagement {
    pub(crate) supply: Arc<Supply>,
    /// What each step gave, and from which inputs. A task that comes again is not run again.
    results: Mutex<HashMap<u32, (Vec<Blob>, Product)>>,
}

#[derive(Clone)]
struct Product {
    blobs: Vec<Blob>,
    failed: bool,
}

/// A reply, before it is addressed to an attempt.
pub(crate) enum Answer {
    Done(Vec<Blob>),
    Fail(Vec<Blob>),
    Reject(Vec<TaskId>),
}

/// What a `Run` duty promises of the step's outcome.
#[derive(Clone, Copy)]
struct Promise {
    outputs: u32,
    may_fail: bool,
}

impl Engagement {
    pub(super) fn new(supply: Arc<Supply>) -> Arc<Self> {
        Arc::new(Self { supply, results: Mutex::default() })
    }

    /// Carries out an assignment. An error means that this worker cannot serve the job at all.
    pub(crate) async fn perform(&self, task: &Assignment, turn: &Turn) -> Result<Answer, Error> {
        let time = Duration::from_millis(task.fetch_ms);
        let errand = Errand { supply: &self.supply, peers: &task.peers, turn, time };
        match self.answer(task, errand).await {
            Ok(answer) => Ok(answer),
            Err(Setback::Source) => Ok(Answer::Reject(Vec::new())),
            Err(Setback::Fatal(error)) => Err(error),
        }
    }

    async fn answer(&self, task: &Assignment, errand: Errand<'_>) -> Result<Answer, Setback> {
        let workload = open(errand).await?;
        let work_bytes = if task.duty == Duty::Relay { 0 } else { workload.appetite().0 };
        if let Some(rejection) = weigh(&task.inputs, work_bytes, self.supply.party.memory_bytes)? {
            return Ok(rejection);
        }
        match &task.duty {
            Duty::Relay => relay(task, errand).await,
            Duty::Run { outputs, with_inputs, may_fail, copies, .. } => {
                let promise = Promise { outputs: *outputs, may_fail: *may_fail };
                self.run(task, errand, promise, *with_inputs, copies).await
            }
            Duty::Confirm { claim, failed } => confirm(task, errand, claim, *failed).await,
            _ => Err(Error::malformed("it assigns a duty that this build does not know").into()),
        }
    }

    async fn run(
        &self,
        task: &Assignment,
        mut errand: Errand<'_>,
        promise: Promise,
        with_inputs: bool,
        copies: &[Wanted],
    ) -> Result<Answer, Setback> {
        // A copy spares the inputs too, unless they are to be passed on.
        if !with_inputs && let Some(outputs) = copy(&mut errand, copies).await? {
            return Ok(Answer::Done(outputs));
        }
        let inputs = match inputs(task, errand).await? {
            Ok(inputs) => inputs,
            Err(rejection) => return Ok(rejection),
        };
        let copied = if with_inputs { copy(&mut errand, copies).await? } else { None };
        let Product { blobs: mut outputs, failed } = match copied {
            Some(blobs) => Product { blobs, failed: false },
            None => self.compute(task, errand, promise, &inputs).await?,
        };
        if with_inputs || failed {
            outputs.extend(blobs(&inputs));
        }
        Ok(if failed { Answer::Fail(outputs) } else { Answer::Done(outputs) })
    }

    async fn compute(
        &self,
        task: &Assignment,
        errand: Errand<'_>,
        promise: Promise,
        inputs: &[Held],
    ) -> Result<Product, Setback> {
        let (step, given) = (task.step, blobs(inputs));
        if let Some((before, product)) = lock(&self.results).get(&step)
            && *before == given
        {
            return Ok(product.clone());
        }
        let (workload, context) = prepare(task, errand).await?;
        let (inputs, limit_bytes) = (bytes(inputs), self.supply.card.terms.max_output_bytes);
        let work = move || {
            let outcome = workload.run(step, &inputs, &context)?;
            name_outputs(outcome, promise, limit_bytes)
        };
        let (outputs, failed) = errand.turn.run(work).await?;
        for (port, output) in (0..).zip(&outputs) {
            self.supply.keep(output).await?;
            if !failed {
                self.supply.trust(Slot { step, port }, output.blob);
            }
        }
        let product = Product { blobs: blobs(&outputs), failed };
        lock(&self.results).insert(step, (given, product.clone()));
        Ok(product)
    }
}

/// Fails if a task is beyond doubt too large for this worker. A liar may have inflated the size of
/// an unsealed input, so one of those is no reason to leave the job, and gets a Reject.
fn weigh(inputs: &[Wanted], work_bytes: u64, limit_bytes: u64) -> Result<Option<Answer>, Error> {
    let is_certain = |wanted: &&Wanted| matches!(wanted.origin, Origin::Source | Origin::Sealed(_));
    let input_bytes = least_bytes(inputs.iter().filter(is_certain));
    if input_bytes.saturating_add(work_bytes) > limit_bytes {
        return Err(Error::OverMemory { input_bytes, work_bytes, limit_bytes });
    }
    let doubted = inputs.iter().filter(|wanted| !is_certain(wanted));
    Ok((least_bytes(inputs) > limit_bytes).then(|| blame(doubted)))
}

async fn relay(task: &Assignment, errand: Errand<'_>) -> Result<Answer, Setback> {
    Ok(inputs(task, errand).await?.map_or_else(|reject| reject, |held| Answer::Done(blobs(&held))))
}

async fn confirm(
    task: &Assignment,
    errand: Errand<'_>,
    claim: &[Offer],
    failed: bool,
) -> Result<Answer, Setback> {
    // In a list this means the member before, and in a vote it is a no.
    const REJECT: Result<Answer, Setback> = Ok(Answer::Reject(Vec::new()));
    let claimed = try_join_all(claim.iter().map(|offer| errand.take(*offer)));
    let (claimed, inputs) = try_join(claimed, inputs(task, errand)).await?;
    let Some(claimed) = claimed.into_iter().collect::<Option<Vec<_>>>() else { return REJECT };
    let inputs = match inputs {
        Ok(inputs) => inputs,
        Err(rejection) => return Ok(rejection),
    };
    let outcome = match (failed, claimed.as_slice()) {
        (false, outputs) => Outcome::Done(bytes(outputs)),
        (true, [report]) => Outcome::Failed(report.bytes.clone()),
        (true, _) => return REJECT,
    };
    let (workload, context) = prepare(task, errand).await?;
    let (step, given) = (task.step, bytes(&inputs));
    match errand.turn.run(move || workload.confirm(step, &given, &outcome, &context)).await {
        Ok(true) => Ok(Answer::Done([blobs(&claimed), blobs(&inputs)].concat())),
        Ok(false) | Err(Error::Panic(_)) => REJECT,
        Err(error) => Err(error.into()),
    }
}

/// The job's workload, unless its spec asks for more than the job declared when we claimed it.
async fn open(errand: Errand<'_>) -> Result<Arc<dyn Workload>, Setback> {
    let workload = errand.workload().await?;
    let ((memory_bytes, fuel), needs) = (workload.appetite(), errand.supply.card.needs);
    if memory_bytes > needs.memory_bytes || fuel > needs.fuel {
        return Err(Error::malformed("its spec asks for more than it declared on chain").into());
    }
    Ok(workload)
}

async fn prepare(
    task: &Assignment,
    errand: Errand<'_>,
) -> Result<(Arc<dyn Workload>, Context), Setback> {
    Ok((errand.workload().await?, errand.context(&task.witnesses).await?))
}

/// The task's inputs, or the Reject that names those who did not give them.
async fn inputs(
    task: &Assignment,
    errand: Errand<'_>,
) -> Result<Result<Vec<Held>, Answer>, Setback> {
    let found = errand.obtain(&task.inputs).await?;
    if found.iter().all(Option::is_some) {
        return Ok(Ok(found.into_iter().flatten().collect()));
    }
    let missing = task.inputs.iter().zip(&found).filter(|(_, held)| held.is_none());
    Ok(Err(blame(missing.map(|(wanted, _)| wanted))))
}

/// Tries for good copies of all outputs in a third of the errand's time, and deducts what it took.
async fn copy(errand: &mut Errand<'_>, copies: &[Wanted]) -> Result<Option<Vec<Blob>>, Setback> {
    if copies.is_empty() {
        return Ok(None);
    }
    let (began, time) = (Instant::now(), errand.time / 3);
    let copied = Errand { time, ..*errand }.copy(copies).await?;
    errand.time -= began.elapsed().min(time);
    Ok(copied.as_deref().map(blobs))
}

/// Hashes a step's outcome, and says whether it is a failure.
fn name_outputs(
    outcome: Outcome,
    promise: Promise,
    limit_bytes: u64,
) -> Result<(Vec<Held>, bool), proctor_workloads::Error> {
    let broken = |what: &str| proctor_workloads::Error::Spec(format!("a step gave {what}"));
    let (outputs, failed) = match outcome {
        Outcome::Done(outputs) if outputs.len() == promise.outputs as usize => (outputs, false),
        Outcome::Failed(report) if promise.may_fail => (vec![report], true),
        _ => return Err(broken("an outcome that its task does not provide for")),
    };
    if outputs.iter().any(|output| output.len() as u64 > limit_bytes) {
        return Err(broken("more than the job's `max_output_bytes`"));
    }
    Ok((outputs.into_iter().map(Held::new).collect(), failed))
}

/// A Reject of the predecessors behind `inputs`.
pub(crate) fn blame<'a>(inputs: impl Iterator<Item = &'a Wanted>) -> Answer {
    let mut tasks: Vec<TaskId> = inputs.filter_map(|wanted| wanted.from).collect();
    tasks.sort_unstable();
    tasks.dedup();
    Answer::Reject(tasks)
}

/// The size of `wanted` if each comes from its smallest offer.
pub(crate) fn least_bytes<'a>(wanted: impl IntoIterator<Item = &'a Wanted>) -> u64 {
    let least = |wanted: &Wanted| wanted.offers.iter().map(|offer| offer.blob.size_bytes).min();
    wanted.into_iter().filter_map(least).fold(0, u64::saturating_add)
}

/// What an assignment holds while it waits for a slot: its inputs, and any claim that it judges.
pub(crate) fn fetched_bytes(task: &Assignment) -> u64 {
    let claim = if let Duty::Confirm { claim, .. } = &task.duty { &claim[..] } else { &[] };
    let sizes = claim.iter().map(|offer| offer.blob.size_bytes);
    sizes.fold(least_bytes(&task.inputs), u64::saturating_add)
}

fn blobs(held: &[Held]) -> Vec<Blob> {
    held.iter().map(|each| each.blob).collect()
}

fn bytes(held: &[Held]) -> Vec<Bytes> {
    held.iter().map(|each| each.bytes.clone()).collect()
}
