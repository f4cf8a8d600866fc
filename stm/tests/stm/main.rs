//! The STM under real threads. The tests that hunt no race are in `tests/unoptimised` at the root.

#[path = "../../../tests/kit/threads.rs"]
#[allow(dead_code)]
mod threads;

mod collections;
mod everyday;
mod interfere;
mod isolation;
mod locking;
mod model;
mod protocols;
mod snapshots;
mod tasks;
mod waiting;
