//! The non-blocking types under real threads at full speed.

#[path = "../kit/mod.rs"]
mod kit;

mod atomic;
mod queues;
mod stress;
