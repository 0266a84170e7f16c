//! The flags that go with `--timed`.

use proctor::chain::simulation::Timing;

#[derive(clap::Args)]
#[command(next_help_heading = "Time")]
#[group(requires = "timed")]
pub(super) struct TimingArgs {
    /// The mean length of a task on the slowest worker
    #[arg(long, value_name = "MS", default_value_t = Timing::default().task_ms)]
    task_ms: u64,
    /// The longest task is up to X times the shortest, and lengths are log-uniform
    #[arg(long, value_name = "X", default_value_t = Timing::default().lengths)]
    lengths: f64,
    /// The workers' speeds are evenly spaced from 1 to X
    #[arg(long, value_name = "X", default_value_t = Timing::default().speeds)]
    speeds: f64,
    /// Space the speeds' logarithms evenly, so that more workers are slow
    #[arg(long)]
    log_speeds: bool,
    /// How many tasks a worker runs at once; the workers take a list such as 1,1,8 in turn
    #[arg(long, value_name = "N", value_delimiter = ',')]
    #[arg(default_values_t = Timing::default().slots)]
    slots: Vec<u16>,
    /// With --churn, the mean length of an absence
    #[arg(long, value_name = "MS", default_value_t = Timing::default().away_ms)]
    away_ms: u64,
    /// The time that the job allows for a task's first run
    #[arg(long, value_name = "MS", default_value_t = Timing::default().run_ms)]
    run_ms: u64,
}

impl From<TimingArgs> for Timing {
    fn from(args: TimingArgs) -> Self {
        let mut timing = Self::default();
        (timing.task_ms, timing.lengths) = (args.task_ms, args.lengths);
        (timing.speeds, timing.log_speeds, timing.slots) =
            (args.speeds, args.log_speeds, args.slots);
        (timing.away_ms, timing.run_ms) = (args.away_ms, args.run_ms);
        timing
    }
}
