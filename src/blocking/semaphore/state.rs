//! The semaphore's atomic word.

/// | bits | meaning |
/// |---|---|
/// | 0..3 | the [`Mode`] |
/// | 3..16 | acquisitions that have overtaken the queue since the last grant |
/// | 16..64 | free permits |
#[derive(Clone, Copy)]
pub(super) struct State(pub(super) u64);

const OVERTAKE: u64 = 1 << 3;
const MODE_BITS: u64 = OVERTAKE - 1;
const PERMIT: u64 = 1 << 16;

/// The overtake count at its highest, which is past every limit.
pub(super) const NO_MORE_OVERTAKES: usize = (PERMIT / OVERTAKE - 1) as usize;

/// What 48 bits hold, or half of a narrower `usize`.
pub(super) const MAX_PERMITS: usize =
    if usize::BITS > 48 { (u64::MAX / PERMIT) as usize } else { usize::MAX / 2 };

/// What a release has to know of the queue. It changes only under the queue's lock.
#[derive(Clone, Copy)]
pub(super) enum Mode {
    /// Nobody waits.
    Idle,
    /// The waiters sleep.
    Queued,
    /// The front waiter is a thread, and has been woken to compete.
    ThreadWoken,
    /// The front waiter is a task, and has been woken to compete.
    TaskWoken,
    /// Nobody waits, and nobody acquires ever again.
    Closed,
}

impl State {
    pub(super) const fn idle(permits: usize) -> Self {
        Self(permits as u64 * PERMIT)
    }

    #[inline]
    pub(super) fn permits(self) -> usize {
        (self.0 / PERMIT) as usize
    }

    #[inline]
    pub(super) fn overtakes(self) -> usize {
        (self.0 % PERMIT / OVERTAKE) as usize
    }

    #[inline]
    pub(super) fn is(self, mode: Mode) -> bool {
        self.0 & MODE_BITS == mode as u64
    }

    pub(super) fn has_waiters(self) -> bool {
        !self.is(Mode::Idle) && !self.is(Mode::Closed)
    }

    #[inline]
    pub(super) fn plus(self, permits: usize) -> Self {
        Self(self.0 + Self::idle(permits).0)
    }

    #[inline]
    pub(super) fn minus(self, permits: usize) -> Self {
        Self(self.0 - Self::idle(permits).0)
    }

    #[inline]
    pub(super) fn overtaken(self) -> Self {
        Self(self.0 + OVERTAKE)
    }

    pub(super) fn without_overtaking(self) -> Self {
        Self(self.0 | (NO_MORE_OVERTAKES as u64 * OVERTAKE))
    }

    pub(super) fn with(self, mode: Mode) -> Self {
        Self(self.0 & !MODE_BITS | mode as u64)
    }
}
