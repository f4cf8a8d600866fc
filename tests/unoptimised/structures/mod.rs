//! The stacks and queues.

mod capacity;
mod chunks;
mod drop_in;
mod model;
mod ownership;
mod wait_free;
