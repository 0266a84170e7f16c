//! Long random sequences of host calls, made by a real module in each sandbox.

use proptest::prelude::*;

use super::properties::for_all;
use super::*;
use crate::wasm::wasi::CALLS;

const CALL_COUNT: usize = 600;

/// Where the module has paths, two `iovec`s, two subscriptions, room for answers, and its calls.
const PATHS_AT: u64 = 100;
const BUFFERS_AT: u64 = 400;
const SUBSCRIPTIONS_AT: u64 = 500;
const ANSWERS_AT: u64 = 1000;
const CALLS_AT: u64 = 2000;

const PATHS: &str = "text many many/1 many/../text . .. a a/ a/b b out/a /tmp in/text dev/null";

/// What a call's parameters mean: `f` is a descriptor, `p` a path, `b` some buffers, `s` some
/// subscriptions, `o` an address for an answer, `r` rights, and `n` a small number.
fn roles(name: &str) -> &'static str {
    match name {
        "clock_res_get" => "no",
        "clock_time_get" => "nno",
        "fd_fdstat_get" | "fd_filestat_get" | "fd_prestat_get" | "fd_tell" => "fo",
        "fd_fdstat_set_rights" => "frr",
        "fd_pread" | "fd_pwrite" => "fbno",
        "fd_prestat_dir_name" => "fon",
        "fd_read" | "fd_write" => "fbo",
        "fd_readdir" => "forno",
        "fd_renumber" => "ff",
        "fd_seek" => "fnno",
        "path_filestat_get" => "fnpo",
        "path_filestat_set_times" => "fnpnnn",
        "path_link" => "fnpfp",
        "path_open" => "fnpnrrno",
        "path_readlink" => "fpono",
        "path_rename" => "fpfp",
        "path_symlink" => "pfp",
        "poll_oneoff" => "so",
        "random_get" => "on",
        _ if name.starts_with("path_") => "fp",
        _ if name.starts_with("fd_") || name.starts_with("sock_") => "fnnnnn",
        _ => "oo",
    }
}

/// A generator of our own, so that a seed gives the same calls whatever the libraries' versions.
struct Dice(u64);

