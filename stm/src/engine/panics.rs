//! Keeps a panic in a destructor or a waker from unwinding through the engine.

use std::any::Any;
use std::panic::{self, AssertUnwindSafe};

/// A caught panic. Dropping it cannot panic, though its payload's destructor may.
pub(crate) struct Panic(Option<Box<dyn Any + Send>>);

#[inline]
pub(crate) fn contain(f: impl FnOnce()) -> Option<Panic> {
    panic::catch_unwind(AssertUnwindSafe(f)).err().map(|payload| Panic(Some(payload)))
}

impl Panic {
    pub(super) fn resume(mut self) -> ! {
        panic::resume_unwind(self.0.take().expect("only this and `drop` take the payload"))
    }
}

impl Drop for Panic {
    #[cold]
    fn drop(&mut self) {
        std::mem::forget(contain(|| self.0 = None));
    }
}
