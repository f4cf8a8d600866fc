//! Lock-free queues, stacks and channels, a wait-free queue and counter, and the semaphores and locks to measure them
//! against. Every claim of lock-freedom or wait-freedom has a test.
//!
//! ```
//! use latchless::{Counter, Queue};
//!
//! static JOBS: Queue<u64> = Queue::new();
//! static TOTAL: Counter = Counter::new();
//!
//! (1..=100).for_each(|job| JOBS.push(job));
//! std::thread::scope(|s| {
//!     for _ in 0..4 {
//!         s.spawn(|| {
//!             while let Some(job) = JOBS.pop() {
//!                 TOTAL.add(job);
//!             }
//!         });
//!     }
//! });
//! assert_eq!(TOTAL.get(), 5050);
//! ```
//!
//! # What to take
//!
//! | take | when | guide |
//! |---|---|---|
//! | [`Queue`], [`BoundedQueue`] | a stalled thread must not stop the others | [queues](guide::queues) |
//! | [`spsc::ring`] | one thread streams to one other | [queues](guide::queues) |
//! | [`channel`] | threads or async tasks should sleep until there is a message | [channels](guide::channels) |
//! | [`wait_free::Queue`], [`wait_free::Object`] | one thread has a deadline | [wait-free](guide::wait_free) |
//! | [`Counter`] | many threads count, and few read | [choosing](guide::choosing) |
//! | [`Stack`], [`MsQueue`] | you want the textbook algorithms, with a choice of [`reclaim`] scheme | [ABA](guide::aba) |
//! | [`blocking::Semaphore`] | threads or tasks must keep to a limit | [semaphore](guide::semaphore) |
//! | the rest of [`blocking`] | you need a monitor, a barrier, or a lock with a stated order | [blocking](guide::blocking) |
//! | [`elision::Mutex`], [`elision::RwLock`] | one coarse lock guards data that is seldom shared, on a processor with RTM | [elision](guide::elision) |
//! | [`atomic`] | you need double-width CAS (CAS2) or LL/SC | [ABA](guide::aba) |
//! | the crate `latchless-core` | you need only the queues and atomics, or have no `std` | [queues](guide::queues#without-std) |
//! | the crate `latchless-stm` | several values change together, and perhaps must outlive a crash | [STM](guide::stm), [durable](guide::durable) |
//! | the crate `latchless-check` | you want to find the ABA or the race in your own code | [harness](guide::harness) |
//!
//! For a tiny critical section, a plain mutex is often as fast or faster. [Choosing](guide::choosing) gives every
//! type's guarantee and where it ends, and the [benchmarks](guide::benchmarks) show where we win and lose.
//!
//! # Moving from another crate
//!
//! | from | to |
//! |---|---|
//! | [`crossbeam-queue`](guide::queues#from-crossbeam-queue) | [`Queue`] and [`BoundedQueue`] |
//! | [`rtrb`](guide::queues#from-rtrb) | [`spsc`] |
//! | [`crossbeam-channel`, `flume` or `std::sync::mpsc`](guide::channels#from-crossbeam-channel-or-std) | [`channel`] |
//! | [tokio's semaphore](guide::semaphore#from-tokio) | [`blocking::Semaphore`] |
//! | [`parking_lot`](guide::elision#from-parking_lot) | [`elision`] |
//!
//! # Cargo features
//!
//! Both are off by default. `stream` turns a channel's receiver into a `Stream`, and its sender into a `Sink`. With `tokio`, futures that
//! are ready spend tokio's [cooperative budget](guide::channels#waiting).

#[cfg(not(target_has_atomic = "64"))]
compile_error!(
    "latchless needs 64-bit atomics for its progress guarantees; `latchless-core` has a ring without them"
);

pub mod blocking;
#[doc(alias("mpsc", "mpmc"))]
pub mod channel;
#[cfg(not(loom))]
pub mod elision;
#[cfg(doc)]
pub mod guide;
pub mod reclaim;
#[doc(hidden)]
pub mod sync;
#[doc(hidden)]
pub mod wait;
pub mod wait_free;

mod counter;
mod ms_queue;
mod stack;
mod util;

pub use counter::Counter;
#[doc(inline, alias = "ArrayQueue")]
pub use latchless_core::BoundedQueue;
#[doc(inline, alias = "SegQueue")]
pub use latchless_core::Queue;
#[doc(inline)]
pub use latchless_core::{IntoIter, atomic, spsc};
/// The crate whose guards the locks hand out.
pub use lock_api;
pub use ms_queue::MsQueue;
#[doc(alias = "TreiberStack")]
pub use stack::Stack;

/// Programs that must not compile, or that need a process of their own.
#[cfg(doctest)]
#[doc = include_str!("../tests/soundness/programs.md")]
struct Programs;

/// Runs the README's examples.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
