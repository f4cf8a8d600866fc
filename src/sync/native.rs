//! The shim's backend in a normal build.

use std::time::{Duration, Instant};

pub(crate) use std::sync::atomic::fence;
pub(crate) use std::sync::{Mutex, MutexGuard};
pub(crate) use std::thread::{Thread, current as current_thread};
pub(crate) use std::thread_local as per_thread;

pub(crate) mod atomics {
    pub(crate) use portable_atomic::AtomicU128;
    pub(crate) use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize};
}

/// Whether 128-bit atomics use processor instructions rather than a lock.
#[inline]
pub(crate) fn cas2_is_lock_free() -> bool {
    portable_atomic::AtomicU128::is_lock_free()
}

/// An `Acquire` load of a cell whose high half takes a new value with every write.
///
/// Without `RUSTFLAGS`, a 128-bit load on x86-64 is an indirect call through a vector register,
/// which makes a load-and-CAS about 60% slower. Here the high half proves two plain loads whole.
#[inline]
pub(crate) fn load_versioned(cell: &portable_atomic::AtomicU128) -> u128 {
    #[cfg(all(target_arch = "x86_64", target_pointer_width = "64", not(miri)))]
    if cas2_is_lock_free() {
        let (before, low, after): (u64, u64, u64);
        // SAFETY: the cell is live and aligned, and is only read. Writers replace both halves in
        // one instruction and x86 keeps loads in order, so if the high half is the same before and
        // after, no write came between and the block acted as one 128-bit `Acquire` load. If not,
        // its result is unused. This is assembly because Rust forbids racing atomics of mixed sizes.
        unsafe {
            std::arch::asm!(
                "mov {before}, qword ptr [{cell} + 8]",
                "mov {low}, qword ptr [{cell}]",
                "mov {after}, qword ptr [{cell} + 8]",
                cell = in(reg) cell.as_ptr(),
                before = out(reg) before,
                low = out(reg) low,
                after = lateout(reg) after,
                options(nostack, preserves_flags),
            );
        }
        if before == after {
            return u128::from(after) << 64 | u128::from(low);
        }
    }
    cell.load(super::Ordering::Acquire)
}

/// Spends `count` spin hints.
#[inline]
pub(crate) fn pause(count: u32) {
    for _ in 0..count {
        std::hint::spin_loop();
    }
}

/// `std`'s `UnsafeCell` behind loom's interface.
pub(crate) struct UnsafeCell<T>(std::cell::UnsafeCell<T>);

impl<T> UnsafeCell<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self(std::cell::UnsafeCell::new(value))
    }

    #[inline]
    pub(crate) fn with_mut<R>(&self, f: impl FnOnce(*mut T) -> R) -> R {
        f(self.0.get())
    }
}

/// The moment at which a wait gives up.
pub(crate) struct Deadline(Option<Instant>);

impl Deadline {
    /// No timeout, or one too long for the clock, never passes.
    pub(crate) fn after(timeout: Option<Duration>) -> Self {
        Self(timeout.and_then(|timeout| Instant::now().checked_add(timeout)))
    }

    pub(crate) fn has_passed(&self) -> bool {
        self.0.is_some_and(|end| Instant::now() >= end)
    }

    /// Parks until this thread is unparked or the deadline passes. May return early.
    pub(crate) fn park(&mut self) {
        match self.0 {
            Some(end) => std::thread::park_timeout(end.saturating_duration_since(Instant::now())),
            None => std::thread::park(),
        }
    }
}

/// Declares `fn name() -> &'static T` for a value that the whole process shares.
macro_rules! global {
    ($(#[$attr:meta])* fn $name:ident() -> &$ty:ty = $init:expr;) => {
        $(#[$attr])*
        #[inline]
        fn $name() -> &'static $ty {
            static VALUE: $ty = $init;
            &VALUE
        }
    };
}
pub(crate) use global;

/// `[value; len]` for a value that is not `Copy`.
macro_rules! array_of {
    ($value:expr; $len:expr) => {
        [const { $value }; $len]
    };
}
pub(crate) use array_of;
