//! The blocking tools on real threads. Their order and progress are checked in `checked`.

#[path = "../kit/threads.rs"]
#[allow(dead_code)]
mod threads;

mod semaphore;
mod tools;
