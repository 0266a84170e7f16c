//! The views of small scripted chains.

use std::fs::File;
use std::io::BufReader;

use proctor_chain_sim::{
    Audit, Executed, Genesis, Key, LOG_FILE, LogReader, Seal, Store, Transaction, Validator,
};
use proctor_contract::{
    AttemptId, Blob, Bound, Digest, Graph, JobId, Kind, Needs, Operation, Submission, Task, Terms,
};
use serde_json::{Value, json, to_value};
use tempfile::TempDir;

use super::history::{self, Cursor};
use super::{HtmlReport, rows, search};

const OUTPUT: Blob = Blob { digest: Digest([0xab; 32]), size_bytes: 1_000 };

/// A chain whose one key is its producer, its only worker, and every job's source and target.
struct Script {
    dir: TempDir,
    key: Key,
    store: Store,
}

impl Script {
    fn new() -> Self {
        let (dir, key) = (TempDir::new().unwrap(), Key::from_seed([7; 32]));
        let genesis = Genesis::devnet(vec![Validator::from(&key)]);
        let store = Store::create(dir.path(), &genesis).unwrap();
        let mut script = Self { dir, key, store };
        script.block(vec![Operation::Register { endpoints: Vec::new() }]);
        script
    }

    fn block(&mut self, operations: Vec<Operation>) -> Executed {
        let (id, anchor) = (self.store.chain().id(), self.store.chain().head().transactions);
        let signed = Transaction::sign(&self.key, &id, anchor, 0, operations);
        self.store.produce(&self.key, 1, vec![signed.verify(&id).unwrap()]).unwrap()
    }

    /// Submits and claims the job with this number, whose tasks read nothing.
    fn start(&self, job: u64, tasks: u32) -> Vec<Operation> {
        let tasks =
            (0..tasks).map(|step| Task::new(Kind::Compute { outputs: 1 }, step, Vec::new()));
        let submission = Submission {
            tag: job,
            target: self.key.address(),
            endpoints: Vec::new(),
            spec: OUTPUT,
            needs: Needs::default(),
            terms: Terms::default(),
            graph: Graph { inputs: Vec::new(), tasks: tasks.collect() },
        };
        vec![Operation::Submit(Box::new(submission)), Operation::Claim { job: JobId(job) }]
    }

    /// Runs a job in three blocks.
    fn run(&mut self, job: u64, tasks: u32) {
        let drawn = self.block(self.start(job, tasks)).sealed.block.assignments;
        let each =
            |reply: fn(AttemptId) -> Operation| drawn.iter().map(move |draw| reply(draw.attempt));
        self.block(each(|attempt| Operation::Done { attempt, outputs: vec![OUTPUT] }).collect());
        self.block(each(|attempt| Operation::Accept { attempt }).collect());
    }

    fn pages(&self, job: u64) -> Vec<Value> {
        let reader = self.store.reader();
        let record = reader.job(JobId(job)).unwrap().unwrap();
        let heights = record.first_height..=record.last_height.unwrap_or(reader.head().height);
        let page = |from| history::page(&reader, JobId(job), heights.clone(), from).unwrap();
        let next = |last: &history::Page| last.more.then(|| page(last.next));
        let pages = std::iter::successors(Some(page(Cursor::default())), next);
        pages.map(|page| to_value(page).unwrap()).collect()
    }

    fn audit(&self, report: &mut HtmlReport) -> Audit {
        let log = BufReader::new(File::open(self.dir.path().join(LOG_FILE)).unwrap());
        let (genesis, mut log) = LogReader::new(log).unwrap();
        let mut audit = Audit::new(genesis).unwrap();
        audit.read(&mut log, |executed, chain| report.observe(executed, chain)).unwrap();
        audit
    }

    fn report(&self, mut report: HtmlReport) -> Value {
        let audit = self.audit(&mut report);
        embedded(&report, &audit)
    }
}

