//! The workload from plan to result. Readers and writers have their tests beside them.

mod checks;
mod graphs;
mod hostile;
mod products;

use bytes::Bytes;
use proctor_contract::{Input, Kind, Slot};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::dense::{Entry, Matrix, view};
use super::{Matmul, Product};
use crate::{Context, Layout, Outcome, Outputs, Plan, Shape, Workload};

/// The seed of this run, which is printed for a failing test.
pub(super) fn seed() -> u64 {
    let seed = std::env::var("PROCTOR_SEED").map_or(2026, |seed| seed.parse().unwrap());
    println!("PROCTOR_SEED={seed}");
    seed
}

/// Seeded settings for a property test.
pub(super) fn cases() -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(seed()),
        failure_persistence: None,
        ..Default::default()
    }
}

fn rng() -> StdRng {
    StdRng::seed_from_u64(seed())
}

fn matrix<T: Entry>(rows: usize, columns: usize, mut at: impl FnMut(usize, usize) -> T) -> Matrix {
    Matrix::new(rows, columns, (0..rows * columns).map(|n| at(n / columns, n % columns)).collect())
}

fn integers(rows: usize, columns: usize, bits: u32, rng: &mut StdRng) -> Matrix {
    let peak = i64::MAX >> (63 - bits);
    matrix(rows, columns, |_, _| rng.random_range(-peak..=peak))
}

/// The schoolbook product, with `step` adding one term to a sum.
fn schoolbook<T: Entry>(a: &Matrix, b: &Matrix, step: impl Fn(T, T, T) -> T) -> Vec<T> {
    let (x, y) = (view::<T>(&a.data), view::<T>(&b.data));
    let entry = |i, j| {
        let terms = (0..a.columns).map(|l| (x[i * a.columns + l], y[l * b.columns + j]));
        terms.fold(T::default(), |sum, (x, y)| step(sum, x, y))
    };
    view(&matrix(a.rows, b.columns, entry).data).into_owned()
}

fn layout(shape: Shape, parts: u32) -> Layout {
    Layout { shape, parts: Some(parts), ..Layout::default() }
}

/// A planned and opened job.
pub(super) struct Job {
    plan: Plan,
    pub workload: Matmul,
}

impl Job {
    pub(super) fn new(a: &Matrix, b: &Matrix, parts: u32) -> Self {
        Self::laid_out(a, b, &layout(Shape::Lean, parts))
    }

    fn laid_out(a: &Matrix, b: &Matrix, layout: &Layout) -> Self {
        let plan = Matmul::plan(Product::new(a.clone(), b.clone()).unwrap(), layout).unwrap();
        Self { workload: Matmul::open(&plan.spec).unwrap(), plan }
    }

    fn context(&self, witnesses: &[u32]) -> Context {
        let witnesses = witnesses.iter().map(|&i| (i, self.plan.inputs[i as usize].clone()));
        Context { witnesses: witnesses.collect(), ..Context::default() }
    }

    /// Follows the graph's edges as workers would, and requires every block to pass its check.
    pub(super) fn run(&self) -> Outputs {
        let mut held: Vec<Bytes> = Vec::new();
        let mut outputs = Outputs::new();
        for task in &self.plan.graph.tasks {
            let fetch = |input: &Input| match (input.task(), input) {
                (Some(task), _) => held[task.index()].clone(),
                (None, Input::Source { index }) => self.plan.inputs[*index as usize].clone(),
                _ => unreachable!("an input comes from a task or from the source"),
            };
            let inputs: Vec<Bytes> = task.inputs.iter().map(fetch).collect();
            if task.kind == Kind::Relay {
                held.push(inputs[0].clone());
                continue;
            }
            let context = self.context(&task.witnesses);
            let outcome = self.workload.run(task.step, &inputs, &context).unwrap();
            let Outcome::Done(blocks) = outcome else { panic!("a product cannot fail") };
            let slot = Slot { step: task.step, port: 0 };
            assert!(self.workload.check(slot, &blocks[0], &context).unwrap(), "{slot:?}");
            assert!(blocks[0].len() as u64 <= self.plan.max_output_bytes);
            outputs.insert(slot, blocks[0].clone());
            held.push(blocks[0].clone());
        }
        outputs
    }

    /// Whether `entries` pass for the only block of a job of one part.
    fn accepts<T: Entry>(&self, entries: &[T]) -> bool {
        let block = Bytes::copy_from_slice(bytemuck::cast_slice(entries));
        self.workload.check(Slot { step: 0, port: 0 }, &block, &self.context(&[0, 1])).unwrap()
    }

    /// The entries of the written result.
    fn result<T: Entry>(&self) -> Vec<T> {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("c.npy");
        self.workload.assemble(self.run(), &crate::Destination::Path(path.clone())).unwrap();
        let product = super::file::read(&path, &Default::default(), &mut Vec::new()).unwrap();
        view(&product.data).into_owned()
    }
}
