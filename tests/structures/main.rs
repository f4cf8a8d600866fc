//! Tests that every structure passes under every scheme.

#[path = "../kit/mod.rs"]
mod kit;

mod model;
mod ownership;
mod queues;
mod stress;