fn embedded(report: &HtmlReport, audit: &Audit) -> Value {
    let mut page = Vec::new();
    report.write(&audit.verdict(), Some(audit), &mut page).unwrap();
    let page = String::from_utf8(page).unwrap();
    let json = page.split_once(r#"type="application/json">"#).unwrap().1;
    serde_json::from_str(json.split_once("</script>").unwrap().0).unwrap()
}

/// The items under `key` of every item in a list.
fn gather<'a>(list: impl IntoIterator<Item = &'a Value>, key: &str) -> Vec<&'a Value> {
    list.into_iter().filter_map(|item| item[key].as_array()).flatten().collect()
}

fn column(list: &Value, pointer: &str) -> Vec<u64> {
    list.as_array().unwrap().iter().filter_map(|item| item.pointer(pointer)?.as_u64()).collect()
}

#[test]
fn pages_hold_every_task_and_event_once_however_large_a_block_is() {
    let mut script = Script::new();
    let receipt = script.block(script.start(1, 12_000)).receipt;
    let pages = script.pages(1);
    assert_eq!(pages.len(), 3);
    let entries = gather(&pages, "entries");
    assert_eq!(entries.iter().filter(|entry| entry["type"] == "terms").count(), 1);
    let steps = gather(entries.clone(), "tasks").into_iter().map(|task| task["step"].as_u64());
    assert!(steps.eq((0..12_000).map(Some)));
    assert_eq!(to_value(gather(entries, "events")).unwrap(), to_value(receipt.events).unwrap());
}

#[test]
fn a_cursor_from_anywhere_ends_the_history() {
    let mut script = Script::new();
    script.run(1, 2);
    for height in [0, 2, u64::MAX] {
        let from = serde_json::from_value(json!({ "height": height, "skip": usize::MAX })).unwrap();
        assert!(!history::page(&script.store.reader(), JobId(1), 2..=4, from).unwrap().more);
    }
}

#[test]
fn jobs_that_share_a_block_get_their_own_graphs_and_divide_its_bytes() {
    let mut script = Script::new();
    // The second submission repeats a tag and is refused.
    let (first, again) = (script.start(1, 10), script.start(1, 77));
    script.block([first, again, script.start(2, 1_000)].concat());
    let tasks = |job| gather(gather(&script.pages(job), "entries"), "tasks").len();
    assert_eq!([1, 2].map(tasks), [10, 1_000]);
    let block_bytes = script.store.reader().job(JobId(1)).unwrap().unwrap().log_bytes;
    let own = |job| block_bytes - script.pages(job)[0]["others_bytes"].as_u64().unwrap();
    assert!(own(1) * 50 < own(2));
    assert!((own(1) + own(2)).abs_diff(block_bytes) <= 1);
}

#[test]
fn a_voted_job_has_its_own_graph_and_bound_and_its_block_counts_its_tasks() {
    let mut script = Script::new();
    let voted = |mut operations: Vec<Operation>| {
        let Operation::Submit(mut submission) = operations.remove(0) else { unreachable!() };
        submission.graph.tasks.iter_mut().for_each(|task| task.kind = Kind::Voted { outputs: 1 });
        vec![Operation::SubmitVoted { submission, bound: Bound::new(3, 77) }]
    };
    // The second submission repeats a tag and is refused.
    let (first, again) = (voted(script.start(1, 10)), voted(script.start(1, 77)));
    let executed = script.block([first, again, script.start(2, 5)].concat());
    let tasks = |job| gather(gather(&script.pages(job), "entries"), "tasks").len();
    assert_eq!([1, 2].map(tasks), [10, 5]);
    let bounds = |job| -> Vec<Value> {
        let pages = script.pages(job);
        gather(&pages, "entries")
            .into_iter()
            .filter(|one| one["type"] == "bound")
            .cloned()
            .collect()
    };
    let bound = json!({ "type": "bound", "liars": 3, "tolerate_ppm": 0, "lead": 77 });
    assert_eq!([1, 2].map(bounds), [vec![bound], Vec::new()]);

    let view = rows::BlockView::new(script.store.chain().genesis(), &executed.sealed, None);
    let shown = &to_value(view).unwrap()["transactions"][0]["operations"];
    assert_eq!([&shown[0]["type"], &shown[2]["type"]], ["submit_voted", "submit"]);
    assert_eq!(
        (column(shown, "/tasks"), column(shown, "/bound/liars")),
        (vec![10, 77, 5], vec![3, 3])
    );
}

