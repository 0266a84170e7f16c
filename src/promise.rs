//! What a job's result is worth, in plain words.

use std::fmt::{self, Display};

use proctor_contract::{Bound, JobStatus};
use proctor_workloads::wasm::Outline;
use proctor_workloads::{matrix, sort};

use crate::words::count;

#[derive(Clone, Copy)]
pub(crate) enum Promise {
    /// The target's own check settles everything.
    Unconditional,
    /// Up to so many `liars` get a wrong outcome through with probability at most `risk`.
    Bounded {
        liars: u32,
        risk: f64,
        /// Whether every output is checked against the job's inputs, so only a failure can be false.
        is_checked: bool,
    },
}

impl Promise {
    pub(crate) fn planned(outline: &Outline) -> Self {
        let (liars, risk) = (outline.liars.unwrap_or(0), outline.risk);
        Self::Bounded { liars, risk, is_checked: is_checked(outline) }
    }

    /// What the job was run under. The chain knows that of votes, and only the plan of lists.
    pub(crate) fn kept(status: &JobStatus, outline: Option<&Outline>) -> Option<Self> {
        if matches!(status.summary.workload, matrix::CODE | sort::CODE) {
            return Some(Self::Unconditional);
        }
        let Some(votes) = status.figures.as_ref().and_then(|figures| figures.promise) else {
            return outline.map(Self::planned);
        };
        let each = (-f64::from(votes.lead) / f64::from(Bound::BIT)).exp2();
        let risk = if votes.lead_seals > 0 { each * f64::from(status.summary.tasks) } else { 0.0 };
        Some(Self::Bounded {
            liars: votes.liars,
            risk,
            is_checked: outline.is_some_and(is_checked),
        })
    }

    /// What holds of a result that rests on both.
    pub(crate) fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Unconditional, only) | (only, Self::Unconditional) => only,
            (
                Self::Bounded { liars, risk, is_checked },
                Self::Bounded { liars: others, risk: more, is_checked: also },
            ) => Self::Bounded {
                liars: liars.min(others),
                risk: risk + more,
                is_checked: is_checked && also,
            },
        }
    }

    /// The bound f and the risk, where there are such.
    pub(crate) fn bound(self) -> Option<(u32, f64)> {
        match self {
            Self::Unconditional => None,
            Self::Bounded { liars, risk, .. } => Some((liars, risk)),
        }
    }
}

impl Display for Promise {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self::Bounded { liars, risk, is_checked } = *self else {
            return f.write_str("the result is right however many workers lie");
        };
        let condition = match liars {
            1 => "unless 2 or more workers lie".into(),
            _ => format!("unless more than {} lie", count(liars, "worker")),
        };
        if is_checked {
            f.write_str("the result passes its checks however many workers lie, ")?;
        }
        match (is_checked, liars, risk >= 1.0) {
            (true, 0, _) => f.write_str("but a single liar can fail the job"),
            (true, _, true) => f.write_str("but liars can fail the job"),
            (true, ..) => write!(f, "and a failure is real {condition}{}", chance(risk)),
            (false, 0, _) => f.write_str(
                "no liar is allowed for: a single one can forge the result or fail the job",
            ),
            (false, _, true) => write!(
                f,
                "with lists this short, {} can forge the result or fail the job",
                count(liars, "liar")
            ),
            (false, ..) => write!(f, "the result is right {condition}{}", chance(risk)),
        }
    }
}

/// What the chain knows of a job's promise.
pub fn promise_of(status: &JobStatus) -> Option<String> {
    Promise::kept(status, None).map(|promise| promise.to_string())
}

fn is_checked(outline: &Outline) -> bool {
    outline.checked_by_readers == outline.tasks
}

/// The exception that `risk` makes, rounded up so that it stays a bound.
fn chance(risk: f64) -> String {
    if risk == 0.0 {
        return String::new();
    }
    let risk = risk.max(1e-300);
    let unit = 10_f64.powf(risk.log10().floor() - 1.0);
    // Without the slack, a rounding error would make 1e-6 into 1.1e-6.
    format!(", but for a chance of at most {:.1e}", (risk / unit - 1e-9).ceil() * unit)
}
