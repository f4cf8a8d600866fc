//! Sending and receiving from async code.
//!
//! No other thread ever has a pointer into a future, so it is `Unpin`, and forgetting it is sound.

use super::rendezvous::Offer;
use super::shared::Flavor;
use super::wait::{Kind, Wait, Waiter};
use super::{Receiver, RecvError, SendError, Sender};
use crate::wait::Budget;
use std::fmt;
use std::mem::ManuallyDrop;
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
        SendFuture {
            sender: self,
            message: Some(message),
            wait: Wait::NEW,
            offer: ManuallyDrop::new(None),
        }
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
        if !(wait.is_new() && self.recv_at_once(into)) {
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
        wait.poll(self, kind, waker, &mut || self.shared.try_recv(into))
    }
}

/// The future of [`Sender::send_async`], which has an example.
///
/// **Panics:** if it is polled again after `Ready`.
#[must_use = "nothing is sent unless the future is awaited"]
pub struct SendFuture<'a, T> {
    sender: &'a Sender<T>,
    /// Empty while it is on offer, and after `Ready`.
    message: Option<T>,
    wait: Wait,
    /// `drop` withdraws it. Without drop code of its own, that is small enough to be inlined.
    offer: ManuallyDrop<Option<Offer>>,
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
        self.withdraw();
        self.message.take()
    }

    fn withdraw(&mut self) {
        if let (Some(offer), Flavor::Rendezvous(meeting)) =
            (self.offer.take(), &self.sender.shared.flavor)
        {
            meeting.withdraw(offer, &mut self.message);
        }
    }

    #[cold]
    fn poll_wait(&mut self, waker: &Waker) -> Poll<()> {
        assert!(
            self.message.is_some() || self.offer.is_some(),
            "`SendFuture` polled after it was ready"
        );
        let sender = self.sender;
        let Flavor::Rendezvous(meeting) = &sender.shared.flavor else {
            return self
                .wait
                .poll(sender, Kind::Future, waker, &mut || sender.attempt(&mut self.message));
        };
        let is_waiting = match &mut *self.offer {
            Some(offer) => meeting.renew(offer, waker),
            None => {
                let waiter = Waiter::new(Kind::Future, waker.clone());
                let receivers = &sender.shared.receivers;
                meeting.start_send(&mut self.message, &mut self.offer, &waiter, receivers);
                self.offer.is_some()
            }
        };
        if is_waiting {
            return Poll::Pending;
        }
        self.withdraw();
        Poll::Ready(())
    }

    #[cold]
    fn stop_waiting(&mut self) {
        self.withdraw();
        self.wait.finish(self.sender);
    }
}

impl<T> Future for SendFuture<'_, T> {
    type Output = Result<(), SendError<T>>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.get_mut();
        let Poll::Ready(budget) = Budget::poll(cx) else {
            // Other senders have no wait list, and never hold back.
            if matches!(this.sender.shared.flavor, Flavor::Bounded(_)) {
                this.wait.note_failure(this.sender);
            }
            return Poll::Pending;
        };
        if this.wait.is_new() && this.message.is_some() {
            this.sender.send_at_once(&mut this.message);
            if this.message.is_none() {
                budget.spend();
                return Poll::Ready(Ok(()));
            }
        }
        ready!(this.poll_wait(cx.waker()));
        budget.spend();
        Poll::Ready(this.sender.result(&mut this.message, SendError, SendError))
    }
}

impl<T> Drop for SendFuture<'_, T> {
    #[inline]
    fn drop(&mut self) {
        if self.offer.is_some() || !self.wait.is_new() {
            self.stop_waiting();
        }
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
