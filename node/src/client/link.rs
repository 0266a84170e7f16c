//! One connection to any of a chain's nodes, made again when it fails.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::stream::{FuturesUnordered, StreamExt};
use http::Uri;
use jsonrpsee::core::client::{ClientT, Error as RpcError};
use jsonrpsee::core::params::ArrayParams;
use jsonrpsee::rpc_params;
use jsonrpsee::ws_client::{PingConfig, WsClient, WsClientBuilder};
use proctor_chain_sim::Genesis;
use proctor_contract::{Digest, RULES_VERSION};
use tokio::net::TcpStream;
use tokio::sync::Mutex;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::error::{ClientError, cause};
use super::meter::{Meter, Metered};
use crate::DEFAULT_PORT;
use crate::wire::{GenesisView, REQUEST_BYTES, RPC_VERSION};

const DIAL_PATIENCE: Duration = Duration::from_secs(5);
/// How long an address has to itself before the next one is dialled beside it.
const DIAL_HEAD_START: Duration = Duration::from_millis(300);
/// A node from which nothing has come for this long is given up.
const SILENCE: Duration = Duration::from_secs(20);
/// The same where there are other nodes, which must be reached before a worker's deadline. It
/// doubles while connections keep failing, as a full queue on a slow link is silence too.
const SHORT_SILENCE: Duration = Duration::from_secs(3);
const PINGS_PER_SILENCE: u32 = 4;
/// A request is given up after this long, unless the connection is busy with large messages.
const REQUEST_PATIENCE: Duration = Duration::from_secs(60);
/// The library's limits count whole messages, so they would cut off a large one on a slow link.
const NEVER: Duration = Duration::from_secs(365 * 24 * 3600);
/// Room for the update that assigns every task of the largest graph to one worker.
const MESSAGE_BYTES: u32 = 256 << 20;
/// Updates that may wait for a feed's reader. One more ends the subscription, and the feed resyncs.
const BUFFERED_UPDATES: usize = 4096;

/// A WebSocket to one node.
#[derive(Clone)]
pub(super) struct Connection {
    pub(super) rpc: Arc<WsClient>,
    /// Cancelled when the link moves on, so that no subscription stays with a node that has stalled.
    pub(super) abandoned: CancellationToken,
    /// The newest rules that the node knows.
    pub(super) known_rules: u16,
    meter: Arc<Meter>,
}

impl Connection {
    /// Waits for the answer to a request on this connection. Every request needs this limit.
    pub(super) async fn answer<T>(
        &self,
        request: impl Future<Output = Result<T, RpcError>>,
    ) -> Result<T, RpcError> {
        let most_bytes = u64::from(REQUEST_BYTES) + u64::from(MESSAGE_BYTES);
        let answer = self.meter.while_busy(REQUEST_PATIENCE, most_bytes, request).await;
        answer.unwrap_or(Err(RpcError::RequestTimeout))
    }

    /// `params`, and after them the rules that this build reads. A node of release 1 would refuse
    /// that parameter, and has nothing newer to tell.
    pub(super) fn with_rules(&self, mut params: ArrayParams) -> ArrayParams {
        if self.known_rules > 1 {
            params.insert(RULES_VERSION).expect("a number is valid JSON");
        }
        params
    }
}

/// A chain, and the addresses at which its nodes listen.
pub(super) struct Link {
    pub(super) genesis: Genesis,
    pub(super) chain: Digest,
    nodes: Vec<String>,
    current: Mutex<Current>,
}

struct Current {
    node: usize,
    connection: Option<Connection>,
    silence: Duration,
    since: Instant,
}

impl Link {
    /// Connects to the first node that answers, and from then on only to nodes of the same chain.
    pub(super) async fn connect(urls: &[String]) -> Result<Self, ClientError> {
        let nodes = urls.iter().map(|url| host_and_port(url)).collect::<Result<Vec<_>, _>>()?;
        let silence = first_silence(&nodes);
        let (node, connection, genesis) = dial_any(&nodes, 0, None, silence).await?;
        let (connection, since) = (Some(connection), Instant::now());
        let current = Mutex::new(Current { node, connection, silence, since });
        Ok(Self { chain: genesis.id(), genesis, nodes, current })
    }

