//! What a protocol that decides on each access has to supply.

use super::clock::Clock;
use super::log::Log;
use super::request::{Mode, Shared};
use super::{Refusal, Timestamp, private};
use std::fmt::Debug;

/// A protocol that decides on each access as it comes: [`TwoPhaseLocking`](super::TwoPhaseLocking) or
/// [`TimestampOrdering`](super::TimestampOrdering). [`Stepper`](super::Stepper) has an example. It is sealed.
pub trait Scheduler: private::Sealed + Send + Sync + Sized + 'static {
    /// What it keeps on each variable: a [`Lock`](super::Lock) or [`Stamps`](super::Stamps).
    type State: Rules + Clone + Debug;

    #[doc(hidden)]
    fn clock(&self) -> &Clock;

    #[doc(hidden)]
    fn initial_state(&self) -> Self::State;
}

/// A protocol's rules, as methods of the state of one variable, `var`. They run under its latch, and never wait.
pub trait Rules: Send + 'static {
    /// What a read asks for if a write is to follow.
    const READ_FOR_UPDATE: Mode;

    /// What a request would be told.
    fn decide(&self, tx: Timestamp, mode: Mode) -> Result<(), Refusal>;

    /// Returns the value as `log`'s transaction sees it.
    fn load<'a, 'v, T: 'static>(
        &mut self,
        log: &'a mut Log<'v>,
        var: &'v dyn Shared,
        value: &'a T,
        mode: Mode,
    ) -> Result<&'a T, Refusal>;

    /// Writes `new`, unless it refuses. What is left in `new` is to be dropped.
    fn store<'v, T: 'static>(
        &mut self,
        log: &mut Log<'v>,
        var: &'v dyn Shared,
        value: &mut T,
        new: &mut Option<Box<T>>,
    ) -> Result<(), Refusal>;

    /// Forgets `tx`, and says whether the value in its log is to become the variable's.
    fn release(&mut self, tx: Timestamp, commits: bool) -> bool;

    /// Prepares the next attempt of a transaction that has just rolled back.
    fn restart<'v>(log: &mut Log<'v>, clock: &'v Clock);
}
