//! The STM under real threads. The tests that hunt no race are in `tests/unoptimised` at the root.

#[path = "../../../tests/kit/threads.rs"]
#[allow(dead_code)]
mod threads;

mod collections;
mod isolation;
mod model;
mod tasks;
mod turns;
mod waiting;
