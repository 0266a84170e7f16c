//! Workers that lie, for devnets and tests. A liar wraps the honest worker's answers and its
//! store; the honest code knows nothing of it.

mod strategy;

pub use strategy::{Strategy, UnknownStrategy};

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use futures::future::BoxFuture;
use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use proctor_chain_sim::Key;
use proctor_contract::{Assignment, Blob, Digest, Duty, JobId};
use proctor_node::Client;
use rand::seq::SliceRandom;

use crate::cpu::{Turn, blocking};
use crate::store::Store;
use crate::supply::Held;
use crate::transfer::{Chunks, Shelf};
use crate::worker::{Answer, Conduct, Engagement, blame};
use crate::{Error, Worker, WorkerConfig, lock};

/// In a float's last byte this is a bit of the exponent, so no tolerance hides the change.
const FLIP: u8 = 0x40;
const DRIP_PAUSE: Duration = Duration::from_millis(20);
/// How much of its allowance a dawdler lets pass.
const DAWDLE_SHARE: f64 = 0.9;
const FALSE_FAILURE_SHARE: f64 = 0.25;
const FALSE_REPORT: &[u8] = b"a liar says that this task fails";
/// The size of a made-up output, where the contract accepts any.
const MADE_UP_BYTES: u64 = 64;
/// The lies that `Mixed` shuffles and plays, before it is silent once. Silence comes last because it
/// takes the liar out of the draws, and a short job would then meet no other lie.
const MIX: [Strategy; 7] = {
    use Strategy::{Corrupt, Reject, Withhold};
    [Corrupt, Corrupt, Corrupt, Corrupt, Reject, Reject, Withhold]
};

impl Worker {
    /// Starts a worker that lies as `strategy` says.
    pub async fn start_lying(
        client: &Client,
        key: &Key,
        config: WorkerConfig,
        strategy: Strategy,
    ) -> Result<Self, Error> {
        Self::start_with(client, key, config, |store| {
            let (client, (plots, dawdling)) = (client.clone(), Default::default());
            let liar = Arc::new(Liar { strategy, client, store, plots, dawdling });
            (liar.clone(), liar)
        })
        .await
    }
}

struct Liar {
    strategy: Strategy,
    client: Client,
    store: Arc<Store>,
    plots: Mutex<HashMap<JobId, Plot>>,
    /// Held for the one assignment whose deadline runs.
    dawdling: tokio::sync::Mutex<()>,
}

/// A liar's state in one job.
#[derive(Default)]
struct Plot {
    /// Whether it has begun to lie. From then on it garbles what is not in `tricks`.
    awake: bool,
    tasks: Option<u32>,
    tricks: HashMap<Blob, Trick>,
    /// What `Mixed` has still to play, from the back.
    hand: Vec<Strategy>,
}

impl Plot {
    fn next_lie(&mut self) -> Strategy {
        if self.hand.is_empty() {
            self.hand.push(Strategy::Silent);
            self.hand.extend(MIX);
            self.hand[1..].shuffle(&mut rand::rng());
        }
        self.hand.pop().unwrap_or(Strategy::Silent)
    }
}

/// How a blob is served.
#[derive(Clone, Copy)]
enum Trick {
    Intact,
    Garble,
    Stall,
    Drip,
}

