//! Who gets the slots, on virtual time.

use std::time::{Duration, Instant};

use proctor_contract::{Address, JobId};
use tokio::sync::oneshot::error::TryRecvError;

use crate::slots::{Entry, Grant, STUCK, Slots};

const TICK: Duration = Duration::from_millis(1);

/// Work that never ends, and offers its slot after every `slice_ticks`.
struct Spinner {
    entry: Entry,
    slice_ticks: u32,
    grant: Option<Grant>,
    ticks: u32,
}

struct Machine {
    slots: Slots,
    now: Instant,
    places: u64,
    spinners: Vec<Spinner>,
}

impl Machine {
    fn new(slot_count: usize) -> Self {
        let now = Instant::now();
        Self { slots: Slots::new(slot_count, now), now, places: 0, spinners: Vec::new() }
    }

    /// An entry that is still fetching.
    fn open(&mut self, account: u8, job: u64) -> Entry {
        self.places += 1;
        let entry = Entry { job: JobId(job), place: self.places };
        self.slots.open(entry, Address([account; 32]), self.now);
        entry
    }

    fn begin(&mut self, entry: Entry, slice_ticks: u32) {
        let grant = Some(self.slots.ask(entry, self.now));
        self.spinners.push(Spinner { entry, slice_ticks, grant, ticks: 0 });
    }

    fn spin(&mut self, account: u8, job: u64) {
        let entry = self.open(account, job);
        self.begin(entry, 25);
    }

    /// The percentage of a slot that each spinner gets, in the order in which they began.
    fn shares(&mut self, time: Duration) -> Vec<u32> {
        let before: Vec<u32> = self.spinners.iter().map(|spinner| spinner.ticks).collect();
        let ticks = (time.as_millis() / TICK.as_millis()) as u32;
        for _ in 0..ticks {
            self.slots.deal(self.now);
            for spinner in &mut self.spinners {
                spinner.grant.take_if(|grant| grant.try_recv().is_ok());
            }
            self.now += TICK;
            for spinner in self.spinners.iter_mut().filter(|spinner| spinner.grant.is_none()) {
                spinner.ticks += 1;
                if spinner.ticks % spinner.slice_ticks == 0 {
                    spinner.grant = Some(self.slots.offer(spinner.entry, self.now));
                }
            }
        }
        self.spinners
            .iter()
            .zip(before)
            .map(|(now, then)| (now.ticks - then) * 100 / ticks)
            .collect()
    }

    #[track_caller]
    fn settles_at(&mut self, expected: &[u32]) {
        let shares = self.shares(Duration::from_secs(20));
        let near = shares.iter().zip(expected).all(|(share, due)| share.abs_diff(*due) <= 4);
        assert!(near && shares.len() == expected.len(), "{shares:?}");
    }
}

#[test]
fn accounts_share_alike_however_many_jobs_they_have() {
    let mut machine = Machine::new(1);
    machine.open(9, 9);
    (1..=4).for_each(|job| machine.spin(1, job));
    machine.spin(2, 5);
    machine.settles_at(&[12, 12, 12, 12, 50]);
}

#[test]
fn several_slots_are_shared_alike_and_none_idles() {
    let mut machine = Machine::new(4);
    (0..4).for_each(|_| machine.spin(1, 1));
    machine.settles_at(&[100; 4]);
    (0..4).for_each(|_| machine.spin(2, 2));
    machine.settles_at(&[100, 100, 0, 0, 100, 100, 0, 0]);
}

#[test]
fn short_slices_get_as_much_time_as_long_ones() {
    let mut machine = Machine::new(1);
    machine.spin(1, 1);
    let brief = machine.open(2, 2);
    machine.begin(brief, 1);
    machine.settles_at(&[50, 50]);
}

#[test]
fn the_oldest_keeps_half_of_a_slot_among_many_accounts() {
    let mut machine = Machine::new(1);
    (1..=6).for_each(|account| machine.spin(account, account.into()));
    machine.settles_at(&[50, 10, 10, 10, 10, 10]);
}

#[test]
fn within_a_job_the_first_entries_displace_later_ones_and_no_other_does() {
    let mut machine = Machine::new(2);
    let entries = [(); 5].map(|()| machine.open(1, 1));
    [4, 3, 2].into_iter().for_each(|number| machine.begin(entries[number], 25));
    machine.settles_at(&[100, 100, 0]);
    [1, 0].into_iter().for_each(|number| machine.begin(entries[number], 25));
    machine.settles_at(&[0, 0, 0, 100, 100]);
}

#[test]
fn only_the_oldest_runs_beside_work_that_never_offers_its_slot() {
    let mut machine = Machine::new(1);
    let (oldest, stuck) = (machine.open(1, 1), machine.open(2, 2));
    machine.begin(stuck, u32::MAX);
    machine.begin(oldest, 25);
    machine.spin(3, 3);
    assert_eq!(machine.shares(STUCK), [100, 0, 0]);
    machine.settles_at(&[100, 100, 0]);
}

#[test]
fn paused_work_that_nobody_wants_is_woken_without_a_slot() {
    let Machine { mut slots, now, .. } = Machine::new(1);
    let [first, later] = [1, 2].map(|place| Entry { job: JobId(1), place });
    [first, later].into_iter().for_each(|entry| slots.open(entry, Address::default(), now));
    let _grants = [later, first].map(|entry| slots.ask(entry, now));
    let mut paused = slots.offer(later, now);
    assert_eq!(paused.try_recv(), Err(TryRecvError::Empty));
    slots.close(later, now);
    assert_eq!(paused.try_recv(), Err(TryRecvError::Closed));
}
