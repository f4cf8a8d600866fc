//! Lock elision: run a critical section as a hardware transaction, and take the lock only if that
//! fails (Rajwar and Goodman, "Speculative Lock Elision", 2001).
//!
//! On an Intel processor with RTM, threads that touch different data can then be inside one coarse
//! lock at once. Everywhere else the same types are ordinary locks; [`path`] says which applies.
//!
//! ```
//! use latchless::elision::{self, Mutex};
//!
//! static SCORES: Mutex<[u32; 64]> = Mutex::new([0; 64]);
//!
//! std::thread::scope(|s| {
//!     s.spawn(|| SCORES.lock()[0] += 1);
//!     s.spawn(|| SCORES.lock()[63] += 1);
//! });
//! assert_eq!(SCORES.lock().iter().sum::<u32>(), 2);
//! println!("{}", elision::path());
//! ```

mod condvar;
mod detect;
mod elidable;
mod elider;
pub mod fallback;
mod hle;
mod hold;
#[cfg_attr(latchless_check, path = "simulated.rs")]
mod instructions;
mod mutex;
mod policy;
pub mod rtm;
mod rwlock;

pub use condvar::{Condvar, RawCondvar};
pub use detect::{Path, Reason, has_hle, path, set_enabled};
pub use elidable::Elidable;
pub use hle::{HleMutex, RawHleMutex};
pub use lock_api::WaitTimeoutResult;
pub use mutex::{MappedMutexGuard, Mutex, MutexGuard, RawMutex};
pub use policy::{Policy, Stats};
pub use rwlock::{
    MappedRwLockReadGuard, MappedRwLockWriteGuard, RawRwLock, RwLock, RwLockReadGuard,
    RwLockUpgradableReadGuard, RwLockWriteGuard,
};