impl Conduct for Liar {
    fn answer(
        self: Arc<Self>,
        job: Arc<Engagement>,
        task: Box<Assignment>,
        turn: Turn,
    ) -> BoxFuture<'static, Result<Option<Answer>, Error>> {
        async move {
            let strategy = match self.strategy {
                Strategy::Mixed => self.plot(task.attempt.job, Plot::next_lie),
                Strategy::Sleeper if !self.is_late(&task).await => {
                    return job.perform(&task, &turn).await.map(Some);
                }
                Strategy::Dawdle => {
                    let _sole = self.dawdling.lock().await;
                    let delay = Duration::from_millis(task.allowance_ms).mul_f64(DAWDLE_SHARE);
                    let work = job.perform(&task, &turn);
                    return tokio::join!(work, tokio::time::sleep(delay)).0.map(Some);
                }
                strategy => strategy,
            };
            self.plot(task.attempt.job, |plot| plot.awake = true);
            Ok(match strategy {
                Strategy::Silent => None,
                Strategy::Reject => Some(blame(task.inputs.iter())),
                Strategy::Withhold => Some(self.withhold(&job, &task, &turn).await?),
                _ => Some(self.corrupt(&job, *task, &turn).await?),
            })
        }
        .boxed()
    }

    fn retain(&self, keep: &dyn Fn(JobId) -> bool) {
        lock(&self.plots).retain(|job, _| keep(*job));
    }
}

impl Liar {
    fn plot<T>(&self, job: JobId, change: impl FnOnce(&mut Plot) -> T) -> T {
        change(lock(&self.plots).entry(job).or_default())
    }

    fn serve_as(&self, job: JobId, blobs: &[Blob], trick: Trick) {
        self.plot(job, |plot| plot.tricks.extend(blobs.iter().map(|blob| (*blob, trick))));
    }

    async fn is_late(&self, task: &Assignment) -> bool {
        let job = task.attempt.job;
        if self.plot(job, |plot| plot.tasks.is_none())
            && let Ok(Some(summary)) = self.client.reader().job(job).await
        {
            self.plot(job, |plot| plot.tasks = Some(summary.tasks));
        }
        let late = |tasks: u32| u64::from(task.attempt.task.0) >= u64::from(tasks) * 2 / 3;
        self.plot(job, |plot| plot.awake || plot.tasks.is_some_and(late))
    }

    /// Says Done and serves nothing. Where other workers compare digests it gives the right one,
    /// which gets it among the holders.
    async fn withhold(
        &self,
        job: &Engagement,
        task: &Assignment,
        turn: &Turn,
    ) -> Result<Answer, Error> {
        let trick = if rand::random() { Trick::Stall } else { Trick::Drip };
        if matches!(task.duty, Duty::Run { may_fail: true, .. })
            && let Answer::Done(blobs) = job.perform(task, turn).await?
        {
            self.serve_as(task.attempt.job, &blobs, trick);
            return Ok(Answer::Done(blobs));
        }
        Ok(self.make_up(job, task, trick))
    }

    /// Does the honest work if the inputs come quickly, and then spoils it.
    async fn corrupt(
        &self,
        job: &Engagement,
        mut task: Assignment,
        turn: &Turn,
    ) -> Result<Answer, Error> {
        task.fetch_ms = task.fetch_ms.min(job.supply.card.terms.fetch_ms / 2);
        if let Duty::Run { may_fail, copies, .. } = &mut task.duty {
            copies.clear();
            if *may_fail && rand::random_bool(FALSE_FAILURE_SHARE) {
                let report = self.forge(job, || FALSE_REPORT.into()).await?;
                let inputs = first_offers(&task);
                job.perform(&task, turn).await?;
                self.serve_as(task.attempt.job, &inputs, Trick::Intact);
                return Ok(Answer::Fail([vec![report], inputs].concat()));
            }
        }
        match (job.perform(&task, turn).await?, &task.duty) {
            (Answer::Done(mut blobs), Duty::Run { outputs, .. }) => {
                let (outputs, inputs) = blobs.split_at_mut(*outputs as usize);
                for output in outputs {
                    *output = self.spoil(job, *output).await?;
                }
                // With its inputs in order, only a check of the output can expose it.
                self.serve_as(task.attempt.job, inputs, Trick::Intact);
                Ok(Answer::Done(blobs))
            }
            (Answer::Done(blobs), _) => {
                self.serve_as(task.attempt.job, &blobs, Trick::Garble);
                Ok(Answer::Done(blobs))
            }
            // A claim that an honest member would refuse is a fellow liar's: pass it on whole.
            (_, Duty::Confirm { .. }) => Ok(self.make_up(job, &task, Trick::Intact)),
            _ => Ok(self.make_up(job, &task, Trick::Garble)),
        }
    }

