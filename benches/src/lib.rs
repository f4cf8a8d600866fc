//! The workloads and contenders that `cargo compare` and `cargo bench` share.
//!
//! A *workload* says what the threads do, over a trait. A *contender* implements that trait. An
//! [`Entry`] joins one of each, and runs them under given [`Settings`].

mod contenders;
mod entry;
mod isolation;
mod placement;
mod probe;
mod roster;
mod team;
mod workloads;

pub use entry::{BASELINE, Entry, Outcome, Progress, Settings, thread_counts};
pub use isolation::serve_if_child;
pub use placement::BusyCores;
pub use probe::{Latency, Probe, Stalled};
pub use roster::{UNWATCHED, entries};
pub use team::Limit;
pub use workloads::Work;
