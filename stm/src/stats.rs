//! Opt-in counts, for finding contention.

use crate::engine::Local;
use std::ops::{Add, AddAssign};
use std::pin::pin;

/// Counts of what some transactions did. Counting is off outside [`Stats::of`] and
/// [`Stats::of_future`], and is local to the thread, so it causes no contention itself.
///
/// ```
/// use latchless_stm::{Stats, TVar, atomically};
///
/// let var = TVar::new(0);
/// let ((), stats) = Stats::of(|| (0..3).for_each(|_| atomically(|tx| var.modify(tx, |n| n + 1))));
/// assert_eq!((stats.commits, stats.conflicts), (3, 0));
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Transactions that committed, read-only ones too.
    pub commits: u64,
    /// Transactions that ended with the user's own error.
    pub aborts: u64,
    /// Attempts that were re-run because of another transaction.
    pub conflicts: u64,
    /// Attempts that ended in `retry`, and waited.
    pub waits: u64,
    /// Attempts that locked what they touched.
    pub pessimistic_runs: u64,
}

impl Stats {
    /// Runs `f`, and counts the transactions that it runs on this thread. Calls may nest.
    pub fn of<R>(f: impl FnOnce() -> R) -> (R, Self) {
        /// Gives the counts to the enclosing call, also after a panic.
        struct Scope<'a>(&'a Local, Option<Stats>);

        impl Drop for Scope<'_> {
            fn drop(&mut self) {
                self.0.stats.update(|inner| Some(self.1? + inner?));
            }
        }

        let local = Local::current();
        let _scope = Scope(&local, local.stats.replace(Some(Self::default())));
        (f(), local.stats.get().unwrap_or_default())
    }

    /// Awaits `future`, and counts the transactions that it runs, on whichever threads.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() {
    /// # use latchless_stm::{Stats, atomically_async};
    /// let ((), stats) = Stats::of_future(atomically_async(|_| Ok(()))).await;
    /// assert_eq!(stats.commits, 1);
    /// # }
    /// ```
    pub async fn of_future<F: Future>(future: F) -> (F::Output, Self) {
        let (mut future, mut total) = (pin!(future), Self::default());
        let counted = std::future::poll_fn(|context| {
            let (poll, stats) = Self::of(|| future.as_mut().poll(context));
            total += stats;
            poll
        });
        (counted.await, total)
    }
}

impl Add for Stats {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            commits: self.commits + other.commits,
            aborts: self.aborts + other.aborts,
            conflicts: self.conflicts + other.conflicts,
            waits: self.waits + other.waits,
            pessimistic_runs: self.pessimistic_runs + other.pessimistic_runs,
        }
    }
}

impl AddAssign for Stats {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl std::iter::Sum for Stats {
    fn sum<I: Iterator<Item = Self>>(counts: I) -> Self {
        counts.fold(Self::default(), Add::add)
    }
}
