//! Routes each block's notices to the accounts that listen.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use proctor_chain_sim::Head;
use proctor_contract::{Address, Audience, Notice};
use prometheus_client::metrics::counter::Counter;
use tokio::sync::mpsc;

use crate::wire::Encoded;

/// A subscriber with more than this waiting is dropped. It loses nothing but time, as a new
/// subscription begins with all that still holds.
const BACKLOG_UPDATES: usize = 4_096;
const BACKLOG_BYTES: usize = 32 << 20;
/// Subscribers that have left are swept out when the accounts have doubled, from this many.
const FIRST_SWEEP: usize = 64;

/// Those that read the notices of the same rules.
pub(super) struct Subscribers {
    rules: u16,
    by_account: HashMap<Address, Vec<Subscriber>>,
    sweep_at: usize,
    dropped: Counter,
}

struct Subscriber {
    updates: mpsc::Sender<Arc<Vec<u8>>>,
    backlog_bytes: Arc<AtomicUsize>,
}

/// One subscriber's encoded updates.
pub(crate) struct Updates {
    updates: mpsc::Receiver<Arc<Vec<u8>>>,
    backlog_bytes: Arc<AtomicUsize>,
}

impl Updates {
    /// `None` once the subscriber has fallen behind, or the node has stopped.
    pub(crate) async fn next(&mut self) -> Option<Arc<Vec<u8>>> {
        let update = self.updates.recv().await?;
        self.backlog_bytes.fetch_sub(update.len(), Ordering::Relaxed);
        Some(update)
    }
}

impl Subscriber {
    /// Queues an update, and tells whether there was room. Only what waits already counts, so that
    /// no update is too large for a subscriber that keeps up.
    fn offer(&self, update: &Arc<Vec<u8>>) -> bool {
        self.backlog_bytes.fetch_add(update.len(), Ordering::Relaxed) <= BACKLOG_BYTES
            && self.updates.try_send(update.clone()).is_ok()
    }
}

impl Subscribers {
    pub(super) fn new(rules: u16, dropped: Counter) -> Self {
        Self { rules, by_account: HashMap::new(), sweep_at: FIRST_SWEEP, dropped }
    }

    pub(super) fn add(&mut self, account: Address, head: &Head, standing: &[Notice]) -> Updates {
        if self.by_account.len() >= self.sweep_at {
            self.by_account.retain(|_, all| all.iter().any(|one| !one.updates.is_closed()));
            self.sweep_at = FIRST_SWEEP.max(2 * self.by_account.len());
        }
        let (sender, updates) = mpsc::channel(BACKLOG_UPDATES);
        let backlog_bytes = Arc::new(AtomicUsize::new(0));
        let subscriber = Subscriber { updates: sender, backlog_bytes: backlog_bytes.clone() };
        let mut encoded = Encoded::default();
        let readable = standing.iter().filter_map(|notice| notice.for_rules(self.rules));
        readable.for_each(|notice| encoded.push(&notice));
        subscriber.offer(&Arc::new(encoded.update(head, true)));
        let all = self.by_account.entry(account).or_default();
        all.retain(|one| !one.updates.is_closed());
        all.push(subscriber);
        Updates { updates, backlog_bytes }
    }

    /// Sends each subscriber the notices that are for it, in their order.
    pub(super) fn publish(&mut self, head: &Head, notices: &[(Audience, Notice)]) {
        let mut public = Encoded::default();
        let mut private: HashMap<Address, Encoded> = HashMap::new();
        for (audience, notice) in notices {
            let Some(notice) = &notice.for_rules(self.rules) else { continue };
            match audience {
                Audience::Account(account) if self.by_account.contains_key(account) => {
                    private.entry(*account).or_insert_with(|| public.clone()).push(notice);
                }
                Audience::Everyone => {
                    let mut one = Encoded::default();
                    one.push(notice);
                    private.values_mut().chain([&mut public]).for_each(|all| all.extend(&one));
                }
                _ => {}
            }
        }
        for (account, encoded) in &private {
            if let Some(all) = self.by_account.get_mut(account) {
                send(all, &Arc::new(encoded.update(head, false)), &self.dropped);
            }
        }
        if !public.is_empty() {
            let update = Arc::new(public.update(head, false));
            let others = self.by_account.iter_mut().filter(|(who, _)| !private.contains_key(who));
            others.for_each(|(_, all)| send(all, &update, &self.dropped));
        }
    }
}

