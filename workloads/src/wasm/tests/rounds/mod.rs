//! A job file as several jobs, with one honest worker in place of a network.

mod damage;
mod failures;
mod reuse;
mod sizes;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use super::*;
use crate::wasm::{News, Round, RoundOptions, Rounds};
use crate::{Arrival, Census, Destination, Journal, blob_of};

/// A sweep over files, in an order that is not that of their names, and two tasks after it.
const PIPELINE: &str = "
    inputs.text = 'text.txt'
    tasks.files = { module = 'cat.wat', each_file = 'in/*' }
    tasks.values = { module = 'echo.wat', each = ['z', 10, 9] }
    tasks.joined = { module = 'cat.wat', inputs = ['values', 'files'] }
    tasks.last = { module = 'cat.wat', inputs = ['joined', 'text'] }
    tasks.other = { module = 'cat.wat', inputs = ['files'] }";

fn pipeline() -> Folder {
    Folder::new().with("in/a", "1").with("in/b", "2").with("in/c", "3")
}

/// What reaches the target of a task that is not final.
#[derive(Clone, Copy, Default, PartialEq)]
enum Shown {
    #[default]
    All,
    /// After the final tasks.
    Late,
    Digests,
    Nothing,
}

#[derive(Clone)]
struct Command {
    layout: Layout,
    assurance: Assurance,
    options: RoundOptions,
    shown: Shown,
    rests_on_lead: bool,
    /// It is killed after so many arrivals.
    arrivals: usize,
    has_cache: bool,
}

/// The names of tasks, in order.
#[derive(Debug, Default)]
struct Story {
    ran: Vec<String>,
    reused: Vec<String>,
    failed: Vec<(String, String)>,
    skipped: u64,
    plans: Vec<Plan>,
    promise: Option<(u32, f64)>,
}

impl Command {
    fn new() -> Self {
        let layout = Layout { workers: 4, census: Some(Census::new(4)), ..Layout::default() };
        let (assurance, options, shown, rests_on_lead) = Default::default();
        Self {
            layout,
            assurance,
            options,
            shown,
            rests_on_lead,
            arrivals: usize::MAX,
            has_cache: true,
        }
    }

    fn with(mut self, change: impl FnOnce(&mut Self)) -> Self {
        change(&mut self);
        self
    }

    fn of_jobs_up_to(self, tasks: u64) -> Self {
        self.with(|it| it.layout.census.as_mut().unwrap().graph_tasks = tasks)
    }

    fn open(&self, folder: &Folder, job: &str) -> (Rounds, Arc<Mutex<Story>>) {
        let mut job = folder.read(job).unwrap();
        job.configure(&self.options);
        let forecast = job.forecast(&self.assurance, &self.layout).unwrap();
        let story = Arc::new(Mutex::new(Story::default()));
        let told = story.clone();
        let listener = move |news: News| match (news, &mut *told.lock().unwrap()) {
            (News::Done { task, is_reused: true, .. }, story) => story.reused.push(task.into()),
            (News::Failed { task, reason }, story) => {
                story.failed.push((task.into(), reason.into()))
            }
            (News::Skipped(tasks), story) => story.skipped += tasks,
            _ => {}
        };
        let demand = (&self.assurance, &self.layout, &forecast.outline);
        let journal = match self.has_cache {
            true => Journal::cache(&folder.path("journal"), None),
            false => Journal::open(&folder.path("journal"), b"job.toml"),
        };
        (
            Rounds::new((job, self.options.clone()), demand, journal.unwrap(), listener).unwrap(),
            story,
        )
    }

    /// Leaves the results in a new `out`, unless it is killed.
    fn run(&self, folder: &Folder, job: &str) -> Story {
        let _ = fs::remove_dir_all(folder.path("out"));
        let (mut rounds, story) = self.open(folder, job);
        let mut left = self.arrivals;
        while let Some(round) = rounds.next(&self.layout).unwrap() {
            let arrivals = self.work(&round, &mut story.lock().unwrap().ran);
            let mut story_so_far = story.lock().unwrap();
            story_so_far.plans.push(round.plan);
            assert!(story_so_far.plans.len() < 100, "it gets nowhere");
            drop(story_so_far);
            for arrival in arrivals {
                let Some(rest) = left.checked_sub(1) else { return take(&story) };
                left = rest;
                round.keeper.keep(arrival).unwrap();
            }
            rounds.conclude();
        }
        story.lock().unwrap().promise = rounds.reused_promise();
        rounds.write(&Destination::Path(folder.path("out"))).unwrap();
        take(&story)
    }

    fn work(&self, round: &Round, ran: &mut Vec<String>) -> Vec<Arrival> {
        let job = loaded(round);
        let (ports, successors) = (job.ports().unwrap(), job.plan.graph.successors());
        let mut arrivals = Vec::new();
        for ((id, task), outputs) in job.plan.graph.iter().zip(ports) {
            ran.push(job.workload.step(task.step).unwrap().name());
            let shown = if successors[id.index()].is_empty() { Shown::All } else { self.shown };
            let output = |(port, bytes): (u32, Bytes)| {
                let is_fetched = shown != Shown::Digests || bytes.is_empty();
                (Slot { step: task.step, port }, blob_of(&bytes), is_fetched.then_some(bytes))
            };
            let mut arrival = Arrival::new(id, (0..).zip(outputs).map(output).collect());
            arrival.may_rest_on_lead = self.rests_on_lead;
            arrivals.extend((shown != Shown::Nothing).then_some(arrival));
        }
        if self.shown == Shown::Late {
            arrivals.reverse();
        }
        arrivals
    }
}

fn take(story: &Mutex<Story>) -> Story {
    std::mem::take(&mut story.lock().unwrap())
}

