//! Sound inputs for each target, from which the fuzzer mutates.

use std::error::Error;
use std::fs;
use std::path::Path;

use proctor_chain_sim::{Audit, LogReader};
use proctor_contract::{
    AttemptId, Blob, Digest, Graph, Input, JobId, Kind, Operation, Submission, Task, TaskId, Terms,
};
use proctor_workloads::matrix::{Matmul, Product, TableOptions};
use proctor_workloads::sort::{Options, Request, Sort};
use proctor_workloads::wasm::{Assurance, Job, Wasm};
use proctor_workloads::{Layout, Workload};

use crate::KEYS;

pub(crate) type Seeds = Result<Vec<Vec<u8>>, Box<dyn Error>>;

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");
const EXAMPLES: [&str; 3] = ["factor", "route", "wordcount"];

pub(crate) fn log() -> Seeds {
    let mut seeds = Vec::new();
    for fixture in fs::read_dir(Path::new(ROOT).join("chain-sim/fixtures"))? {
        let log = fs::read(fixture?.path().join("chain.log"))?;
        let (genesis, mut reader) = LogReader::new(&log[..])?;
        Audit::new(genesis)?.read(&mut reader, |block, _| seeds.push(block.sealed.to_bytes()))?;
        seeds.push(log);
    }
    Ok(seeds)
}

/// A job of two tasks with one worker, for each kind of first task.
pub(crate) fn transaction() -> Seeds {
    const BLOB: Blob = Blob { digest: Digest([1; 32]), size_bytes: 1 };
    let job = JobId(1);
    let attempt = |task, number| AttemptId { job, task: TaskId(task), number };
    let kinds = [
        Kind::Compute { outputs: 1 },
        Kind::Relay,
        Kind::Listed { outputs: 1, relays: 1 },
        Kind::Fallible { outputs: 1, relays: 1 },
    ];
    let script = |kind| {
        let second = vec![Input::Output { task: TaskId(0), port: 0 }];
        let tasks = vec![
            Task::new(kind, 0, vec![Input::Source { index: 0 }]),
            Task::new(Kind::Compute { outputs: 1 }, 1, second),
        ];
        let submission = Submission {
            tag: 1,
            target: KEYS[0].address(),
            endpoints: Vec::new(),
            spec: BLOB,
            needs: Default::default(),
            terms: Terms::default(),
            graph: Graph { inputs: vec![BLOB], tasks },
        };
        let register = Operation::Register { endpoints: Vec::new() };
        let done =
            |task, number| Operation::Done { attempt: attempt(task, number), outputs: vec![BLOB] };
        let reject = Operation::Reject { attempt: attempt(1, 0), inputs: vec![TaskId(0)] };
        let mut blocks = vec![(1_u8, vec![register.clone()]), (2, vec![register])];
        blocks.push((0, vec![Operation::Submit(Box::new(submission))]));
        for operation in [Operation::Claim { job }, done(0, 0), reject, done(0, 1), done(1, 1)] {
            blocks.extend([(1, vec![operation.clone()]), (2, vec![operation])]);
        }
        blocks.push((0, vec![Operation::Accept { attempt: attempt(1, 1) }]));
        let encoded = blocks.into_iter().map(|(sender, said)| borsh::to_vec(&(sender, 1_u8, said)));
        Ok(encoded.collect::<Result<Vec<_>, _>>()?.concat())
    };
    kinds.into_iter().map(script).collect()
}

/// Each workload's spec, with one of its inputs.
pub(crate) fn blob() -> Seeds {
    let (layout, table) = (Layout::default(), TableOptions::default());
    let factor = Path::new(ROOT).join("examples/a.csv");
    let lines = Request::from_bytes(Path::new("-"), b"d\nb\na\nc\n".into(), &Options::default())?;
    let job = Job::read(&Path::new(ROOT).join("examples/route/job.toml"))?;
    let plans = [
        Matmul::plan(Product::read((&factor, &table), (&factor, &table))?, &layout)?,
        Sort::plan(lines, &layout)?,
        Wasm::plan((job, Assurance::default()), &layout)?,
    ];
    let seeds = plans.iter().map(|plan| {
        let input = &plan.inputs[0][..plan.inputs[0].len().min(255)];
        [&[plan.needs.workload as u8, 0, input.len() as u8], &plan.spec[..], input].concat()
    });
    Ok(seeds.chain([vec![0; 98]]).collect())
}

pub(crate) fn matrix() -> Seeds {
    let header = format!("{:<53}\n", "{'descr':'<i2','fortran_order':True,'shape':(2,2)}");
    Ok(vec![
        [b"\x93NUMPY\x01\0\x36\0", header.as_bytes(), &[1; 8]].concat(),
        b"%%MatrixMarket matrix coordinate real symmetric\n% note\n2 2 1\n2 1 1.5D+02\n".into(),
        b"%%MatrixMarket matrix array integer skew-symmetric\n2 2\n7\n".into(),
        b"\xef\xbb\xbfTitle\r\n;a;b\r\nx;1,5;\"1.000,25\"\r\ny;3;4\r\n".into(),
        b"\xff\xfe1\0\t\x002\0\n\x003\0\t\x004\0".into(),
        fs::read(Path::new(ROOT).join("examples/a.csv"))?,
    ])
}

/// Also copies what the job files name into the working directory.
pub(crate) fn job() -> Seeds {
    let mut seeds = vec![b"[tasks.a]\nmodule='top.wasm'\neach_file='*.txt'\nmemory='1MiB'".into()];
    for example in EXAMPLES {
        for entry in fs::read_dir(Path::new(ROOT).join("examples").join(example))? {
            let entry = entry?;
            fs::copy(entry.path(), entry.file_name())?;
        }
        let text = fs::read_to_string("job.toml")?;
        let lines = text.split_inclusive('\n').filter(|line| !line.starts_with('#'));
        seeds.push(lines.collect::<String>().into());
    }
    Ok(seeds)
}
