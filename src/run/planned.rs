//! A job file, planned for one network: how many workers it takes, and what the user should know.

use proctor_worker::DevnetConfig;
use proctor_workloads::wasm::{Assurance, Forecast, Job, News, Outline, Rounds};
use proctor_workloads::{Error, Journal, Layout, Plan, Shape};

use super::Terms;
use crate::promise::Promise;
use crate::session::Order;
use crate::words::count;

/// A devnet that grows may gain liars, and then the job needs more again. Where the honest are the
/// majority, that ends in a few rounds.
const GROWTH_ROUNDS: usize = 12;

pub(super) struct Planned {
    /// Of all its jobs, the one that needs the most workers.
    pub(super) plan: Plan,
    jobs: u64,
    assurance: Assurance,
    outline: Outline,
    /// For an embedded devnet, of the size that it will have.
    pub(super) layout: Layout,
}

impl Planned {
    pub(super) fn new(terms: &Terms, job: &Job, layout: &Layout) -> Result<Self, Error> {
        let mut planned = Self::for_layout(terms, job, layout)?;
        let sizes_itself = terms.settings.network.devnet().is_some_and(|it| it.sizes_itself());
        if let Some(devnet) = terms.settings.devnet().filter(|_| sizes_itself) {
            planned = planned.grown(terms, job, devnet)?;
        }
        let notes = planned.warnings();
        planned.plan.notes.extend(notes);
        if let Some(place) = &terms.options.dot {
            let dot = job.dot(&terms.assurance(), &terms.assume(&planned.layout))?;
            place.write(|out| out.write_all(dot.as_bytes()))?;
        }
        Ok(planned)
    }

    fn for_layout(terms: &Terms, job: &Job, layout: &Layout) -> Result<Self, Error> {
        let (assurance, assumed) = (terms.assurance(), terms.assume(layout));
        let (plan, outline, jobs) = if terms.settings.target.is_some() {
            job.plan_whole(&assurance, &assumed).map(|(plan, outline)| (plan, outline, 1))?
        } else {
            let Forecast { plan, outline, jobs, .. } = job.forecast(&assurance, &assumed)?;
            (plan, outline, jobs)
        };
        Ok(Self { plan, jobs, assurance, outline, layout: *layout })
    }

    /// Opens the job with the results that `journal` has of it.
    pub(super) fn rounds(
        &self,
        terms: &Terms,
        job: Job,
        journal: Journal,
        listener: impl Fn(News) + Send + Sync + 'static,
    ) -> Result<Rounds, Error> {
        let demand = (&self.assurance, &terms.assume(&self.layout), &self.outline);
        Rounds::new((job, terms.options.rounds.clone()), demand, journal, listener)
    }

    /// The plan for an embedded devnet whose honest workers can finish the job by themselves, and
    /// whose liars cannot crowd its lists. If no size is enough, it is the plan as it was,
    /// provided that the job can start at all.
    fn grown(self, terms: &Terms, job: &Job, mut devnet: DevnetConfig) -> Result<Self, Error> {
        let mut expected = self.assurance;
        expected.tolerate = expected.tolerate.min(devnet.byzantine);
        let ample = expected.ample_workers(self.outline.list_members);
        let (mut least, mut latest) = (devnet.workers.max(ample), None);
        for _ in 0..GROWTH_ROUNDS {
            let planned = latest.as_ref().unwrap_or(&self);
            let has_enough = |workers: &u32| {
                devnet.workers = *workers;
                workers - devnet.liars() >= planned.agreeing()
            };
            match (least..=DevnetConfig::MAX_WORKERS).find(has_enough) {
                Some(workers) if workers == planned.layout.workers => {
                    return Ok(latest.unwrap_or(self));
                }
                Some(workers) => least = workers,
                None => break,
            }
            latest = Some(Self::for_layout(terms, job, &terms.settings.layout_on(&devnet))?);
        }
        if self.plan.min_claimants > self.layout.workers {
            return Err(Error::Input(format!(
                "no devnet of up to {} workers has enough honest ones for this job; ask for less \
                 with {}, or lower --byzantine",
                DevnetConfig::MAX_WORKERS,
                if self.layout.relays.is_some() { "--relays" } else { "--liars" }
            )));
        }
        Ok(self)
    }

