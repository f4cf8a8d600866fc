//! The `parking_lot` locks that this module falls back to, so that naming one needs no further dependency.
//!
//! ```
//! use latchless::elision::{RawMutex, fallback};
//!
//! let fair = latchless::lock_api::Mutex::<RawMutex<fallback::RawFairMutex>, _>::new(1);
//! assert_eq!(*fair.lock(), 1);
//! ```

pub use parking_lot::{RawCondvar, RawFairMutex, RawMutex, RawRwLock, RawRwLockRecursive};
