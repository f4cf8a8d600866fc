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
//! | for | see |
//! |---|---|
//! | one variable | `var`, `stamp`, `value`, `cells` |
//! | one attempt | `transaction`, `access`, `branch`, `commit`, `actions`, `attempt`, and the logs |
//! | a series of attempts | `run`; `locks` for the pessimistic ones; `wait` and `gate` for `retry` |
//! | snapshots | `view`, `versions` |
//! | when values are dropped | `reclaim` |
//! | the other protocols | `guest` |
//! | the durable store | `journal` |

mod access;
mod actions;
mod attempt;
mod blocks;
mod branch;
mod cells;
mod clock;
mod commit;
mod gate;
mod guest;
mod homes;
pub(crate) mod journal;
mod local;
mod locks;
mod read_log;
mod reclaim;
mod run;
mod signal;
mod stamp;
#[cfg(all(test, not(any(loom, latchless_check))))]
pub(crate) mod test_turns;
mod transaction;
mod value;
mod var;
mod versions;
mod view;
mod wait;
mod write_log;

use latchless::sync::Ordering::SeqCst;
use latchless::sync::{Mutex, MutexGuard, fence};
use std::sync::PoisonError;

#[cfg(feature = "durable")]
pub(crate) use actions::{Committed, Portable};
pub(crate) use attempt::{Driver, Ending, Step, transact};
pub use branch::optionally;
pub(crate) use cells::{CellPtr, Cells};
pub(crate) use guest::Guest;
pub(crate) use local::{Local, LocalRef};
pub(crate) use run::{Outcome, Run};
pub use transaction::Transaction;
pub(crate) use value::Value;
pub(crate) use var::VarRef;
pub use view::{View, snapshot};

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
