//! Waiting for the close of a channel.

use super::sender::Sender;
use super::wait::{Kind, Side, Wait, WaitList};
use crate::wait::Budget;
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

impl<T> Sender<T> {
    /// Makes a future that is ready once the receivers are all gone, or the channel is [closed](Self::close). A task can
    /// so give up work that nobody wants any more.
    ///
    /// ```
    /// let (sender, receiver) = latchless::channel::bounded::<u8>(1);
    /// std::thread::spawn(move || drop(receiver));
    /// pollster::block_on(sender.closed());
    /// assert!(sender.is_closed());
    /// ```
    pub fn closed(&self) -> ClosedFuture<'_, T> {
        ClosedFuture { side: Watching(self), wait: Wait::NEW }
    }
}

/// The future of [`Sender::closed`], which has an example.
#[must_use = "it waits only if it is awaited"]
pub struct ClosedFuture<'a, T> {
    side: Watching<'a, T>,
    wait: Wait,
}

struct Watching<'a, T>(&'a Sender<T>);

impl<T> Side for Watching<'_, T> {
    fn list(&self) -> &WaitList {
        self.0.shared.watchers()
    }

    fn is_ready(&self) -> bool {
        self.is_closed()
    }

    fn is_closed(&self) -> bool {
        self.0.shared.gate.is_closed()
    }

    fn delivered(&self) -> u64 {
        0
    }
}

impl<T> Future for ClosedFuture<'_, T> {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let (Self { side, wait }, budget) = (self.get_mut(), ready!(Budget::poll(cx)));
        ready!(wait.poll(side, Kind::Future, cx.waker(), &mut || side.is_closed()));
        budget.spend();
        Poll::Ready(())
    }
}

impl<T> Drop for ClosedFuture<'_, T> {
    fn drop(&mut self) {
        self.wait.finish(&self.side);
    }
}

impl<T> fmt::Debug for ClosedFuture<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ClosedFuture").finish_non_exhaustive()
    }
}
