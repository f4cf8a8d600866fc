//! Hardware transactions with no lock behind them.
//!
//! The processor never promises that a transaction will commit, so the caller needs another way.
//!
//! ```
//! use latchless::elision::rtm;
//! use std::cell::Cell;
//!
//! let (a, b) = (Cell::new(1), Cell::new(2));
//! match rtm::transaction(|| a.swap(&b)) {
//!     Ok(()) => assert_eq!((a.get(), b.get()), (2, 1)),
//!     Err(abort) => assert_eq!((a.get(), b.get()), (1, 2), "{abort} undid it"),
//! }
//! ```

use super::{detect, instructions};
use std::fmt;

/// The code with which the locks abort when a lock is held, or held twice.
pub(super) const LOCK_BUSY: u8 = 0xFF;
pub(super) const RELOCKED: u8 = 0xFE;
const PANICKED: u8 = 0xFD;

/// The status of a transaction that did not commit.
///
/// ```
/// use latchless::elision::rtm::{Abort, Cause};
///
/// let abort = Abort::from_bits(0x2A00_0001);
/// assert_eq!((abort.cause(), abort.code(), abort.may_retry()), (Cause::Explicit, Some(42), false));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Abort(u32);

/// The main reason for an [`Abort`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cause {
    /// A lock that it needed was really held.
    LockBusy,
    /// [`abort`] was called, or the thread locked an elided lock again.
    Explicit,
    /// Another thread touched its memory.
    Conflict,
    /// It touched more memory than the cache can track.
    Capacity,
    /// A system call, an interrupt, a breakpoint, or no RTM at all.
    Other,
}

impl Abort {
    /// Wraps the value that XBEGIN leaves in EAX.
    #[must_use]
    pub const fn from_bits(bits: u32) -> Self {
        Self(bits)
    }

    /// The raw status, which may be zero.
    #[must_use]
    pub const fn bits(self) -> u32 {
        self.0
    }

    /// The main reason.
    #[must_use]
    pub const fn cause(self) -> Cause {
        match self.code() {
            Some(LOCK_BUSY) => Cause::LockBusy,
            Some(_) => Cause::Explicit,
            None if self.0 & 1 << 3 != 0 => Cause::Capacity,
            None if self.0 & 1 << 2 != 0 => Cause::Conflict,
            None => Cause::Other,
        }
    }

    /// The code given to [`abort`]. This crate uses 0xFD to 0xFF itself.
    #[must_use]
    pub const fn code(self) -> Option<u8> {
        if self.0 & 1 != 0 { Some((self.0 >> 24) as u8) } else { None }
    }

    /// Whether the processor thinks that another attempt may commit.
    #[must_use]
    pub const fn may_retry(self) -> bool {
        self.0 & 1 << 1 != 0
    }
}

impl fmt::Display for Abort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "hardware transaction aborted: {:?} (status {:#x})", self.cause(), self.0)
    }
}

impl std::error::Error for Abort {}

/// Runs `f` as a hardware transaction: all of it takes effect at one instant, or none of it does.
///
/// A panic or a system call in `f` aborts it. Inside another transaction it is a part of that one,
/// and an abort goes to the outermost. Without RTM it returns a status of zero and `f` is not run.
#[inline]
pub fn transaction<R>(f: impl FnOnce() -> R) -> Result<R, Abort> {
    /// Unwinding out of `f` would leave the transaction open.
    struct AbortOnPanic;

    impl Drop for AbortOnPanic {
        fn drop(&mut self) {
            abort_with::<PANICKED>();
        }
    }

    if !(detect::has_rtm() && detect::is_enabled()) {
        return Err(Abort(0));
    }
    // SAFETY: there is RTM. Transactions nest by a count, and every other `end` has its own `begin`.
    unsafe {
        instructions::begin::<0>(|| true).map_err(Abort)?;
        let guard = AbortOnPanic;
        let result = f();
        std::mem::forget(guard);
        instructions::end();
        Ok(result)
    }
}

/// Aborts the running transaction with `CODE`. If there is none, it does nothing.
///
/// In an elided critical section, this makes the section run again under the real lock.
///
/// ```
/// use latchless::elision::rtm;
///
/// assert!(rtm::transaction(rtm::abort::<42>).is_err());
/// ```
///
/// The codes from 0xFD up are this crate's own:
///
/// ```compile_fail,E0080
/// latchless::elision::rtm::abort::<0xFF>();
/// ```
#[inline]
pub fn abort<const CODE: u8>() {
    const { assert!(CODE < PANICKED, "the abort codes from 0xFD up are reserved") }
    abort_with::<CODE>();
}

#[inline]
pub(super) fn abort_with<const CODE: u8>() {
    if detect::has_rtm() {
        // SAFETY: there is RTM.
        unsafe { instructions::abort::<CODE>() }
    }
}

/// Whether this thread is in a hardware transaction.
#[inline]
#[must_use]
pub fn is_active() -> bool {
    // SAFETY: there is RTM.
    detect::has_rtm() && unsafe { instructions::test() }
}
