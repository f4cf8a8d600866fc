#![doc = include_str!("../README.md")]
#![warn(missing_debug_implementations)]

#[macro_use]
mod macros;

pub mod atomic;
pub mod cell;
pub mod heap;
pub mod hint;
pub mod loom;
pub mod serializability;
pub mod sync;
pub mod thread;

mod engine;
mod explore;
mod generator;
mod identity;
mod linearizability;
mod outcome;
mod scenario;
mod schedule;
mod search;
mod trace;

pub use engine::{call, note, per_execution};
pub use generator::Generator;
pub use outcome::{Failure, FailureKind, Report};
pub use scenario::Scenario;
pub use search::{Script, Search, StepKind};
pub use trace::Trace;

// With these at the root too, the crate can be a dependency under the name `loom`.
#[doc(hidden)]
pub use loom::{
    MAX_THREADS, alloc, explore, future, lazy_static, lock_free, model, skip_branch,
    stop_exploring, thread_local,
};

/// Compiles the examples in the manual.
#[cfg(doctest)]
#[doc = include_str!("../../docs/harness.md")]
struct Manual;
