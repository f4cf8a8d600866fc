//! Data races: two accesses, one of them a plain write, and neither ordered before the other.

use super::clocks::Clocks;
use super::edges;
use crate::clock::Clock;
use crate::place::{Place, short};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Verb {
    Read,
    Write,
    /// The write that made the cell. It has no row.
    Making,
}

#[derive(Clone, Copy)]
pub(crate) struct Access {
    pub(crate) thread: usize,
    pub(crate) verb: Verb,
    /// How many rows the trace had.
    pub(crate) row: usize,
    /// Unknown for the making of a block.
    pub(crate) place: Option<Place>,
    /// Its thread's own count.
    pub(crate) time: u32,
}

impl Access {
    pub(super) fn is_in(self, clock: &Clock) -> bool {
        self.time <= clock.get(self.thread)
    }
}

/// The earlier access, and the later.
pub(crate) type Race = [Access; 2];

/// The last write to an `UnsafeCell`, and each thread's last read since.
#[derive(Default)]
pub(super) struct Accesses(Vec<Access>);

impl Accesses {
    pub(super) fn add(&mut self, new: Access, now: &Clock) -> Result<(), Race> {
        let is_write = |access: &Access| access.verb != Verb::Read;
        let races = |old: &&Access| (is_write(old) || is_write(&new)) && !old.is_in(now);
        if let Some(&old) = self.0.iter().rfind(races) {
            return Err([old, new]);
        }
        self.0.retain(|old| !is_write(&new) && (is_write(old) || old.thread != new.thread));
        self.0.push(new);
        Ok(())
    }
}

/// Names both accesses, and what would have ordered them.
pub(super) fn explain(cell: &str, [old, new]: Race, clocks: &Clocks, names: &[&str]) -> String {
    let describe = |access: Access| {
        let verb = match access.verb {
            Verb::Making => "making of it",
            Verb::Write => "write",
            Verb::Read => "read",
        };
        let place = access.place.map(|place| format!(" at {}", short(place)));
        format!("{}'s {verb}{}", names[access.thread], place.unwrap_or_default())
    };
    let after_old = old.row + usize::from(old.verb != Verb::Making);
    let edges = edges::missing(clocks, (old.thread, after_old), (new.thread, new.row), names).unwrap_or_else(|| {
        let (first, second) = (names[old.thread], names[new.thread]);
        vec![format!("missing edge: {second} has read nothing that {first} wrote after its access, so no ordering can help")]
    });
    let text =
        format!("data race on {cell}: {} is not ordered before {}", describe(old), describe(new));
    edges.iter().fold(text, |text, edge| text + "\n  " + edge)
}
