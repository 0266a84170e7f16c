//! Fetches and checks what a target is delivered or shown, and hands the good to its keeper.

use std::sync::Arc;
use std::time::Duration;

use proctor_contract::{Delivery, Origin, Slot, Wanted};
use proctor_workloads::{Arrival, Destination, Inbox, Keeper};

use super::scrutiny::Scrutiny;
use crate::Error;
use crate::cpu::{Turn, blocking};
use crate::supply::{Errand, Setback, Supply};

/// How often the source is asked for the spec and the witnesses, each time for twice as long.
const SOURCE_TRIES: u32 = 5;

pub(super) enum Verdict {
    Good,
    Bad,
    /// A confirmed failure, in the workload's words.
    Failure(String),
    /// It was only shown, and no word is due.
    Seen,
}

/// Where a target puts good outputs.
#[derive(Clone)]
pub(super) enum Sink {
    /// Until it writes the result to the destination.
    Inbox(Arc<Inbox>, Destination),
    Keeper(Arc<dyn Keeper>),
}

impl Sink {
    fn keeper(&self) -> Arc<dyn Keeper> {
        match self {
            Self::Inbox(inbox, _) => inbox.clone(),
            Self::Keeper(keeper) => keeper.clone(),
        }
    }

    pub(super) fn inbox(&self) -> Option<&Arc<Inbox>> {
        if let Self::Inbox(inbox, _) = self { Some(inbox) } else { None }
    }
}

pub(super) struct Judge {
    pub(super) supply: Arc<Supply>,
    pub(super) scrutiny: Scrutiny,
    pub(super) sink: Sink,
}

/// A delivery or a showing.
pub(super) struct Case {
    pub(super) delivery: Box<Delivery>,
    pub(super) is_shown: bool,
    pub(super) may_rest_on_lead: bool,
}

impl Judge {
    pub(super) async fn judge(self: Arc<Self>, case: Case, turn: Turn) -> Result<Verdict, Error> {
        let (supply, peers) = (&*self.supply, &case.delivery.peers);
        let time = Duration::from_millis(case.delivery.fetch_ms);
        let mut errand = Errand { supply, peers, turn: &turn, time };
        for _ in 0..SOURCE_TRIES {
            match self.examine(errand, &case).await {
                Ok(verdict) => return Ok(verdict),
                Err(Setback::Fatal(error)) => return Err(error),
                Err(Setback::Source) => errand.time = errand.time.saturating_mul(2),
            }
        }
        Err(Error::SourceUnreachable { job: supply.card.job })
    }

    async fn examine(&self, errand: Errand<'_>, case: &Case) -> Result<Verdict, Setback> {
        let (workload, Case { delivery, is_shown, .. }) = (errand.workload().await?, case);
        // Job inputs that a final task passes on are no part of the result.
        let outputs = delivery.outputs.iter().filter_map(|it| Some((slot(&it.origin)?, it)));
        let outputs = Vec::from_iter(outputs);
        let wanted = outputs.iter().map(|&(slot, output)| {
            let mut wanted: Wanted = output.clone();
            wanted
                .offers
                .retain(|it| !is_shown || self.sink.keeper().wants(slot, it.blob.size_bytes));
            // The report of a failure has no check.
            if !delivery.failed {
                wanted.origin = self.scrutiny.origin(slot, &output.origin, &*workload);
            }
            wanted
        });
        let found = errand.obtain(&Vec::from_iter(wanted)).await?;
        let is_whole = found.iter().all(Option::is_some);
        let arrived = outputs.into_iter().zip(found).map(|((slot, output), held)| match held {
            Some(held) => Some((slot, held.blob, Some(held.bytes))),
            None => Some((slot, output.offers.first()?.blob, None)),
        });
        let outputs = arrived.collect::<Option<_>>().unwrap_or_default();
        let mut arrival = Arrival::new(delivery.attempt.task, outputs);
        (arrival.failed, arrival.may_rest_on_lead) = (delivery.failed, case.may_rest_on_lead);
        let verdict = match arrival.outputs.first().cloned() {
            _ if *is_shown => Verdict::Seen,
            Some((slot, _, report)) if delivery.failed => {
                let explain = move || Ok(workload.explain(slot.step, report.as_ref()));
                Verdict::Failure(errand.turn.run(explain).await?)
            }
            None if delivery.failed => Verdict::Failure(format!("task {} failed", arrival.task)),
            _ if is_whole => Verdict::Good,
            _ => return Ok(Verdict::Bad),
        };
        self.keep(arrival).await?;
        Ok(verdict)
    }

    async fn keep(&self, arrival: Arrival) -> Result<(), Error> {
        let Supply { card, party, .. } = &*self.supply;
        let inbox = self.sink.inbox().filter(|inbox| inbox.spec().is_none()).cloned();
        let spec = if inbox.is_some() { self.supply.held(card.spec).await } else { None };
        let (keeper, blobs) =
            (self.sink.keeper(), Vec::from_iter(arrival.outputs.iter().map(|it| it.1)));
        let keep = move || {
            inbox.zip(spec).map_or(Ok(()), |(inbox, spec)| inbox.keep_spec(&spec.bytes))?;
            Ok(keeper.keep(arrival)?)
        };
        blocking(keep).await?;
        for blob in blobs {
            party.store.forget(card.job, blob);
        }
        Ok(())
    }
}

fn slot(origin: &Origin) -> Option<Slot> {
    match origin {
        Origin::Sealed(slot) | Origin::Unsealed { slot, .. } => Some(*slot),
        _ => None,
    }
}
