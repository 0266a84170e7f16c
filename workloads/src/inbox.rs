//! The final outputs of one job of any workload, until they are assembled.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, MutexGuard, PoisonError};

use bytes::Bytes;
use proctor_contract::{Blob, Digest, Slot, Summary, TaskId};

use crate::blob::digest;
use crate::journal::{Journal, Record, Terms};
use crate::stored::Data;
use crate::{Arrival, Destination, Error, Keeper, Workload, blob_of, staging};

/// Keeps a job's results in memory, or in a journal for a target that may be started again.
#[derive(Default)]
pub struct Inbox(Mutex<Contents>);

#[derive(Default)]
struct Contents {
    tasks: BTreeSet<TaskId>,
    outputs: BTreeMap<Slot, (Blob, Data)>,
    spec: Option<Bytes>,
    /// With the digest that names the job there.
    journal: Option<(Journal, Digest)>,
}

/// The accepted outputs of a job, wherever they lie.
pub struct Results<'a> {
    outputs: &'a BTreeMap<Slot, (Blob, Data)>,
    /// Names the hidden folder in which they are first written.
    pub(crate) stage: u64,
}

impl Results<'_> {
    /// The bytes of one.
    pub fn get(&self, slot: Slot) -> Result<Bytes, Error> {
        let missing = || Error::Spec(format!("no task delivers step {}", slot.step));
        let (blob, data) = self.outputs.get(&slot).ok_or_else(missing)?;
        data.read(*blob)
    }

    /// The slots that have one.
    pub fn slots(&self) -> impl Iterator<Item = Slot> {
        self.outputs.keys().copied()
    }
}

impl Inbox {
    /// With all that `journal` has of the job of this `summary`.
    pub fn journalled(mut journal: Journal, summary: &Summary) -> Self {
        let Summary { source, target, job, tag, .. } = summary;
        let name = digest(&("proctor/receive/1", source, target, job, tag));
        let mut find = |key: Digest| {
            let whole = |record: Record| Some((record.result.read()?, record.note.read()?, record));
            journal.find(&key).into_iter().find_map(whole)
        };
        let mut contents =
            Contents { spec: find(name).map(|found| found.0), ..Contents::default() };
        // The spec is written first.
        for task in (0..contents.spec.as_ref().map_or(0, |_| summary.tasks)).map(TaskId) {
            let mut output = |place: u32| {
                let (_, note, Record { result, .. }) = find(digest(&(name, task, place)))?;
                let (slot, count): (Slot, u32) = borsh::from_slice(&note).ok()?;
                Some((count, (slot, (result.blob, Data::Disk(result.stored?)))))
            };
            let Some((count, first)) = output(0) else { continue };
            let rest: Option<Vec<_>> = (1..count).map(|place| Some(output(place)?.1)).collect();
            if let Some(rest) = rest {
                contents.tasks.insert(task);
                contents.outputs.extend(rest.into_iter().chain([first]));
            }
        }
        Self(Mutex::new(Contents { journal: Some((journal, name)), ..contents }))
    }

    fn contents(&self) -> MutexGuard<'_, Contents> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// How many final tasks it has the outputs of.
    pub fn task_count(&self) -> usize {
        self.contents().tasks.len()
    }

    /// The job's spec, if it has been kept.
    pub fn spec(&self) -> Option<Bytes> {
        self.contents().spec.clone()
    }

    /// Keeps the job's spec, which nobody serves once the job has finished.
    pub fn keep_spec(&self, spec: &Bytes) -> Result<(), Error> {
        let Contents { spec: known @ None, journal, .. } = &mut *self.contents() else {
            return Ok(());
        };
        if let Some((journal, name)) = journal {
            add(journal, *name, (blob_of(spec), spec), Bytes::new())?;
        }
        *known = Some(spec.clone());
        Ok(())
    }

    /// Writes the job's result, and then deletes the journal.
    pub fn assemble(&self, workload: &dyn Workload, to: &Destination) -> Result<(), Error> {
        let Contents { outputs, journal, .. } = &mut *self.contents();
        let stage = match journal {
            Some((journal, _)) => staging::clear_after(journal, to),
            None => rand::random(),
        };
        workload.assemble_from(&Results { outputs, stage }, to)?;
        journal.iter_mut().for_each(|(journal, _)| journal.discard());
        Ok(())
    }

    /// Deletes what it has of a job that has ended with no result.
    pub fn discard(&self) {
        self.contents().journal.iter_mut().for_each(|(journal, _)| journal.discard());
    }
}

impl Keeper for Inbox {
    fn wants(&self, _: Slot, _: u64) -> bool {
        false
    }

    fn keep(&self, Arrival { task, outputs, failed, .. }: Arrival) -> Result<(), Error> {
        let contents = &mut *self.contents();
        if failed || contents.tasks.contains(&task) {
            return Ok(());
        }
        let count = outputs.len() as u32;
        for (place, (slot, blob, bytes)) in (0_u32..).zip(outputs) {
            let bytes = bytes.unwrap_or_default();
            let data = match &mut contents.journal {
                None => Data::Memory(bytes),
                Some((journal, name)) => {
                    let note = borsh::to_vec(&(slot, count)).unwrap_or_default().into();
                    add(journal, digest(&(*name, task, place)), (blob, &bytes), note)?
                }
            };
            contents.outputs.insert(slot, (blob, data));
        }
        contents.tasks.insert(task);
        Ok(())
    }
}

fn add(
    journal: &mut Journal,
    key: Digest,
    (blob, bytes): (Blob, &Bytes),
    note: Bytes,
) -> Result<Data, Error> {
    let (result, note) =
        (journal.put(blob, Some(bytes))?, journal.put(blob_of(&note), Some(&note))?);
    let record = Record { result, note, terms: Terms::default() };
    journal.add(key, &record)?;
    Ok(record.result.stored.map_or_else(|| Data::Memory(bytes.clone()), Data::Disk))
}
