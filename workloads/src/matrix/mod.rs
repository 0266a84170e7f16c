//! The matrix product of the paper's §4.
//!
//! A is cut into stripes of rows and B into stripes of columns. Each step multiplies one of each,
//! and anyone who holds the two stripes can test the block for far less than it cost to compute.
//! Stripes and blocks travel as bare little-endian `i64` or `f64` entries, row by row.

mod array;
mod dense;
mod file;
mod freivalds;
mod graph;
mod kernel;
mod overflow;
mod product;
mod spec;
#[cfg(test)]
mod tests;

pub use dense::Matrix;
pub use file::{Decimal, Delimiter, TableOptions, probe_destination};
pub use graph::{MAX_PARTS, paper_graph};
pub use product::Product;

use bytes::Bytes;
use proctor_contract::Slot;

use crate::{Context, Destination, Error, Layout, Outcome, Outputs, Plan, Workload};
use dense::{Number, Size, view};
use spec::Spec;

/// The workload's code on chain.
pub const CODE: u32 = 1;

/// One job's matrix product.
#[derive(Debug)]
pub struct Matmul {
    spec: Spec,
}

impl Matmul {
    /// The size of a step, once its stripes are known to have that size.
    fn size_of(&self, step: u32, a: &Bytes, b: &Bytes) -> Result<Size, Error> {
        let size = self.spec.block(step)?;
        if (a.len() as u64, b.len() as u64) != (size.a_bytes(), size.b_bytes()) {
            return Err(Error::Spec(format!("the stripes of step {step} have the wrong size")));
        }
        Ok(size)
    }
}

impl Workload for Matmul {
    type Request = Product;

    fn plan(request: Product, layout: &Layout) -> Result<Plan, Error> {
        request.plan(layout)
    }

    fn open(spec: &Bytes) -> Result<Self, Error> {
        Ok(Self { spec: Spec::decode(spec)? })
    }

    fn appetite(&self) -> (u64, u64) {
        (self.spec.largest_block().scratch_bytes(), 0)
    }

    fn run(&self, step: u32, inputs: &[Bytes], context: &Context) -> Result<Outcome, Error> {
        let [a, b] = inputs else {
            return Err(Error::Spec("a product takes two stripes".into()));
        };
        let size = self.size_of(step, a, b)?;
        let block = match self.spec.number {
            Number::Integer => kernel::integers(size, &view(a), &view(b), context)?.freeze(),
            _ => kernel::floats(size, &view(a), &view(b), context)?.freeze(),
        };
        Ok(Outcome::Done(vec![block]))
    }

    fn check(&self, slot: Slot, output: &Bytes, context: &Context) -> Result<bool, Error> {
        let [a, b] = self.spec.grid.stripes_of(slot.step);
        let (a, b) = (context.witness(a)?, context.witness(b)?);
        let size = self.size_of(slot.step, a, b)?;
        if slot.port != 0 || output.len() as u64 != size.c_bytes() {
            return Ok(false);
        }
        // Seeded by the operating system and never shown, so no worker can aim at the probes.
        let rng = &mut rand::rng();
        match self.spec.number {
            Number::Integer => {
                Ok(freivalds::integers(size, &view(a), &view(b), &view(output), rng))
            }
            _ => freivalds::floats(size, &view(a), &view(b), &view(output), rng, context),
        }
    }

    fn probe(&self, destination: &Destination) -> Result<(), Error> {
        probe_destination(destination)
    }

    fn assemble(&self, mut outputs: Outputs, destination: &Destination) -> Result<(), Error> {
        let blocks = (0..self.spec.grid.steps()).map(|step| {
            let size_bytes = self.spec.block(step)?.c_bytes();
            let block = outputs.remove(&Slot { step, port: 0 });
            block
                .filter(|block| block.len() as u64 == size_bytes)
                .ok_or_else(|| Error::Spec(format!("block {step} of the product is missing")))
        });
        file::write(&self.spec, &blocks.collect::<Result<Vec<_>, _>>()?, destination)
    }
}
