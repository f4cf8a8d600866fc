//! How one transaction waits for another: for a change, after `retry`, or for a lock.

mod gate;
mod locks;
mod signal;
mod wait;

pub(crate) use gate::Gate;
pub(crate) use locks::{Conflict, Locks, Rank, is_owed, is_released_soon};
pub(crate) use signal::{Signal, Wakes};
pub(crate) use wait::{Wait, wake_watchers};
