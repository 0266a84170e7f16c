//! What `proctor audit` prints of voted jobs, on chains whose workers follow a script.

use proctor_contract::{Blob, Bound, Digest, Kind, Operation};
use serde_json::json;

use super::script::{RIGHT, Script, histories, rows};

const WRONG: Blob = Blob { digest: Digest([0xbb; 32]), size_bytes: 1 };
const VOTED: Kind = Kind::Voted { outputs: 1 };
/// No wave of tickets is cheaper than a count.
const BY_COUNT: u32 = 1_000 * Bound::BIT;
const RUN_MS: u64 = 100;

impl Script {
    /// A job against one liar, with its first draw.
    fn new(workers: u8, kinds: &[Kind], lead: u32) -> Self {
        let (mut script, bound) = (Self::registered(workers), Bound::new(1, lead));
        script.submit(kinds, RUN_MS, |submission| Operation::SubmitVoted { submission, bound });
        script
    }

    /// The first worker lies, and two others outvote it.
    fn outvote_first(&mut self, task: u32) {
        self.reply(task, 0, Some(WRONG));
        self.reply(task, 1, Some(RIGHT));
        self.reply(task, self.asked(task).len() - 1, Some(RIGHT));
    }
}

#[test]
fn a_liar_is_outvoted_and_barred_and_a_late_vote_counts() {
    let mut script = Script::new(3, &[VOTED], BY_COUNT);
    script.reply(0, 0, Some(WRONG));
    script.block(RUN_MS, Vec::new());
    assert_eq!(histories(&script.audit().0)[1..], ["run overdue at 5, open", "run open"]);
    script.reply(0, 2, Some(RIGHT));
    script.reply(0, 1, Some(RIGHT));

    let (text, json) = script.audit();
    let expected = [
        "run done bbbbbbbb at 4, outvoted at 7, barred at 7",
        "run overdue at 5, done aaaaaaaa at 7, sealed by count at 7",
        "run done aaaaaaaa at 6, sealed by count at 7",
    ];
    assert_eq!(histories(&text), expected);
    assert_eq!(rows(&text, "VOTED JOB"), ["1 1 3 0 0 1"]);
    let liar = script.asked(0)[0].worker;
    let promise = "Its seals withstand 1 liar.\nBarred for voting against a seal: ";
    assert!(text.contains(&format!("{promise}{}\n", liar.short())), "{text}");
    assert!(rows(&text, "BARS").contains(&format!("{} 0 0 0 0 1", liar.short())), "{text}");
    assert_eq!(json["job"]["figures"]["barred"], json!([liar]));
    let sealed = json!({ "height": 7, "type": "sealed", "by": "count" });
    assert_eq!(json["job"]["assignments"][2]["history"][1], sealed);
}

#[test]
fn a_claim_has_its_noes_and_its_yeses() {
    let mut script = Script::new(3, &[Kind::Checked { outputs: 1 }], BY_COUNT);
    let replies = [Some(WRONG), None, None, Some(RIGHT), None, Some(RIGHT)];
    replies.into_iter().enumerate().for_each(|(number, output)| script.reply(0, number, output));
    let expected = [
        "run done bbbbbbbb at 4, claim dropped at 6",
        "check voted no at 5",
        "check voted no at 6",
        "run done aaaaaaaa at 7, sealed by count at 9",
        "check voted no at 8, outvoted at 9",
        "check done aaaaaaaa at 9, sealed by count at 9",
    ];
    let (text, _) = script.audit();
    assert_eq!(histories(&text), expected);
    assert!(!text.contains("Barred"), "{text}");
}

#[test]
fn a_seal_by_lead_shows_its_tickets_and_its_risk() {
    // Among five workers a ticket weighs two bits.
    let mut script = Script::new(5, &[VOTED], 2 * Bound::BIT);
    script.reply(0, 0, Some(RIGHT));
    let ((text, json), holder) = (script.audit(), script.asked(0)[0].worker);
    assert_eq!(histories(&text), ["run done aaaaaaaa at 4, sealed by lead at 4"]);
    assert_eq!(rows(&text, "TICKET HOLDER"), [format!("3 0 {} 2.00", holder.short())]);
    assert_eq!(rows(&text, "VOTED JOB"), ["1 1 1 0 1 0"]);
    assert!(text.contains("A seal by lead takes 2.00 bits."), "{text}");
    let ticket = json!({ "height": 3, "task": 0, "worker": holder, "weight": 2_048 });
    assert_eq!(json["job"]["tickets"], json!([ticket]));
}

#[test]
fn a_job_that_broke_its_bound_promises_nothing() {
    let mut script = Script::new(4, &[VOTED, VOTED], BY_COUNT);
    script.outvote_first(0);
    script.outvote_first(1);
    let (text, json) = script.audit();
    assert!(text.contains("its seals are void") && !text.contains("withstand"), "{text}");
    assert_eq!(json["job"]["summary"]["ending"], json!({ "type": "bound_broken", "liars": 1 }));
}
