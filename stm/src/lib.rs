#![doc = include_str!("../README.md")]
#![warn(missing_debug_implementations)]

mod atomically;
mod drivers;
#[cfg(feature = "durable")]
pub mod durable;
mod engine;
pub mod fast_stm;
mod map;
pub mod protocol;
mod queue;
mod result;
mod stats;
mod tvar;

pub use atomically::{
    TransactionControl, atomically, atomically_async, atomically_once, atomically_timeout, collect,
    try_atomically, try_atomically_async, try_atomically_timeout,
};
pub use engine::{Transaction, View, optionally, snapshot};
pub use map::TMap;
pub use queue::TQueue;
pub use result::{StmError, StmResult, TryError, TryResult, abort, guard, retry, unwrap_or_retry};
pub use stats::Stats;
pub use tvar::TVar;

/// Compiles the examples in the manual.
#[cfg(doctest)]
#[doc = include_str!("../../docs/stm.md")]
struct Manual;

/// Compiles the examples on the protocols' page.
#[cfg(doctest)]
#[doc = include_str!("../../docs/protocols.md")]
struct Protocols;

/// Compiles the examples on the durable store's page.
#[cfg(all(doctest, feature = "durable"))]
#[doc = include_str!("../../docs/durable.md")]
struct Durable;

/// Programs that must not compile.
#[cfg(doctest)]
#[doc = include_str!("../tests/rejected.md")]
struct Rejected;
