//! A variable's lock word.

/// The time of a variable's last commit, above five flags.
///
/// | flag | meaning |
/// |---|---|
/// | `LOCKED` | A commit is storing the value. Only that thread may change the word. |
/// | `WATCHED` | A transaction may be waiting between two attempts, for a change or a release. |
/// | `HELD` | A pessimistic attempt holds the variable, so no other commit may write it. Reads go on. |
/// | `QUEUED` | Another pessimistic attempt may be waiting for that one's release. |
/// | `VERSIONED` | The last commit saw a snapshot running, which may need the value from before it. |
///
/// A time has 59 bits. It grows by at most about one for each nanosecond of work, and in most programs
/// a hundred times more slowly.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Stamp(pub(crate) u64);

pub(crate) const LOCKED: u64 = 1;
pub(crate) const WATCHED: u64 = 2;
pub(crate) const HELD: u64 = 4;
pub(crate) const QUEUED: u64 = 8;
pub(crate) const VERSIONED: u64 = 16;
/// The flags that come and go while the value stays the same.
const PASSING: u64 = WATCHED | HELD | QUEUED;
const FLAGS: u64 = 31;
/// One unit of time. Times are kept as multiples of it, so that none has to be shifted.
pub(crate) const TICK: u64 = FLAGS + 1;

impl Stamp {
    #[inline]
    pub(crate) fn time(self) -> u64 {
        self.0 & !FLAGS
    }

    /// Whether any of `flags` is set.
    #[inline]
    pub(crate) fn has(self, flags: u64) -> bool {
        self.0 & flags != 0
    }

    #[inline]
    pub(crate) fn with(self, flags: u64) -> Self {
        Self(self.0 | flags)
    }

    #[inline]
    pub(crate) fn without(self, flags: u64) -> Self {
        Self(self.0 & !flags)
    }

    #[inline]
    pub(crate) fn unlocked(self) -> Self {
        self.without(LOCKED)
    }

    /// The stamp of the same version while nobody locks, holds or watches it.
    #[inline]
    pub(crate) fn bare(self) -> Self {
        self.without(LOCKED | PASSING)
    }

    /// Whether no commit has come, or begun, between the two.
    #[inline]
    pub(crate) fn matches(self, other: Self) -> bool {
        (self.0 ^ other.0) & !PASSING == 0
    }

    /// The stamp that follows this one, for a commit that has read `clock`. It takes `VERSIONED` from there.
    #[inline]
    pub(crate) fn next(self, clock: Self) -> Self {
        Self((self.time().max(clock.time()) + TICK) | self.0 & PASSING | clock.0 & VERSIONED)
    }

    /// `next`, for a `bare` stamp and a clock with no flag.
    #[inline]
    pub(crate) fn next_bare(self, clock: Self) -> Self {
        Self((self.0.max(clock.0) | FLAGS) + 1)
    }

    /// The earliest time that a running snapshot may have, and still see this version.
    #[inline]
    pub(crate) fn visible_from(self) -> u64 {
        if self.has(VERSIONED) { self.time() } else { 0 }
    }
}
