//! Cuts a job for some tasks out of a job file. Each sees just what it would see in the whole.

use std::collections::{BTreeMap, BTreeSet};

use proctor_contract::Blob;

use super::todo::{Selection, Todo};
use crate::Error;
use crate::stored::Data;
use crate::wasm::Job;
use crate::wasm::spec::{Case, Definition, File, Limits, Read, Setting, Spec, Subject};

/// The results of a definition that an earlier job has run.
#[derive(Clone)]
pub(super) enum Earlier {
    Packed(Blob, Data),
    Each(Vec<(Blob, Data)>),
}

/// For each step of a part, the place of its definition in the whole and its case.
pub(super) type Steps = Vec<(usize, u32)>;

struct Cutter<'a> {
    whole: &'a Job,
    part: Job,
    steps: Steps,
    inputs: BTreeMap<(Blob, bool), u32>,
    /// How the part reads each definition of the whole.
    reads: BTreeMap<usize, Read>,
}

/// `spec` has no definitions yet.
pub(super) fn cut(
    (whole, spec): (&Job, Spec),
    todo: &Todo,
    selection: &Selection,
    earlier: &mut dyn FnMut(usize) -> Result<Earlier, Error>,
) -> Result<(Job, Steps), Error> {
    let (part, (steps, inputs, reads)) = (Job::of(spec), Default::default());
    let mut cutter = Cutter { whole, part, steps, inputs, reads };
    let read = selection.keys().flat_map(|place| whole.spec.definitions[*place].predecessors());
    for place in BTreeSet::from_iter(read.chain(selection.keys().copied())) {
        let Some(count) = selection.get(&place) else {
            cutter.give(place, earlier(place)?);
            continue;
        };
        let own_place = cutter.part.spec.definitions.len();
        cutter.part.result_bytes.extend(todo.result_bytes.get(&place).map(|it| (own_place, *it)));
        cutter.run(place, todo.cases[&place].iter().take(*count).copied().collect());
    }
    Ok((cutter.part, cutter.steps))
}

impl Cutter<'_> {
    fn add(&mut self, blob: Blob, data: &Data, is_folder: bool) -> u32 {
        let part = &mut self.part;
        *self.inputs.entry((blob, is_folder)).or_insert_with(|| {
            let index = part.blobs.len() as u32;
            part.blobs.push(blob);
            part.inputs.push(data.clone());
            part.spec.folders.extend(is_folder.then_some(index));
            index
        })
    }

    /// Turns a place among the whole's inputs into one among the part's.
    fn carry(&mut self, index: &mut u32) {
        let (whole, at) = (self.whole, *index as usize);
        *index = self.add(whole.blobs[at], &whole.inputs[at], whole.spec.folders.contains(index));
    }

    fn push(&mut self, place: usize, definition: Definition, cases: impl IntoIterator<Item = u32>) {
        self.reads.insert(place, Read::Task(self.part.spec.definitions.len() as u32));
        self.steps.extend(cases.into_iter().map(|case| (place, case)));
        self.part.spec.definitions.push(definition);
    }

    fn run(&mut self, place: usize, cases: Vec<u32>) {
        let whole = &self.whole.spec.definitions[place];
        let chosen = cases.iter().filter_map(|case| whole.cases.get(*case as usize));
        let mut own = Definition {
            args: whole.args.clone(),
            reads: whole.reads.clone(),
            check: whole.check.clone(),
            limits: whole.limits,
            cases: chosen.cloned().collect(),
            setting: whole.setting.clone(),
            module: whole.module,
            name: whole.name.clone(),
        };
        self.carry(&mut own.module);
        for read in &mut own.reads {
            match read {
                Read::File(file) | Read::Cases { file, .. } => self.carry(&mut file.index),
                Read::Task(earlier) => *read = self.reads[&(*earlier as usize)].clone(),
            }
        }
        if let Some(check) = &mut own.check {
            self.carry(&mut check.module);
            check.files.iter_mut().flatten().for_each(|file| self.carry(&mut file.index));
        }
        for launcher in [&mut own.setting.launcher, &mut own.setting.check_launcher] {
            launcher.libraries.iter_mut().for_each(|file| self.carry(&mut file.index));
        }
        for case in &mut own.cases {
            if let Subject::File(index) = &mut case.subject {
                self.carry(index);
            }
        }
        self.push(place, own, cases);
    }

    /// Makes job inputs of a definition's results. Unless they are packed, a definition that no
    /// task runs stays behind to name them, which workers of every release understand.
    fn give(&mut self, place: usize, earlier: Earlier) {
        let whole = &self.whole.spec.definitions[place];
        let (name, output_dir) = (whole.name.clone(), whole.setting.output_dir);
        let results = match earlier {
            Earlier::Each(results) => results,
            Earlier::Packed(blob, data) => {
                let file = File { name, index: self.add(blob, &data, false) };
                self.reads.insert(place, Read::Cases { file, are_folders: output_dir });
                return;
            }
        };
        let given = results.iter().map(|(blob, data)| self.add(*blob, data, false)).collect();
        self.part.given.insert(self.part.spec.definitions.len(), given);
        let case = |it: &Case| Case { key: it.key.clone(), subject: Subject::Value(String::new()) };
        let (module, args, reads, check) = Default::default();
        let limits = Limits { fuel: 0, memory_bytes: 0, output_bytes: 0 };
        let (cases, setting) =
            (whole.cases.iter().map(case).collect(), Setting { output_dir, ..Setting::default() });
        let names = Definition { name, module, args, reads, check, limits, cases, setting };
        self.push(place, names, 0..results.len() as u32);
    }
}
