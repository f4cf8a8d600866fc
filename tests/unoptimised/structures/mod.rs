//! The stacks and queues.

mod capacity;
mod model;
mod ownership;
