//! Gets one blob from whichever of its holders gives good bytes first.
//!
//! The best holder is asked alone. The next joins in whenever no transfer is on course to finish
//! in half of the time, so one that withholds or drips cannot use up the time of those behind it.
//! When the time is over, only transfers that make progress go on, into *overtime*.

use std::collections::VecDeque;
use std::task::Poll;
use std::time::Duration;

use futures::FutureExt;
use futures::future::poll_fn;
use proctor_contract::{Offer, Policy};
use tokio::time::{Instant, timeout};

use super::standing::Standing;
use super::trial::Trial;
use super::{Errand, Held, Need, Setback, Supply, Test};

/// Transfers under way for one blob.
const MAX_TRIALS: usize = 16;
const SHORTEST_TICK: Duration = Duration::from_millis(5);

struct Race<'a> {
    errand: Errand<'a>,
    test: Option<Test<'a>>,
    need: Need,
    waiting: VecDeque<Offer>,
    trials: Vec<Trial<'a>>,
    tick: Duration,
    /// No other holder is asked while a transfer is on course to take no longer than this.
    goal: Duration,
    /// For the network, so far.
    waited: Duration,
    /// When even overtime ends.
    limit: Duration,
}

impl<'a> Errand<'a> {
    pub(super) async fn race(
        self,
        offers: &[Offer],
        test: Option<Test<'a>>,
        need: Need,
    ) -> Result<Option<Held>, Setback> {
        for offer in offers {
            if self.supply.verdict(test, offer.blob) == Some(true)
                && let Some(held) = self.supply.held(offer.blob).await
            {
                return Ok(Some(held));
            }
        }
        let waiting = self.supply.shortlist(offers, test, need);
        let shares = u32::try_from(2 * waiting.len()).unwrap_or(u32::MAX).max(1);
        let tick = (self.time / shares).min(self.supply.base_time() / 8).max(SHORTEST_TICK);
        let (goal, limit) = (self.time / 2, self.supply.longest_time(need).max(self.time));
        let (trials, waited) = Default::default();
        Race { errand: self, test, need, waiting, trials, tick, goal, waited, limit }.run().await
    }
}

impl Race<'_> {
    async fn run(mut self) -> Result<Option<Held>, Setback> {
        loop {
            while !self.trials.iter().any(|trial| self.promising(trial)) && self.ask_next() {}
            if self.trials.is_empty() {
                return Ok(None);
            }
            let began = Instant::now();
            let checking = self.trials.iter().any(Trial::arrived);
            if let Ok(ended) = timeout(self.tick, first_to_end(&mut self.trials)).await
                && let Some(held) = ended?
            {
                let outrun = self.trials.iter().filter(|trial| !self.promising(trial));
                outrun.for_each(|trial| self.errand.supply.note(trial.offer, Standing::Slow));
                return Ok(Some(held));
            }
            // Time in a check, or in which this process did not run, is not the holder's fault.
            if !checking && !self.trials.iter().any(Trial::arrived) {
                self.wait(began.elapsed().min(2 * self.tick));
            }
        }
    }

    fn promising(&self, trial: &Trial) -> bool {
        trial.promising(self.tick, self.goal)
    }

    fn in_overtime(&self) -> bool {
        !self.waited.is_zero() && self.waited >= self.errand.time
    }

    /// Says whether there was a holder to ask, and room for it.
    fn ask_next(&mut self) -> bool {
        if self.trials.len() < MAX_TRIALS
            && let Some(offer) = self.waiting.pop_front()
        {
            let credit = if self.in_overtime() { self.errand.time } else { Duration::ZERO };
            self.trials.push(Trial::new(self.errand, offer, self.test, self.need, credit));
            return true;
        }
        false
    }

    /// Lets time pass, and gives up the transfers that have had theirs.
    fn wait(&mut self, waited: Duration) {
        let Errand { supply, turn, time, .. } = self.errand;
        let was_in_overtime = self.in_overtime();
        self.waited += waited;
        self.trials.iter_mut().for_each(|trial| trial.wait(waited, time));
        let may_overrun = self.waited.max(time) < self.limit;
        let goes_on = |trial: &Trial| may_overrun && trial.progresses();
        for trial in self.trials.extract_if(.., |each| each.confirms_doubt(time) && !goes_on(each))
        {
            supply.note(trial.offer, Standing::Slow);
        }
        if !self.in_overtime() {
            return;
        }
        let seen = if self.need == Need::Required { Standing::Stalled } else { Standing::Slow };
        for trial in self.trials.extract_if(.., |trial| !goes_on(trial)) {
            supply.note(trial.offer, seen);
        }
        if !may_overrun || (!was_in_overtime && self.trials.is_empty()) {
            self.waiting.clear();
        } else if !was_in_overtime {
            self.narrow();
        }
        if supply.party.has_deadlines && turn.is_oldest() {
            let offers = self.trials.iter().map(|trial| trial.offer);
            let blamable = offers.filter(|offer| offer.holder != supply.card.source.address);
            blamable.for_each(|offer| supply.flights.note_overrun(offer));
        }
    }

    /// The slow link may be our own, so the best transfer gets it to itself. The others are asked
    /// again if it falls behind half the pace of the second best.
    fn narrow(&mut self) {
        self.trials.sort_by_key(|trial| trial.forecast().unwrap_or(Duration::MAX));
        let Some(second) = self.trials.get(1).and_then(Trial::forecast) else { return };
        self.goal = second.saturating_mul(2);
        let behind = self.trials.extract_if(1.., |trial| trial.forecast().is_some());
        let behind: Vec<Offer> = behind.map(|trial| trial.offer).collect();
        // Those for which there was no room may be better than all of these.
        while self.ask_next() {}
        self.waiting.extend(behind);
    }
}

