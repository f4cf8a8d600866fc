//! Runs one schedule.
//!
//! Each thread of a scenario is a real thread, so that thread-locals behave. Only one runs at a time:
//! before each step it says what it is about to do, a `Chooser` picks who goes next, and it sleeps
//! unless that is itself. So every execution is sequentially consistent, and can be repeated.
//!
//! ```text
//!  a thread:   plain code | step : plain code | step : plain code |
//!                         ^      ^
//!                         |      the chooser may pause it here, so that its plain code comes late
//!                         it offers its `Intent`, and waits for its turn
//! ```

mod blocks;
mod call;
mod clocks;
mod context;
mod event;
mod execution;
mod leaks;
mod loops;
mod memory;
pub(crate) mod os;
mod plain;
mod races;
mod runner;
mod scheduler;
mod step;
mod waits;

pub(crate) use blocks::{Block, Release, Reuse};
pub(crate) use call::{Call, as_a_static, call_at};
pub use call::{call, note, per_execution};
pub(crate) use clocks::Clock;
pub(crate) use context::{Context, Current, Side};
pub(crate) use event::{Event, Mode, Object, Touch};
pub(crate) use execution::{Body, Execution, Record};
pub(crate) use leaks::{track, untrack};
pub(crate) use loops::Loop;
pub(crate) use memory::{Known, Map};
pub(crate) use runner::{Instance, Model, Observer, Plan, Program, Rules, Runner};
pub(crate) use scheduler::{Chooser, Intent, Options, Problem};
pub(crate) use step::{Step, Target};
pub(crate) use waits::{Gate, Wait};

/// A place in the source.
pub(crate) type Place = &'static std::panic::Location<'static>;
