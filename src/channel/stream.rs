//! A receiver as a `futures_core::Stream`.

use super::Receiver;
use super::wait::{Kind, Wait};
use futures_core::{FusedStream, Stream};
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

impl<T> Receiver<T> {
    /// Makes a stream of the messages, which ends at the hang-up. It needs the feature `stream`.
    ///
    /// A stream cannot tell that a `next()` was cancelled, and may then lie idle. So that it swallows no wake-up, a
    /// message wakes every stream up to the next thread or two futures. In a large pool, [`recv_async`](Self::recv_async) is cheaper.
    ///
    /// ```
    /// use futures_lite::StreamExt;
    ///
    /// let (sender, receiver) = latchless::channel::bounded(1);
    /// std::thread::spawn(move || (1..=3).try_for_each(|n| sender.send(n)));
    /// assert_eq!(pollster::block_on(receiver.into_stream().collect::<Vec<_>>()), [1, 2, 3]);
    /// ```
    pub fn into_stream(self) -> RecvStream<T> {
        RecvStream { receiver: self, wait: Wait::NEW, has_ended: false }
    }
}

/// The stream of [`Receiver::into_stream`], which has an example. A message is taken in the poll that
/// returns it.
#[must_use = "nothing is received unless the stream is polled"]
pub struct RecvStream<T> {
    receiver: Receiver<T>,
    wait: Wait,
    has_ended: bool,
}

impl<T> Stream for RecvStream<T> {
    type Item = T;

    #[inline]
    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<T>> {
        let (this, mut message) = (self.get_mut(), None);
        ready!(this.receiver.poll_recv(&mut this.wait, Kind::Stream, cx, &mut message));
        this.has_ended = message.is_none();
        Poll::Ready(message)
    }
}

impl<T> FusedStream for RecvStream<T> {
    fn is_terminated(&self) -> bool {
        self.has_ended
    }
}

impl<T> Drop for RecvStream<T> {
    fn drop(&mut self) {
        self.wait.finish(&self.receiver);
    }
}

impl<T> fmt::Debug for RecvStream<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RecvStream").finish_non_exhaustive()
    }
}
