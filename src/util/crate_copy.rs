//! Tells copies of this crate apart.
//!
//! A program and a plug-in that it loads each have a copy, with statics and thread-locals of its own. Both
//! have a thread slot 0, and neither sees the other's epochs or hazard pointers, or the locks that stand in
//! for CAS2 where the processor lacks it.

// Not from the shim: a model has one copy, and a static's binding would outlive a schedule.
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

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
    pub(crate) const fn new() -> Self {
        Self(AtomicUsize::new(0))
    }

    /// Whether this copy may use the state. The answer never changes.
    #[inline]
    pub(crate) fn is_ours(&self) -> bool {
        self.is_known_ours() || self.bind()
    }

    /// The same, but it says no until some copy has asked.
    #[inline]
    pub(crate) fn is_known_ours(&self) -> bool {
        self.0.load(Relaxed) == this_copy()
    }

    #[cold]
    fn bind(&self) -> bool {
        // The load only saves another copy a write on each call.
        if self.0.load(Relaxed) == 0 {
            let _ = self.0.compare_exchange(0, this_copy(), Relaxed, Relaxed);
        }
        self.is_known_ours()
    }
}

/// The copy that made a structure which depends on that copy's statics.
pub struct Maker(usize);

impl Maker {
    /// Panics in any other copy.
    #[inline]
    pub(crate) fn check(&self) {
        if self.0 != this_copy() {
            refuse();
        }
    }
}

impl Default for Maker {
    fn default() -> Self {
        Self(this_copy())
    }
}

#[cold]
pub(crate) fn refuse() -> ! {
    panic!(
        "this structure belongs to another copy of latchless, such as a plug-in's. Copies can share a \
         `Queue`, and where CAS2 is lock-free anything that is not under `Epoch` or `Hazard`"
    )
}
