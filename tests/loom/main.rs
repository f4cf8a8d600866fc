//! Loom models of the shipping code. `.ci/loom` runs them.

#![cfg(loom)]

#[path = "../kit/mod.rs"]
mod kit;
#[path = "../kit/model.rs"]
mod model;

mod atomics;
mod bounded;
mod channel;
mod locks;
mod segments;
mod semaphore;
mod structures;
mod wait_free;

use model::{Plain, model, spawn};
