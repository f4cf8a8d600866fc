//! A sender that does not keep its channel open.

use super::sender::Sender;
use super::shared::Shared;
use crate::util::aligned_arc::AlignedArc;
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};

/// A handle from which to get a [`Sender`] while there are others. It does not put off the hang-up, so an actor can
/// keep one to its own inbox.
///
/// ```
/// let (sender, receiver) = latchless::channel::unbounded();
/// let weak = sender.downgrade();
/// weak.upgrade().unwrap().send('a').unwrap();
/// drop(sender);
/// assert!(weak.upgrade().is_none() && receiver.iter().eq(['a']));
/// ```
pub struct WeakSender<T>(AlignedArc<Shared<T>>);

impl<T> Sender<T> {
    /// Makes a [`WeakSender`], which has an example.
    #[must_use]
    pub fn downgrade(&self) -> WeakSender<T> {
        WeakSender(self.shared.clone())
    }
}

impl<T> WeakSender<T> {
    /// Makes a sender, unless the last one has been dropped. The channel may be closed all the same.
    #[must_use]
    pub fn upgrade(&self) -> Option<Sender<T>> {
        let shared = self.0.clone();
        shared.revive_sender().then(|| Sender { shared })
    }
}

impl<T> Clone for WeakSender<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> fmt::Debug for WeakSender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WeakSender").finish_non_exhaustive()
    }
}

// As for `Sender`.
impl<T> UnwindSafe for WeakSender<T> {}
impl<T> RefUnwindSafe for WeakSender<T> {}
