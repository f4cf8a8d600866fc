//! Loom models of the shipping code. `.ci/loom` runs them.

#![cfg(loom)]

mod atomics;
mod bounded;
mod channel;
mod locks;
mod segments;
mod select;
mod semaphore;
mod structures;
mod wait_free;

use kit::loom_model::{Plain, model, spawn};
