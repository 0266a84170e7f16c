//! The rules of voted jobs, and what the rig needs to play them.

mod bars;
mod bound;
mod checks;
mod count;
mod exhaustive;
mod figures;
mod holders;
mod late;
pub(super) mod ledger;
mod notices;
mod stalls;
mod tickets;
mod waves;

use super::*;

pub(super) const VOTED: Kind = Kind::Voted { outputs: 1 };
pub(super) const CHECKED: Kind = Kind::Checked { outputs: 1 };
pub(super) const FALLIBLE: Kind = Kind::Fallible { outputs: 1, relays: 0 };
pub(super) const RIGHT: Blob = blob(0);
pub(super) const WRONG: Blob = blob(1);
const REPORT: Blob = blob(9);

/// A bound whose lead no tickets reach, so that only a count seals.
pub(super) fn against(liars: u32) -> Bound {
    Bound::new(liars, u32::MAX)
}

pub(super) fn single(kind: Kind) -> Graph {
    graph(kind, &[&[]])
}

fn path(kind: Kind) -> Graph {
    graph(kind, &[&[], &[0]])
}

pub(super) fn sweep(kind: Kind, tasks: usize) -> Graph {
    graph(kind, &vec![&[][..]; tasks])
}

pub(super) fn submit_voted(tag: u64, graph: Graph, terms: Terms, bound: Bound) -> Request {
    let (source, Operation::Submit(submission)) = submit(tag, graph, terms) else { unreachable!() };
    (source, Operation::SubmitVoted { submission, bound })
}

/// A Done with `output`, whatever the assignment asks to confirm.
fn done(assignment: &Assignment, output: Blob) -> Operation {
    let repeated = if matches!(assignment.duty, Duty::Confirm { .. }) { usize::MAX } else { 0 };
    let outputs = [output].into_iter().chain(inputs(assignment).take(repeated)).collect();
    Operation::Done { attempt: assignment.attempt, outputs }
}

fn fail(assignment: &Assignment, report: Blob) -> Operation {
    let outputs = [report].into_iter().chain(inputs(assignment)).collect();
    Operation::Fail { attempt: assignment.attempt, outputs }
}

fn inputs(assignment: &Assignment) -> impl Iterator<Item = Blob> {
    assignment.inputs.iter().map(|input| input.offers[0].blob)
}

/// The numbers of the workers that offer a blob, ascending.
fn holders(wanted: &Wanted) -> Vec<u8> {
    sorted(wanted.offers.iter().map(|offer| offer.holder.0[0]))
}

fn sorted(numbers: impl IntoIterator<Item = u8>) -> Vec<u8> {
    let mut numbers: Vec<u8> = numbers.into_iter().collect();
    numbers.sort_unstable();
    numbers
}

impl Rig {
    /// Submits a voted job, which every registered worker claims.
    pub(super) fn start(mut self, graph: Graph, terms: Terms, bound: Bound) -> Self {
        let claims = (0..self.state.workers().len() as u8).map(claim);
        self.play([submit_voted(0, graph, terms, bound)].into_iter().chain(claims));
        self
    }

    /// A job that only a count seals, after its first draw.
    fn voting(workers: u8, liars: u32, graph: Graph) -> Self {
        Self::new(Params::default(), workers).start(graph, terms(), against(liars))
    }

    /// With f = 1, workers 0 and 1 have had the first draw, and worker 2 has claimed since.
    fn trio(graph: Graph) -> Self {
        let mut rig = Self::voting(2, 1, graph);
        rig.play([register(2), claim(2)]);
        rig
    }

    /// The workers with an open attempt at a task, in the order of their assignment.
    pub(super) fn asked(&self, task: u32) -> Vec<u8> {
        let open = self.open.iter().filter(|(attempt, _)| attempt.task.0 == task);
        open.map(|(_, worker)| worker.0[0]).collect()
    }

    #[track_caller]
    pub(super) fn question(&self, number: u8, task: u32) -> Assignment {
        let mut own = self.open.iter().filter(|(_, assignee)| **assignee == worker(number));
        let (attempt, _) = own.find(|(open, _)| open.task.0 == task).expect("it is not asked");
        self.state.assignment(*attempt).unwrap()
    }

    #[track_caller]
    pub(super) fn vote(&self, number: u8, task: u32, output: Blob) -> Request {
        (worker(number), done(&self.question(number, task), output))
    }

    #[track_caller]
    fn vote_failure(&self, number: u8, task: u32, report: Blob) -> Request {
        (worker(number), fail(&self.question(number, task), report))
    }

    /// A Reject, which on a claim is a no if it names no input.
    #[track_caller]
    pub(super) fn object(&self, number: u8, task: u32, inputs: &[u32]) -> Request {
        let attempt = self.question(number, task).attempt;
        let inputs = inputs.iter().copied().map(TaskId).collect();
        (worker(number), Operation::Reject { attempt, inputs })
    }

    /// A block in which all who are asked about a task say Done with `output`.
    #[track_caller]
    pub(super) fn all_vote(&mut self, task: u32, output: Blob) -> String {
        let votes = self.asked(task).into_iter().map(|number| self.vote(number, task, output));
        self.play(votes.collect::<Vec<_>>())
    }

    /// A block in which all who are asked about a task send a Reject.
    #[track_caller]
    fn all_object(&mut self, task: u32, inputs: &[u32]) -> String {
        let rejects = self.asked(task).into_iter().map(|number| self.object(number, task, inputs));
        self.play(rejects.collect::<Vec<_>>())
    }

    /// The deliveries that await the target's verdict.
    fn deliveries(&self) -> Vec<Delivery> {
        let delivery = |notice| match notice {
            Notice::Delivered(delivery) => Some(*delivery),
            _ => None,
        };
        self.state.standing(&TARGET).into_iter().filter_map(delivery).collect()
    }

    /// The target's verdict on the oldest delivery.
    #[track_caller]
    pub(super) fn judge(&mut self, is_good: bool) -> String {
        let attempt = self.deliveries()[0].attempt;
        let (accept, reject) = (Operation::Accept { attempt }, Operation::RejectOutput { attempt });
        self.play([(TARGET, if is_good { accept } else { reject })])
    }

    /// Every ticket so far, as its holder and its weight.
    pub(super) fn tickets(&self) -> Vec<(u8, u32)> {
        let ticket = |event: &Event| match *event {
            Event::Ticket { worker, weight, .. } => Some((worker.0[0], weight)),
            _ => None,
        };
        self.history.iter().filter_map(ticket).collect()
    }

    pub(super) fn figures(&self) -> Figures {
        self.state.job_status(JOB).unwrap().figures.unwrap()
    }
}
