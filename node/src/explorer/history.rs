//! A job's graph and events in pages, read from the blocks in which it ran.

use std::ops::RangeInclusive;

use proctor_chain_sim::{Block, Receipt, SealedBlock};
use proctor_contract::{Bound, Event, JobId, Kind, Operation, Submission, TaskId, Terms};
use serde::{Deserialize, Serialize};

use super::past::{Past, encoded_bytes, record_bytes};

/// A page ends once it holds this many tasks, events, edges and digests, which is about 2 MB of
/// JSON, or once it has read this much.
const PAGE_WEIGHT: usize = 10_000;
const PAGE_BLOCKS: u64 = 2_048;
const PAGE_LOG_BYTES: u64 = 8 << 20;

/// Where a page starts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Cursor {
    height: u64,
    /// The job's tasks and events in that block which earlier pages held.
    skip: usize,
}

#[derive(Debug, Default, Serialize)]
pub(crate) struct Page {
    entries: Vec<Entry>,
    /// What other jobs account for, of the blocks that this page completes.
    others_bytes: u64,
    pub(crate) next: Cursor,
    /// False once the page has reached the job's end or the chain's head.
    pub(crate) more: bool,
}

#[derive(Debug, Serialize)]
#[serde(tag = "type", rename_all = "snake_case")]
enum Entry {
    Terms(Terms),
    Bound(Bound),
    Tasks { tasks: Vec<Outline> },
    Block { height: u64, time_ms: u64, events: Vec<Event> },
    Ending { reason: String },
}

/// A task without its ports and witnesses.
#[derive(Debug, Serialize)]
struct Outline {
    kind: Kind,
    step: u32,
    reads: Vec<TaskId>,
}

/// The page from `from` on, of a job that ran in the blocks at `heights`.
pub(crate) fn page<P: Past>(
    past: &P,
    job: JobId,
    heights: RangeInclusive<u64>,
    from: Cursor,
) -> Result<Page, P::Error> {
    let first = Cursor { height: *heights.start(), skip: 0 };
    let start = if from.height < first.height { first } else { from };
    let mut filling = Filling { job, page: Page { next: start, ..Page::default() }, weight: 0 };
    let mut read_bytes = 0;
    for height in (start.height..=*heights.end()).take(PAGE_BLOCKS as usize) {
        let Some((sealed, receipt)) = past.executed(height)? else { return Ok(filling.page) };
        read_bytes += record_bytes(&sealed);
        if !filling.add(&sealed.block, &receipt) {
            break;
        }
        filling.page.others_bytes += others_bytes(job, &sealed, &receipt);
        filling.page.next = Cursor { height: height + 1, skip: 0 };
        if read_bytes >= PAGE_LOG_BYTES {
            break;
        }
    }
    let more = filling.page.next.height <= *heights.end();
    Ok(Page { more, ..filling.page })
}

struct Filling {
    job: JobId,
    page: Page,
    weight: usize,
}

impl Filling {
    /// Adds what the block holds after the cursor, and tells whether all of that had room.
    fn add(&mut self, block: &Block, receipt: &Receipt) -> bool {
        let job = self.job;
        let submission = submission(job, block, receipt);
        let tasks = submission.map_or(&[][..], |(submission, _)| &submission.graph.tasks);
        let events: Vec<_> = receipt.events.iter().filter(|e| e.job() == Some(job)).collect();
        let (start, all) = (self.page.next.skip, tasks.len() + events.len());

        let outlines = tasks.iter().skip(start).map(|task| {
            let outline = Outline { kind: task.kind, step: task.step, reads: task.predecessors() };
            (outline.reads.len(), outline)
        });
        let outlines = self.take(outlines);
        if let Some((submission, bound)) = submission.filter(|_| start == 0 && !outlines.is_empty())
        {
            self.page.entries.push(Entry::Terms(submission.terms));
            self.page.entries.extend(bound.map(Entry::Bound));
        }
        self.page
            .entries
            .extend((!outlines.is_empty()).then_some(Entry::Tasks { tasks: outlines }));

        let unread = events.into_iter().skip(start.saturating_sub(tasks.len()));
        let events = self.take(unread.map(|event| (parts(event), event.clone())));
        let ending = events.iter().find_map(|event| match event {
            Event::Ended(summary) => Some(Entry::Ending { reason: summary.ending?.to_string() }),
            _ => None,
        });
        let (height, time_ms) = (block.height, block.time_ms);
        self.page.entries.extend((!events.is_empty()).then_some(Entry::Block {
            height,
            time_ms,
            events,
        }));
        self.page.entries.extend(ending);
        self.page.next.skip >= all
    }

