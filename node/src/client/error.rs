//! What can go wrong between a client and its nodes.

use jsonrpsee::core::client::Error as RpcError;
use proctor_chain_sim::TransactionError;
use proctor_contract::Refusal;

/// Why a [`Client`](crate::Client) or a [`Reader`](crate::Reader) could not do what was asked.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says it")]
pub enum ClientError {
    #[error("`{url}` is not a node's address: {cause}")]
    BadUrl { url: String, cause: &'static str },
    /// With each address that was tried and what happened there.
    #[error("no node answers: {0}")]
    Unreachable(String),
    /// The operation is in a block, and changed nothing.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// The operation never reached a block, and sending it again would not help.
    #[error("the node refused the transaction: {0}")]
    NotTaken(TransactionError),
    #[error("the node answered with an error: {0}")]
    Rpc(String),
    #[error("the node's answer cannot be read: {0}")]
    Unreadable(String),
    #[error("the client has stopped")]
    Stopped,
}

/// Text from a node, made safe for a terminal.
pub(super) fn printable(text: &str) -> String {
    text.chars().take(500).map(|c| if c.is_ascii_graphic() { c } else { ' ' }).collect()
}

/// The cause of a failed exchange, in a user's words where the library's would puzzle.
pub(super) fn cause(error: &RpcError) -> String {
    match error {
        RpcError::Call(object) => printable(object.message()),
        RpcError::RequestTimeout => "it did not answer in time".into(),
        RpcError::RestartNeeded(_) => "the connection was closed".into(),
        other => match printable(&other.to_string()) {
            text if text.ends_with("status code: 429") => {
                "it is at its limit `connections` (see its --max-connections), or this machine at \
                 its `host_connections`"
                    .into()
            }
            text if text.ends_with("status code: 403") => {
                "it does not answer to that host name (see its --allow-host)".into()
            }
            text => text,
        },
    }
}
