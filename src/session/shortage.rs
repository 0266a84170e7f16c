//! What to tell a user whose job has too few workers.

use proctor_contract::Needs;
use proctor_workloads::{Layout, Plan};

use super::Session;
use crate::error::bad_input;
use crate::words::bytes;

/// Votes and lists are only as safe as their workers are distinct, so too few is not made up for.
pub(super) fn require(session: &Session, plan: &Plan, layout: &Layout) -> anyhow::Result<()> {
    if session.settings.network.devnet().is_some() && layout.workers == 0 {
        return Err(bad_input("--workers must be at least 1"));
    }
    if let Some(shortage) = shortage(plan, layout) {
        return Err(bad_input(shortage));
    }
    if layout.workers == 0 {
        session.reporter.note("this network has no live worker; the job waits a while for one");
    }
    Ok(())
}

/// Why the job would be refused on this network, if it would.
pub(crate) fn shortage(plan: &Plan, layout: &Layout) -> Option<String> {
    let (needed, live) = (plan.min_claimants, layout.workers);
    if needed <= live.max(1) {
        return None;
    }
    let mut text = format!(
        "too few workers: this job needs {needed} distinct workers to check each other, and the \
         network has {live} live. Add workers"
    );
    if needed > 2 && layout.census.is_some_and(|census| census.registered > live) {
        text += ", revoke those that are gone for good";
    }
    if let Some(others) = live.checked_sub(1) {
        text += &format!(", or ask for less with {} {others}", flag_for(live, layout));
    }
    if live == 1 {
        text += ", which trusts that one";
    }
    Some(text)
}

/// The flag that fits a job to so many `workers`.
fn flag_for(workers: u32, layout: &Layout) -> &'static str {
    if layout.relays.is_some_and(|relays| u32::from(relays) >= workers) {
        "--relays"
    } else {
        "--liars"
    }
}

/// Why a job has ended for lack of `needed` claimants, where its plan said that `planned` would do.
pub(super) fn why_too_few(needed: u32, planned: u32, needs: &Needs, layout: &Layout) -> String {
    if planned == 1 && needed > 1 {
        return format!(
            "a worker says that a task fails, and {needed} must agree on that; with --liars 0 its \
             word is taken, and its report is shown"
        );
    }
    let room = room(needs);
    match needed {
        ..2 => room,
        _ => format!(
            "{room}. A lower {} needs fewer, and promises less",
            flag_for(needed - 1, layout)
        ),
    }
}

/// What a worker must offer.
pub(super) fn room(needs: &Needs) -> String {
    let (memory, disk) = (bytes(needs.memory_bytes), bytes(needs.disk_bytes));
    let mut room =
        format!("a worker claims this job only if it has {memory} of memory and {disk} of disk");
    if needs.fuel == u64::MAX {
        room += ", and no --max-fuel unless the job file sets `fuel`";
    }
    room
}
