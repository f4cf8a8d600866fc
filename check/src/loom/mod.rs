//! The interface of the crate `loom`, so that its tests run here.
//!
//! Change the line that names the dependency, and every `loom::` path in the crate resolves:
//!
//! ```toml
//! [target.'cfg(loom)'.dependencies]
//! loom = { package = "latchless-check", path = "path/to/latchless/check" }
//! ```
//!
//! Or write `use latchless_check::loom;` in a file that has the tests. Then [`lock_free`] adds a check
//! of progress:
//!
//! ```should_panic
//! use latchless_check::loom;
//! use loom::sync::{Arc, Mutex};
//!
//! loom::model(|| {
//!     loom::lock_free(); // Panics: a thread that is frozen with the mutex stops the other.
//!     let count = Arc::new(Mutex::new(0));
//!     let shared = count.clone();
//!     let other = loom::thread::spawn(move || *shared.lock().unwrap() += 1);
//!     *count.lock().unwrap() += 1;
//!     other.join().unwrap();
//! });
//! ```
//!
//! Unlike loom, it never gives a load a stale value and never wakes a thread spuriously, so keep
//! running loom too. A `SeqCst` fence orders plain data only as an `AcqRel` one does, which is Rust's
//! rule and stricter than loom's.

pub mod alloc;
pub mod future;
pub mod lazy_static;
pub mod model;

pub use crate::{__lazy_static as lazy_static, cell, hint, sync, thread};
pub use model::{lock_free, model};
pub use std::thread_local;

/// Loom's limit on threads. There is none here.
pub const MAX_THREADS: usize = 5;

/// Does nothing: all of a model is explored.
pub fn explore() {}

/// Does nothing: all of a model is explored.
pub fn stop_exploring() {}

/// Does nothing: all of a model is explored.
pub fn skip_branch() {}
