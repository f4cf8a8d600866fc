//! Time where there is no clock: under the checkers, and on `wasm32-unknown-unknown`.

// Not from the shim: two readings are always far enough apart to give the same result, so it is no part of a model.
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

/// Each reading is a second later than the last. So a short time limit is over at the second look.
pub fn now() -> Duration {
    static SECONDS: AtomicU64 = AtomicU64::new(1);
    Duration::from_secs(SECONDS.fetch_add(1, Relaxed))
}
