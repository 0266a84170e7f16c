//! Which outputs a target must check. A node says that too, but its word would switch checks off.

use std::collections::HashMap;

use proctor_contract::{Graph, Kind, Origin, Slot, Witness};
use proctor_workloads::Workload;

/// What a target goes by.
pub(super) enum Scrutiny {
    /// Its own plan: the steps that workers seal, and for every other the witnesses of its check.
    Plan(HashMap<u32, Option<Vec<Witness>>>),
    /// The spec alone, for a job that another party planned.
    Spec,
}

impl Scrutiny {
    pub(super) fn of(graph: &Graph) -> Self {
        let witness =
            |&index: &u32| Some(Witness { index, blob: *graph.inputs.get(index as usize)? });
        let steps = graph.tasks.iter().filter(|task| task.kind != Kind::Relay).map(|task| {
            let is_sealed = task.kind.needs_votes() || matches!(task.kind, Kind::Listed { .. });
            let witnesses = || task.witnesses.iter().filter_map(witness).collect();
            (task.step, (!is_sealed).then(witnesses))
        });
        Self::Plan(steps.collect())
    }

    /// How to tell a good output for `slot`, of which the node has `told` that.
    pub(super) fn origin(&self, slot: Slot, told: &Origin, workload: &dyn Workload) -> Origin {
        let witnesses = match (self, told) {
            // A step that was never planned has no witnesses, and so fails its check.
            (Self::Plan(steps), _) => steps.get(&slot.step).cloned().unwrap_or(Some(Vec::new())),
            (Self::Spec, Origin::Unsealed { witnesses, .. }) => Some(witnesses.clone()),
            (Self::Spec, _) => workload.can_check(slot).then(Vec::new),
        };
        witnesses.map_or(Origin::Sealed(slot), |witnesses| Origin::Unsealed { slot, witnesses })
    }
}
