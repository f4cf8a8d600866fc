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

mod detect;
mod elider;
mod hle;
#[cfg_attr(latchless_check, path = "simulated.rs")]
mod instructions;
mod locks;
mod policy;
pub mod rtm;

pub use detect::{Path, Reason, has_hle, path, set_enabled};
pub use hle::{HleMutex, RawHleMutex};
pub use locks::{
    Elidable, Mutex, MutexGuard, RawMutex, RawRwLock, RwLock, RwLockReadGuard, RwLockWriteGuard,
};
pub use policy::{Policy, Stats};
