//! Epoch-based reclamation (Fraser, "Practical lock-freedom", 2004): frees what no running attempt can reach.
//!
//! A reader announces the epoch in its thread's slot, and withdraws that when it has finished. Garbage is tagged with
//! the epoch at which it became unreachable, and waits in a bag until no reader has that epoch or an older one.
//!
//! Why that is safe: the tag is loaded after the variable was locked to replace the value, and all these accesses are
//! `SeqCst`. So a reader that has loaded a later epoch finds the lock or the new value. A reader that a scan has not
//! seen at all has yet to pass its fence, and then finds the same.
//!
//! It differs from Fraser's scheme in three ways:
//!
//! - Anyone may advance the epoch, since a scan looks for the oldest reader. So a new reader holds nothing back.
//! - Each kind of garbage has its own epoch and announcements (`registry::Span`), so that a reader holds back only the
//!   kind that it reads.
//! - Destructors are prompt. A commit that finds no reader drops its values at once (`replaced`), and a background
//!   thread, the *janitor*, visits the bags of threads that have stopped committing (`sweep`).
//!
//! | file | holds |
//! |---|---|
//! | `bag`, `registry`, `pins` | tagged garbage; the slots and the scans; a thread's own side of its slot |
//! | `destructors` | the one loop that runs the user's destructors |
//! | `replaced`, `pace`, `dead` | a thread's replaced values and when to scan for them; its dead variables |
//! | `local`, `current`, `sweep` | all of that for one thread; its life; visits to other threads' bags |
//! | `handles` | what keeps a variable alive |

mod bag;
mod current;
mod dead;
mod destructors;
mod handles;
mod local;
mod pace;
mod pins;
mod registry;
mod replaced;
mod sweep;
#[cfg(all(test, not(any(loom, latchless_check))))]
mod tests;

pub(crate) use destructors::Dropping;
pub(crate) use handles::{Row, VarRef};
pub(crate) use local::Local;
pub(crate) use sweep::{call_janitor, forget_versions_with};

/// Items that an emptied list keeps room for.
const KEPT_ROOM: usize = 512;

#[cfg(all(test, latchless_check))]
mod models;
