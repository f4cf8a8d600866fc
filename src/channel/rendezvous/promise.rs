//! A message that a select's send arm owes to a receiver. The arm makes it only once it has that receiver.

use crate::channel::wait::Blocked;
use crate::sync::{Deadline, Mutex, MutexGuard};
use crate::wait::{Pace, Parker, spin};
use std::sync::{Arc, PoisonError};
use std::task::Waker;

/// Whom it is owed to. The arm must `Rendezvous::settle` it.
pub(crate) enum Promise<T> {
    Thread(Arc<Handover<T>>),
    /// A task cannot wait in its poll, and may be dropped. So any receiver may take that message.
    Task,
}

/// What a thread gets from a sender.
pub(super) enum Delivery<T> {
    Made(Box<T>),
    Promised(Arc<Handover<T>>),
}

/// Where a thread waits for a promised message.
pub(crate) struct Handover<T>(Mutex<Stage<T>>);

enum Stage<T> {
    Awaited(Option<Waker>),
    /// With nothing, if making the message has panicked or left the select.
    Settled(Option<Box<T>>),
}

/// Makes a promise to a thread, and that thread's side of it.
pub(super) fn to_thread<T>() -> (Promise<T>, Delivery<T>) {
    let handover = Arc::new(Handover(Mutex::new(Stage::Awaited(None))));
    (Promise::Thread(handover.clone()), Delivery::Promised(handover))
}

impl<T> Delivery<T> {
    /// Waits for a promised message with no timeout, since the sender can no longer take it back. `sides` are those that
    /// this thread waits on. The sender's code may need what another waiter there is to do, so wake-ups are passed on first.
    pub(super) fn wait(self, sides: &[Blocked]) -> Option<Box<T>> {
        match self {
            Self::Made(message) => Some(message),
            Self::Promised(handover) => {
                Blocked::pass_on(sides);
                handover.wait()
            }
        }
    }
}

impl<T> Handover<T> {
    pub(super) fn settle(&self, message: Option<Box<T>>) {
        let before = std::mem::replace(&mut *self.lock(), Stage::Settled(message));
        if let Stage::Awaited(Some(waker)) = before {
            waker.wake();
        }
    }

    fn wait(&self) -> Option<Box<T>> {
        let (mut never, parker) = (Deadline::after(None), Parker::default());
        let is_settled = || matches!(*self.lock(), Stage::Settled(_));
        _ = is_settled() || spin(Pace::Queue, &never, is_settled);
        loop {
            match &mut *self.lock() {
                Stage::Settled(message) => return message.take(),
                Stage::Awaited(waker) => *waker = Some(parker.waker()),
            }
            parker.park(&mut never);
        }
    }

    fn lock(&self) -> MutexGuard<'_, Stage<T>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
