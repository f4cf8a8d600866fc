//! The semaphore's errors.

use std::{error, fmt};

/// The error of a wait on a semaphore that has been [closed](super::Semaphore::close).
///
/// ```
/// let semaphore = latchless::blocking::Semaphore::new(1);
/// semaphore.close();
/// assert_eq!(semaphore.blocking_acquire().unwrap_err().to_string(), "the semaphore is closed");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AcquireError(pub(super) ());

impl fmt::Display for AcquireError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the semaphore is closed")
    }
}

impl error::Error for AcquireError {}

/// The error of a release that would pass [`MAX_PERMITS`](super::Semaphore::MAX_PERMITS), or a binary semaphore's one.
///
/// ```
/// use latchless::blocking::Semaphore;
///
/// let full = Semaphore::new(Semaphore::MAX_PERMITS);
/// assert!(full.try_release(1).is_err());
/// assert_eq!(full.available_permits(), Semaphore::MAX_PERMITS);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TooManyPermits(pub(super) ());

impl fmt::Display for TooManyPermits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the release would take the count past its maximum: `MAX_PERMITS`, or 1 if it is binary")
    }
}

impl error::Error for TooManyPermits {}
