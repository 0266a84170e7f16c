//! The node's one port: JSON-RPC over HTTP and WebSocket, metrics and the explorer.

mod in_flight;
mod origin;
mod seats;
mod socket;
mod unsent;

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::time::Duration;

use futures::future::{Either, FutureExt, ready};
use http::header::{
    CONNECTION, CONTENT_LENGTH, CONTENT_SECURITY_POLICY, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS,
};
use http::{HeaderValue, Method, Request, StatusCode};
use jsonrpsee::server::middleware::rpc::RpcServiceBuilder;
use jsonrpsee::server::ws::is_upgrade_request;
use jsonrpsee::server::{
    BatchRequestConfig, HttpBody, HttpResponse, Methods, PingConfig, Server, ServerConfig,
    StopHandle, serve, stop_channel,
};
use prometheus_client::metrics::gauge::Gauge;
use serde_json::json;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;
use tower::{Service, service_fn};

use self::in_flight::InFlight;
use self::origin::Origins;
use self::seats::Seats;
use self::socket::Socket;
use self::unsent::Unsent;
use crate::NodeConfig;
use crate::explorer::live_page;
use crate::metrics::Metrics;
use crate::wire::{REQUEST_BYTES, code};

/// A connection on which nothing moves for this long is closed. Pings keep a WebSocket moving.
const PATIENCE: Duration = Duration::from_secs(60);
const PING_INTERVAL: Duration = Duration::from_secs(15);
/// How many connections over the limit are told so at once, and for how long. The rest are dropped.
const TURNED_AWAY: u32 = 64;
const TURNED_AWAY_PATIENCE: Duration = Duration::from_secs(1);
const RESPONSE_BYTES: u32 = 64 << 20;
const BATCH_REQUESTS: u32 = 1_000;
const CONNECTION_SUBSCRIPTIONS: u32 = 16;
const OPENMETRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// What the port serves, and to whom.
pub(crate) struct Site {
    methods: Methods,
    metrics: Arc<Metrics>,
    origins: Origins,
    seats: Arc<Seats>,
    turned_away: Arc<Seats>,
    unsent_bytes: Arc<AtomicUsize>,
}

impl Site {
    pub(crate) fn new(config: &NodeConfig, methods: Methods, metrics: Arc<Metrics>) -> Self {
        let public = !config.listen.ip().is_loopback();
        Self {
            methods,
            origins: Origins { allowed_hosts: config.allowed_hosts.clone(), public },
            seats: Seats::new(
                seats::make_room(config.max_connections),
                metrics.connections.clone(),
            ),
            turned_away: Seats::new(TURNED_AWAY, Gauge::default()),
            unsent_bytes: Arc::default(),
            metrics,
        }
    }

    /// Accepts connections until `stop`, which also closes those that are open.
    pub(crate) async fn serve(self, listener: TcpListener, stop: CancellationToken) {
        let site = Arc::new(self);
        let mut connections = JoinSet::new();
        let (stop_handle, _running) = stop_channel();
        while let Some(accepted) = stop.run_until_cancelled(listener.accept()).await {
            while connections.try_join_next().is_some() {}
            match accepted {
                Ok((stream, from)) => match site.seats.take(from.ip()) {
                    Ok(seat) => {
                        // A reply that waits for an acknowledgement would add 40 ms to a hop.
                        let _ = stream.set_nodelay(true);
                        let unsent = Unsent::new(site.unsent_bytes.clone());
                        let socket = Socket::new(stream, seat, unsent, PATIENCE, &stop);
                        connections.spawn(site.clone().converse(socket, stop_handle.clone()));
                    }
                    Err(reason) => {
                        if let Ok(seat) = site.turned_away.take(from.ip()) {
                            connections.spawn(turn_away(stream, seat, reason));
                        }
                    }
                },
                Err(error) => {
                    // Most likely no file descriptor is free, and trying again at once would spin.
                    tracing::warn!("cannot accept a connection: {error}");
                    tokio::time::sleep(Duration::from_millis(250)).await;
                }
            }
        }
        connections.shutdown().await;
    }

