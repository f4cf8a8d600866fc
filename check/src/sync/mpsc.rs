//! `std`'s unbounded channel, built on the instrumented mutex and condition variable.
//!
//! ```
//! use latchless_check::{Scenario, Search, sync::mpsc, thread};
//!
//! let scenario = Scenario::from_fn(|| {
//!     let (sender, receiver) = mpsc::channel();
//!     thread::spawn(move || sender.send(7));
//!     assert_eq!(Vec::from_iter(receiver), [7]);
//! });
//! assert!(scenario.check(Search::complete()).is_ok());
//! ```

pub use std::sync::mpsc::{RecvError, RecvTimeoutError, SendError, TryRecvError};

use super::{Condvar, Mutex, MutexGuard};
use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

struct Channel<T> {
    state: Mutex<State<T>>,
    changed: Condvar,
}

struct State<T> {
    messages: VecDeque<T>,
    senders: usize,
    has_receiver: bool,
}

impl<T> Channel<T> {
    #[track_caller]
    fn lock(&self) -> MutexGuard<'_, State<T>> {
        self.state.lock().expect("it is never poisoned")
    }
}

impl<T> State<T> {
    fn must_wait(&mut self) -> bool {
        self.messages.is_empty() && self.senders > 0
    }

    fn take(&mut self) -> Result<T, TryRecvError> {
        let error =
            if self.senders == 0 { TryRecvError::Disconnected } else { TryRecvError::Empty };
        self.messages.pop_front().ok_or(error)
    }
}

/// Makes a channel.
#[must_use]
#[track_caller]
pub fn channel<T>() -> (Sender<T>, Receiver<T>) {
    let state = Mutex::new(State { messages: VecDeque::new(), senders: 1, has_receiver: true });
    let channel = Arc::new(Channel { state, changed: Condvar::new() });
    (Sender(channel.clone()), Receiver(channel))
}

/// The sending end of a [`channel`].
pub struct Sender<T>(Arc<Channel<T>>);

impl<T> Sender<T> {
    /// Sends a message, unless the receiver has gone.
    #[track_caller]
    pub fn send(&self, message: T) -> Result<(), SendError<T>> {
        let mut state = self.0.lock();
        if !state.has_receiver {
            return Err(SendError(message));
        }
        state.messages.push_back(message);
        self.0.changed.notify_one();
        Ok(())
    }
}

impl<T> Clone for Sender<T> {
    #[track_caller]
    fn clone(&self) -> Self {
        self.0.lock().senders += 1;
        Self(self.0.clone())
    }
}

impl<T> Drop for Sender<T> {
    fn drop(&mut self) {
        let mut state = self.0.lock();
        state.senders -= 1;
        if state.senders == 0 {
            self.0.changed.notify_one();
        }
    }
}

/// The receiving end of a [`channel`].
pub struct Receiver<T>(Arc<Channel<T>>);

impl<T> Receiver<T> {
    /// Waits for a message, unless the senders have gone.
    #[track_caller]
    pub fn recv(&self) -> Result<T, RecvError> {
        let state = self.0.changed.wait_while(self.0.lock(), State::must_wait);
        state.expect("it is never poisoned").take().or(Err(RecvError))
    }

    /// Like [`recv`](Self::recv), but may time out.
    #[track_caller]
    pub fn recv_timeout(&self, timeout: Duration) -> Result<T, RecvTimeoutError> {
        let state = self.0.changed.wait_timeout_while(self.0.lock(), timeout, State::must_wait);
        state.expect("it is never poisoned").0.take().map_err(|error| match error {
            TryRecvError::Empty => RecvTimeoutError::Timeout,
            TryRecvError::Disconnected => RecvTimeoutError::Disconnected,
        })
    }

    /// Takes a message if there is one.
    #[track_caller]
    pub fn try_recv(&self) -> Result<T, TryRecvError> {
        self.0.lock().take()
    }

    /// The messages, until the senders have gone.
    pub fn iter(&self) -> impl Iterator<Item = T> {
        std::iter::from_fn(|| self.recv().ok())
    }

    /// The messages that are there.
    pub fn try_iter(&self) -> impl Iterator<Item = T> {
        std::iter::from_fn(|| self.try_recv().ok())
    }
}

impl<T> IntoIterator for Receiver<T> {
    type Item = T;
    type IntoIter = IntoIter<T>;

    fn into_iter(self) -> IntoIter<T> {
        IntoIter(self)
    }
}

/// A [`Receiver`]'s messages, until the senders have gone.
pub struct IntoIter<T>(Receiver<T>);

impl<T> Iterator for IntoIter<T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        self.0.recv().ok()
    }
}

impl<T> Drop for Receiver<T> {
    fn drop(&mut self) {
        let mut state = self.0.lock();
        state.has_receiver = false;
        // A message's destructor may use the channel.
        let messages = std::mem::take(&mut state.messages);
        drop((state, messages));
    }
}

opaque_debug!(sized Sender, Receiver, IntoIter);
