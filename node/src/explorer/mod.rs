//! What feeds the explorer's page, on a node and in an audit's report. The page itself is in
//! `assets/`, and `docs/explorer.md` describes both.
//!
//! Every view is read from blocks and their receipts when it is asked for, so the explorer has no
//! files or memory of its own and costs a node nothing while nobody looks.

pub(crate) mod history;
pub(crate) mod rows;
pub(crate) mod search;

mod document;
mod past;
mod report;
#[cfg(test)]
mod tests;

pub(crate) use document::live_page;
pub(crate) use past::Past;
pub use report::HtmlReport;