    /// The open connection, or a new one if any node answers now.
    pub(super) async fn try_connection(&self) -> Result<Connection, ClientError> {
        let mut current = self.current.lock().await;
        if let Some(connection) = current.connection.as_ref().filter(|open| open.rpc.is_connected())
        {
            return Ok(connection.clone());
        }
        let has_lasted = current.since.elapsed() > 3 * SILENCE;
        let silence =
            if has_lasted { first_silence(&self.nodes) } else { SILENCE.min(2 * current.silence) };
        let (node, connection, _) =
            dial_any(&self.nodes, current.node + 1, Some(self.chain), silence).await?;
        let since = Instant::now();
        *current = Current { node, connection: Some(connection.clone()), silence, since };
        Ok(connection)
    }

    /// A connection, however long that takes.
    pub(super) async fn connection(&self) -> Connection {
        let mut pause = Pause::new();
        let mut told = None;
        loop {
            match self.try_connection().await {
                Ok(connection) => {
                    if told.is_some() {
                        tracing::info!("reconnected");
                    }
                    return connection;
                }
                Err(error) => {
                    let error = Some(error.to_string());
                    // A node that is back at once is not worth a line, nor is the same line twice.
                    if pause.is_longest() && error != told {
                        told = error;
                        tracing::warn!("{}; still trying", told.as_deref().unwrap_or_default());
                    }
                    pause.wait().await;
                }
            }
        }
    }

    /// Moves on to the next node, unless that has happened since `failed` was handed out.
    pub(super) async fn abandon(&self, failed: &Connection) {
        self.current.lock().await.connection.take_if(|open| Arc::ptr_eq(&open.rpc, &failed.rpc));
        failed.abandoned.cancel();
    }
}

/// A wait between tries that doubles, and is spread so that workers do not return in step. It stays
/// short, because deadlines run again as soon as a node is back.
pub(super) struct Pause {
    next_ms: u64,
}

impl Pause {
    const LONGEST_MS: u64 = 320;

    pub(super) fn new() -> Self {
        Self { next_ms: 5 }
    }

    pub(super) fn is_longest(&self) -> bool {
        self.next_ms == Self::LONGEST_MS
    }

    pub(super) async fn wait(&mut self) {
        sleep(Duration::from_millis(rand::random_range(self.next_ms / 2..=self.next_ms))).await;
        self.next_ms = (self.next_ms * 2).min(Self::LONGEST_MS);
    }
}

fn first_silence(nodes: &[String]) -> Duration {
    if nodes.len() > 1 { SHORT_SILENCE } else { SILENCE }
}

/// Dials `nodes` in turn from `first`, without letting a dead one hold up the rest.
async fn dial_any(
    nodes: &[String],
    first: usize,
    pinned: Option<Digest>,
    silence: Duration,
) -> Result<(usize, Connection, Genesis), ClientError> {
    let mut waiting = (0..nodes.len()).map(|turn| (first + turn) % nodes.len());
    let mut dials = FuturesUnordered::new();
    let mut failures = Vec::new();
    loop {
        dials.extend(waiting.next().map(|node| async move {
            let dialled = timeout(DIAL_PATIENCE, dial(&nodes[node], silence)).await;
            (node, dialled.unwrap_or_else(|_| Err("it did not answer in time".into())))
        }));
        let Ok(finished) = timeout(DIAL_HEAD_START, dials.next()).await else { continue };
        let (node, failure) = match finished {
            None if nodes.is_empty() => return Err(ClientError::Unreachable("none given".into())),
            None => return Err(ClientError::Unreachable(failures.join("; "))),
            Some((node, Ok((connection, genesis)))) => match pinned {
                Some(pinned) if pinned != genesis.id() => {
                    let (found, pinned) = (genesis.id().short(), pinned.short());
                    (node, format!("it serves chain {found}, not {pinned}"))
                }
                _ => return Ok((node, connection, genesis)),
            },
            Some((node, Err(failure))) => (node, failure),
        };
        failures.push(format!("at http://{}, {failure}", nodes[node]));
        failures.sort();
    }
}

