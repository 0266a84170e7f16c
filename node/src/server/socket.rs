//! A connection that cannot pin the node's memory or outlive it.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Instant, Sleep, sleep};
use tokio_util::sync::{CancellationToken, WaitForCancellationFutureOwned};

use super::seats::Seat;
use super::unsent::Unsent;

/// A stream that stops reading requests while its peer does not read the answers, and fails once
/// no byte has moved for a while or the node stops. The RPC library starts a task for every message
/// that it reads, so this is where back pressure has to come from.
pub(super) struct Socket {
    stream: TcpStream,
    reading: Watch,
    writing: Watch,
    /// Set while a write is waiting for the peer.
    congested: bool,
    paused_reader: Option<Waker>,
    pub(super) unsent: Arc<Unsent>,
    _seat: Seat,
}

/// What ends a wait in one direction. Each direction has its own, as different tasks poll them.
struct Watch {
    patience: Duration,
    waiting: bool,
    timer: Pin<Box<Sleep>>,
    stopped: Pin<Box<WaitForCancellationFutureOwned>>,
}

impl Watch {
    fn new(patience: Duration, stop: &CancellationToken) -> Self {
        let stopped = Box::pin(stop.clone().cancelled_owned());
        Self { patience, waiting: false, timer: Box::pin(sleep(patience)), stopped }
    }

    fn bound<T>(&mut self, cx: &mut Context<'_>, poll: Poll<io::Result<T>>) -> Poll<io::Result<T>> {
        if poll.is_ready() {
            self.waiting = false;
            return poll;
        }
        if !std::mem::replace(&mut self.waiting, true) {
            self.timer.as_mut().reset(Instant::now() + self.patience);
        }
        if self.stopped.as_mut().poll(cx).is_ready() {
            return Poll::Ready(Err(io::ErrorKind::ConnectionAborted.into()));
        }
        self.timer.as_mut().poll(cx).map(|()| Err(io::ErrorKind::TimedOut.into()))
    }
}

impl Socket {
    pub(super) fn new(
        stream: TcpStream,
        seat: Seat,
        unsent: Arc<Unsent>,
        patience: Duration,
        stop: &CancellationToken,
    ) -> Self {
        let (reading, writing) = (Watch::new(patience, stop), Watch::new(patience, stop));
        Self {
            stream,
            reading,
            writing,
            congested: false,
            paused_reader: None,
            unsent,
            _seat: seat,
        }
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let poll = if self.congested {
            self.paused_reader = Some(cx.waker().clone());
            Poll::Pending
        } else {
            Pin::new(&mut self.stream).poll_read(cx, buffer)
        };
        self.reading.bound(cx, poll)
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let poll = Pin::new(&mut self.stream).poll_write(cx, bytes);
        if let Poll::Ready(Ok(written)) = poll {
            self.unsent.remove(written);
        }
        if self.congested && poll.is_ready() {
            // A peer that takes a long answer slowly is alive, though nothing is read from it.
            self.reading.waiting = false;
            if let Some(reader) = self.paused_reader.take() {
                reader.wake();
            }
        }
        self.congested = poll.is_pending();
        self.writing.bound(cx, poll)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::TcpListener;

    use super::super::seats::Seats;
    use super::*;

    async fn pair(patience: Duration) -> (Socket, TcpStream) {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let peer = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
        let (stream, from) = listener.accept().await.unwrap();
        let seat = Seats::new(1, Default::default()).take(from.ip()).unwrap();
        let unsent = Unsent::new(Arc::default());
        (Socket::new(stream, seat, unsent, patience, &CancellationToken::new()), peer)
    }

    #[tokio::test]
    async fn a_silent_peer_is_cut_off() {
        let (mut socket, _peer) = pair(Duration::from_millis(20)).await;
        assert_eq!(socket.read_u8().await.unwrap_err().kind(), io::ErrorKind::TimedOut);
    }

    #[tokio::test]
    async fn a_peer_that_reads_no_answers_is_not_heard_and_is_cut_off() {
        let (mut socket, mut peer) = pair(Duration::from_millis(50)).await;
        peer.write_all(b"more").await.unwrap();
        let error = loop {
            if let Err(error) = socket.write_all(&[0; 1 << 16]).await {
                break error;
            }
        };
        assert_eq!(error.kind(), io::ErrorKind::TimedOut);
        assert!(socket.read_u8().now_or_never().is_none());
    }
}
