//! What a thread has come after in this schedule, in a way that another order of steps would change.
//!
//! This is wider than happens-before. A thread that overwrites a value comes after those that read it, for one,
//! although it learns nothing of them.

use crate::clock::Clock;
use crate::record::Mode;

const MODES: [Mode; 4] = [Mode::Read, Mode::Write, Mode::Clone, Mode::Drop];

/// What preceded the uses of one object, in each of `MODES`.
#[derive(Default)]
pub(super) struct Uses([Clock; 4]);

impl Uses {
    /// Puts a thread, with all that has `preceded` it, after the uses that conflict with its own.
    pub(super) fn add(&mut self, preceded: &mut Clock, mode: Mode) {
        for other in MODES.into_iter().filter(|&other| mode.conflicts(other)) {
            preceded.join(&self.0[other as usize]);
        }
        self.0[mode as usize].join(preceded);
    }
}
