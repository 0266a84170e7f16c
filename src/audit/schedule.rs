//! One job's assignments, and what became of each.

use std::collections::HashMap;
use std::fmt;

use proctor_chain_sim::{Chain, Executed};
use proctor_contract::{Address, AttemptId, Blob, Event, JobId, Summary, TaskId};
use serde::Serialize;

#[derive(Serialize)]
pub(super) struct Schedule {
    #[serde(skip)]
    job: JobId,
    /// `None` until the job is submitted.
    pub(super) summary: Option<Summary>,
    /// In the order of their draw.
    pub(super) assignments: Vec<Assignment>,
    #[serde(skip)]
    places: HashMap<AttemptId, usize>,
    #[serde(skip)]
    pass: u32,
}

#[derive(Serialize)]
pub(super) struct Assignment {
    /// The block that drew it.
    pub(super) height: u64,
    pub(super) task: TaskId,
    pub(super) attempt: u32,
    pub(super) worker: Address,
    /// 0, or its place as a relay in the task's list.
    pub(super) position: u16,
    /// Of policy `auto`, or 0 before the first.
    pub(super) pass: u32,
    pub(super) history: Vec<Step>,
}

#[derive(Serialize)]
pub(super) struct Step {
    height: u64,
    #[serde(flatten)]
    outcome: Outcome,
}

#[derive(Serialize)]
#[serde(tag = "type", rename_all = "snake_case")]
enum Outcome {
    Done { outputs: Vec<Blob> },
    Failed,
    Bounced,
    Rejected { inputs: Vec<TaskId> },
    TimedOut,
    Cancelled,
    RolledBack,
    Struck,
    Accepted,
    OutputRejected,
}

impl Schedule {
    pub(super) fn new(job: JobId) -> Self {
        Self { job, summary: None, assignments: Vec::new(), places: HashMap::new(), pass: 0 }
    }

    pub(super) fn observe(&mut self, executed: &Executed, chain: &Chain) {
        let (job, height) = (self.job, executed.head.height);
        let mut events = executed.receipt.events.iter().filter(|e| e.job() == Some(job)).peekable();
        if events.peek().is_some() {
            self.summary = chain.state().summary(job);
        }
        for event in events {
            match *event {
                // The state forgets ended jobs, even within the block that ends them.
                Event::Ended(ref summary) => self.summary = Some(Summary::clone(summary)),
                Event::PassStarted { pass, .. } => self.pass = pass,
                Event::Assigned { attempt, worker, position } => {
                    self.places.insert(attempt, self.assignments.len());
                    self.assignments.push(Assignment {
                        height,
                        task: attempt.task,
                        attempt: attempt.number,
                        worker,
                        position,
                        pass: self.pass,
                        history: Vec::new(),
                    });
                }
                _ => {
                    let place = event.attempt().and_then(|(attempt, _)| self.places.get(&attempt));
                    if let Some((place, outcome)) = place.zip(Outcome::of(event)) {
                        self.assignments[*place].history.push(Step { height, outcome });
                    }
                }
            }
        }
    }
}

impl Outcome {
    fn of(event: &Event) -> Option<Self> {
        Some(match event {
            Event::Done { failed: true, .. } => Self::Failed,
            Event::Done { outputs, .. } => Self::Done { outputs: outputs.to_vec() },
            Event::Bounced { .. } => Self::Bounced,
            Event::Rejected { inputs, .. } => Self::Rejected { inputs: inputs.clone() },
            Event::TimedOut { .. } => Self::TimedOut,
            Event::Cancelled { .. } => Self::Cancelled,
            Event::RolledBack { .. } => Self::RolledBack,
            Event::Struck { .. } => Self::Struck,
            Event::Accepted { .. } => Self::Accepted,
            Event::OutputRejected { .. } => Self::OutputRejected,
            _ => return None,
        })
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.outcome {
            Outcome::Done { outputs } => {
                write!(f, "done")?;
                outputs.first().map_or(Ok(()), |blob| write!(f, " {}", blob.digest.short()))
            }
            Outcome::Rejected { inputs } => match inputs.as_slice() {
                [] => write!(f, "rejected its input"),
                [task] => write!(f, "rejected task {task}"),
                [task, others @ ..] => write!(f, "rejected task {task} and {} more", others.len()),
            },
            Outcome::Failed => write!(f, "reported a failure"),
            Outcome::Bounced => write!(f, "bounced"),
            Outcome::TimedOut => write!(f, "timed out"),
            Outcome::Cancelled => write!(f, "taken back"),
            Outcome::RolledBack => write!(f, "rolled back"),
            Outcome::Struck => write!(f, "struck off the list"),
            Outcome::Accepted => write!(f, "accepted"),
            Outcome::OutputRejected => write!(f, "rejected by the target"),
        }?;
        write!(f, " at {}", self.height)
    }
}
