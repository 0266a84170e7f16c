//! Judges a connection by the bytes that move, since one message may take minutes on a slow link.

use std::io;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::{Instant, Sleep, sleep, timeout};

/// A connection that moves at least this much is busy. Pings alone are far less.
const FLOOR_BYTES_PER_S: u128 = 1 << 10;
/// The system makes room for writes in large steps, so a writer waits this many silences. Its limit
/// matters only while the reader, which has a ping to answer, waits for the writer.
const WRITER_SILENCES: u32 = 4;

/// The bytes that a connection has moved, both ways.
#[derive(Default)]
pub(super) struct Meter(AtomicU64);

impl Meter {
    /// Waits for `work`, until the connection has been below the floor for one `period` or has
    /// moved `most_bytes`.
    pub(super) async fn while_busy<T>(
        &self,
        period: Duration,
        most_bytes: u64,
        work: impl Future<Output = T>,
    ) -> Option<T> {
        let (mut work, first) = (pin!(work), self.0.load(Relaxed));
        loop {
            let before = self.0.load(Relaxed);
            if let Ok(done) = timeout(period, &mut work).await {
                return Some(done);
            }
            let now = self.0.load(Relaxed);
            let is_busy = u128::from(now - before) * 1000 >= FLOOR_BYTES_PER_S * period.as_millis();
            if !is_busy || now - first > most_bytes {
                return None;
            }
        }
    }
}

/// A stream that fails once its peer has shown no life for a while.
pub(super) struct Metered<S> {
    stream: S,
    meter: Arc<Meter>,
    silence: Duration,
    /// When the peer last sent bytes, or made room for ours.
    alive: Instant,
    congested: bool,
    /// Each direction has its own, as different tasks poll them.
    read_timer: Pin<Box<Sleep>>,
    write_timer: Pin<Box<Sleep>>,
}

impl<S> Metered<S> {
    pub(super) fn new(stream: S, silence: Duration) -> (Self, Arc<Meter>) {
        let (meter, alive) = (Arc::<Meter>::default(), Instant::now());
        let [read_timer, write_timer] = [(); 2].map(|()| Box::pin(sleep(silence)));
        let congested = false;
        (
            Self {
                stream,
                meter: meter.clone(),
                silence,
                alive,
                congested,
                read_timer,
                write_timer,
            },
            meter,
        )
    }
}

/// Fails at `deadline`, which only ever moves on.
fn expire<T>(
    timer: &mut Pin<Box<Sleep>>,
    deadline: Instant,
    cx: &mut Context<'_>,
) -> Poll<io::Result<T>> {
    loop {
        ready!(timer.as_mut().poll(cx));
        if timer.deadline() >= deadline {
            return Poll::Ready(Err(io::Error::new(io::ErrorKind::TimedOut, "it has gone silent")));
        }
        timer.as_mut().reset(deadline);
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Metered<S> {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let (this, before) = (self.get_mut(), buffer.filled().len());
        let poll = Pin::new(&mut this.stream).poll_read(cx, buffer);
        if poll.is_pending() {
            return expire(&mut this.read_timer, this.alive + this.silence, cx);
        }
        this.alive = Instant::now();
        this.meter.0.fetch_add((buffer.filled().len() - before) as u64, Relaxed);
        poll
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Metered<S> {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let this = self.get_mut();
        let poll = Pin::new(&mut this.stream).poll_write(cx, bytes);
        let was_congested = std::mem::replace(&mut this.congested, poll.is_pending());
        let Poll::Ready(written) = poll else {
            return expire(&mut this.write_timer, this.alive + WRITER_SILENCES * this.silence, cx);
        };
        // A write that did not have to wait has only reached the system's buffer.
        if was_congested {
            this.alive = Instant::now();
        }
        Poll::Ready(written.inspect(|count| {
            this.meter.0.fetch_add(*count as u64, Relaxed);
        }))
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
    use tokio::io::{AsyncReadExt, AsyncWriteExt, duplex, split};

    use super::*;

    const STEP: Duration = Duration::from_millis(10);
    const SILENCE: Duration = Duration::from_millis(500);
    /// Steps that take three silences.
    const STEPS: usize = 150;

    async fn soon<T>(work: impl Future<Output = T>) -> T {
        timeout(Duration::from_secs(30), work).await.unwrap()
    }

    #[tokio::test]
    async fn a_peer_that_takes_a_long_message_slowly_is_alive() {
        let (near, mut far) = duplex(1);
        let (mut reader, mut writer) = split(Metered::new(near, SILENCE).0);
        tokio::spawn(async move {
            while far.read_u8().await.is_ok() {
                sleep(STEP).await;
            }
        });
        tokio::select! {
            read = reader.read_u8() => panic!("{read:?}"),
            written = writer.write_all(&[0; STEPS]) => written.unwrap(),
        }
    }

    #[tokio::test]
    async fn a_silent_peer_is_given_up_by_reader_and_writer_whatever_the_buffer_takes() {
        let (near, _far) = duplex(1 << 16);
        let (mut reader, mut writer) = split(Metered::new(near, SILENCE).0);
        let pings = async {
            while writer.write_u8(0).await.is_ok() {
                sleep(STEP).await;
            }
        };
        tokio::select! {
            read = soon(reader.read_u8()) => assert!(read.is_err()),
            () = pings => panic!("the buffer had room"),
        }
        assert!(soon(writer.write_all(&[0; 1 << 16])).await.is_err());
    }

    #[tokio::test]
    async fn a_request_waits_while_the_connection_is_busy_and_within_bounds() {
        let outcome = async |step_bytes, most_bytes| {
            let meter = Meter::default();
            let traffic = async {
                for _ in 0..STEPS {
                    meter.0.fetch_add(step_bytes, Relaxed);
                    sleep(STEP).await;
                }
            };
            meter.while_busy(SILENCE, most_bytes, traffic).await
        };
        let outcomes =
            tokio::join!(outcome(1000, u64::MAX), outcome(1, u64::MAX), outcome(1000, 1));
        assert_eq!(outcomes, (Some(()), None, None));
    }
}
