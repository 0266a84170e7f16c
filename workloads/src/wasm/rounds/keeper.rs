//! Takes the outcomes of one job into the state.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, PoisonError};

use bytes::Bytes;
use proctor_contract::{Blob, Slot};

use super::part::Steps;
use super::state::{Position, State};
use super::table::Known;
use crate::journal::{Promise, Record, Terms};
use crate::wasm::failure::{Failure, reason};
use crate::wasm::note::{NOTE_PORT, Note};
use crate::wasm::spec::Limits;
use crate::{Arrival, Error, Keeper, blob_of};

/// The largest result that is fetched only in case that the job is cut short.
const INTERMEDIATE_BYTES: u64 = 64 << 20;

pub(super) struct RoundKeeper {
    pub(super) state: Arc<Mutex<Option<State>>>,
    pub(super) steps: Steps,
    /// The definitions whose results are fetched whatever their size.
    pub(super) needed: BTreeSet<usize>,
    /// Those whose results the target checks.
    pub(super) checked: BTreeSet<usize>,
    /// Of a result that a count or a list has sealed, and of one that a lead may have.
    pub(super) promises: [Promise; 2],
}

impl Keeper for RoundKeeper {
    fn wants(&self, slot: Slot, size_bytes: u64) -> bool {
        let is_needed = |at: &Position| self.needed.contains(&at.0);
        size_bytes <= INTERMEDIATE_BYTES
            || self.steps.get(slot.step as usize).is_some_and(is_needed)
    }

    fn supersedes(&self, tag: u64) -> bool {
        let state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        state.as_ref().is_some_and(|state| state.journal.is_abandoned(tag))
    }

    fn keep(&self, arrival: Arrival) -> Result<(), Error> {
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        let state = state.as_mut().ok_or(Error::Stopped)?;
        let Some(&(Slot { step, port: 0 }, blob, ref bytes)) = arrival.outputs.first() else {
            return Ok(());
        };
        let Some(&at) = self.steps.get(step as usize) else { return Ok(()) };
        if arrival.failed {
            state.report(at, bytes.as_deref());
            return Ok(());
        }
        let note = arrival.outputs.iter().find(|it| it.0 == Slot { step, port: NOTE_PORT });
        let note = match note {
            None => None,
            Some((_, blob, Some(bytes))) => Some((*blob, bytes)),
            // Without its note, an output may stand for a failure.
            Some(_) => return Ok(()),
        };
        let promise = self.promises[usize::from(arrival.may_rest_on_lead)];
        state.take(at, (blob, bytes.as_ref()), note, (promise, self.checked.contains(&at.0)))
    }
}

impl State {
    fn report(&mut self, at: Position, report: Option<&[u8]>) {
        let (failure, logs) = report.and_then(Failure::decode).unzip();
        logs.inspect(|logs| self.write_logs(at, logs));
        self.fail(at, &reason(failure, &self.step(at).definition.limits));
    }

    fn take(
        &mut self,
        at: Position,
        (blob, bytes): (Blob, Option<&Bytes>),
        note: Option<(Blob, &Bytes)>,
        (promise, is_checked): (Promise, bool),
    ) -> Result<(), Error> {
        if !self.lacks(at, bytes.is_some()) {
            return Ok(());
        }
        let Some(met_memory_limit) = self.read_note(at, note.map(|note| note.1)) else {
            return Ok(());
        };
        let definition = self.step(at).definition;
        // Run again, a task with a check might give its other readers another result.
        if bytes.is_none() && definition.check.is_some() {
            return Ok(());
        }
        if let Some(flaw) = bytes.and_then(|bytes| self.flaw(at, bytes)) {
            self.fail(at, &format!("gave a result that {flaw}"));
            return Ok(());
        }
        let Limits { fuel, memory_bytes, output_bytes } = definition.limits;
        let terms =
            Terms { fuel, memory_bytes, output_bytes, met_memory_limit, is_checked, promise };
        let result = self.journal.put(blob, bytes)?;
        let (note, text) = note.filter(|_| self.logs.is_some()).unzip();
        let note = self.journal.put(note.unwrap_or_else(|| blob_of(&[])), text)?;
        self.enter(at, Record { result, note, terms })
    }

    /// Whether the task may have met its limit on memory, unless it has no result.
    fn read_note(&mut self, at: Position, note: Option<&Bytes>) -> Option<bool> {
        // Sandbox 1 does not tell.
        let Some(note) = note else { return Some(true) };
        match Note::decode(note) {
            Some(Note::Done { memory_refused, logs }) => {
                self.write_logs(at, &logs);
                return Some(memory_refused);
            }
            Some(Note::Failed(report)) => self.report(at, Some(&report)),
            Some(Note::Skipped) => {}
            None => self.report(at, None),
        }
        None
    }

    /// Whether an arrival, perhaps with its bytes, would add to what is known of a task.
    fn lacks(&self, at: Position, has_bytes: bool) -> bool {
        let kept = match self.known(at) {
            Known::Failed => return false,
            Known::Done(kept) => Some(kept),
            Known::Missing => self.pending.unkeyed.get(&at).map(|record| &record.result),
        };
        kept.is_none_or(|kept| has_bytes && kept.stored.is_none())
    }
}
