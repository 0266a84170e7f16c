//! One job's assignments, and what became of each.

use std::collections::{HashMap, HashSet};
use std::fmt;

use proctor::chain::{Chain, Executed};
use proctor::contract::{
    Address, AttemptId, Blob, Event, Figures, JobId, JobStatus, Majority, State, Summary, TaskId,
    Trouble,
};
use serde::Serialize;

use super::ballot::Ballot;

#[derive(Serialize)]
pub(super) struct Schedule {
    #[serde(skip)]
    job: JobId,
    /// `None` until the job is submitted.
    pub(super) summary: Option<Summary>,
    figures: Option<Figures>,
    /// In the order of their draw.
    pub(super) assignments: Vec<Assignment>,
    /// In the order of their draw.
    pub(super) tickets: Vec<Ticket>,
    /// The silences and rests of its assignees while it ran.
    pub(super) absences: Vec<Absence>,
    #[serde(skip)]
    assignees: HashSet<Address>,
    /// Of a voted job's tasks that are not sealed.
    #[serde(skip)]
    ballots: HashMap<TaskId, Ballot>,
    #[serde(skip)]
    pub(super) is_voted: bool,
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
    /// 0, or its place as a relay in the task's list. It is 1 for a vote on a claim.
    pub(super) position: u16,
    /// Of policy `auto`, or 0 before the first.
    pub(super) pass: u32,
    pub(super) history: Vec<Step>,
}

#[derive(Serialize)]
pub(super) struct Ticket {
    /// The block that drew it.
    pub(super) height: u64,
    pub(super) task: TaskId,
    pub(super) worker: Address,
    pub(super) weight: u32,
}

#[derive(Serialize)]
pub(super) struct Absence {
    pub(super) height: u64,
    pub(super) worker: Address,
    /// `None` if the worker fell silent.
    pub(super) resting: Option<Trouble>,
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
    Failed { report: Option<Blob> },
    Bounced,
    Rejected { inputs: Vec<TaskId> },
    TimedOut,
    Cancelled,
    RolledBack,
    Struck,
    Accepted,
    OutputRejected,
    VotedNo,
    Overdue { missed: bool },
    Sealed { by: Majority },
    Outvoted,
    ClaimDropped,
    Barred,
    Moved { to: Address },
    Overtaken,
}

impl Schedule {
    pub(super) fn new(job: JobId) -> Self {
        Self {
            job,
            summary: None,
            figures: None,
            assignments: Vec::new(),
            tickets: Vec::new(),
            absences: Vec::new(),
            assignees: HashSet::new(),
            ballots: HashMap::new(),
            is_voted: false,
            places: HashMap::new(),
            pass: 0,
        }
    }

    pub(super) fn status(&self) -> Option<JobStatus> {
        let mut status = JobStatus::from(self.summary.clone()?);
        status.figures.clone_from(&self.figures);
        Some(status)
    }

    pub(super) fn observe(&mut self, executed: &Executed, chain: &Chain) {
        let (job, height) = (self.job, executed.head.height);
        if self.summary.as_ref().is_some_and(|summary| summary.ending.is_none()) {
            self.note_absences(&executed.receipt.events, height);
        }
        let mut events = executed.receipt.events.iter().filter(|e| e.job() == Some(job)).peekable();
        if events.peek().is_some() {
            let status = chain.state().job_status(job);
            (self.summary, self.figures) =
                status.map_or((None, None), |status| (Some(status.summary), status.figures));
        }
        for event in events {
            match *event {
                // The state forgets ended jobs, even within the block that ends them.
                Event::Ended(ref summary) => self.summary = Some(Summary::clone(summary)),
                Event::PassStarted { pass, .. } => self.pass = pass,
                Event::Bounded { .. } if !self.is_voted => self.open_ballots(chain.state()),
                Event::Ticket { task, worker, weight, .. } => {
                    self.tickets.push(Ticket { height, task, worker, weight });
                }
                Event::Assigned { attempt, worker, position } => {
                    self.assignees.insert(worker);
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
                    for (place, outcome) in self.outcomes(event).into_iter().flatten() {
                        self.assignments[place].history.push(Step { height, outcome });
                    }
                }
            }
        }
    }

    /// These events name no job, though they are why its attempts were taken back.
    fn note_absences(&mut self, events: &[Event], height: u64) {
        let absences = events.iter().filter_map(|event| match *event {
            Event::Silent { worker } => Some(Absence { height, worker, resting: None }),
            Event::Resting { worker, trouble } => {
                Some(Absence { height, worker, resting: Some(trouble) })
            }
            _ => None,
        });
        self.absences.extend(absences.filter(|absence| self.assignees.contains(&absence.worker)));
    }

