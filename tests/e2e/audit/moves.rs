//! What `proctor audit` prints of moving jobs, on chains whose workers follow a script.

use proctor_contract::{Address, Kind, Operation, Trouble};
use serde_json::json;

use super::script::{RIGHT, Script, histories, rows};

/// Two workers with one slot each, and two tasks each. Gives the fast one and the slow one.
fn sweep(slow_silence_ms: u32) -> (Script, Address, Address) {
    let mut script = Script::registered(2);
    let [fast, slow] = [0, 1].map(|place| script.workers[place].address());
    script.say(fast, Operation::Heartbeat { slots: 1, silence_ms: 120_000 });
    script.say(slow, Operation::Heartbeat { slots: 1, silence_ms: slow_silence_ms });
    script.submit(&[Kind::Compute { outputs: 1 }; 4], 60_000, Operation::Submit);
    (script, fast, slow)
}

/// The worker answers its assignment of this `place`, and the target accepts that.
fn finish(script: &mut Script, worker: Address, place: usize) {
    let attempt = script.assigned_to(worker)[place];
    script.say(worker, Operation::Done { attempt, outputs: vec![RIGHT] });
    script.say(script.producer.address(), Operation::Accept { attempt });
}

#[test]
fn a_slow_workers_waiting_task_is_moved_and_its_running_one_overtaken() {
    let (mut script, fast, slow) = sweep(120_000);
    (0..2).for_each(|place| finish(&mut script, fast, place));
    script.block(300, Vec::new());
    finish(&mut script, fast, 2);
    finish(&mut script, fast, 3);

    let (text, json) = script.audit();
    let of_slow = json["job"]["assignments"].as_array().unwrap().iter().zip(histories(&text));
    let of_slow: Vec<_> = of_slow.filter(|(row, _)| row["worker"] == json!(slow)).collect();
    assert_eq!(of_slow[0].1, "run slower than its peers at 11, overtaken at 13");
    assert_eq!(of_slow[1].1, format!("run moved to {} at 10", fast.short()));
    assert_eq!(
        of_slow[0].0["history"][0],
        json!({ "height": 11, "type": "overdue", "missed": false })
    );
    assert_eq!(of_slow[1].0["history"], json!([{ "height": 10, "type": "moved", "to": fast }]));
    assert_eq!(json["job"]["absences"], json!([]));
}

#[test]
fn silences_and_rests_of_assignees_are_listed() {
    let (mut script, fast, slow) = sweep(1_000);
    (0..4).for_each(|_| script.block(250, Vec::new()));
    script.say(fast, Operation::Rest { trouble: Trouble::Unreachable });

    let (text, json) = script.audit();
    let expected = [
        format!("9 {} fell silent", slow.short()),
        format!("10 {} rested: {}", fast.short(), Trouble::Unreachable),
    ];
    assert_eq!(rows(&text, "ABSENCE"), expected);
    assert!(histories(&text).contains(&"run overdue at 9, open".into()), "{text}");
    assert_eq!(json["job"]["absences"][0], json!({ "height": 9, "worker": slow, "resting": null }));
    let worker = &json["workers"][0];
    assert_eq!((&worker["slots"], &worker["resting"]), (&json!(1), &json!("unreachable")));
}
