//! A sender as a `futures_sink::Sink`.

use super::error::SendError;
use super::sender::Sender;
use super::sending::Sending;
use super::wait::Kind;
use futures_sink::Sink;
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

impl<T> Sender<T> {
    /// Makes a sink of the sender. It needs the feature `stream`.
    ///
    /// ```
    /// use futures_util::{StreamExt, stream};
    ///
    /// let (sender, receiver) = latchless::channel::bounded(1);
    /// let total = std::thread::spawn(move || receiver.iter().sum::<u32>());
    /// pollster::block_on(stream::iter(1..=100).map(Ok).forward(sender.into_sink())).unwrap();
    /// assert_eq!(total.join().unwrap(), 5050);
    /// ```
    pub fn into_sink(self) -> SendSink<T> {
        SendSink { sender: Some(self), sending: Sending::new(None) }
    }
}

/// The sink of [`Sender::into_sink`], which has an example.
///
/// It keeps one message until a flush has sent that, so flush or close it before it is dropped. Closing it drops its
/// sender, and leaves the channel open for any others. An error gives the message back that could not be sent.
///
/// Like a stream, it may lie idle. So a free slot wakes every waiting sink up to the next thread or two futures. In a large
/// pool, [`send_async`](Sender::send_async) is cheaper.
///
/// **Panics:** if `start_send` is called while it still has a message, which `poll_ready` rules out.
#[must_use = "nothing is sent unless the sink is polled"]
pub struct SendSink<T> {
    /// Empty once the sink is closed.
    sender: Option<Sender<T>>,
    sending: Sending<T>,
}

impl<T> Sink<T> for SendSink<T> {
    type Error = SendError<T>;

    fn poll_ready(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), SendError<T>>> {
        self.poll_flush(cx)
    }

    fn start_send(self: Pin<&mut Self>, message: T) -> Result<(), SendError<T>> {
        let Self { sender, sending } = self.get_mut();
        assert!(
            sending.is_over(),
            "`start_send` on a `SendSink` that `poll_ready` has not found ready"
        );
        if sender.is_none() {
            return Err(SendError(message));
        }
        sending.message = Some(message);
        Ok(())
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), SendError<T>>> {
        match self.get_mut() {
            // Like a stream, it cannot tell that a flush was cancelled.
            Self { sender: Some(sender), sending } if !sending.is_over() => {
                sending.poll(sender, Kind::Stream, cx)
            }
            _ => Poll::Ready(Ok(())),
        }
    }

    fn poll_close(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<(), SendError<T>>> {
        let flushed = ready!(self.as_mut().poll_flush(cx));
        self.sender = None;
        Poll::Ready(flushed)
    }
}

impl<T> Drop for SendSink<T> {
    fn drop(&mut self) {
        if let Some(sender) = &self.sender {
            self.sending.stop(sender);
        }
    }
}

// The message is never pinned.
impl<T> Unpin for SendSink<T> {}

impl<T> fmt::Debug for SendSink<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SendSink").finish_non_exhaustive()
    }
}
