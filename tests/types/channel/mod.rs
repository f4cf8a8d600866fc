//! The channel.

mod closing;
mod drop_in;
mod element_sizes;
mod executors;
mod fairness;
mod futures;
mod ownership;
mod races;
mod select;
mod timers;
mod waiting;
