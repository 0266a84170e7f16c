//! The bar that a job shows on a terminal.

use std::convert::Infallible;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use proctor_contract::Summary;
use tokio::sync::watch;

use super::report::caught;

const TEMPLATE: &str = "{prefix} [{bar:24}] {pos}/{len} tasks {elapsed:>3}  {wide_msg}";
const FRAME: Duration = Duration::from_millis(100);
const EXCUSE_AFTER: Duration = Duration::from_secs(2);

/// Draws until it is dropped, which clears the bar. Off a terminal it draws nothing. `excuse`
/// is shown if no task has finished after a while.
pub(super) async fn show(
    mut progress: watch::Receiver<Option<Summary>>,
    quiet: bool,
    excuse: Option<String>,
) -> Infallible {
    let style = ProgressStyle::with_template(TEMPLATE).unwrap_or(ProgressStyle::default_bar());
    let bar = ProgressBar::new(0)
        .with_style(style.progress_chars("=> "))
        .with_finish(ProgressFinish::AndClear);
    while !quiet && !bar.is_hidden() {
        let all_in = |summary: &Option<Summary>| {
            summary.as_ref().is_some_and(|summary| summary.accepted == summary.outputs)
        };
        // The result may be going to the same terminal, so the bar must not wait for its frame.
        if tokio::time::timeout(FRAME, progress.wait_for(all_in)).await.is_ok() {
            bar.finish_and_clear();
            break;
        }
        let Some(summary) = progress.borrow().clone() else { continue };
        bar.set_prefix(format!("Job {}", summary.job));
        bar.set_length(summary.tasks.into());
        bar.set_position(summary.finished.into());
        let is_slow = summary.finished == 0 && bar.elapsed() >= EXCUSE_AFTER;
        bar.set_message(match (summary.tally.assignments, &excuse) {
            (0, _) => "waiting for workers".to_owned(),
            (_, Some(excuse)) if is_slow => excuse.clone(),
            _ => caught(&summary.tally).join(", "),
        });
    }
    std::future::pending().await
}
