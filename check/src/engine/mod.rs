//! Runs one schedule.
//!
//! Each thread of a scenario is a real thread, so that thread-locals behave. Only one runs at a time:
//! before each step it says what it is about to do, a `Chooser` picks who goes next, and it sleeps
//! unless that is itself. So every execution is sequentially consistent, and can be repeated.

mod context;
mod execution;
mod scheduler;

pub(crate) use context::{Context, Step};
pub use context::{call, note, per_execution};
pub(crate) use execution::{Call, Execution, Record, Rules, run};
pub(crate) use scheduler::{Chooser, Intent, Options, Problem, Wait};
