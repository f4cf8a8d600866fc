//! A task's send, from its first poll to its end. A future has one, and a sink has one after another.

use super::error::SendError;
use super::rendezvous::Offer;
use super::sender::Sender;
use super::shared::Flavor;
use super::wait::{Kind, Side, Wait, Waiter};
use crate::wait::Budget;
use std::mem::ManuallyDrop;
use std::task::{Context, Poll, Waker, ready};

/// Its owner gives it the same sender every time, and must `stop` it.
pub(super) struct Sending<T> {
    /// Empty while it is on offer, and after `Ready`.
    pub(super) message: Option<T>,
    wait: Wait,
    /// `stop` withdraws it. Without drop code of its own, a future's is small enough to be inlined.
    offer: ManuallyDrop<Option<Offer>>,
}

impl<T> Sending<T> {
    #[inline]
    pub(super) fn new(message: Option<T>) -> Self {
        Self { message, wait: Wait::NEW, offer: ManuallyDrop::new(None) }
    }

    pub(super) fn is_over(&self) -> bool {
        self.message.is_none() && self.offer.is_none()
    }

    #[inline]
    pub(super) fn poll(
        &mut self,
        sender: &Sender<T>,
        kind: Kind,
        cx: &mut Context<'_>,
    ) -> Poll<Result<(), SendError<T>>> {
        let Poll::Ready(budget) = Budget::poll(cx) else {
            // Other senders have no wait list, and never hold back.
            if matches!(sender.shared.flavor, Flavor::Bounded(_)) {
                self.wait.note_failure(sender);
            }
            return Poll::Pending;
        };
        if self.wait.is_new() && self.message.is_some() {
            sender.send_at_once(&mut self.message);
            if self.message.is_none() {
                budget.spend();
                return Poll::Ready(Ok(()));
            }
        }
        ready!(self.poll_wait(sender, kind, cx.waker()));
        budget.spend();
        Poll::Ready(sender.result(&mut self.message, SendError, SendError))
    }

    /// Stops waiting. The message is then here again, unless it has been delivered.
    #[inline]
    pub(super) fn stop(&mut self, sender: &Sender<T>) {
        if self.offer.is_some() || !self.wait.is_new() {
            self.stop_waiting(sender);
        }
    }

    #[cold]
    fn poll_wait(&mut self, sender: &Sender<T>, kind: Kind, waker: &Waker) -> Poll<()> {
        assert!(!self.is_over(), "`SendFuture` polled after it was ready");
        let Flavor::Rendezvous(meeting) = &sender.shared.flavor else {
            return self.wait.poll(sender, kind, waker, &mut || sender.attempt(&mut self.message));
        };
        let is_waiting = match &mut *self.offer {
            Some(offer) => meeting.renew(offer, waker),
            None => {
                let waiter = Waiter::new(Kind::Future, waker.clone());
                let lists = (sender.list(), &sender.shared.receivers);
                meeting.start_send(&mut self.message, &mut self.offer, &waiter, lists);
                self.offer.is_some()
            }
        };
        if is_waiting {
            return Poll::Pending;
        }
        self.stop_waiting(sender);
        Poll::Ready(())
    }

    #[cold]
    fn stop_waiting(&mut self, sender: &Sender<T>) {
        if let (Some(offer), Flavor::Rendezvous(meeting)) =
            (self.offer.take(), &sender.shared.flavor)
        {
            meeting.withdraw(offer, &mut self.message);
        }
        self.wait.finish(sender);
    }
}