impl Supply {
    /// The time to fetch at a task's first attempt.
    pub(super) fn base_time(&self) -> Duration {
        Duration::from_millis(self.card.terms.fetch_ms)
    }

    /// How long a transfer that makes progress is of use. A worker must send its Reject while its
    /// attempt is open, or a holder that is a little too slow would never be replaced.
    fn longest_time(&self, need: Need) -> Duration {
        let terms = &self.card.terms;
        match (need, self.party.has_deadlines, terms.policy) {
            (Need::Required, false, _) => Duration::MAX,
            (Need::Required, true, Policy::Auto) => {
                let run = Duration::from_millis(terms.run_ms);
                let allowance = self.base_time().saturating_add(run);
                allowance.saturating_mul(terms.max_stretch.into()).saturating_sub(run)
            }
            _ => Duration::ZERO,
        }
    }

    /// The offers that are worth a try, best first.
    fn shortlist(&self, offers: &[Offer], test: Option<Test>, need: Need) -> VecDeque<Offer> {
        let worst = if need == Need::Optional { Standing::Lagging } else { Standing::Stalled };
        let rank = |offer: &Offer| {
            let held = self.party.store.holds(self.card.job, offer.blob);
            (!held).then(|| self.standings.of(offer.holder))
        };
        let mut ranked: Vec<_> = offers.iter().map(|offer| (rank(offer), *offer)).collect();
        ranked.retain(|(rank, offer)| {
            *rank <= Some(worst)
                && offer.blob.size_bytes <= self.party.memory_bytes
                && self.verdict(test, offer.blob) != Some(false)
        });
        ranked.sort_by_key(|(rank, _)| *rank);
        ranked.into_iter().map(|(_, offer)| offer).collect()
    }

    /// The source is trusted, and there is no other, so it keeps no standing.
    pub(super) fn note(&self, offer: Offer, seen: Standing) {
        if offer.holder != self.card.source.address {
            self.standings.note(offer.holder, seen);
        }
    }
}

/// Takes the first trial to end out of `trials`.
async fn first_to_end(trials: &mut Vec<Trial<'_>>) -> Result<Option<Held>, Setback> {
    poll_fn(|cx| {
        for place in 0..trials.len() {
            if let Poll::Ready(outcome) = trials[place].outcome.poll_unpin(cx) {
                trials.swap_remove(place);
                return Poll::Ready(outcome);
            }
        }
        Poll::Pending
    })
    .await
}
