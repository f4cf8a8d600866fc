//! What a thread has come after in this schedule, in a way that another order of steps would change.
//!
//! This is wider than happens-before. A thread that overwrites a value comes after those that read it, for one,
//! although it learns nothing of them.

use crate::clock::Clock;
use crate::record::Mode;

/// What preceded the uses of one object.
#[derive(Default)]
pub(super) struct Uses {
    reads: Clock,
    writes: Clock,
    /// Releases, and the clones and drops of an `Arc`. Their order among themselves makes no difference: the last
    /// drop differs only in that it also acquires.
    additions: Clock,
}

impl Uses {
    /// Puts a thread, with all that has `preceded` it, after the uses that could change what it finds.
    pub(super) fn add(&mut self, preceded: &mut Clock, mode: Mode) {
        preceded.join(&self.writes);
        if mode != Mode::Read {
            preceded.join(&self.reads);
        }
        if matches!(mode, Mode::Read | Mode::Write) {
            preceded.join(&self.additions);
        }
        let own = match mode {
            Mode::Read => &mut self.reads,
            Mode::Write => &mut self.writes,
            Mode::Clone | Mode::Drop => &mut self.additions,
        };
        own.join(preceded);
    }

    pub(super) fn release(&mut self, preceded: &Clock) {
        self.additions.join(preceded);
    }

    pub(super) fn acquire(&self, preceded: &mut Clock) {
        preceded.join(&self.additions);
    }
}
