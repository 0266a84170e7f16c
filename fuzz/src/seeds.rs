//! Sound inputs for each target, from which the fuzzer mutates.

use std::error::Error;
use std::fs;
use std::path::Path;

use proctor_chain_sim::{Audit, LogReader};
use proctor_workloads::matrix::{Matmul, Product, TableOptions};
use proctor_workloads::sort::{Options, Request, Sort};
use proctor_workloads::wasm::{Assurance, Job, Wasm};
use proctor_workloads::{Layout, Workload};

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
    let mut seeds = vec![
        b"[tasks.a]\nmodule='top.wasm'\neach_file='*.txt'\nmemory='1MiB'".into(),
        b"sandbox=2\n[tasks.a]\nmodule='top.wasm'\nenv={A=1}\noutput_dir=true\nfuel='unlimited'"
            .into(),
    ];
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
