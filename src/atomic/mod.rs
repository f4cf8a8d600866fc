//! Building blocks for non-blocking code: double-width CAS, load-linked/store-conditional, and
//! backoff.

mod backoff;
mod llsc;
mod pair;
mod versioned;
mod word;

pub use backoff::Backoff;
pub(crate) use backoff::{LONGEST as LONGEST_WAIT, wait_briefly, wait_out_burst};
pub use llsc::{Linked, LlSc};
pub use pair::AtomicPair;
pub(crate) use versioned::{Snapshot, Versioned};
pub use word::Word;

/// Whether CAS2 is lock-free on the processor that is running this program.
///
/// It is on x86-64 with `cmpxchg16b` and on AArch64, with no compiler flags. Where it is not,
/// [`AtomicPair`], [`LlSc`] and the [`Tagged`](crate::reclaim::Tagged) structures are still
/// correct, but each access takes a lock.
///
/// ```
/// let kind = if latchless::atomic::is_lock_free() { "an instruction" } else { "a lock" };
/// println!("CAS2 is {kind} here");
/// ```
#[inline]
#[must_use]
pub fn is_lock_free() -> bool {
    crate::sync::Cas2::detect().is_lock_free()
}
