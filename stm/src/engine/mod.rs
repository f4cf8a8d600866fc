//! TL2 (Dice, Shalev and Shavit, "Transactional Locking II", 2006) with the snapshot extension of
//! LSA (Riegel, Felber and Fetzer, "A Lazy Snapshot Algorithm with Eager Validation", 2006).
//!
//! A commit locks the variables that it writes, takes the next time from a global clock, checks its
//! reads, and stamps its writes with that time as it unlocks them. An attempt has a *snapshot*, a
//! time that the clock has shown, and accepts only unlocked values stamped no later.
//!
//! Why that is opaque: a commit holds all its locks when it takes its time. So an attempt that has
//! acquired that time from the clock finds each of those variables locked or already written, and
//! never sees part of a commit. A variable stamped no later than the snapshot has not changed since
//! then, so every value that an attempt has read was current at one instant.
//!
//! Linearization points: for a writer, its tick of the clock; for a reader, its start or its last
//! extension, whichever is later.
//!
//! Progress: blocking, because a commit takes locks; free of starvation, by `clock::Privilege`.
//!
//! Memory: logs hold plain pointers, so that reading changes no reference count. An attempt is
//! pinned to an epoch, and variables and replaced values are freed only after such pins have ended.

mod attempt;
mod blocks;
mod clock;
mod commit;
mod garbage;
mod local;
mod panics;
mod transaction;
mod value;
mod var;
mod wait;
mod write_log;

pub(crate) use attempt::{Outcome, run};
pub(crate) use local::Local;
pub use transaction::{Transaction, optionally};
use value::Value;
pub(crate) use var::VarRef;
pub(crate) use wait::{Signal, Wait};
