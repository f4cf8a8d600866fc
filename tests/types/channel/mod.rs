//! The channel.

mod drop_in;
mod element_sizes;
mod executors;
mod fairness;
mod futures;
mod ownership;
mod races;
mod select;
mod waiting;
