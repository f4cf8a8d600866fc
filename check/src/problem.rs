//! The ways in which a schedule can fail.

/// A kind, and a message.
pub(crate) type Problem = (FailureKind, String);

/// What went wrong. The [front page](crate) has an example.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FailureKind {
    /// The scenario's code panicked, by a failed assertion for one.
    Panic,
    /// An [`invariant`](crate::Scenario::invariant) did not hold after some step.
    Invariant,
    /// A freed node or block, or null, was used.
    UseAfterFree,
    /// A node or a block was freed twice.
    DoubleFree,
    /// Every thread that is left waits for another.
    Deadlock,
    /// Threads kept running to the step limit.
    Livelock,
    /// The others could not finish while one thread was frozen.
    NotLockFree,
    /// A call took more steps than its bound.
    NotWaitFree,
    /// No order of the calls matches the sequential model.
    NotLinearizable,
    /// There are more schedules than the limit. Those that were tried did not fail.
    SearchLimit,
    /// The scenario cannot be checked as it is: a script or replay does not fit it, it does not behave
    /// the same way twice, it blocks on something that is not instrumented, or it may wait while it
    /// cannot be interrupted.
    Misuse,
    /// Two accesses to an [`UnsafeCell`](crate::cell::UnsafeCell), one of them a write, were not ordered. With
    /// weak memory, also an access to an atomic that is not ordered after its making.
    DataRace,
    /// A [`loom::model`](fn@crate::loom::model) ended with an `Arc` or a tracked allocation left.
    Leak,
}
