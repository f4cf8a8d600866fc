//! Loom models of the shipping code. `.ci/loom` runs them.

#![cfg(any(loom, latchless_check))]

mod atomics;
mod bounded;
mod channel;
mod locks;
mod segments;
mod select;
mod semaphore;
mod structures;
mod wait_free;

use kit::loom_model::{Plain, loom, model, spawn};

#[cfg(latchless_check)]
#[global_allocator]
static HEAP: latchless_check::heap::Allocator = latchless_check::heap::Allocator;