fn loaded(round: &Round) -> Planned {
    let mut plan = round.plan.clone();
    for (index, stored) in &round.plan.stored {
        plan.inputs[*index as usize] = stored.read(plan.graph.inputs[*index as usize]).unwrap();
    }
    Planned { workload: Wasm::open(&plan.spec).unwrap(), plan }
}

/// Every file under `top`.
fn files(top: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut found = BTreeMap::new();
    for entry in fs::read_dir(top).into_iter().flatten().map(Result::unwrap) {
        let name = PathBuf::from(entry.file_name());
        match entry.path() {
            path if path.is_dir() => {
                found.extend(files(&path).into_iter().map(|(at, it)| (name.join(at), it)))
            }
            path => drop(found.insert(name, fs::read(path).unwrap())),
        }
    }
    found
}

/// Asserts that `out` holds what the job gives as one graph, with no journal.
#[track_caller]
fn assert_as_whole(folder: &Folder, job: &str) {
    let (whole, place) = (folder.plan(job), tempfile::tempdir().unwrap());
    whole.workload.assemble(whole.outputs(), &Destination::Path(place.path().into())).unwrap();
    assert_eq!(files(&folder.path("out")), files(place.path()));
}

#[test]
fn a_command_that_is_killed_anywhere_carries_on_and_leaves_no_journal() {
    for shown in [Shown::All, Shown::Late] {
        for arrivals in 0..9 {
            let (folder, command) =
                (pipeline(), Command { shown, has_cache: false, ..Command::new() });
            Command { arrivals, ..command.clone() }.run(&folder, PIPELINE);
            assert!(!folder.path("out").exists());
            let story = command.run(&folder, PIPELINE);
            assert_eq!(story.ran.len() + story.reused.len(), 9);
            // What overtook its inputs has no key until they have come.
            let least = if shown == Shown::All { arrivals } else { arrivals.saturating_sub(3) };
            assert!(story.reused.len() >= least, "{arrivals}: {:?}", story.reused);
            assert_as_whole(&folder, PIPELINE);
            assert!(!folder.path("journal").exists());
        }
    }
}

#[test]
fn results_that_overtake_their_inputs_are_journalled_all_the_same() {
    let folder = pipeline();
    Command { shown: Shown::Late, ..Command::new() }.run(&folder, PIPELINE);
    assert_eq!(Command::new().run(&folder, PIPELINE).reused.len(), 9);
}

#[test]
fn a_job_ends_although_the_target_is_shown_nothing_or_only_digests() {
    let checked = PIPELINE.replace("each_file", "check = 'echo.wat', each_file");
    for job in [PIPELINE, &checked] {
        for shown in [Shown::Nothing, Shown::Digests] {
            for tasks in [2, 4, 7, 100] {
                let folder = pipeline();
                let story =
                    Command { shown, ..Command::new() }.of_jobs_up_to(tasks).run(&folder, job);
                assert!(tasks < 100 || story.plans.len() == 1);
                assert_as_whole(&folder, job);
            }
        }
    }
}

#[test]
fn a_result_that_was_too_large_to_keep_runs_again_only_if_it_is_read_again() {
    let (folder, command) = (pipeline(), Command { shown: Shown::Digests, ..Command::new() });
    command.run(&folder, PIPELINE);
    assert!(command.run(&folder, PIPELINE).ran.is_empty());
    let changed = PIPELINE.replace("inputs = ['files']", "inputs = ['files'], args = [1]");
    assert_eq!(command.run(&folder, &changed).ran, ["files/a", "files/b", "files/c", "other"]);
    assert_as_whole(&folder, &changed);
}

#[test]
fn a_journal_goes_only_with_the_last_command_that_uses_it() {
    let (folder, command) = (pipeline(), Command { has_cache: false, ..Command::new() });
    Command { arrivals: 3, ..command.clone() }.run(&folder, PIPELINE);
    let (mut other, _) = command.open(&folder, PIPELINE);
    command.run(&folder, PIPELINE);
    assert!(folder.path("journal").exists());
    let round = other.next(&command.layout).unwrap().unwrap();
    command.work(&round, &mut Vec::new()).into_iter().for_each(|it| round.keeper.keep(it).unwrap());
    other.write(&Destination::Path(folder.path("out"))).unwrap();
    assert_as_whole(&folder, PIPELINE);
    assert!(!folder.path("journal").exists());
}

#[test]
fn a_job_supersedes_only_those_of_commands_that_have_ended() {
    let (folder, command) = (pipeline(), Command::new());
    let begin = || {
        let mut rounds = command.open(&folder, PIPELINE).0;
        (rounds.next(&command.layout).unwrap().unwrap(), rounds)
    };
    let (first, first_command) = begin();
    first.keeper.keep(command.work(&first, &mut Vec::new()).remove(0)).unwrap();
    let (second, _second_command) = begin();
    assert!(!second.keeper.supersedes(first.tag));
    drop(first_command);
    assert!(second.keeper.supersedes(first.tag));
    assert!(!second.keeper.supersedes(second.tag) && !second.keeper.supersedes(7));
}

#[test]
fn a_chain_that_shows_no_task_keeps_the_maps_before_a_reduce_all_the_same() {
    let old = Command::new().with(|it| it.layout.census.as_mut().unwrap().rules = 1);
    let (folder, command) = (pipeline(), Command { shown: Shown::Nothing, ..old });
    assert_eq!(command.run(&folder, PIPELINE).plans.len(), 2);
    assert_eq!(command.run(&folder, PIPELINE).ran, ["joined", "last"]);
    assert_as_whole(&folder, PIPELINE);
}
