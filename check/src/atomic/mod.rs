//! Instrumented atomics. Each access is one step.
//!
//! They have the size and the methods of `std`'s, can be zeroed and have no destructor, so a `use` line
//! under a `cfg` swaps them in. Orderings decide whether accesses to an
//! [`UnsafeCell`](crate::cell::UnsafeCell) race, and with [weak memory](crate::Scenario::weak_memory) which
//! values a load can give. Without that it gives the latest. Outside a scenario these are ordinary, slow atomics.

mod access;
mod anomalies;
mod generic;
mod integers;
mod pointer;

pub use generic::{Atomic, Link};
pub use integers::*;
pub use pointer::AtomicPtr;
pub use std::sync::atomic::{Ordering, compiler_fence};

use crate::engine::Context;

/// Orders accesses as `std`'s fence does. It is not a step.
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