#[test]
fn a_job_that_ran_alone_has_all_the_bytes_of_its_blocks() {
    let mut script = Script::new();
    let before_bytes = script.store.reader().log_bytes();
    script.run(1, 5);
    let reader = script.store.reader();
    assert_eq!(script.pages(1)[0]["others_bytes"], 0);
    let rows = to_value(rows::blocks(&reader, 4).unwrap()).unwrap();
    let sizes = column(&rows, "/size_bytes");
    assert_eq!(sizes[..3].iter().sum::<u64>(), reader.log_bytes() - before_bytes);
}

#[test]
fn search_takes_whole_names_and_their_first_digits() {
    let mut script = Script::new();
    script.run(1, 1);
    let reader = script.store.reader();
    let find =
        |text: &str| to_value(search::search(&reader, &text.parse().unwrap()).unwrap()).unwrap();
    let head = reader.head().hash.to_string();
    let block = json!([{ "type": "block", "hash": head, "height": 4, "job": null, "task": null }]);
    assert_eq!([find(&head), find(&head[..9])], [block.clone(), block]);
    let output =
        json!([{ "type": "output", "hash": OUTPUT.digest, "height": 3, "job": 1, "task": 0 }]);
    assert_eq!(find("ABABA"), output);
    assert_eq!(find("ababb"), json!([]));
    assert_eq!(column(&find(&script.key.address().to_string()), "/job"), [1]);
    for bad in ["abc", "ghij", "éééé", &"a".repeat(65)] {
        assert!(bad.parse::<search::Prefix>().is_err(), "{bad}");
    }
}

#[test]
fn a_report_holds_what_the_node_would_serve() {
    let mut script = Script::new();
    script.block(script.start(1, 3));
    script.run(2, 3);
    let report = script.report(HtmlReport::new(None));
    assert_eq!((&report["complete"], &report["verdict"]["ok"]), (&json!(true), &json!(true)));
    for (job, embedded) in [2, 1].into_iter().zip(report["jobs"].as_array().unwrap()) {
        let record = script.store.reader().job(JobId(job)).unwrap().unwrap();
        assert_eq!(embedded["pages"], json!(script.pages(job)));
        assert_eq!(embedded["row"]["log_bytes"], record.log_bytes);
        assert_eq!(embedded["row"]["last_height"], json!(record.last_height));
    }
}

#[test]
fn a_report_of_a_long_log_keeps_its_end_or_its_focus() {
    let mut script = Script::new();
    (1..=8).for_each(|job| script.run(job, 10));
    let jobs = |report: &Value| column(&report["jobs"], "/row/summary/job");

    let end = script.report(HtmlReport::with_room(None, 12_000));
    assert_eq!((&end["complete"], column(&end["blocks"], "/height")[0]), (&json!(false), 25));
    assert!(jobs(&end).starts_with(&[8, 7]) && !jobs(&end).contains(&2));

    let focused = script.report(HtmlReport::with_room(Some(JobId(2)), 12_000));
    assert_eq!(jobs(&focused).last(), Some(&2));
    assert!(!jobs(&focused).contains(&8));
    assert_eq!(
        focused["jobs"].as_array().unwrap().last().unwrap()["pages"],
        json!(script.pages(2))
    );
}

#[test]
fn a_report_shows_the_block_that_breaks_a_rule() {
    let mut script = Script::new();
    let mut report = HtmlReport::new(None);
    let mut audit = script.audit(&mut report);
    let mut forged = script.block(script.start(1, 2)).sealed;
    forged.block.assignments[1].worker = Key::from_seed([8; 32]).address();
    forged.seal = Seal::producer(&script.key, &script.store.chain().id(), &forged.block.hash());
    audit.extend(vec![forged.to_bytes()], |executed, chain| report.observe(executed, chain));

    let report = embedded(&report, &audit);
    assert_eq!(report["verdict"]["violation"]["height"], 2);
    assert_eq!(report["blocks"][0]["assignments"], json!(forged.block.assignments));
    assert_eq!(report["blocks"][0]["transactions"][0]["operations"][0]["tasks"], 2);
    assert_eq!(report["jobs"], json!([]));
}
