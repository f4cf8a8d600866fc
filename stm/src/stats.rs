//! Opt-in counts, for finding contention.

use latchless::sync::per_thread;
use std::cell::Cell;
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

per_thread! {
    /// `None` unless someone is counting.
    static COUNTS: Cell<Option<Stats>> = const { Cell::new(None) };
}

#[inline]
pub(crate) fn is_counting() -> bool {
    COUNTS.with(|counts| counts.get().is_some())
}

#[inline]
pub(crate) fn count(field: impl FnOnce(&mut Stats) -> &mut u64) {
    if let Some(mut stats) = COUNTS.with(Cell::get) {
        *field(&mut stats) += 1;
        COUNTS.with(|counts| counts.set(Some(stats)));
    }
}

impl Stats {
    /// Runs `f`, and counts the transactions that it runs on this thread. Calls may nest.
    pub fn of<R>(f: impl FnOnce() -> R) -> (R, Self) {
        /// Gives the counts to the enclosing call, also after a panic.
        struct Scope(Option<Stats>);

        impl Drop for Scope {
            fn drop(&mut self) {
                COUNTS.with(|counts| counts.update(|inner| Some(self.0? + inner?)));
            }
        }

        let _scope = Scope(COUNTS.with(|counts| counts.replace(Some(Self::default()))));
        (f(), COUNTS.with(Cell::get).unwrap_or_default())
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
