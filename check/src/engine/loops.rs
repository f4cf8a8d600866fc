//! Tells a loop that waits from one that ends by itself, for `Search::complete`.
//!
//! A wait can go round any number of times, so its schedules have no end. But a round that learns
//! nothing might as well not have happened, so a thread that has made one can be held back until no
//! other can move. That would lose schedules of a loop that gives up by itself. So a thread that repeats
//! itself first goes on alone, for as long as it does:
//!
//! | its loop | other threads may come between its steps | it is held back after |
//! |---|---|---|
//! | is new | for `FEW_STEPS` | as many steps as a schedule may have; then the loop is known |
//! | is known | until a round has been in vain | `FEW_STEPS` |

use super::intent::Intent;
use crate::map::Map;
use crate::place::Place;
use crate::record::{Loop, Object};

/// Visits to one step, with nothing new and no change made, after which a round has been in vain.
const IDLE_VISITS: usize = 3;
const FEW_STEPS: usize = 32;

/// What to do with a thread's next step.
#[derive(PartialEq)]
pub(super) enum Verdict {
    Schedule,
    /// It is taken at once, as part of the last event.
    GoOn,
    HoldBack,
    /// The same, and this loop is a wait. The number is of the steps that it took to find that out.
    Learn(Loop, usize),
}

/// What one thread has been doing.
#[derive(Default)]
pub(super) struct Rounds {
    /// For each step so far, with its result: the last `era` with a visit, and the visits in that.
    visits: Map<(u64, u64), (usize, usize)>,
    /// Counts the steps that were new or changed something.
    era: usize,
    /// The last step, unless a hint has followed it.
    last: Option<Place>,
    stale: Stale,
}

/// What it has done since its last new step.
#[derive(Default)]
struct Stale {
    steps: usize,
    distinct: Vec<(Place, Option<Object>)>,
    /// Rounds that ended in a hint.
    hints: usize,
    /// Whether a step changed something. What a lock guards cannot be seen.
    has_changed: bool,
    /// The loop that it has gone round in vain, and whether a round has only just ended.
    in_vain: Option<(Loop, bool)>,
}

impl Rounds {
    pub(super) fn step(&mut self, step: &Intent, result: u64, is_change: bool) {
        let Intent { place, object, .. } = *step;
        // Hashing the file's name too would cost more than the rest.
        let key = (u64::from(place.line()) << 32 | u64::from(place.column()), result);
        let is_new = !self.visits.contains_key(&key);
        if is_new {
            self.stale = Stale::default();
        } else {
            self.stale.steps += 1;
            self.stale.has_changed |= is_change;
            if !self.stale.distinct.contains(&(place, object)) {
                self.stale.distinct.push((place, object));
            }
        }
        self.era += usize::from(is_new || is_change);
        self.last = Some(place);
        let (era, visits) = self.visits.entry(key).or_default();
        *visits = if *era == self.era { *visits + 1 } else { 1 };
        *era = self.era;
        match &mut self.stale.in_vain {
            // A loop keeps the name by which it was first noticed.
            Some(((first, hint), has_ended)) => *has_ended = *first == place && hint.is_none(),
            none if *visits >= IDLE_VISITS => *none = Some(((place, None), true)),
            None => {}
        }
    }

    pub(super) fn hint(&mut self, place: Place) {
        let (Some(step), stale) = (self.last.take(), &mut self.stale) else { return };
        stale.hints += 1;
        match &mut stale.in_vain {
            Some((_, has_ended)) => *has_ended = true,
            none if stale.hints > 1 + usize::from(stale.has_changed) => {
                *none = Some(((step, Some(place)), true));
            }
            None => {}
        }
    }

    pub(super) fn is_suspect(&self) -> bool {
        self.stale.in_vain.is_some()
    }

    pub(super) fn judge(&mut self, next: &Intent, known: &[Loop], step_limit: usize) -> Verdict {
        let Some((found, has_ended)) = self.stale.in_vain else { return Verdict::Schedule };
        if !self.stale.distinct.contains(&(next.place, next.object)) {
            self.stale = Stale::default();
            return Verdict::Schedule;
        }
        let steps = self.stale.steps;
        match known.contains(&found) {
            true if has_ended && steps >= FEW_STEPS.min(step_limit / 8) => Verdict::HoldBack,
            false if has_ended && steps >= step_limit => Verdict::Learn(found, steps),
            false if steps < FEW_STEPS.min(step_limit / 8) => Verdict::Schedule,
            // It repeats old steps, but no longer in the loop that was noticed.
            _ if steps >= step_limit.saturating_mul(2) => {
                self.stale = Stale::default();
                Verdict::Schedule
            }
            _ => Verdict::GoOn,
        }
    }
}