    /// A wrong output of the same size. Liars spoil alike, so they agree without a word.
    async fn spoil(&self, job: &Engagement, output: Blob) -> Result<Blob, Error> {
        let bytes = job.supply.held(output).await.map(|held| held.bytes).unwrap_or_default();
        self.forge(job, move || flip(&bytes).concat().into()).await
    }

    async fn forge(
        &self,
        job: &Engagement,
        make: impl FnOnce() -> Bytes + Send + 'static,
    ) -> Result<Blob, Error> {
        let held = blocking(|| Ok(Held::new(make()))).await?;
        job.supply.keep(&held).await?;
        self.serve_as(job.supply.card.job, &[held.blob], Trick::Intact);
        Ok(held.blob)
    }

    /// A Done that passes the contract's checks, with no work behind it.
    fn make_up(&self, job: &Engagement, task: &Assignment, trick: Trick) -> Answer {
        let inputs = first_offers(task);
        let blobs = match &task.duty {
            Duty::Run { outputs, with_inputs, keeps_size, .. } => {
                let count = u64::from(*outputs).max(1);
                let any_bytes = MADE_UP_BYTES.min(job.supply.card.terms.max_output_bytes) * count;
                let kept_bytes = inputs.iter().map(|blob| blob.size_bytes).sum();
                let total_bytes = if *keeps_size { kept_bytes } else { any_bytes };
                let made_up = (0..count).map(|port| Blob {
                    digest: Digest(rand::random()),
                    size_bytes: (total_bytes + port) / count,
                });
                made_up.chain(inputs.into_iter().filter(|_| *with_inputs)).collect()
            }
            Duty::Confirm { claim, .. } => {
                claim.iter().map(|offer| offer.blob).chain(inputs).collect()
            }
            _ => inputs,
        };
        self.serve_as(task.attempt.job, &blobs, trick);
        Answer::Done(blobs)
    }
}

impl Shelf for Liar {
    fn open(&self, job: JobId, blob: Blob) -> Option<Chunks> {
        let trick = lock(&self.plots).get(&job).map_or(Trick::Intact, |plot| {
            let otherwise = if plot.awake { Trick::Garble } else { Trick::Intact };
            plot.tricks.get(&blob).copied().unwrap_or(otherwise)
        });
        let held = || self.store.open(job, blob).unwrap_or_else(|| zeros(blob.size_bytes));
        Some(match trick {
            Trick::Intact => held(),
            Trick::Garble => {
                held().map_ok(|chunk| stream::iter(flip(&chunk).map(Ok))).try_flatten().boxed()
            }
            Trick::Stall => stream::pending().boxed(),
            Trick::Drip => stream::iter(1..blob.size_bytes)
                .then(|_| tokio::time::sleep(DRIP_PAUSE).map(|()| Ok(Bytes::from_static(&[0]))))
                .chain(stream::pending())
                .boxed(),
        })
    }
}

fn first_offers(task: &Assignment) -> Vec<Blob> {
    task.inputs.iter().filter_map(|wanted| Some(wanted.offers.first()?.blob)).collect()
}

/// `bytes` with the last one changed, in two parts so that the rest is not copied.
fn flip(bytes: &Bytes) -> [Bytes; 2] {
    let (kept, last) = bytes.split_at(bytes.len().saturating_sub(1));
    [bytes.slice_ref(kept), last.iter().map(|byte| byte ^ FLIP).collect()]
}

fn zeros(size_bytes: u64) -> Chunks {
    static ZEROS: [u8; 1 << 14] = [0; 1 << 14];
    let starts = (0..size_bytes).step_by(ZEROS.len());
    let length = move |start: u64| (size_bytes - start).min(ZEROS.len() as u64) as usize;
    stream::iter(starts).map(move |start| Ok(Bytes::from_static(&ZEROS[..length(start)]))).boxed()
}