    /// Takes items, each with the number of its parts, until the page is full.
    fn take<T>(&mut self, mut items: impl Iterator<Item = (usize, T)>) -> Vec<T> {
        let mut taken = Vec::new();
        while self.weight < PAGE_WEIGHT
            && let Some((parts, item)) = items.next()
        {
            self.weight += 1 + parts;
            self.page.next.skip += 1;
            taken.push(item);
        }
        taken
    }
}

fn parts(event: &Event) -> usize {
    match event {
        Event::Done { outputs, .. } => outputs.len(),
        Event::Rejected { inputs, .. } => inputs.len(),
        _ => 0,
    }
}

/// Every operation but refused submissions, with the job that it is about. The other submissions
/// become jobs in their order in the block.
fn by_job<'a>(
    block: &'a Block,
    receipt: &'a Receipt,
) -> impl Iterator<Item = (Option<JobId>, &'a Operation)> {
    let mut submitted = receipt.events.iter().filter_map(|event| match event {
        Event::Submitted { job, .. } => Some(*job),
        _ => None,
    });
    let mut refusals = receipt.refusals.iter().peekable();
    let placed = (0..).zip(&block.transactions).flat_map(|(transaction, signed)| {
        (0..)
            .zip(signed.operations())
            .map(move |(index, operation)| ((transaction, index), operation))
    });
    placed.filter_map(move |(place, operation)| {
        let refused = refusals.next_if(|refused| (refused.transaction, refused.operation) == place);
        let job = match operation.submission() {
            Some(_) if refused.is_some() => return None,
            Some(_) => submitted.next(),
            None => named_job(operation),
        };
        Some((job, operation))
    })
}

fn named_job(operation: &Operation) -> Option<JobId> {
    match operation {
        Operation::Renew { job }
        | Operation::Watch { job }
        | Operation::Cancel { job }
        | Operation::Claim { job }
        | Operation::Withdraw { job }
        | Operation::Retry { job, .. } => Some(*job),
        Operation::Done { attempt, .. }
        | Operation::Fail { attempt, .. }
        | Operation::Reject { attempt, .. }
        | Operation::Accept { attempt }
        | Operation::RejectOutput { attempt } => Some(attempt.job),
        _ => None,
    }
}

fn submission<'a>(
    job: JobId,
    block: &'a Block,
    receipt: &'a Receipt,
) -> Option<(&'a Submission, Option<Bound>)> {
    let mut own = by_job(block, receipt).filter(|(about, _)| *about == Some(job));
    own.find_map(|(_, operation)| operation.submission())
}

/// Divides a block among jobs by the size of their operations and draws, and gives the share of
/// all but `job`. A job that ran alone thus keeps every byte of its blocks.
fn others_bytes(job: JobId, sealed: &SealedBlock, receipt: &Receipt) -> u64 {
    let operations = by_job(&sealed.block, receipt)
        .filter_map(|(about, operation)| Some((about?, encoded_bytes(operation))));
    let draws = sealed.block.assignments.iter().map(|draw| (draw.attempt.job, encoded_bytes(draw)));
    let (mut others, mut all) = (0, 0);
    for (about, size_bytes) in operations.chain(draws) {
        others += if about == job { 0 } else { size_bytes };
        all += size_bytes;
    }
    (record_bytes(sealed) * others).checked_div(all).unwrap_or(0)
}