async fn dial(node: &str, silence: Duration) -> Result<(Connection, Genesis), String> {
    // Dialling here keeps name look-ups off the async threads, and follows no redirect.
    let stream = TcpStream::connect(node).await.map_err(|error| error.to_string())?;
    stream.set_nodelay(true).map_err(|error| error.to_string())?;
    let (stream, meter) = Metered::new(stream, silence);
    let client = WsClientBuilder::new()
        .max_request_size(REQUEST_BYTES)
        .max_response_size(MESSAGE_BYTES)
        .max_frame_size(MESSAGE_BYTES)
        .max_buffer_capacity_per_subscription(BUFFERED_UPDATES)
        .request_timeout(NEVER)
        .enable_ws_ping(
            PingConfig::new().ping_interval(silence / PINGS_PER_SILENCE).inactive_limit(NEVER),
        )
        .build_with_stream(format!("ws://{node}"), stream)
        .await
        .map_err(|error| cause(&error))?;
    let view: GenesisView =
        client.request("proctor_genesis", rpc_params![]).await.map_err(|error| cause(&error))?;
    if view.rpc_version != RPC_VERSION {
        let theirs = view.rpc_version;
        return Err(format!("it speaks RPC version {theirs}, and this program {RPC_VERSION}"));
    }
    let genesis = view.raw.decode().map_err(|error| format!("its genesis is unknown: {error}"))?;
    let (rpc, abandoned) = (Arc::new(client), CancellationToken::new());
    Ok((Connection { rpc, abandoned, known_rules: view.known_rules, meter }, genesis))
}

/// Reads `http://HOST:PORT`, `ws://HOST:PORT` or `HOST:PORT`.
fn host_and_port(url: &str) -> Result<String, ClientError> {
    const FORM: &str = "expected http://HOST:PORT, ws://HOST:PORT or HOST:PORT";
    let bad = |cause| ClientError::BadUrl { url: url.escape_debug().to_string(), cause };
    let (scheme, rest) = url.trim().split_once("://").unwrap_or(("", url.trim()));
    let default_port = match scheme.to_ascii_lowercase().as_str() {
        "" => DEFAULT_PORT,
        "http" | "ws" => 80,
        "https" | "wss" => return Err(bad("nodes do not speak TLS; use http:// or a tunnel")),
        _ => return Err(bad(FORM)),
    };
    let uri: Uri = format!("ws://{rest}").parse().map_err(|_| bad(FORM))?;
    let authority = uri.authority().filter(|_| uri.path() == "/").ok_or_else(|| bad(FORM))?;
    match (authority.host(), authority.port_u16()) {
        ("", _) => Err(bad(FORM)),
        (host, None) if host == authority.as_str() => Ok(format!("{host}:{default_port}")),
        (host, Some(port)) if !authority.as_str().contains('@') => Ok(format!("{host}:{port}")),
        _ => Err(bad(FORM)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_are_read_as_people_type_them() {
        for url in ["http://a.example:81", "WS://a.example:81/", " a.example:81\n"] {
            assert_eq!(host_and_port(url).unwrap(), "a.example:81");
        }
        assert_eq!(host_and_port("http://[::1]:81/#/job/1").unwrap(), "[::1]:81");
        assert_eq!(host_and_port("localhost").unwrap(), format!("localhost:{DEFAULT_PORT}"));
    }

    #[test]
    fn other_addresses_are_refused() {
        for url in ["", ":81", "a:99999", "a:b", "ftp://a:81", "https://a", "a:81/x", "u@a:81"] {
            assert!(matches!(host_and_port(url), Err(ClientError::BadUrl { .. })), "{url}");
        }
    }
}
