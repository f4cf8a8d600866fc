//! The channel, with one thing happening at a time. `tests/structures/channels.rs` has the races.

mod drop_in;
mod executors;
mod futures;
mod ownership;
mod select;
mod waiting;