    fn open_ballots(&mut self, state: &State) {
        let tasks = state.graph(self.job).into_iter().flat_map(|graph| graph.iter());
        self.ballots = tasks.map(|(id, task)| (id, Ballot::new(task.kind))).collect();
        self.is_voted = true;
    }

    /// What an event means for each assignment that it concerns, by their places.
    fn outcomes(&mut self, event: &Event) -> Option<Vec<(usize, Outcome)>> {
        let (attempt, _) = event.attempt()?;
        let place = *self.places.get(&attempt)?;
        match (event, self.ballots.get_mut(&attempt.task)) {
            (Event::Done { outputs, failed, .. }, Some(ballot)) => {
                ballot.cast(place, outputs, *failed)
            }
            (Event::Rejected { inputs, .. }, Some(ballot))
                if inputs.is_empty() && self.assignments[place].position > 0 =>
            {
                ballot.oppose(place);
                return Some(vec![(place, Outcome::VotedNo)]);
            }
            (Event::ClaimDropped { .. }, Some(ballot)) => {
                let backers = ballot.drop_claim().into_iter();
                return Some(backers.map(|place| (place, Outcome::ClaimDropped)).collect());
            }
            (&Event::Decided { by, .. }, _) => {
                let votes = self.ballots.remove(&attempt.task)?.seal(place).into_iter();
                let outcome =
                    |backs| if backs { Outcome::Sealed { by } } else { Outcome::Outvoted };
                return Some(votes.map(|(place, backs)| (place, outcome(backs))).collect());
            }
            _ => {}
        }
        Some(vec![(place, Outcome::of(event)?)])
    }
}

impl Assignment {
    /// Whether nothing has closed it but, perhaps, the end of its job.
    pub(super) fn is_unanswered(&self) -> bool {
        self.history.iter().all(|step| matches!(step.outcome, Outcome::Overdue { .. }))
    }
}

impl Outcome {
    fn of(event: &Event) -> Option<Self> {
        Some(match event {
            Event::Done { failed: true, outputs, .. } => {
                Self::Failed { report: outputs.first().copied() }
            }
            Event::Done { outputs, .. } => Self::Done { outputs: outputs.to_vec() },
            Event::Bounced { .. } => Self::Bounced,
            Event::Rejected { inputs, .. } => Self::Rejected { inputs: inputs.clone() },
            Event::TimedOut { .. } => Self::TimedOut,
            Event::Cancelled { .. } => Self::Cancelled,
            Event::RolledBack { .. } => Self::RolledBack,
            Event::Struck { .. } => Self::Struck,
            Event::Accepted { .. } => Self::Accepted,
            Event::OutputRejected { .. } => Self::OutputRejected,
            Event::Overdue { missed, .. } => Self::Overdue { missed: *missed },
            Event::Moved { to, .. } => Self::Moved { to: *to },
            Event::Overtaken { .. } => Self::Overtaken,
            Event::Barred { .. } => Self::Barred,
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
            Outcome::Failed { report } => {
                write!(f, "reported a failure")?;
                report.map_or(Ok(()), |blob| write!(f, " {}", blob.digest.short()))
            }
            Outcome::Bounced => write!(f, "bounced"),
            Outcome::TimedOut => write!(f, "timed out"),
            Outcome::Cancelled => write!(f, "taken back"),
            Outcome::RolledBack => write!(f, "rolled back"),
            Outcome::Struck => write!(f, "struck off the list"),
            Outcome::Accepted => write!(f, "accepted"),
            Outcome::OutputRejected => write!(f, "rejected by the target"),
            Outcome::VotedNo => write!(f, "voted no"),
            Outcome::Overdue { missed: true } => write!(f, "overdue"),
            Outcome::Overdue { missed: false } => write!(f, "slower than its peers"),
            Outcome::Moved { to } => write!(f, "moved to {}", to.short()),
            Outcome::Overtaken => write!(f, "overtaken"),
            Outcome::Sealed { by: Majority::Lead } => write!(f, "sealed by lead"),
            Outcome::Sealed { .. } => write!(f, "sealed by count"),
            Outcome::Outvoted => write!(f, "outvoted"),
            Outcome::ClaimDropped => write!(f, "claim dropped"),
            Outcome::Barred => write!(f, "barred"),
        }?;
        write!(f, " at {}", self.height)
    }
}
