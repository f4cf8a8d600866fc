#![doc = include_str!("../README.md")]
// The README's picture and links lead to files that rustdoc does not copy.
//! <style>img[src^="docs/"] { display: none } a[href^="docs/"] { pointer-events: none; color: inherit }</style>

#[cfg(not(target_has_atomic = "64"))]
compile_error!(
    "latchless needs 64-bit atomics: without them its progress guarantees would not hold"
);

pub mod atomic;
pub mod blocking;
pub mod channel;
#[cfg(not(loom))]
pub mod elision;
pub mod reclaim;
#[doc(hidden)]
pub mod sync;
pub mod wait_free;

mod counter;
mod queue;
mod stack;
mod util;

#[cfg(all(test, not(any(loom, latchless_check))))]
extern crate self as latchless;
#[cfg(all(test, not(any(loom, latchless_check))))]
#[path = "../tests/kit/mod.rs"]
mod kit;
#[cfg(all(test, not(any(loom, latchless_check))))]
mod stall_tests;

pub use counter::Counter;
/// The crate whose guards the locks hand out.
pub use lock_api;
pub use queue::{BoundedQueue, MsQueue, Queue, spsc};
pub use stack::Stack;
pub use util::exclusive::IntoIter;

/// Programs that must not compile, or that need a process of their own.
#[cfg(doctest)]
#[doc = include_str!("../tests/soundness/programs.md")]
struct Programs;

/// Compiles the examples in the manual.
#[cfg(doctest)]
#[doc = include_str!("../docs/choosing.md")]
#[doc = include_str!("../docs/queues.md")]
#[doc = include_str!("../docs/channels.md")]
#[doc = include_str!("../docs/wait-free.md")]
#[doc = include_str!("../docs/semaphore.md")]
#[doc = include_str!("../docs/blocking.md")]
#[doc = include_str!("../docs/elision.md")]
struct Manual;
