//! Waves that are topped up, and the window for tickets.

use super::*;

/// Forty claimants with f = 8, where three tickets make the lead.
fn ticketed(tasks: usize) -> Rig {
    let mut rig =
        Rig::offering(40).start(sweep(VOTED, tasks), moving(), Bound::new(8, 6 * Bound::BIT));
    rig.settle();
    rig
}

impl Rig {
    fn settle(&mut self) {
        while self.state.awaits_beacon() {
            self.wait(0);
        }
    }
}

#[test]
fn r52_a_lost_voter_is_replaced_while_the_others_still_run() {
    let mut rig = Rig::offering(5).start(single(VOTED), moving(), against(2));
    let wave = rig.asked(0);
    assert_eq!(rig.play([withdraw(wave[0])]), "cancelled 0, assigned 0");
    assert_eq!(rig.play([rig.vote(wave[1], 0, RIGHT)]), "done 0");
    assert_eq!(rig.play([rig.vote(wave[2], 0, WRONG)]), "done 0, assigned 0");
}

#[test]
fn r53_tickets_are_drawn_late_from_those_with_room_and_weigh_accordingly() {
    let mut rig =
        Rig::offering(40).start(sweep(VOTED, 500), moving(), Bound::new(8, 6 * Bound::BIT));
    while rig.state.awaits_beacon() {
        let roomy: Vec<u8> = (0..40).filter(|number| rig.load(*number) < 5).collect();
        let before = rig.tickets().len();
        rig.wait(0);
        let weight = Bound::ticket_weight(roomy.len() as u32, 8);
        let drawn = &rig.tickets()[before..];
        assert!(drawn.iter().all(|(holder, its)| roomy.contains(holder) && *its == weight));
        assert_eq!(drawn.is_empty(), roomy.len() < 27);
    }
    assert!((120..220).contains(&rig.tickets().len()));
    assert_eq!(rig.idle().0, ALLOWANCE_MS);
}

#[test]
fn r47_a_ticket_never_moves() {
    let mut rig = ticketed(12);
    rig.wait(1_000);
    assert!((0..40).any(|number| rig.load(number) > 1));
    assert_eq!(rig.join(40, 8), "");
}

#[test]
fn r53_liars_on_full_lanes_do_not_hold_the_window_shut() {
    let bound = Bound::new(15, Bound::BIT);
    let mut rig = Rig::offering(40).start(sweep(VOTED, 300), moving(), bound);
    for _ in 0..2_000 {
        let busy = (15..40).filter_map(|number| Some((number, *rig.lane(number).first()?)));
        let votes: Vec<_> = busy.map(|(number, task)| rig.vote(number, task, RIGHT)).collect();
        if votes.is_empty() && !rig.state.awaits_beacon() {
            break;
        }
        rig.play(votes);
    }
    let last = rig.history.iter().filter_map(Event::attempt).map(|(attempt, _)| attempt.task).max();
    assert_eq!(last, Some(TaskId(299)));
}

#[test]
fn r50_the_tickets_behind_a_straggler_are_overdue_with_it_and_count_against() {
    let mut rig = ticketed(12);
    let slow = (0..40).max_by_key(|number| rig.load(*number)).unwrap();
    let lane = rig.lane(slow);
    let others = rig.asked(lane[0]).into_iter().filter(|number| *number != slow);
    rig.play(others.map(|number| rig.vote(number, lane[0], RIGHT)).collect::<Vec<_>>());
    let told: Vec<_> = lane.iter().map(|task| format!("slow {task}")).collect();
    assert_eq!(rig.wait(GRACE_MS), told.join(", "));
    let before = rig.tickets().len();
    rig.settle();
    assert!(rig.tickets().len() >= before + 2 * lane.len());
    assert!(lane.iter().all(|task| rig.asked(*task).contains(&slow)));
}

#[test]
fn r52_a_voter_that_is_lost_during_a_delayed_draw_is_replaced_too() {
    let params = Params { draw_delay: 1, ..Params::default() };
    let mut rig = Rig::new(params, 6).start(single(VOTED), moving(), against(2));
    rig.settle();
    let wave = rig.asked(0);
    rig.play([withdraw(wave[0])]);
    rig.play([withdraw(wave[1])]);
    rig.settle();
    assert_eq!(rig.asked(0).len(), 3);
}

#[test]
fn r50_liars_that_fill_the_load_limit_still_become_overdue() {
    let mut rig = Rig::offering(3).start(sweep(VOTED, 3_000), moving(), against(2));
    while rig.load(0) > 0 {
        let own = rig.open.iter().filter(|(_, assignee)| **assignee == worker(0));
        let done = |(attempt, _): (&AttemptId, _)| Operation::Done {
            attempt: *attempt,
            outputs: vec![RIGHT],
        };
        rig.play(own.map(|open| (worker(0), done(open))).collect::<Vec<_>>());
    }
    assert!(rig.summary().tally.done < 3_000);
    assert!(rig.wait(GRACE_MS).starts_with("slow"));
}

#[test]
fn r53_a_full_lane_keeps_its_worker_from_the_draw_only_if_it_is_slow() {
    let is_overfilled = |took_ms: u64| {
        let mut rig = ticketed(500);
        let full = (0..40).find(|number| rig.load(*number) == 5).unwrap();
        let task = rig.lane(full)[0];
        let other = rig.asked(task).into_iter().find(|number| *number != full).unwrap();
        rig.now_ms += 1_000;
        rig.play([rig.vote(other, task, RIGHT)]);
        rig.work(full, took_ms - 1_000);
        for _ in 0..20 {
            let busy = (0..40).filter(|number| *number != full && rig.load(*number) > 0);
            rig.play(busy.map(|it| rig.vote(it, rig.lane(it)[0], RIGHT)).collect::<Vec<_>>());
        }
        rig.load(full) > 8
    };
    assert_eq!([1_250, 1_251].map(is_overfilled), [true, false]);
}
