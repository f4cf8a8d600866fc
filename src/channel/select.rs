//! Waiting on several receivers.

use super::wait::{self, Attempt, Blocked, Side};
use super::{Receiver, RecvError};
use crate::sync::tuned;
use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, Instant};

/// Lets a thread wait on several receivers, whose messages may be of different types.
///
/// Each wait takes one message, and returns what that receiver's handler makes of it. Of the receivers that
/// are ready, each is as likely to be chosen, so a busy one cannot starve a quiet one. One whose senders are
/// all gone is always ready, and its handler gets the error.
///
/// It can be kept for many waits, or built anew for each. In async code, use your executor's `select!` on
/// [`recv_async`](Receiver::recv_async).
///
/// ```
/// use latchless::channel::{Select, bounded, unbounded};
/// use std::time::Duration;
///
/// let ((numbers, from_numbers), (words, from_words)) = (unbounded::<u32>(), bounded(0));
/// let mut select = Select::new()
///     .recv(&from_numbers, |number| number.map(|number| number.to_string()))
///     .recv(&from_words, |word| word.map(String::from));
/// assert_eq!(select.wait_timeout(Duration::from_millis(1)), None);
///
/// std::thread::scope(|s| {
///     s.spawn(|| words.send("one"));
///     assert_eq!(select.wait().unwrap(), "one");
/// });
/// numbers.send(2).unwrap();
/// assert_eq!(select.try_wait(), Some(Ok("2".into())));
/// ```
#[must_use = "nothing is received until it waits"]
pub struct Select<'a, R> {
    arms: Vec<Box<dyn AnyArm<'a, R> + 'a>>,
    random: u64,
}

struct Arm<'a, T, F> {
    receiver: &'a Receiver<T>,
    handler: F,
    message: Option<T>,
}

/// An `Arm`, whatever its message. Taking and handling are apart, so that wake-ups are passed on between.
trait AnyArm<'a, R> {
    fn side(&self) -> &'a dyn Side;
    /// Says whether there is a message or a hang-up to `handle`.
    fn try_take(&mut self, attempt: Attempt) -> bool;
    fn handle(&mut self) -> R;
}

impl<'a, T, R, F: FnMut(Result<T, RecvError>) -> R> AnyArm<'a, R> for Arm<'a, T, F> {
    fn side(&self) -> &'a dyn Side {
        self.receiver
    }

    fn try_take(&mut self, attempt: Attempt) -> bool {
        self.message.is_some() || self.receiver.shared.attempt_recv(attempt, &mut self.message)
    }

    fn handle(&mut self) -> R {
        (self.handler)(self.message.take().ok_or(RecvError))
    }
}

impl<'a, R> Select<'a, R> {
    /// Starts with no receivers.
    pub fn new() -> Self {
        // The checkers need every run to be alike.
        let seed = tuned(RandomState::new().hash_one(()) as usize, 0);
        Self { arms: Vec::new(), random: seed as u64 }
    }

    /// Adds a receiver, and what to do with its result.
    pub fn recv<T>(
        mut self,
        receiver: &'a Receiver<T>,
        handler: impl FnMut(Result<T, RecvError>) -> R + 'a,
    ) -> Self {
        self.arms.push(Box::new(Arm { receiver, handler, message: None }));
        self
    }

    /// Waits until a receiver is ready, and runs its handler.
    ///
    /// # Panics
    /// If there is no receiver, since it would wait for ever.
    #[track_caller]
    pub fn wait(&mut self) -> R {
        assert!(!self.arms.is_empty(), "`Select::wait` needs a receiver");
        self.wait_within(None).expect("only a timeout ends it with nothing")
    }

    /// Like [`wait`](Self::wait), but returns `None` after `timeout`.
    pub fn wait_timeout(&mut self, timeout: Duration) -> Option<R> {
        self.wait_within(Some(timeout))
    }

    /// Like [`wait`](Self::wait), but returns `None` at `deadline`.
    pub fn wait_deadline(&mut self, deadline: Instant) -> Option<R> {
        self.wait_timeout(deadline.saturating_duration_since(Instant::now()))
    }

    /// Like [`wait`](Self::wait), but returns `None` if no receiver is ready now.
    pub fn try_wait(&mut self) -> Option<R> {
        let index = self.take_any(|_| true)?;
        Some(self.arms[index].handle())
    }

    fn wait_within(&mut self, timeout: Option<Duration>) -> Option<R> {
        let is_open_to_all = |side: &dyn Side| !side.list().reservation.is_held();
        let index = self.take_any(is_open_to_all).or_else(|| self.block(timeout))?;
        Some(self.arms[index].handle())
    }

    /// Tries the arms in a random order: a Fisher-Yates shuffle that stops at the first success.
    fn take_any(&mut self, may_try: impl Fn(&dyn Side) -> bool) -> Option<usize> {
        (0..self.arms.len()).find(|&index| {
            let other = index + self.random_below(self.arms.len() - index);
            self.arms.swap(index, other);
            may_try(self.arms[index].side()) && self.arms[index].try_take(Attempt::Try)
        })
    }

    /// By a linear congruential generator with Knuth's constants, whose high bits are the good ones.
    fn random_below(&mut self, bound: usize) -> usize {
        self.random =
            self.random.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        ((u128::from(self.random) * bound as u128) >> 64) as usize
    }

    /// The arms are in the random order that `take_any` has left.
    fn block(&mut self, timeout: Option<Duration>) -> Option<usize> {
        let mut sides = Vec::from_iter(self.arms.iter().map(|arm| Blocked::on(arm.side())));
        wait::block(&mut sides, timeout, &mut |index, attempt| self.arms[index].try_take(attempt))
    }
}

impl<R> Default for Select<'_, R> {
    fn default() -> Self {
        Self::new()
    }
}

impl<R> fmt::Debug for Select<'_, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Select").field("receivers", &self.arms.len()).finish_non_exhaustive()
    }
}
