//! A software transactional memory. Wrap shared values in [`TVar`]s, and change any number of them in one indivisible
//! step, with no lock order to get wrong.
//!
//! ```
//! use latchless_stm::{TVar, atomically, guard};
//!
//! let (checking, savings) = (TVar::new(0), TVar::new(0));
//! std::thread::scope(|s| {
//!     // Parks until there is enough to move.
//!     s.spawn(|| atomically(|tx| {
//!         let balance = checking.read(tx)?;
//!         guard(balance >= 100)?;
//!         checking.write(tx, balance - 100)?;
//!         savings.modify(tx, |n| n + 100)
//!     }));
//!     atomically(|tx| checking.write(tx, 150));
//! });
//! assert_eq!((checking.read_atomic(), savings.read_atomic()), (50, 100));
//! ```
//!
//! Transactions are serializable and cannot starve, but a commit takes locks, so they are not lock-free. A closure may
//! run more than once, so it must have no side effects. The [guide](guide::stm) has the
//! [guarantees](guide::stm#guarantees) and the [rules for a closure](guide::stm#rules-for-a-closure).
//!
//! # What to take
//!
//! | take | to |
//! |---|---|
//! | [`TVar`], [`TQueue`], [`TMap`], [`TBTreeMap`] | hold a value, a queue, a hash map or an ordered map |
//! | [`atomically`] | run a transaction |
//! | [`retry`], [`guard`], [`Transaction::or`] | wait for a condition, or for one of several |
//! | [`atomically_timeout`], [`atomically_async`] | limit that wait, or wait in async code |
//! | [`try_atomically`], [`abort`] | give up with your own error |
//! | [`Transaction::after_commit`], [`atomically_once`] | have side effects |
//! | [`snapshot`] | read a large state while others change it |
//! | [`Stats`] | count commits and conflicts |
//! | [a durable store](guide::durable) | keep variables, maps and queues through a crash |
//! | [`protocol`] | [compare](guide::protocols) the STM with two-phase locking and timestamp ordering |
//!
//! Code for the crate `stm` 0.4 moves over by its dependency, and code for `fast-stm` by importing [`fast_stm`].
//! The guide lists [the differences](guide::stm#moving-from-stm-04-or-fast-stm).
//!
//! # Cargo features
//!
//! `durable` adds the module of that name. It is off by default.

#![warn(missing_debug_implementations)]

mod atomically;
mod btree;
mod choice;
mod counted;
mod drivers;
#[cfg(feature = "durable")]
pub mod durable;
mod engine;
pub mod fast_stm;
#[cfg(doc)]
pub mod guide;
mod item;
mod map;
mod probe;
pub mod protocol;
mod queue;
mod result;
mod stats;
mod tvar;
mod view;

pub use atomically::{
    atomically, atomically_async, atomically_once, atomically_timeout, collect, try_atomically,
    try_atomically_async, try_atomically_timeout,
};
pub use btree::{TBTreeMap, TBTreeRange};
pub use choice::optionally;
pub use engine::Transaction;
pub use map::TMap;
#[doc(alias = "TBQueue")]
pub use queue::TQueue;
pub use result::{
    StmError, StmResult, TransactionControl, TryError, TryResult, abort, guard, retry,
    unwrap_or_retry,
};
pub use stats::Stats;
pub use tvar::TVar;
pub use view::{View, snapshot};

/// Programs that must not compile.
#[cfg(doctest)]
#[doc = include_str!("../tests/rejected.md")]
struct Rejected;

/// Runs the README's example.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
