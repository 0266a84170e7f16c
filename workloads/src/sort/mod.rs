//! The mergesort of the paper's §5.
//!
//! The source turns each line into a record that compares as plain bytes, finds its quantile
//! range, deals it to a block and commits to every cell: one block's records within one range.
//! Each edge of the merge network carries a known set of cells, so anyone who holds the spec can
//! check any output. `docs/sort.md` gives the formats and the reasons.

mod check;
mod collation;
mod deal;
mod key;
mod network;
mod record;
mod request;
mod spec;
mod steps;
mod table;
#[cfg(test)]
mod tests;

use std::io::{self, Write};

use bytes::Bytes;
use proctor_contract::Slot;

pub use key::{Key, Modifiers};
pub use network::graph;
pub use request::{Options, Request};
pub use table::Decimal;

use crate::{Context, Destination, Error, Layout, Outcome, Outputs, Plan, Workload};
use record::{Record, records};
use spec::Spec;

/// This workload's code on chain.
pub const CODE: u32 = 2;

/// One sort job.
#[derive(Debug)]
pub struct Sort {
    spec: Spec,
}

impl Workload for Sort {
    type Request = Request;

    fn plan(request: Request, layout: &Layout) -> Result<Plan, Error> {
        deal::plan(request, layout)
    }

    fn open(spec: &Bytes) -> Result<Self, Error> {
        Ok(Self { spec: Spec::decode(spec)? })
    }

    fn run(&self, step: u32, inputs: &[Bytes], context: &Context) -> Result<Outcome, Error> {
        steps::run(&self.spec, step, inputs, context).map(Outcome::Done)
    }

    fn check(&self, slot: Slot, output: &Bytes, context: &Context) -> Result<bool, Error> {
        check::check(&self.spec, slot, output, context)
    }

    fn assemble(&self, outputs: Outputs, destination: &Destination) -> Result<(), Error> {
        let finals = self.spec.network.final_steps().map(|step| {
            let output = outputs.get(&Slot { step, port: 0 }).map(|output| &output[..]);
            output.ok_or_else(|| Error::Spec(format!("the output of step {step} is missing")))
        });
        let mut pieces = finals.collect::<Result<Vec<_>, _>>()?;
        // The last task holds the wrap-around range, whose lower part comes before all else.
        if let Some(wrapped) = pieces.pop() {
            let below = records(wrapped).take_while(|record| record.position < self.spec.bounds[1]);
            let (lowest, highest) = wrapped.split_at(below.map(|record| record.bytes.len()).sum());
            pieces.insert(0, lowest);
            pieces.push(highest);
        }
        destination.write(|sink| self.write(&pieces, sink))
    }
}

impl Sort {
    fn write(&self, pieces: &[&[u8]], sink: &mut dyn Write) -> io::Result<()> {
        let Spec { order, format, .. } = &self.spec;
        sink.write_all(&format.header)?;
        let mut previous: Option<Record> = None;
        for record in pieces.iter().flat_map(|piece| records(piece)) {
            let repeats = |last: Record| order.compared(&last) == order.compared(&record);
            if !(format.unique && previous.is_some_and(repeats)) {
                sink.write_all(record.text())?;
                sink.write_all(format.terminator.as_slice())?;
            }
            previous = Some(record);
        }
        Ok(())
    }
}
