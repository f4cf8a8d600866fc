//! Runs concurrent Rust one atomic step at a time, under a schedule that it controls. It finds ABA, data races, use
//! after free and deadlock, and checks progress and linearizability. A failure comes shrunk, as a trace that replays.
//!
//! ```
//! use latchless_check::atomic::{AtomicBool, Ordering::SeqCst};
//! use latchless_check::{FailureKind, Scenario, Search};
//!
//! // A spin lock never deadlocks, but it is not lock-free.
//! fn critical_section(lock: &AtomicBool) {
//!     while lock.swap(true, SeqCst) {}
//!     lock.store(false, SeqCst);
//! }
//!
//! let scenario = Scenario::new(AtomicBool::default)
//!     .thread("ann", critical_section)
//!     .thread("bob", critical_section);
//! assert!(scenario.check(Search::exhaustive(2)).is_ok());
//!
//! let failure = scenario.lock_free().check(Search::exhaustive(2)).unwrap_err();
//! assert_eq!(failure.kind(), FailureKind::NotLockFree);
//! println!("{failure}");
//! ```
//!
//! With [`Scenario::weak_memory`] it also finds orderings that are too weak. A pass is evidence and not proof. The
//! [guide](guide::harness) shows how to [check your own code](guide::harness#check-your-own-code), and
//! [what a pass shows](guide::harness#what-a-pass-shows).
//!
//! # What to take
//!
//! | take | to |
//! |---|---|
//! | [`atomic`], [`sync`], [`thread`], [`hint`] | build your code on, in place of `std`'s |
//! | [`cell::UnsafeCell`] | have races on plain data reported |
//! | [`heap::Allocator`] | reuse addresses, so that ABA and use after free show |
//! | [`Scenario`], [`call`] | describe threads and what must hold |
//! | [`Generator`] | make scenarios from a list of operations and a sequential model |
//! | [`Search`], [`Script`] | choose which schedules run |
//! | [`Failure`], [`Trace`] | see what went wrong |
//! | [`loom`] | run tests that were written for loom |
//! | [`serializability`] | check a history of transactions |

#![warn(missing_debug_implementations)]

#[macro_use]
mod macros;

pub mod atomic;
pub mod cell;
#[cfg(doc)]
pub mod guide;
pub mod heap;
pub mod hint;
pub mod loom;
pub mod serializability;
pub mod sync;
pub mod thread;

mod clock;
mod engine;
mod explore;
mod generator;
mod identity;
mod linearizability;
mod map;
mod memory;
mod outcome;
mod place;
mod problem;
mod record;
mod scenario;
mod schedule;
mod search;
mod trace;

pub use engine::{call, note, per_execution};
pub use generator::Generator;
pub use outcome::{Failure, Report};
pub use problem::FailureKind;
pub use scenario::Scenario;
pub use search::{Script, Search, StepKind};
pub use trace::Trace;

// With these at the root too, the crate can be a dependency under the name `loom`.
#[doc(hidden)]
pub use loom::{
    MAX_THREADS, alloc, explore, future, lazy_static, lock_free, model, skip_branch,
    stop_exploring, thread_local,
};

/// Runs the README's example.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