    pub(super) fn promise(&self) -> Promise {
        Promise::planned(&self.outline)
    }

    fn liars(&self) -> u32 {
        self.outline.liars.unwrap_or(0)
    }

    /// The honest workers that it takes to settle any outcome, a failure included.
    fn agreeing(&self) -> u32 {
        if self.plan.bound.is_some() { self.liars() + 1 } else { self.outline.list_members }
    }

    /// Wherever the job gets less than a user may think.
    fn warnings(&self) -> Vec<String> {
        let (Self { layout, outline, .. }, mut notes) = (self, Vec::new());
        let known = layout.census.map_or(0, |census| census.known_liars);
        let crew = format!("{known} of {} lie", count(layout.workers, "worker"));
        if self.plan.bound.is_none() && layout.shape == Shape::Lean && layout.relays.is_none() {
            notes.push(
                "this chain has no votes yet, so tasks are confirmed one after another; its \
                 operator can change that with `proctor upgrade`"
                    .into(),
            );
        }
        if self.liars() == 0 || outline.risk > self.assurance.risk {
            notes.push(self.promise().to_string());
        } else if known > self.liars() {
            notes.push(format!(
                "{crew}, and this job withstands {}: they may get a wrong result through, or keep \
                 the job from finishing",
                self.liars()
            ));
        } else if known > 0 && layout.workers.saturating_sub(known) < self.plan.min_claimants {
            let needed = self.plan.min_claimants;
            notes.push(format!(
                "{crew} and {needed} must agree, so they can keep the job from finishing"
            ));
        }
        notes
    }

    /// The one job for a separate target.
    pub(super) fn into_order(self, job: &Job) -> Order {
        let (outline, workers) = (Some(self.outline), Some(self.layout.workers));
        Order { plan: self.plan, outline, workers, slow_modules: job.slow_modules() }
    }

    /// What a dry run says of the tasks that are done already.
    pub(super) fn describe_reuse(&self, terms: &Terms, rounds: &Rounds) -> Result<String, Error> {
        let done @ 1.. = rounds.kept_count() else { return Ok(String::new()) };
        let Outline { executions, checks, .. } =
            rounds.forecast(&terms.assume(&self.layout))?.outline;
        let (executions, checks) = (count(executions, "execution"), count(checks, "check"));
        Ok(format!("Reused   {}, which leaves {executions} and {checks}\n", count(done, "task")))
    }

    pub(super) fn describe(&self) -> String {
        let Self { plan, outline, layout, .. } = self;
        let mut tasks = count(outline.tasks, "task");
        if outline.added_relays > 0 {
            tasks += &format!(" and {}", count(outline.added_relays, "relay"));
        }
        let shape = match self.jobs {
            1 => format!(", span {}", outline.span),
            jobs => format!(" in {}", count(jobs, "job")),
        };
        let (executions, checks) =
            (count(outline.executions, "execution"), count(outline.checks, "check"));
        let method = match (plan.bound, outline.voters) {
            (None, _) => format!("Lists    up to {}", count(outline.list_members - 1, "relay")),
            (_, 0) => "Votes    only on a failure".into(),
            (_, voters) => format!("Votes    {} for a task", count(voters, "worker")),
        };
        let mut workers = format!("{}; it needs {}", layout.workers, plan.min_claimants);
        let liars = count(self.liars(), "liar");
        workers += &match (self.liars(), plan.bound) {
            (0, _) => String::new(),
            (f, Some(_)) => format!(", and {} to finish among {liars}", plan.min_claimants + f),
            // Honest members leave a list's draws, and liars who reject stay in them.
            (f, None) => {
                let ample = outline.list_members + 2 * f;
                format!("; with fewer than {ample}, {liars} can keep its lists from filling")
            }
        };
        [
            format!("Graph    {tasks}{shape}\n"),
            format!("Work     {executions} and {checks} if nobody lies\n"),
            format!("{method}\n"),
            format!("Workers  {workers}\n"),
            format!("Promise  {}\n", self.promise()),
        ]
        .concat()
    }
}