impl Dice {
    fn below(&mut self, end: usize) -> usize {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (self.0 >> 33) as usize % end
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    fn words(&mut self, role: char) -> Vec<u64> {
        match role {
            'f' => vec![self.pick(&[0, 2, 3, 3, 3, 3, 3, 4, 4, 5, 6, 7, 7, 8, 8, 9])],
            'p' => {
                let path = self.pick(&Vec::from_iter(PATHS.split(' ')));
                vec![PATHS_AT + PATHS.find(path).unwrap() as u64, path.len() as u64]
            }
            'b' => vec![BUFFERS_AT, self.pick(&[0, 1, 2])],
            's' => vec![SUBSCRIPTIONS_AT, ANSWERS_AT, self.pick(&[0, 1, 2])],
            'o' => vec![ANSWERS_AT + self.pick(&[0, 32])],
            'r' => vec![self.pick(&[0, 2, 64, 66])],
            _ => vec![self.pick(&[0, 0, 0, 1, 1, 2, 3, 5, 9])],
        }
    }

    /// A call's place in the table and nine arguments, which are now and then absurd.
    fn call(&mut self) -> [u64; 10] {
        let edges = [65_535, 65_536, u32::MAX.into(), i64::MAX as u64, u64::MAX];
        let open = CALLS.iter().position(|call| call.name == "path_open").unwrap();
        let index = if self.below(5) == 0 { open } else { self.below(CALLS.len()) };
        let name = CALLS[index].name;
        let mut words = vec![index as u64];
        roles(name).chars().for_each(|role| words.extend(self.words(role)));
        words.resize(10, 0);
        if self.below(4) == 0 && name != "random_get" {
            words[1 + self.below(9)] = self.pick(&edges);
        }
        // Little would be left to try without the first preopen.
        if matches!(name, "fd_close" | "fd_renumber" | "fd_fdstat_set_rights") {
            words[1..3].iter_mut().filter(|fd| **fd == 3).for_each(|fd| *fd = 7);
        }
        words.try_into().unwrap()
    }
}

fn sequence(seed: u64) -> Bytes {
    let mut dice = Dice(seed);
    (0..CALL_COUNT).flat_map(|_| dice.call()).flat_map(u64::to_le_bytes).collect()
}

/// Imports every call, makes those that its stdin lists, and prints what each answers.
fn caller() -> String {
    let (mut imports, mut dispatch) = (String::new(), String::new());
    for (index, call) in CALLS.iter().enumerate().filter(|(_, call)| !call.results().is_empty()) {
        let types = call.params.chars().map(|letter| if letter == 'I' { "i64" } else { "i32" });
        imports += &import(call.name, &types.clone().collect::<Vec<_>>().join(" "));
        let load = |(ty, word)| format!("({ty}.load offset={} (local.get $at))", 8 * word);
        let args: String = types.zip(1..).map(load).collect();
        dispatch += &format!(
            "(if (i32.eq (i32.load (local.get $at)) (i32.const {index}))
                (then (call $out (call ${} {args}))))",
            call.name
        );
    }
    let data = |address: u64, words: &[u64]| {
        let bytes = words.iter().flat_map(|word| word.to_le_bytes());
        let text: String = bytes.map(|byte| format!("\\{byte:02x}")).collect();
        format!(r#"(data (i32.const {address}) "{text}")"#)
    };
    let declarations = [
        imports,
        format!(r#"(data (i32.const {PATHS_AT}) "{PATHS}")"#),
        data(BUFFERS_AT, &[ANSWERS_AT | 5 << 32, (ANSWERS_AT + 40) | 300 << 32]),
        data(SUBSCRIPTIONS_AT, &[1, 0, 0, 5000, 0, 0, 2, 1, 7, 0, 0, 0]),
    ];
    let end = CALLS_AT + 80 * CALL_COUNT as u64;
    let body = format!(
        "(local $at i32) (local.set $at (i32.const {CALLS_AT}))
         (i32.store (i32.const 0) (local.get $at)) (i32.store (i32.const 4) (i32.const 60000))
         (drop (call $read (i32.const 0) (i32.const 0) (i32.const 1) (i32.const 8)))
         (loop {dispatch} (call $say (i32.const 1) (i32.const {ANSWERS_AT}) (i32.const 96))
            (local.set $at (i32.add (local.get $at) (i32.const 80)))
            (br_if 0 (i32.lt_u (local.get $at) (i32.const {end}))))"
    );
    module(&declarations.concat(), &body)
}

/// A job whose last task makes `calls`.
fn job(sandbox: u8, calls: &[u8], keys: &str) -> Planned {
    Folder::new().with("t.wat", caller()).with("calls", calls).plan(&format!(
        "sandbox = {sandbox}
         inputs = {{ calls = 'calls', text = 'text.txt' }}
         tasks.many = {{ module = 'echo.wat', each = [2, 1] }}
         [tasks.t]
         module = 't.wat'
         inputs = ['calls', 'text', 'many']
         {keys}"
    ))
}

#[test]
fn any_host_calls_give_the_same_outcome_twice() {
    // The memory is one page and a little room for files, or much.
    let settings = [
        (1, "fuel = 1e7"),
        (2, "fuel = 1e7"),
        (2, "fuel = 1e6\nmemory = 66000"),
        (2, "fuel = 1e7\nmemory = 68000\noutput_dir = true"),
    ];
    let jobs = settings.map(|(sandbox, keys)| job(sandbox, &[], keys));
    for_all((0..jobs.len(), any::<u64>()), |(setting, seed)| {
        let job = &jobs[setting];
        let (id, task) = job.plan.graph.iter().last().unwrap();
        let inputs = [sequence(seed), "text".into(), "two".into(), "one".into()];
        let run = || job.workload.run(task.step, &inputs, &job.context(id.index())).unwrap();
        assert_eq!(run(), run());
    });
}

/// Each row is a seed, the least fuel with which release 1 makes its calls, and the start of the
/// digest of the answers that they get there.
#[test]
fn sandbox_1_answers_and_charges_exactly_as_release_1() {
    for (seed, fuel, digest) in [
        (1, 1_199_544, 0x0f2f_4def_2792_bea3),
        (2, 1_210_069, 0x142e_1089_a84f_80e2),
        (3, 1_201_377, 0x8eb4_8c55_109c_4e01),
        (4, 1_197_183, 0xbc1a_5c1c_9563_cde0),
    ] {
        let with = |fuel: u64| job(1, &sequence(seed), &format!("fuel = {fuel}"));
        let answers = crate::blob_of(&with(fuel).output()).digest.0;
        assert_eq!(u64::from_be_bytes(*answers.first_chunk().unwrap()), digest, "seed {seed}");
        assert!(with(fuel - 1).failure().contains("ran out of fuel"), "seed {seed}");
    }
}
