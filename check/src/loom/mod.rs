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
//! A model has [weak memory](crate::Scenario::weak_memory). Unlike loom, this knows `SeqCst` loads and stores, and
//! gives no outcome that RC11 forbids. It passes some things that loom reports:
//!
//! - A thread never wakes spuriously. A [`Scenario::from_fn`](crate::Scenario::from_fn) can ask for that.
//! - An atomic's making and its `with_mut` are checked for races only in an `Arc`, in a block from [`alloc`], or under
//!   [`heap::Allocator`](crate::heap::Allocator). An atomic of `std`'s size, with a `const` constructor, cannot
//!   otherwise be told from an earlier one at its address. `unsync_load` is not checked.
//! - One thread's accesses to a cell may overlap, and a message that is left in a channel is no leak.
//! - A bound on preemptions covers other executions. Loom lets any load be stale for free. Here a value that another
//!   order of the steps would give costs the preemptions of that order, so a bug may need a higher bound. Going on
//!   after eight looks at one cell, with no change anywhere, costs one too.
//!
//! And it is stricter in others:
//!
//! - A thread can be preempted before plain code, such as a test's own counters.
//! - A `SeqCst` fence orders plain data only as an `AcqRel` one does, which is Rust's rule.
//! - A use of a cell after the store that releases it races, also inside `with_mut`. Neither checker sees one through a
//!   reference from `deref`, if the pointer is dropped before the next step.
//! - What is given to a thread must be `Send`, since the thread is real.
//!
//! This crate has a module called `loom`, so under that name `use loom::*` must be `use ::loom::*`.

pub mod alloc;
pub mod future;
pub mod lazy_static;
pub mod model;

pub use crate::{__lazy_static as lazy_static, cell, hint, sync, thread};
pub use model::{lock_free, model};
pub use std::thread_local;

use crate::engine::{Context, Exploring};

/// Loom's limit on threads. There is none here.
pub const MAX_THREADS: usize = 5;

/// Has the search try only its first choice of thread and of value, until [`explore`]. That is for a part of a model
/// that would swamp it. Outside a model it does nothing.
///
/// ```
/// use latchless_check::loom::{self, sync::atomic::{AtomicU8, Ordering::SeqCst}};
///
/// loom::model(|| {
///     let count = AtomicU8::new(0);
///     let increment = || count.store(count.load(SeqCst) + 1, SeqCst);
///     loom::stop_exploring();
///     loom::thread::scope(|scope| (scope.spawn(increment), increment()).1);
///     loom::explore();
///     assert_eq!(count.load(SeqCst), 2); // The lost update is never tried.
/// });
/// ```
pub fn stop_exploring() {
    set_exploring(Exploring::NotNow);
}

/// Undoes [`stop_exploring`].
pub fn explore() {
    set_exploring(Exploring::Yes);
}

/// As [`stop_exploring`], but for the rest of this schedule.
pub fn skip_branch() {
    set_exploring(Exploring::NoMore);
}

fn set_exploring(new: Exploring) {
    let Some(context) = Context::current().filter(|it| it.execution.rules.is_loom_model) else {
        return;
    };
    let exploring = &mut context.execution.lock().scheduler.exploring;
    if matches!(exploring, Exploring::Yes | Exploring::NotNow) {
        *exploring = new;
    }
}
