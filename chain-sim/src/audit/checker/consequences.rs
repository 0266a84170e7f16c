//! Events that the one before them calls for, in any order among themselves.

use std::collections::BTreeSet;

use super::Fault;
use super::lanes::Place;
use super::table::{Rank, Table};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Consequence {
    Bar(Place, Rank),
    HoldersWanted(usize),
    Overtaken(Place),
    Overdue(Place),
    TakeBack(Place),
    Lapse(Rank),
    FirstPass,
}

/// Those that have still to come.
pub(super) type Owed = BTreeSet<Consequence>;

/// Checks that nothing is outstanding.
pub(super) fn check(owed: &Owed, table: &Table) -> Result<(), Fault> {
    let attempt = |rule, (task, number): Place, what| {
        (rule, format!("attempt {number} of task {task} is not {what}"))
    };
    let Some(first) = owed.first() else { return Ok(()) };
    Err(match *first {
        Consequence::Bar((task, _), worker) => {
            let worker = table.address(worker);
            ("R41", format!("{worker:?} voted against task {task}'s seal, and is not barred"))
        }
        Consequence::HoldersWanted(task) => {
            ("R43", format!("task {task} is rejected, and no holders are wanted"))
        }
        Consequence::Overtaken(place) => attempt("R51", place, "overtaken"),
        Consequence::Overdue(place) => attempt("R51", place, "overdue after its worker's miss"),
        Consequence::TakeBack(place) => attempt("R39", place, "taken back"),
        Consequence::Lapse(worker) => {
            ("R23", format!("{:?} missed, and its claim does not lapse", table.address(worker)))
        }
        Consequence::FirstPass => ("R45", "an overdue attempt is taken back for no pass".into()),
    })
}
