//! Keeps the table and the journal in step: looks results up, and enters new ones.

use std::collections::BTreeMap;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU32, Ordering};

use bytes::Bytes;
use proctor_contract::Blob;

use super::demand::{Demand, holds_within};
use super::key;
use super::part::Earlier;
use super::table::{Known, Table};
use crate::journal::{Journal, Kept, Record};
use crate::stored::Data;
use crate::wasm::Job;
use crate::wasm::cases::{CASE_OVERHEAD_BYTES, write_case};
use crate::wasm::logs::Logs;
use crate::wasm::note::Note;
use crate::wasm::results::safe_folder;
use crate::wasm::spec::{MAX_SIZE_BYTES, Sandbox};
use crate::wasm::step::Step;
use crate::{BlobHasher, Error, Stored};

/// A full disk may cost thousands of logs.
const MAX_WARNINGS: u32 = 5;

/// What becomes of a command's tasks.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum News<'a> {
    /// A task's result is in the journal.
    #[non_exhaustive]
    Done {
        /// Its name.
        task: &'a str,
        /// The digest and size of its result.
        blob: Blob,
        /// The result, if it is a small file that no task reads.
        bytes: Option<&'a [u8]>,
        /// Whether an earlier command has left it there.
        is_reused: bool,
        /// Whether no task reads it.
        is_final: bool,
    },
    /// A task has failed.
    #[non_exhaustive]
    Failed {
        /// Its name.
        task: &'a str,
        /// The rest of a sentence about it, perhaps with more lines.
        reason: &'a str,
    },
    /// So many more tasks will not run, because an input has failed.
    Skipped(u64),
}

pub(super) type Listener = Box<dyn Fn(News) + Send + Sync>;

/// The place of a task's definition, and its case.
pub(super) type Position = (usize, u32);

pub(super) struct State {
    pub(super) job: Job,
    pub(super) sandbox: Sandbox,
    pub(super) table: Table,
    pub(super) journal: Journal,
    /// How many of the tasks it has.
    pub(super) journalled: u64,
    pub(super) demand: Demand,
    pub(super) logs: Option<PathBuf>,
    /// No larger result is read back for [`News`].
    pub(super) inline_bytes: u64,
    pub(super) listener: Listener,
    pub(super) pending: Pending,
}

#[derive(Default)]
pub(super) struct Pending {
    /// Results that have overtaken an input, and so have no key yet.
    pub(super) unkeyed: BTreeMap<Position, Record>,
    /// The definitions that have been looked up.
    searched: Vec<bool>,
    packs: BTreeMap<usize, Earlier>,
}

