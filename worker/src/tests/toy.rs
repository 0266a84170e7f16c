//! A workload for tests. Each step adds one to every byte, so step `n` of a path can be checked
//! against the job's input.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use bytes::Bytes;
use proctor_contract::{Input, Kind, Slot, Task};
use proctor_workloads::{
    Context, Destination, Error, Layout, Outcome, Outputs, Plan, Workload, blob_of,
};
use tokio::sync::Semaphore;

use crate::supply::Catalog;

const CODE: u32 = 1000;
pub(super) const INPUT_BYTES: usize = 1000;
pub(super) const SLOW_STEP: Duration = Duration::from_millis(400);
pub(super) const CATALOG: Catalog = Catalog {
    name: |code| (code == CODE).then_some("toy"),
    open: |_, spec| Ok(Arc::new(Toy::open(spec)?)),
};

/// Get a permit when an `Endless` step begins and when it stops.
pub(super) static BEGUN: Semaphore = Semaphore::const_new(0);
pub(super) static STOPPED: Semaphore = Semaphore::const_new(0);
/// The `Watched` checks of a first step that are under way, and the most that there have been.
static CHECKING: AtomicU32 = AtomicU32::new(0);
pub(super) static MOST_CHECKING: AtomicU32 = AtomicU32::new(0);

#[derive(Clone, Copy, PartialEq, Eq, borsh::BorshSerialize, borsh::BorshDeserialize)]
pub(super) enum Toy {
    Plain,
    Slow,
    Failing,
    Panicking,
    Greedy,
    Endless,
    Watched,
}

/// The output of a path of `steps` computing tasks.
pub(super) fn expected(steps: u32) -> Vec<u8> {
    (0..INPUT_BYTES).map(|place| (place as u32 + steps) as u8).collect()
}

/// A path with one task of each of `kinds`.
pub(super) fn path(toy: Toy, kinds: &[Kind]) -> Plan {
    Toy::plan((toy, kinds.to_vec()), &Layout::default()).unwrap()
}

impl Workload for Toy {
    type Request = (Self, Vec<Kind>);

    fn plan((toy, kinds): Self::Request, _: &Layout) -> Result<Plan, Error> {
        let mut plan = Plan::default();
        plan.spec = borsh::to_vec(&toy).unwrap().into();
        plan.inputs = vec![expected(0).into()];
        plan.graph.inputs = vec![blob_of(&plan.inputs[0])];
        plan.needs.workload = CODE;
        plan.max_output_bytes = INPUT_BYTES as u64;
        let (mut input, mut step) = (Input::Source { index: 0 }, 0);
        for kind in kinds {
            let mut task = Task::relay(vec![input]);
            if kind != Kind::Relay {
                step += 1;
                task = Task { kind, step, witnesses: vec![0], ..task };
            }
            let members = kind.relays().map_or(0, |relays| u32::from(relays) + 1);
            plan.min_claimants = plan.min_claimants.max(members);
            input = Input::Output { task: plan.graph.push(task), port: 0 };
        }
        Ok(plan)
    }

    fn open(spec: &Bytes) -> Result<Self, Error> {
        borsh::from_slice(spec).map_err(|cause| Error::Spec(cause.to_string()))
    }

    fn appetite(&self) -> (u64, u64) {
        (u64::from(*self == Self::Greedy), 0)
    }

    fn run(&self, _: u32, inputs: &[Bytes], context: &Context) -> Result<Outcome, Error> {
        match self {
            Self::Slow => std::thread::sleep(SLOW_STEP),
            Self::Failing => return Ok(Outcome::Failed("out of luck".into())),
            Self::Panicking => panic!("this workload always panics"),
            Self::Endless => {
                BEGUN.add_permits(1);
                while context.go_on().is_ok() {
                    std::thread::sleep(Duration::from_millis(1));
                }
                STOPPED.add_permits(1);
            }
            Self::Plain | Self::Greedy | Self::Watched => {}
        }
        Ok(Outcome::Done(vec![inputs[0].iter().map(|byte| byte.wrapping_add(1)).collect()]))
    }

    fn check(&self, slot: Slot, output: &Bytes, context: &Context) -> Result<bool, Error> {
        if (*self, slot.step as u8) == (Self::Watched, 1) {
            MOST_CHECKING.fetch_max(CHECKING.fetch_add(1, Ordering::SeqCst) + 1, Ordering::SeqCst);
            std::thread::sleep(SLOW_STEP / 20);
            CHECKING.fetch_sub(1, Ordering::SeqCst);
        }
        let right = context.witness(0)?.iter().map(|byte| byte.wrapping_add(slot.step as u8));
        Ok(*self != Self::Failing && right.eq(output.iter().copied()))
    }

    fn assemble(&self, outputs: Outputs, destination: &Destination) -> Result<(), Error> {
        destination.write(|file| outputs.values().try_for_each(|bytes| file.write_all(bytes)))
    }

    fn explain(&self, step: u32, report: Option<&Bytes>) -> String {
        format!("step {step}: {}", String::from_utf8_lossy(report.map_or(&[], |bytes| bytes)))
    }
}
