//! Lock-free and wait-free queues, and double-width CAS, for `no_std` with `alloc`.
//!
//! ```
//! use latchless_core::{BoundedQueue, Queue};
//!
//! static EVENTS: Queue<&str> = Queue::new();
//! EVENTS.push("tick");
//! assert_eq!(EVENTS.pop(), Some("tick"));
//!
//! let latest = BoundedQueue::new(1);
//! assert_eq!([1, 2].map(|n| latest.force_push(n)), [None, Some(1)]);
//! ```
//!
//! The crate `latchless` re-exports these same types, and adds what needs threads, such as channels. The other
//! examples here use its paths: write `latchless_core` for `latchless`.
//!
//! # What to take
//!
//! | take | when | in place of |
//! |---|---|---|
//! | [`Queue`] | any number of threads and elements | crossbeam's `SegQueue` |
//! | [`BoundedQueue`] | any number of threads, and a fixed capacity | crossbeam's `ArrayQueue` |
//! | [`spsc::ring`] | one producer and one consumer, as in audio and I/O | `rtrb` |
//! | [`wait_free::Queue`] | several producers or consumers, and a deadline | |
//! | [`atomic::AtomicPair`], [`atomic::LlSc`] | you build your own structure on CAS2 or LL/SC | |
//!
//! The [guide](guide::queues) says how to move from [`crossbeam-queue`](guide::queues#from-crossbeam-queue) or
//! [`rtrb`](guide::queues#from-rtrb), and [what each target gets](guide::queues#without-std). A target without 64-bit
//! atomics, such as a Cortex-M, has only [`spsc`] and [`atomic::Backoff`].
//!
//! # Cargo features
//!
//! `std` gives the ends of a ring of bytes `std::io`'s `Read` and `Write`. It is off by default.

#![no_std]
// Most helpers serve only the types that need 64-bit atomics.
#![cfg_attr(not(target_has_atomic = "64"), allow(dead_code, unused_imports))]

extern crate alloc;
#[cfg(any(feature = "std", test, loom, latchless_stall))]
extern crate std;

pub mod atomic;
#[cfg(all(doc, not(doctest)))]
pub mod guide;
#[cfg(target_has_atomic = "64")]
#[doc(hidden)]
pub mod internal;
#[doc(hidden)]
pub mod sync;
#[cfg(target_has_atomic = "64")]
pub mod wait_free;

mod queue;
mod util;

#[cfg(target_has_atomic = "64")]
#[doc(alias = "ArrayQueue")]
pub use queue::bounded::BoundedQueue;
#[cfg(target_has_atomic = "64")]
#[doc(alias = "SegQueue")]
pub use queue::segmented::Queue;
pub use queue::spsc;
#[cfg(target_has_atomic = "64")]
pub use util::exclusive::IntoIter;

/// Runs the README's example.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;

#[cfg(all(test, latchless_check))]
#[global_allocator]
static HEAP: latchless_check::heap::Allocator = latchless_check::heap::Allocator;
