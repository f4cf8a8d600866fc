#![doc = include_str!("../README.md")]

pub mod atomic;
pub mod blocking;
pub mod reclaim;

mod counter;
mod exclusive;
mod ms_queue;
mod stack;
mod sync;
mod thread_slot;

pub use counter::Counter;
pub use exclusive::IntoIter;
pub use ms_queue::MsQueue;
pub use stack::Stack;
