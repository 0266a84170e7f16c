//! Moving a chain from rules 1 to rules 2.

use super::accounts::admit;
use super::votes::{VOTED, against, single, submit_voted};
use super::*;

const UPGRADE: Operation = Operation::Upgrade { rules: 2 };

fn under_rules_1(operator: Option<Address>, workers: u8) -> Rig {
    Rig::new(Params { rules: 1, operator, ..Params::default() }, workers)
}

fn voted_job() -> Request {
    submit_voted(1, single(VOTED), terms(), against(1))
}

#[test]
fn r32_operations_of_rules_2_wait_for_the_upgrade() {
    let mut rig = under_rules_1(None, 0);
    let too_new = Refusal::NotUpgraded { needed: 2, rules: 1 };
    assert_eq!(rig.refusal(voted_job()), too_new);
    assert_eq!(rig.refusal(submit(0, single(VOTED), terms())), too_new);

    let applied = rig.block(&[voted_job(), (SOURCE, UPGRADE), voted_job()]);
    assert_eq!(applied.refusals, [(0, too_new)]);
    assert_eq!(applied.events[0], Event::Upgraded { rules: 2 });
    assert_eq!((rig.state.rules(), rig.state.params().rules), (2, 1));
}

#[test]
fn r32_only_the_operator_upgrades_and_only_to_newer_rules_that_are_known() {
    let mut rig = under_rules_1(Some(OPERATOR), 0);
    rig.play([admit(SOURCE, 1, true)]);
    assert_eq!(rig.refusal((SOURCE, UPGRADE)), Refusal::NotOperator);
    assert_eq!(rig.state.understands(&SOURCE, &UPGRADE), Err(Refusal::NotOperator));
    let upgrade = |rules| (OPERATOR, Operation::Upgrade { rules });
    let unknown = Refusal::UnknownRules { known: RULES_VERSION };
    assert_eq!(rig.refusal(upgrade(RULES_VERSION + 1)), unknown);
    assert_eq!(rig.refusal(upgrade(1)), Refusal::NotUpgraded { needed: 2, rules: 1 });

    rig.play([upgrade(2)]);
    assert_eq!(rig.refusal((SOURCE, UPGRADE)), Refusal::NotOperator);
    for rules in [0, 1, 2] {
        assert_eq!(rig.refusal(upgrade(rules)), Refusal::AlreadyUpgraded { rules: 2 });
    }
}

#[test]
fn r32_a_running_job_goes_on_as_it_was() {
    let mut old = under_rules_1(None, 4);
    let path = graph(Kind::Listed { outputs: 1, relays: 2 }, &[&[], &[0]]);
    old.play([submit(0, path, terms())].into_iter().chain((0..4).map(claim)));
    let mut new = old.clone();
    old.play([]);
    new.play([(SOURCE, UPGRADE)]);
    for rig in [&mut old, &mut new] {
        rig.finish(&[0]);
        assert!(rig.wait(100).starts_with("timed out 0, struck 0"));
        rig.finish(&[0, 0, 0, 1, 1, 1]);
        assert_eq!(rig.play([rig.accept(1)]), "accepted 1, Finished");
    }
    new.history.retain(|event| *event != Event::Upgraded { rules: 2 });
    assert_eq!(old.history, new.history);
}
