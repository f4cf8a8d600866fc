//! Tells a loop that waits from one that ends by itself, for `Search::complete`.
//!
//! A wait can go round any number of times, so its schedules have no end. But a round that learns
//! nothing might as well not have happened, so a thread that has made one can be held back until no
//! other can move. That would lose schedules of a loop that gives up after a few rounds. So a loop
//! counts as a wait only once it has been seen to go on for very long, with no other thread running.

use super::Place;
use super::memory::Map;

/// A loop, by the place of a step in it, and of its spin hint if it has one.
pub(crate) type Loop = (Place, Option<Place>);

/// Visits to one step, with nothing new and no change made, after which a round has been in vain.
const IDLE_VISITS: usize = 3;

/// What one thread has been doing.
#[derive(Default)]
pub(super) struct Rounds {
    /// For each step so far, with its result: the last `era` with a visit, and the visits in that.
    visits: Map<(u64, u64), (usize, usize)>,
    /// Counts the steps that were new or changed something.
    era: usize,
    /// Steps since the last new one.
    pub(super) stale_steps: usize,
    /// Rounds that ended in a hint since then.
    hints: usize,
    /// The last step, unless a hint has followed it.
    last: Option<Place>,
    /// Whether a step since the last new one changed something. What a lock guards cannot be seen.
    has_changed: bool,
}

impl Rounds {
    /// Notes a step. Returns the loop, if it has gone round in vain.
    pub(super) fn step(&mut self, place: Place, result: u64, is_change: bool) -> Option<Loop> {
        // Hashing the file's name too would cost more than the rest.
        let key = (u64::from(place.line()) << 32 | u64::from(place.column()), result);
        let is_new = !self.visits.contains_key(&key);
        if is_new {
            (self.stale_steps, self.hints, self.has_changed) = (0, 0, false);
        } else {
            self.stale_steps += 1;
            self.has_changed |= is_change;
        }
        self.era += usize::from(is_new || is_change);
        self.last = Some(place);
        let (era, visits) = self.visits.entry(key).or_default();
        *visits = if *era == self.era { *visits + 1 } else { 1 };
        *era = self.era;
        (*visits >= IDLE_VISITS).then_some((place, None))
    }

    /// Notes a spin hint. Returns the loop, if it has gone round in vain.
    pub(super) fn hint(&mut self, place: Place) -> Option<Loop> {
        let step = self.last.take()?;
        self.hints += 1;
        (self.hints > 1 + usize::from(self.has_changed)).then_some((step, Some(place)))
    }
}
