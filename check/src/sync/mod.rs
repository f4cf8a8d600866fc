//! `std::sync`, instrumented, and a semaphore. Outside a scenario they behave as ordinary ones.

mod arc;
mod barrier;
mod condvar;
mod lock;
pub mod mpsc;
mod mutex;
mod notify;
mod rwlock;
mod semaphore;
mod weak;

pub use crate::atomic;
pub use arc::Arc;
pub use barrier::{Barrier, BarrierWaitResult};
pub use condvar::{Condvar, WaitTimeoutResult};
pub use mutex::{Mutex, MutexGuard};
pub use notify::Notify;
pub use rwlock::{RwLock, RwLockReadGuard, RwLockWriteGuard};
pub use semaphore::Semaphore;
pub use std::sync::{LockResult, PoisonError, TryLockError, TryLockResult};
pub use weak::Weak;
