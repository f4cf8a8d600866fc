//! The tests that hunt no race. They are not optimised: that builds several times sooner, and shows
//! faults that the optimiser hides, such as a copy on the stack or a loop that does nothing.

#[path = "../kit/mod.rs"]
mod kit;

mod channel;
mod element_sizes;
mod monitor;
mod semaphore;
mod structures;
mod transactions;
