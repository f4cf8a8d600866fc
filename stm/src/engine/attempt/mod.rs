//! One attempt: its logs, its reads and writes, and its commit.

mod access;
mod actions;
mod addition;
mod branch;
mod commit;
mod gate;
mod homes;
pub(crate) mod journal;
mod read_log;
mod release;
mod transaction;
mod write_log;

#[cfg(feature = "durable")]
pub(crate) use actions::{Committed, Portable};
pub(crate) use release::Released;
pub(crate) use transaction::Mode;
pub use transaction::Transaction;