impl State {
    pub(super) fn step(&self, (place, case): Position) -> Step<'_> {
        let (spec, definition) = (&self.job.spec, &self.job.spec.definitions[place]);
        Step { spec, definition, case: definition.cases.get(case as usize) }
    }

    pub(super) fn known(&self, (place, case): Position) -> &Known {
        &self.table.rows[place].cases[case as usize]
    }

    /// Takes from the journal what it has of the tasks that have gained a key.
    pub(super) fn search(&mut self) {
        if !self.journal.has_entries() {
            return;
        }
        self.pending.searched.resize(self.table.rows.len(), false);
        for place in 0..self.table.rows.len() {
            if self.table.rows[place].recipe.is_some()
                && !std::mem::replace(&mut self.pending.searched[place], true)
            {
                let cases = 0..self.table.rows[place].cases.len() as u32;
                cases.for_each(|case| self.look_up((place, case)));
            }
        }
    }

    fn look_up(&mut self, at: Position) {
        let (Known::Missing, Some(recipe)) = (self.known(at), self.table.rows[at.0].recipe) else {
            return;
        };
        let mut records = self.journal.find(&key::key(&self.job, recipe, self.step(at).case));
        let definition = self.step(at).definition;
        records.retain(|Record { terms, .. }| {
            holds_within(terms, &definition.limits)
                && self.demand.admits(&terms.promise)
                && (terms.is_checked || !self.table.rows[at.0].demands_check)
        });
        let cost = |record: &Record| self.demand.cost(&record.terms.promise);
        // A task with a check may have several good results. Its readers' entries are found only
        // if every command takes the same one.
        records.sort_by(|a, b| cost(a).total_cmp(&cost(b)).then(a.result.blob.cmp(&b.result.blob)));
        let whole = records.iter().find_map(|it| Some((it.clone(), Some(it.result.read()?))));
        // The digest alone finds the entries of its readers, if running it again gives the same.
        let is_enough = definition.check.is_none() && !self.table.rows[at.0].readers.is_empty();
        let bare = || records.first().filter(|_| is_enough).map(|it| (it.clone(), None));
        let Some((Record { mut result, note, terms }, bytes)) = whole.or_else(bare) else { return };
        if bytes.as_ref().is_some_and(|bytes| self.flaw(at, bytes).is_some()) {
            return;
        }
        self.journalled += 1;
        result.stored.take_if(|_| bytes.is_none());
        self.demand.reuse(&terms.promise);
        let note = self.logs.as_ref().and_then(|_| Note::decode(&note.read()?));
        if let Some(Note::Done { logs, .. }) = note {
            self.write_logs(at, &logs);
        }
        self.announce(at, result.blob, bytes.as_ref(), true);
        self.table.finish(&self.job, at, result);
    }

    /// In a job that keeps going, why this result could not be written, which fails its task alone.
    pub(super) fn flaw(&self, at: Position, result: &Bytes) -> Option<String> {
        let is_written = self.table.rows[at.0].readers.is_empty();
        let is_folder = self.step(at).definition.setting.output_dir;
        self.job.spec.failure_mark().filter(|_| is_written && is_folder)?;
        safe_folder(result).err()
    }

    /// Enters a result as soon as it has a key, and then those that waited for it.
    pub(super) fn enter(&mut self, at: Position, record: Record) -> Result<(), Error> {
        let mut ahead = vec![(at, record)];
        while let Some((at, record)) = ahead.pop() {
            let Some(recipe) = self.table.rows[at.0].recipe else {
                self.pending.unkeyed.insert(at, record);
                continue;
            };
            self.journal.add(key::key(&self.job, recipe, self.step(at).case), &record)?;
            self.journalled += u64::from(matches!(self.known(at), Known::Missing));
            for place in self.finish(at, record.result) {
                ahead.extend(
                    self.pending.unkeyed.extract_if((place, 0)..=(place, u32::MAX), |_, _| true),
                );
            }
        }
        Ok(())
    }

    /// Returns the definitions that gain a key by this new result.
    pub(super) fn finish(&mut self, at: Position, result: Kept) -> Vec<usize> {
        if matches!(self.known(at), Known::Missing) {
            let is_shown = self.is_shown(at, result.blob);
            self.announce(
                at,
                result.blob,
                is_shown.then(|| result.read()).flatten().as_ref(),
                false,
            );
        }
        self.table.finish(&self.job, at, result)
    }

    fn is_shown(&self, at: Position, blob: Blob) -> bool {
        self.table.rows[at.0].readers.is_empty()
            && !self.step(at).definition.setting.output_dir
            && blob.size_bytes <= self.inline_bytes
    }

    fn announce(&self, at: Position, blob: Blob, bytes: Option<&Bytes>, is_reused: bool) {
        let (task, is_final) = (&self.step(at).name(), self.table.rows[at.0].readers.is_empty());
        let bytes = bytes.filter(|_| self.is_shown(at, blob)).map(|bytes| &bytes[..]);
        (self.listener)(News::Done { task, blob, bytes, is_reused, is_final });
    }

    pub(super) fn fail(&mut self, at: Position, reason: &str) {
        if !matches!(self.known(at), Known::Failed) {
            (self.listener)(News::Failed { task: &self.step(at).name(), reason });
            (self.listener)(News::Skipped(self.table.fail(at)));
        }
    }

    /// A log that cannot be written costs a warning, not the job.
    pub(super) fn write_logs(&self, at: Position, logs: &Logs) {
        static WARNINGS: AtomicU32 = AtomicU32::new(0);
        let write = |folder: &Path| logs.write(&self.step(at).name(), folder).err();
        let Some(cause) = self.logs.as_deref().and_then(write) else { return };
        match WARNINGS.fetch_add(1, Ordering::Relaxed) {
            ..MAX_WARNINGS => tracing::warn!("a log is not written: {cause}"),
            MAX_WARNINGS => tracing::warn!("more logs are missing"),
            _ => {}
        }
    }
}

impl Pending {
    /// The results of a definition that is all done and kept, as inputs of a later job.
    pub(super) fn earlier(
        &mut self,
        (job, sandbox): (&Job, Sandbox),
        (table, journal): (&Table, &Journal),
        place: usize,
    ) -> Result<Earlier, Error> {
        if let Some(pack) = self.packs.get(&place) {
            return Ok(pack.clone());
        }
        let (cases, row) = (&job.spec.definitions[place].cases, &table.rows[place]);
        let results = || row.kept().filter_map(|it| Some((it.blob, it.stored.as_ref()?)));
        let names_bytes = cases.iter().map(|case| case.key.len() as u64 + CASE_OVERHEAD_BYTES);
        let size_bytes: u64 = results().map(|it| it.0.size_bytes).chain(names_bytes).sum();
        if sandbox == Sandbox::V1 || cases.is_empty() || size_bytes > MAX_SIZE_BYTES {
            let each = results().map(|(blob, stored)| (blob, Data::Disk(stored.clone())));
            return Ok(Earlier::Each(each.collect()));
        }
        let failed = |cause| Error::Output { path: journal.folder().into(), cause };
        let (file, mut hasher) = (journal.scratch().map_err(failed)?, BlobHasher::default());
        let mut to = BufWriter::new(&file);
        for (case, (blob, stored)) in cases.iter().zip(results()) {
            let result = stored.read(blob)?;
            let hashed = write_case(&mut hasher, &case.key, &result);
            hashed.and_then(|()| write_case(&mut to, &case.key, &result)).map_err(failed)?;
        }
        to.flush().map_err(failed)?;
        drop(to);
        let pack =
            Earlier::Packed(hasher.finish(), Data::Disk(Stored::in_file(file, journal.folder())));
        Ok(self.packs.entry(place).or_insert(pack).clone())
    }
}
