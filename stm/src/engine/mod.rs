//! TL2 (Dice, Shalev and Shavit, "Transactional Locking II", 2006) with a clock that commits only read, as in
//! that paper's GV5, and the extension of LSA (Riegel, Felber and Fetzer, "A Lazy Snapshot Algorithm with Eager
//! Validation", 2006).
//!
//! Each variable has a *stamp*: a lock, and a time that grows with every write. Follow one transfer:
//!
//! ```text
//! read a     load its value between two loads of its stamp, and log the stamp
//! read b     the same; then check that a's stamp has not changed
//! write      log the new values
//! commit     lock a and b; read the clock; check the logged stamps; store the values;
//!            unlock each with a time above both its old one and the clock
//! ```
//!
//! It writes nothing but `a`, `b` and its own thread's slot.
//!
//! Checking all earlier reads at each new one would take quadratic time. So an attempt has a *limit*, a time
//! that the clock has shown, and skips the check for a stamp that is no later. An attempt that has read more
//! than a few variables, and meets a later stamp, raises the clock to that and takes it as its limit.
//!
//! Why that is opaque: a checked read shows that all values were current at the moment of its load. A commit
//! holds all its locks when it reads the clock, and stamps above what it read. So a stamp within the limit is
//! from a commit that was locked before the clock reached the limit, which was before the last check. That value
//! has been the variable's ever since, and so was current at the same moment.
//!
//! Linearization points: for a writer, its reading of the clock; for a reader, its last checked read, or else
//! its first read.
//!
//! Progress: blocking, because a commit takes locks. A transaction that keeps conflicting goes over to
//! two-phase locking, and then needs a bounded number of attempts.
//!
//! The layers, from the bottom. Each imports only from those before it.
//!
//! | layer | holds |
//! |---|---|
//! | `variables` | a variable's stamp and value, and the clock |
//! | `reclaim` | when values are dropped and variables freed |
//! | `snapshots` | old versions |
//! | `waiting` | the tables of those who wait for a change or a lock |
//! | `attempt` | `Transaction`, whose slow paths call the two before it; and `journal`, for the durable store |
//! | `run` | the loop of attempts |

mod attempt;
mod background;
mod reclaim;
mod run;
mod snapshots;
#[cfg(all(test, not(any(loom, latchless_check))))]
pub(crate) mod test_turns;
mod variables;
mod waiting;

use latchless::sync::Ordering::SeqCst;
use latchless::sync::{Mutex, MutexGuard, fence};
use std::sync::PoisonError;

pub use attempt::Transaction;
#[cfg(feature = "durable")]
pub(crate) use attempt::{Committed, Portable, journal};
pub(crate) use attempt::{Mode, Released};
pub(crate) use reclaim::{Local, Row, VarRef};
pub(crate) use run::{Driver, Ending, Guest, Outcome, Run, Step, transact};
pub(crate) use snapshots::Snapshot;
pub(crate) use variables::{AnyBox, Destroy, EMPTY, Kind, Value, Var, VarPtr, Words};

/// Entries that a log keeps room for between transactions, so one huge one is not paid for always.
const KEPT_CAPACITY: usize = 16 * 1024;

/// No panic leaves the data under one of this crate's locks half changed, so poison means nothing.
#[inline]
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Stands between two `SeqCst` accesses whose order matters. Loom knows that order only from fences.
#[inline]
fn keep_order() {
    if cfg!(loom) {
        fence(SeqCst);
    }
}
