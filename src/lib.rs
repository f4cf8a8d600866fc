#![doc = include_str!("../README.md")]

pub mod atomic;
pub mod blocking;
pub mod reclaim;
#[doc(hidden)]
pub mod sync;

mod counter;
mod exclusive;
mod ms_queue;
mod stack;
mod thread_slot;

#[cfg(all(test, not(any(loom, latchless_check))))]
extern crate self as latchless;
#[cfg(all(test, not(any(loom, latchless_check))))]
#[path = "../tests/kit/mod.rs"]
mod kit;
#[cfg(all(test, not(any(loom, latchless_check))))]
mod stall_tests;

pub use counter::Counter;
pub use exclusive::IntoIter;
pub use ms_queue::MsQueue;
pub use stack::Stack;
