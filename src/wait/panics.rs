//! Keeps a panic in one waker or destructor from costing the others their call.

use std::any::Any;
use std::panic::{self, AssertUnwindSafe};

/// A caught panic. Dropping it cannot panic, though its payload's destructor may.
pub struct Panic(Option<Box<dyn Any + Send>>);

/// Runs the user's code, and returns its panic.
#[inline]
pub fn contain(f: impl FnOnce()) -> Option<Panic> {
    panic::catch_unwind(AssertUnwindSafe(f)).err().map(|payload| Panic(Some(payload)))
}

impl Panic {
    /// Unwinds with it.
    pub fn resume(mut self) -> ! {
        panic::resume_unwind(self.0.take().expect("only this and `drop` take the payload"))
    }
}

impl Drop for Panic {
    #[cold]
    fn drop(&mut self) {
        std::mem::forget(contain(|| self.0 = None));
    }
}

/// The first panic in a series of calls to the user's code.
#[derive(Default)]
#[must_use]
pub struct FirstPanic(Option<Panic>);

impl FirstPanic {
    /// Makes one of the calls.
    #[inline]
    pub fn contain(&mut self, f: impl FnOnce()) {
        if let Some(panic) = contain(f) {
            self.0.get_or_insert(panic);
        }
    }

    /// Unwinds with it, unless this thread is unwinding already, where a second panic would abort the process.
    #[inline]
    pub fn resume(self) {
        if let Some(panic) = self.0
            && !std::thread::panicking()
        {
            panic.resume();
        }
    }
}
