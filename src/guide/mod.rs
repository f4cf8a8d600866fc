//! The manual. These modules hold only text, and exist only in the documentation.

/// Every type with its guarantee, its memory and the test behind it.
///
#[doc = include_str!("links.md")]
#[doc = include_str!("../../docs/choosing.md")]
pub mod choosing {}

/// The queues, use without `std`, and moving from `crossbeam-queue` or `rtrb`.
///
#[doc = include_str!("links.md")]
#[doc = include_str!("../../docs/queues.md")]
pub mod queues {}

/// Channels for threads and async, and moving from `crossbeam-channel` or `std`.
///
#[doc = include_str!("links.md")]
#[doc = include_str!("../../docs/channels.md")]
pub mod channels {}

/// A queue and any object on which no thread can starve: their bounds, and why they need CAS.
///
#[doc = include_str!("links.md")]
#[doc = include_str!("../../docs/wait-free.md")]
pub mod wait_free {}

/// ABA, and the examples that show it.
///
#[doc = include_str!("links.md")]
#[doc = include_str!("../../docs/aba.md")]
pub mod aba {}

/// Checking your own code, or running its loom tests, for races, weak orderings, ABA, progress and linearizability.
///
#[cfg(not(doctest))] // Its own crate runs the examples.
#[doc = include_str!("links.md")]
#[doc = include_str!("../../docs/harness.md")]
pub mod harness {}

/// The STM's guarantees and rules, and moving from `stm` or `fast-stm`.
///
#[cfg(not(doctest))] // Its own crate runs the examples.
#[doc = include_str!("links.md")]
#[doc = include_str!("../../docs/stm.md")]
pub mod stm {}

/// Transactions that outlive a crash: guarantees, recovery, limits and the file format.
///
#[cfg(not(doctest))] // Its own crate runs the examples.
#[doc = include_str!("links.md")]
#[doc = include_str!("../../docs/durable.md")]
pub mod durable {}

/// Optimistic validation, two-phase locking and timestamp ordering, side by side.
///
#[cfg(not(doctest))] // Its own crate runs the examples.
#[doc = include_str!("links.md")]
#[doc = include_str!("../../docs/protocols.md")]
pub mod protocols {}

/// One semaphore for threads and tasks, and moving from tokio's.
///
#[doc = include_str!("links.md")]
#[doc = include_str!("../../docs/semaphore.md")]
pub mod semaphore {}

/// Locks and monitors, and the classic problems.
///
#[doc = include_str!("links.md")]
#[doc = include_str!("../../docs/blocking.md")]
pub mod blocking {}

/// RTM and HLE, moving from `parking_lot`, and what has run where.
///
#[doc = include_str!("links.md")]
#[doc = include_str!("../../docs/elision.md")]
pub mod elision {}

/// Method, hardware and figures, losses too.
///
#[doc = include_str!("links.md")]
#[doc = include_str!("../../docs/benchmarks.md")]
pub mod benchmarks {}

/// The CI jobs, the platforms, and what the models cannot see.
///
#[doc = include_str!("links.md")]
#[doc = include_str!("../../docs/testing.md")]
pub mod testing {}

/// The abuses that are tested, and what we rely on in others' code.
///
#[doc = include_str!("links.md")]
#[doc = include_str!("../../docs/soundness.md")]
pub mod soundness {}

/// Layout, what stays stable, and adding a structure.
///
#[doc = include_str!("links.md")]
#[doc = include_str!("../../docs/architecture.md")]
pub mod architecture {}
