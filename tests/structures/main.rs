//! The non-blocking types under real threads at full speed.

#[path = "../kit/mod.rs"]
mod kit;

mod atomic;
mod channels;
mod queues;
mod stress;
mod wait_free;
