//! Tells copies of this crate apart.
//!
//! A program and a plug-in that it loads each have a copy, with statics and thread-locals of its own. Both
//! have a thread slot 0, and neither sees the other's epochs or hazard pointers.

use crate::sync::Ordering::Relaxed;
use crate::sync::{AtomicUsize, const_fn};

/// A number that no other copy has, and that is not zero.
#[inline]
fn this_copy() -> usize {
    // Writable, so that no linker merges it with another constant.
    static mut MARK: u8 = 0;
    (&raw const MARK).addr()
}

/// Reserves some per-slot state for the thread slots of the first copy that asks.
///
/// Relaxed: it is set once, and publishes nothing.
pub(crate) struct Binding(AtomicUsize);

impl Binding {
    const_fn! {
        pub(crate) const fn new() -> Self {
            Self(AtomicUsize::new(0))
        }
    }

    /// Whether this copy may use the state. The answer never changes.
    #[inline]
    pub(crate) fn is_ours(&self) -> bool {
        let bound = self.0.load(Relaxed);
        bound == this_copy() || bound == 0 && self.bind()
    }

    #[cold]
    fn bind(&self) -> bool {
        match self.0.compare_exchange(0, this_copy(), Relaxed, Relaxed) {
            Ok(_) => true,
            Err(bound) => bound == this_copy(),
        }
    }
}

/// The copy that made a structure which depends on that copy's statics.
pub struct Maker(usize);

impl Maker {
    /// Panics in any other copy.
    #[inline]
    pub(crate) fn check(&self) {
        assert!(
            self.0 == this_copy(),
            "a structure under `Epoch` or `Hazard` is being used by another copy of latchless than the \
             one that made it, such as a plug-in's; share one under `Tagged`, or a `Queue`"
        );
    }
}

impl Default for Maker {
    fn default() -> Self {
        Self(this_copy())
    }
}
