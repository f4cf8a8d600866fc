//! Runs one schedule.
//!
//! Each thread of a scenario is a real thread, its `Host`, so that thread-locals behave. Only one runs at a time:
//! before each step it says what it is about to do, a `Chooser` picks who goes next, and it sleeps
//! unless that is itself. So every execution can be repeated. With weak memory, the chooser also picks
//! among the values that `memory` allows a load to give.
//!
//! ```text
//!  a thread:   plain code | step : plain code | step : plain code |
//!                         ^      ^
//!                         |      the chooser may pause it here, so that its plain code comes late
//!                         it offers its `Intent`, and waits for its turn
//! ```

mod blocks;
mod call;
mod context;
mod execution;
mod hosts;
mod intent;
mod jobs;
mod leaks;
mod locals;
mod loops;
mod objects;
pub(crate) mod os;
mod plain;
mod program;
mod runner;
mod scheduler;
mod side;
mod state;
mod step;
mod waits;

pub(crate) use blocks::Release;
pub(crate) use call::{as_a_static, call_at};
pub use call::{call, note, per_execution};
pub(crate) use context::{Context, Current};
pub(crate) use execution::Execution;
pub(crate) use hosts::HAS_ALLOCATOR;
pub(crate) use intent::Intent;
pub(crate) use leaks::{track, untrack};
pub(crate) use objects::Target;
pub(crate) use program::{Body, Instance, Model, Observer, Program, Rules};
pub(crate) use runner::{Plan, Runner};
pub(crate) use scheduler::{Chooser, Exploring, Offer, Options, Threads};
pub(crate) use side::Side;
pub(crate) use step::Step;
pub(crate) use waits::{Gate, Wait};
