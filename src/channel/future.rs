//! Sending and receiving from async code.
//!
//! No other thread ever has a pointer into a future, so it is `Unpin`, and forgetting it is sound.

use super::sending::Sending;
use super::wait::{Kind, Wait};
use super::{Receiver, RecvError, SendError, Sender};
use crate::wait::Budget;
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};

impl<T> Sender<T> {
    /// Like [`send`](Self::send), but a future that any executor can run.
    ///
    /// **Cancelling:** on a buffered channel, the message is sent in the poll that returns `Ready`. If the
    /// future is dropped before, so is the message. On a rendezvous, a receiver can take it at any time
    /// after the first poll, so a future that is dropped may have delivered it.
    /// [`SendFuture::cancel`] tells, and gives it back if not.
    ///
    /// ```
    /// let (sender, receiver) = latchless::channel::bounded(0);
    /// let thread = std::thread::spawn(move || receiver.recv());
    /// pollster::block_on(sender.send_async('a')).unwrap();
    /// assert_eq!(thread.join().unwrap(), Ok('a'));
    /// ```
    #[inline]
    pub fn send_async(&self, message: T) -> SendFuture<'_, T> {
        SendFuture { sender: self, sending: Sending::new(Some(message)) }
    }
}

impl<T> Receiver<T> {
    /// Like [`recv`](Self::recv), but a future that any executor can run.
    ///
    /// **Cancelling:** a message is taken in the poll that returns it, so dropping the future loses none.
    ///
    /// ```
    /// let (sender, receiver) = latchless::channel::bounded(0);
    /// std::thread::spawn(move || sender.send('a'));
    /// assert_eq!(pollster::block_on(receiver.recv_async()), Ok('a'));
    /// ```
    #[inline]
    pub fn recv_async(&self) -> RecvFuture<'_, T> {
        RecvFuture { receiver: self, wait: Wait::NEW }
    }

    #[inline]
    pub(super) fn poll_recv(
        &self,
        wait: &mut Wait,
        kind: Kind,
        context: &mut Context<'_>,
        into: &mut Option<T>,
    ) -> Poll<()> {
        let Poll::Ready(budget) = Budget::poll(context) else {
            wait.note_failure(self);
            return Poll::Pending;
        };
        if !(wait.is_new() && self.recv_at_once(kind, into)) {
            ready!(self.poll_wait(wait, kind, context.waker(), into));
        }
        budget.spend();
        Poll::Ready(())
    }

    #[cold]
    fn poll_wait(
        &self,
        wait: &mut Wait,
        kind: Kind,
        waker: &Waker,
        into: &mut Option<T>,
    ) -> Poll<()> {
        wait.poll(self, kind, waker, &mut || self.shared.try_recv(kind, into))
    }
}

/// The future of [`Sender::send_async`], which has an example.
///
/// **Panics:** if it is polled again after `Ready`.
#[must_use = "nothing is sent unless the future is awaited"]
pub struct SendFuture<'a, T> {
    sender: &'a Sender<T>,
    sending: Sending<T>,
}

impl<T> SendFuture<'_, T> {
    /// Stops the send, and gives the message back unless it has been delivered, or returned in an error.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() {
    /// let (sender, _receiver) = latchless::channel::bounded(0);
    /// let mut send = sender.send_async('a');
    /// let _ = tokio::time::timeout(std::time::Duration::from_millis(1), &mut send).await;
    /// assert_eq!(send.cancel(), Some('a'));
    /// # }
    /// ```
    #[must_use = "dropping the future cancels it too"]
    pub fn cancel(mut self) -> Option<T> {
        self.sending.stop(self.sender);
        self.sending.message.take()
    }
}

impl<T> Future for SendFuture<'_, T> {
    type Output = Result<(), SendError<T>>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let Self { sender, sending } = self.get_mut();
        sending.poll(sender, Kind::Future, cx)
    }
}

impl<T> Drop for SendFuture<'_, T> {
    #[inline]
    fn drop(&mut self) {
        self.sending.stop(self.sender);
    }
}

// The message is never pinned.
impl<T> Unpin for SendFuture<'_, T> {}

impl<T> fmt::Debug for SendFuture<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SendFuture").finish_non_exhaustive()
    }
}

/// The future of [`Receiver::recv_async`], which has an example.
#[must_use = "nothing is received unless the future is awaited"]
pub struct RecvFuture<'a, T> {
    receiver: &'a Receiver<T>,
    wait: Wait,
}

impl<T> Future for RecvFuture<'_, T> {
    type Output = Result<T, RecvError>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let (this, mut message) = (self.get_mut(), None);
        ready!(this.receiver.poll_recv(&mut this.wait, Kind::Future, cx, &mut message));
        Poll::Ready(message.ok_or(RecvError))
    }
}

impl<T> Drop for RecvFuture<'_, T> {
    #[inline]
    fn drop(&mut self) {
        if !self.wait.is_new() {
            self.wait.finish(self.receiver);
        }
    }
}

impl<T> fmt::Debug for RecvFuture<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RecvFuture").finish_non_exhaustive()
    }
}
