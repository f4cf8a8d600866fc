//! Tokio's cooperative budget. A task whose futures are always ready would never return to its executor, so that
//! not even its own timeout could fire. Without the feature `tokio`, this compiles to nothing.

use std::task::{Context, Poll};

/// Leave to finish one operation. Dropping it gives that back.
#[must_use]
pub struct Budget(#[cfg(feature = "tokio")] tokio::task::coop::RestoreOnPending);

impl Budget {
    /// Comes first in a poll. If it is pending, the task has run for long enough, and is going to be woken.
    #[inline]
    pub fn poll(_context: &mut Context<'_>) -> Poll<Self> {
        #[cfg(feature = "tokio")]
        return tokio::task::coop::poll_proceed(_context).map(Self);
        #[cfg(not(feature = "tokio"))]
        Poll::Ready(Self())
    }

    /// For a poll that is ready.
    #[inline]
    pub fn spend(self) {
        #[cfg(feature = "tokio")]
        self.0.made_progress();
    }
}
