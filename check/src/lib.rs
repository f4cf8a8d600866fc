#![doc = include_str!("../README.md")]
#![warn(missing_debug_implementations)]

pub mod atomic;
pub mod heap;
pub mod serializability;
pub mod sync;
pub mod thread;

mod engine;
mod explore;
mod linearizability;
mod outcome;
mod scenario;
mod schedule;
mod search;
mod shrink;
mod trace;

pub use engine::{call, note, per_execution};
pub use outcome::{Failure, FailureKind, Report};
pub use scenario::Scenario;
pub use search::{Script, Search, StepKind};
pub use trace::Trace;

/// Compiles the examples in the manual.
#[cfg(doctest)]
#[doc = include_str!("../../docs/aba.md")]
struct Manual;
