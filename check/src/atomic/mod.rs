//! Instrumented atomics. Each access is one step.
//!
//! They have the size and the methods of `std`'s, can be zeroed and have no destructor, so a `use` line
//! under a `cfg` swaps them in. A load always gives the latest value: stale loads are loom's job.
//! Orderings decide only whether accesses to an [`UnsafeCell`](crate::cell::UnsafeCell) race. Outside a
//! scenario these are ordinary, slow atomics.

mod access;
mod generic;
mod integers;
mod pointer;

pub use generic::{Atomic, Link};
pub use integers::*;
pub use pointer::AtomicPtr;
pub use std::sync::atomic::{Ordering, compiler_fence};

use crate::engine::Context;

/// Orders plain data as `std`'s fence does. It is not a step.
#[track_caller]
pub fn fence(order: Ordering) {
    // For use outside a scenario.
    std::sync::atomic::fence(Ordering::SeqCst);
    if let Some((context, thread)) = Context::of_scheduled() {
        context.fence(thread, order, std::panic::Location::caller());
    }
}

/// An old name for [`hint::spin_loop`](crate::hint::spin_loop).
#[track_caller]
pub fn spin_loop_hint() {
    crate::hint::spin_loop();
}
