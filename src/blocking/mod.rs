//! Blocking tools: a thread that cannot go on waits for another.

mod semaphore;
mod semaphore_core;

pub use semaphore::{Permit, Semaphore, TooManyPermits};
