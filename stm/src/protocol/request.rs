//! What an attempt asks of a variable, and what it may be told.

use super::Timestamp;
use latchless::wait::Wakeups;
use std::any::Any;
use std::fmt;

/// Why an access cannot be made now, with the transaction that is in its way. After any but `Wait`, the
/// transaction rolls back. [`Stepper`](super::Stepper) has an example.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// It has to wait until that one has ended.
    Wait(Timestamp),
    /// That older one holds the lock, or is ahead in its queue.
    Die(Timestamp),
    /// That younger one has already read the variable.
    ReadByYounger(Timestamp),
    /// That younger one has already written it.
    WrittenByYounger(Timestamp),
}

impl Refusal {
    pub(super) fn rival(self) -> Timestamp {
        let (Self::Wait(rival)
        | Self::Die(rival)
        | Self::ReadByYounger(rival)
        | Self::WrittenByYounger(rival)) = self;
        rival
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Wait(rival) => write!(f, "it has to wait for transaction {rival}"),
            Self::Die(rival) => write!(f, "it may not wait for the older transaction {rival}"),
            Self::ReadByYounger(rival) => write!(f, "the younger transaction {rival} has read it"),
            Self::WrittenByYounger(rival) => {
                write!(f, "the younger transaction {rival} has written it")
            }
        }
    }
}

impl std::error::Error for Refusal {}

/// What an access needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mode {
    Read,
    Write,
}

impl Mode {
    #[inline]
    pub(super) fn conflicts_with(self, other: Self) -> bool {
        self == Self::Write || other == Self::Write
    }
}

/// A variable of any type.
pub trait Shared {
    /// Ends `tx`'s part in it. `logged` is exchanged with its value if the rules say so.
    fn release(
        &self,
        tx: Timestamp,
        commits: bool,
        logged: Option<&mut (dyn Any + 'static)>,
        woken: &mut Wakeups,
    );

    /// Returns once a request would no longer get a refusal of this kind. After `Die`, a `release` must follow the
    /// next attempt.
    fn wait_out(&self, tx: Timestamp, mode: Mode, refusal: Refusal);
}
