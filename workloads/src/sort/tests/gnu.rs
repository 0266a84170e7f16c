//! The same bytes as `LC_ALL=C sort`.

use std::fs;
use std::process::Command;

use rand::seq::{IndexedRandom, SliceRandom};

use super::*;

/// What random lines are made of, between bars.
const WORDS: &str = "| | |  |\t|:|:|a|A|b|B|ab|z|_|0|00|1|2|9|10|007|-|-1|-0|+|.|.5|1.50|,|e3|K|k|M|G|\
    jan|FEB|Dec|~|.tar|.gz|\0|\x01|\r|\x7f|é|a long common beginning|123456789012345678901234567890";

#[test]
fn the_public_cases_match() {
    let Some(folder) = public_data("sort") else { return };
    let cases = fs::read_to_string(folder.join("CASES.tsv")).unwrap();
    assert!(cases.lines().count() > 20);
    for case in cases.lines().skip(1) {
        let [name, flags, inputs, expected] = case.split('\t').collect::<Vec<_>>()[..] else {
            panic!("{case}");
        };
        let files: Vec<_> = inputs.split(' ').map(|file| folder.join(file)).collect();
        let options = options(&flags.split_whitespace().collect::<Vec<_>>());
        for layout in [layout(4, 0), layout(2, 3)] {
            let job = Job::run(Request::read(&files, &options).unwrap(), &layout);
            assert!(job.result() == fs::read(folder.join(expected)).unwrap(), "{name}");
        }
    }
}

#[test]
fn random_keys_and_flags_match_gnu_sort() {
    let version = Command::new("sort").arg("--version").output().map(|output| output.stdout);
    if !version.is_ok_and(|version| version.starts_with(b"sort (GNU coreutils)")) {
        return eprintln!("skipped: `sort` is not GNU sort");
    }
    let mut rng = SmallRng::seed_from_u64(seed());
    let folder = tempfile::tempdir().unwrap();
    let files = ["first", "second"].map(|name| folder.path().join(name));
    let cases = std::env::var("PROPTEST_CASES").map_or(400, |cases| cases.parse().unwrap());
    for case in 0..cases {
        let flags = random_flags(&mut rng);
        files.iter().for_each(|file| fs::write(file, random_text(&mut rng)).unwrap());
        let gnu = Command::new("sort").env("LC_ALL", "C").args(&flags).args(&files).output();
        let (gnu, ours) = (gnu.unwrap(), Request::read(&files, &options(&flags)));
        assert_eq!(ours.is_ok(), gnu.status.success(), "case {case}: {flags:?}");
        let Ok(request) = ours else { continue };
        let layout = layout(1 << rng.random_range(0..4), rng.random_range(0..4));
        let result = Job::run(request.with_seed(rng.random()), &layout).result();
        let lines = |bytes: &[u8]| -> Vec<String> {
            let lines = bytes.split(|&byte| byte == b'\n');
            lines.map(|line| line.escape_ascii().to_string()).collect()
        };
        let difference = lines(&result).into_iter().zip(lines(&gnu.stdout)).find(|(a, b)| a != b);
        assert!(result == gnu.stdout, "case {case}: {flags:?}: {difference:?}");
    }
}

fn random_text(rng: &mut SmallRng) -> Vec<u8> {
    // Few distinct words make many ties.
    let mut words: Vec<&str> = WORDS.split('|').collect();
    words.shuffle(rng);
    words.truncate(rng.random_range(2..words.len()));
    let mut text = String::new();
    for _ in 0..rng.random_range(0..150) {
        text.extend((0..rng.random_range(0..7)).map(|_| *words.choose(rng).unwrap()));
        text.push('\n');
    }
    if rng.random() {
        text.pop();
    }
    text.into_bytes()
}

fn random_letters(rng: &mut SmallRng, letters: &str, chance: f64) -> String {
    letters.chars().filter(|_| rng.random_bool(chance)).collect()
}

fn random_flags(rng: &mut SmallRng) -> Vec<String> {
    let global = random_letters(rng, "bdfhiMnnVz", 0.08) + &random_letters(rng, "rsu", 0.3);
    let mut flags: Vec<String> = global.chars().map(|letter| format!("-{letter}")).collect();
    if rng.random() {
        flags.extend(["-t", [":", " ", "\t", "."].choose(rng).unwrap()].map(String::from));
    }
    for _ in 0..rng.random_range(0..3) {
        let mut key = random_edge(rng, 1);
        if rng.random_bool(0.7) {
            key = format!("{key},{}", random_edge(rng, 0));
        }
        flags.extend(["-k".into(), key]);
    }
    flags
}

fn random_edge(rng: &mut SmallRng, least_character: u32) -> String {
    let mut edge = rng.random_range(1..4).to_string();
    if rng.random_bool(0.4) {
        edge = format!("{edge}.{}", rng.random_range(least_character..5));
    }
    edge + &random_letters(rng, "bbdfhiMnnrrV", 0.05)
}

#[test]
fn numbers_are_exact_at_any_length() {
    let long = |digits: usize, last: &str| format!("{}{last}\n", "9".repeat(digits));
    let tiny = |zeros: usize| format!("0.{}1\n", "0".repeat(zeros));
    let positive = [tiny(300), tiny(128), tiny(127), tiny(126), long(125, "8"), long(125, "9")];
    let positive = [&positive[..], &[long(126, "0"), long(400, "1"), long(400, "2")]].concat();
    let negative = positive.iter().rev().map(|number| format!("-{number}"));
    let ascending: Vec<String> = negative.chain(positive.iter().cloned()).collect();
    let descending: String = ascending.iter().rev().map(String::as_str).collect();
    let job = Job::run(request(descending.as_bytes(), &["-ns"]), &layout(2, 0));
    assert_eq!(job.result(), ascending.concat().as_bytes());
}

#[test]
fn bad_keys_are_refused_with_their_cause() {
    let cases = [
        ("0", "fields count from 1"),
        ("1,0", "fields count from 1"),
        ("1.0", "characters count from 1"),
        ("x", "F[.C]"),
        ("1,", "F[.C]"),
        ("1g", "'g' is not supported"),
        ("1,2,3", "',' is not a modifier"),
    ];
    for (key, cause) in cases {
        let error = key.parse::<crate::sort::Key>().unwrap_err().to_string();
        assert!(error.contains(cause), "{key}: {error}");
    }
}