    /// Not an `async fn`: the compiler cannot prove one `Send` that holds this service.
    fn converse(
        self: Arc<Self>,
        socket: Socket,
        stop_handle: StopHandle,
    ) -> impl Future<Output = ()> + Send {
        let unsent = socket.unsent.clone();
        let bounded = move |inner| InFlight::new(inner, unsent.clone());
        let rpc = Server::builder()
            .set_config(rpc_config())
            .set_rpc_middleware(RpcServiceBuilder::new().layer_fn(bounded))
            .to_service_builder()
            .build(self.methods.clone(), stop_handle);
        let service = service_fn(move |request| match self.answer(&request) {
            Some(response) => Either::Left(ready(Ok(response))),
            None => Either::Right(rpc.clone().call(request)),
        });
        serve(socket, service).map(|served| {
            if let Err(error) = served {
                tracing::debug!("a connection failed: {error}");
            }
        })
    }

    /// Answers everything but JSON-RPC that may go ahead.
    fn answer<B>(&self, request: &Request<B>) -> Option<HttpResponse> {
        let path = request.uri().path();
        let get = matches!(*request.method(), Method::GET | Method::HEAD);
        let get = get && !is_upgrade_request(request);
        if let Err(reason) = self.origins.check(request, get && path != "/metrics") {
            return Some(text(StatusCode::FORBIDDEN, reason));
        }
        let length = request.headers().get(CONTENT_LENGTH).and_then(|value| value.to_str().ok());
        if length.and_then(|text| text.parse::<u64>().ok()) > Some(REQUEST_BYTES.into()) {
            let message = format!("over the limit `request_bytes` of {REQUEST_BYTES}");
            let error = json!({ "code": code::LIMIT, "message": message });
            let body = json!({ "jsonrpc": "2.0", "id": null, "error": error }).to_string();
            return Some(response(StatusCode::PAYLOAD_TOO_LARGE, "application/json", body));
        }
        get.then(|| match path {
            "/" => page(),
            "/metrics" => response(StatusCode::OK, OPENMETRICS, self.metrics.render()),
            _ => text(StatusCode::NOT_FOUND, "there is no such page"),
        })
    }
}

fn rpc_config() -> ServerConfig {
    ServerConfig::builder()
        .max_request_body_size(REQUEST_BYTES)
        .max_response_body_size(RESPONSE_BYTES)
        .set_batch_request_config(BatchRequestConfig::Limit(BATCH_REQUESTS))
        .max_subscriptions_per_connection(CONNECTION_SUBSCRIPTIONS)
        // This counts the streams of one HTTP/2 connection, as `Seats` counts connections.
        .max_connections(64)
        .set_message_buffer_capacity(8)
        // `Socket` finds a dead peer. The library would take one large message for silence.
        .enable_ws_ping(PingConfig::new().ping_interval(PING_INTERVAL).max_failures(usize::MAX))
        .build()
}

async fn turn_away(stream: TcpStream, _seat: seats::Seat, reason: String) {
    let service = service_fn(move |_| {
        let mut response = text(StatusCode::TOO_MANY_REQUESTS, &reason);
        response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
        ready(Ok::<_, std::convert::Infallible>(response))
    });
    let _ = tokio::time::timeout(TURNED_AWAY_PATIENCE, serve(stream, service)).await;
}

fn page() -> HttpResponse {
    let mut page = response(StatusCode::OK, "text/html; charset=utf-8", live_page());
    // The page's own policy is in a `meta` element, where this one directive has no effect.
    let unframed = HeaderValue::from_static("frame-ancestors 'none'");
    page.headers_mut().insert(CONTENT_SECURITY_POLICY, unframed);
    page
}

fn text(status: StatusCode, line: &str) -> HttpResponse {
    response(status, "text/plain; charset=utf-8", format!("{line}\n"))
}

fn response(status: StatusCode, content_type: &'static str, body: String) -> HttpResponse {
    let mut response = HttpResponse::new(HttpBody::from(body));
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    response.headers_mut().insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}