fn send(subscribers: &mut Vec<Subscriber>, update: &Arc<Vec<u8>>, dropped: &Counter) {
    subscribers.retain(|subscriber| {
        let kept = subscriber.offer(update);
        dropped.inc_by((!kept && !subscriber.updates.is_closed()).into());
        kept
    });
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;
    use proctor_contract::{AttemptId, Ending, JobId, Tally, TaskId};

    use super::*;
    use crate::Update;

    const ANN: Address = Address([1; 32]);
    const BOB: Address = Address([2; 32]);

    fn heard(updates: &mut Updates) -> Vec<Vec<Notice>> {
        std::iter::from_fn(|| updates.next().now_or_never().flatten())
            .map(|bytes| borsh::from_slice::<Update>(&bytes).unwrap().notices)
            .collect()
    }

    fn notices<const N: usize>(jobs: [u64; N]) -> Vec<Notice> {
        jobs.map(|job| Notice::Lapsed(JobId(job))).into()
    }

    #[test]
    fn each_account_hears_its_own_and_everyones_notices_in_order() {
        let (mut subscribers, head) = (Subscribers::new(1, Counter::default()), Head::default());
        let mut ann = subscribers.add(ANN, &head, &notices([9]));
        let mut bob = subscribers.add(BOB, &head, &[]);
        let audiences = [Audience::Everyone, Audience::Account(ANN), Audience::Everyone];
        let block: Vec<_> = audiences.into_iter().zip(notices([1, 2, 3])).collect();
        subscribers.publish(&head, &block);
        subscribers.publish(&head, &block[1..2]);
        assert_eq!(heard(&mut ann), [notices([9]), notices([1, 2, 3]), notices([2])]);
        assert_eq!(heard(&mut bob), [notices([]), notices([1, 3])]);
    }

    #[test]
    fn a_reader_of_rules_1_hears_nothing_that_it_cannot_decode() {
        let ended = |ending| {
            let tally = Tally::default();
            let numbers = (0_u64, 3_u32, [0_u32; 5], tally, [0_u64; 2]);
            let bytes = borsh::to_vec(&(JobId(1), ANN, ANN, numbers, Some(ending))).unwrap();
            Notice::Ended(borsh::from_slice(&bytes).unwrap())
        };
        let barred = Notice::Barred(AttemptId { job: JobId(1), task: TaskId(0), number: 0 });
        let all = vec![barred, ended(Ending::BoundBroken { liars: 1 })];
        for (rules, expected) in [(1, vec![ended(Ending::DrawLimit)]), (2, all.clone())] {
            let (mut subscribers, head) =
                (Subscribers::new(rules, Counter::default()), Head::default());
            let mut ann = subscribers.add(ANN, &head, &all);
            let block: Vec<_> =
                all.iter().map(|one| (Audience::Account(ANN), one.clone())).collect();
            subscribers.publish(&head, &block);
            assert_eq!(heard(&mut ann), [expected.clone(), expected]);
        }
    }

    #[test]
    fn a_subscriber_that_falls_behind_is_dropped_and_the_others_go_on() {
        let (mut subscribers, head) = (Subscribers::new(1, Counter::default()), Head::default());
        let mut slow = subscribers.add(ANN, &head, &[]);
        let mut quick = subscribers.add(ANN, &head, &[]);
        for _ in 0..2 * BACKLOG_UPDATES {
            subscribers.publish(&head, &[(Audience::Everyone, Notice::Lapsed(JobId(1)))]);
            assert_eq!(heard(&mut quick).last(), Some(&notices([1])));
        }
        assert_eq!(heard(&mut slow).len(), BACKLOG_UPDATES);
        assert_eq!(slow.next().now_or_never(), Some(None));
        assert_eq!(subscribers.dropped.get(), 1);
    }

    #[test]
    fn one_update_of_any_size_passes_but_none_queues_behind_it() {
        let mut subscribers = Subscribers::new(1, Counter::default());
        let mut updates = subscribers.add(ANN, &Head::default(), &[]);
        let subscriber = &subscribers.by_account[&ANN][0];
        let large = Arc::new(vec![0; BACKLOG_BYTES + 1]);
        assert!(subscriber.offer(&large));
        while updates.next().now_or_never().is_some() {}
        assert!(subscriber.offer(&large));
        assert!(!subscriber.offer(&Arc::new(vec![0])));
    }

    #[test]
    fn accounts_that_have_left_are_forgotten() {
        let mut subscribers = Subscribers::new(1, Counter::default());
        for byte in 0..=255 {
            drop(subscribers.add(Address([byte; 32]), &Head::default(), &[]));
        }
        assert!(subscribers.by_account.len() <= FIRST_SWEEP);
    }
}
