//! Plans for a known network: the bound on liars, the kinds of task, and the risk of lists.

use proctor_contract::{Bound, Kind};

use super::*;
use crate::wasm::Outline;
use crate::{Census, Shape};

const ONE_TASK: &str = "tasks.t.module = 'echo.wat'";
const CHEAP_CHECK: &str =
    "tasks.t = { module = 'echo.wat', check = 'echo.wat', check_inputs = [] }";

fn network(workers: u32) -> Layout {
    Layout { workers, census: Some(Census::new(workers)), ..Layout::default() }
}

fn with(mut layout: Layout, change: impl FnOnce(&mut Census)) -> Layout {
    change(layout.census.as_mut().unwrap());
    layout
}

fn plan_for(job: &str, assurance: Assurance, layout: Layout) -> (Plan, Outline) {
    let plan = Wasm::plan((Folder::new().read(job).unwrap(), assurance), &layout).unwrap();
    let outline = Wasm::open(&plan.spec).unwrap().outline(&plan, &assurance).unwrap();
    (plan, outline)
}

fn plan(job: &str, layout: Layout) -> (Plan, Outline) {
    plan_for(job, Assurance::default(), layout)
}

#[test]
fn the_bound_is_a_share_of_the_network_unless_it_is_named() {
    let liars = |tolerate, liars, layout| {
        let assurance = Assurance { tolerate, liars, ..Assurance::default() };
        let (plan, outline) = plan_for(ONE_TASK, assurance, layout);
        assert_eq!(outline.liars, Some(plan.min_claimants - 1));
        plan.bound.unwrap().liars_among(layout.census.unwrap().registered)
    };
    let by_default = [3, 19, 20, 90].map(|workers| liars(0.1, None, network(workers)));
    assert_eq!(by_default, [1, 1, 2, 9]);
    assert_eq!([liars(1.0 / 3.0, None, network(6)), liars(0.0, None, network(90))], [2, 0]);
    // Those that sleep count too.
    assert_eq!(liars(0.1, None, Layout { workers: 10, ..network(90) }), 9);

    let devnet = with(network(8), |census| census.known_liars = 3);
    assert_eq!([liars(0.1, None, devnet), liars(0.1, Some(0), devnet)], [3, 0]);
}

#[test]
fn the_lead_shares_the_risk_among_the_tasks() {
    let job = "tasks.t = { module = 'echo.wat', each = { from = 1, to = 64 } }";
    let assurance = Assurance { risk: 1.0 / 1024.0, ..Assurance::default() };
    assert_eq!(plan_for(job, assurance, network(3)).0.bound.unwrap().lead, 16 * Bound::BIT);
}

#[test]
fn only_tickets_leave_a_risk() {
    let cost = |layout| {
        let (_, outline) = plan(ONE_TASK, layout);
        (outline.executions, outline.risk)
    };
    assert_eq!([cost(network(30)), cost(network(1_000))], [(4, 0.0), (7, 1e-6)]);
    assert_eq!(cost(with(network(1_000), |census| census.lone_producer = false)), (101, 0.0));
    assert_eq!(cost(Layout { workers: 150, ..network(1_000) }), (101, 1e-6));
}

#[test]
fn whatever_leads_to_a_vote_is_sealed() {
    let cheap = "module = 'echo.wat', check = 'echo.wat', check_inputs = []";
    let job = format!(
        "tasks.a = {{ {cheap} }}
         tasks.b = {{ {cheap}, inputs = ['a'] }}
         tasks.c = {{ module = 'echo.wat', inputs = ['b'] }}
         tasks.d = {{ module = 'echo.wat', check = 'echo.wat', inputs = ['c'] }}
         tasks.e = {{ {cheap}, inputs = ['d'] }}
         tasks.f = {{ {cheap}, inputs = ['e'] }}"
    );
    let kinds = Vec::from_iter(plan(&job, network(3)).0.graph.tasks.iter().map(|task| task.kind));
    let (checked, unsealed) =
        (Kind::Checked { outputs: 1 }, Kind::Fallible { outputs: 1, relays: 0 });
    assert_eq!(kinds, [checked, checked, Kind::Voted { outputs: 1 }, checked, unsealed, unsealed]);
    assert_eq!(plan(CHEAP_CHECK, network(30)).0.min_claimants, 1);
}

#[test]
fn lists_serve_old_chains_the_papers_shape_and_named_lengths() {
    for layout in [
        with(network(90), |census| census.rules = 1),
        Layout { shape: Shape::Paper, ..network(90) },
        Layout { relays: Some(9), ..network(90) },
    ] {
        // Nine liars cannot fill ten places, even if they are all the other claimants.
        let (plan, outline) = plan(ONE_TASK, layout);
        assert_eq!((plan.bound, plan.min_claimants), (None, 10));
        assert_eq!((outline.list_members, outline.risk), (10, 0.0));
        assert!(plan.max_list_starts > 1_000_000);
    }
}

#[test]
fn a_list_that_liars_could_fill_binds_the_job_to_the_claimants_of_its_risk() {
    let short = Layout { relays: Some(8), ..network(90) };
    let (bound, outline) = plan(ONE_TASK, short);
    // 80 starts, each at odds of 9 to 36 for nine draws.
    assert_eq!((bound.min_claimants, outline.risk), (45, 80.0 / 4f64.powi(9)));
    assert_eq!(bound.max_list_starts, 80);

    let (free, outline) = plan(ONE_TASK, with(short, |census| census.weights = (1, 4)));
    assert_eq!((free.min_claimants, outline.risk), (9, 1.0));

    assert_eq!(plan(ONE_TASK, with(short, |census| census.lone_producer = false)).1.risk, 1.0);

    let (large, outline) = plan(ONE_TASK, with(network(1_000), |census| census.rules = 1));
    assert_eq!((large.min_claimants, outline.list_members), (500, 14));
    assert!(outline.risk > 0.0 && outline.risk <= 1e-6);
}

#[test]
fn with_no_relays_a_job_with_cheap_checks_still_has_its_failures_confirmed() {
    let bare = |workers| Layout { relays: Some(0), ..network(workers) };
    for (workers, liars) in [(1, 0), (3, 1), (30, 3)] {
        let (voted, outline) = plan(CHEAP_CHECK, bare(workers));
        assert_eq!((voted.bound.unwrap().liars, voted.min_claimants), (liars, 1));
        assert_eq!(outline.liars, Some(liars));

        let (listed, _) = plan(CHEAP_CHECK, with(bare(workers), |census| census.rules = 1));
        assert_eq!(listed.graph.tasks[0].kind.relays(), Some(liars as u16));
    }
    // Liars can fail the other task anyway.
    let mixed = format!("{CHEAP_CHECK}\ntasks.other.module = 'echo.wat'");
    assert_eq!(plan(&mixed, bare(30)).0.min_claimants, 1);
}
