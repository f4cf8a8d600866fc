//! An equivalent schedule in which one thread, and its plain code above all, is as late as can be.
//!
//! Take any stretch of that thread's plain code, and any of another's that no event orders after it. In
//! this schedule the other's comes first, and in the other thread's late schedule it comes second.

use super::order::Order;
use crate::clock::Clock;
use crate::engine::{Chooser, Offer, Options};
use crate::schedule::{Anomaly, Move};
use std::collections::VecDeque;

pub(super) struct Late {
    thread: usize,
    /// For each thread: the events that are left, by their places in the first run, with their clocks.
    left: Vec<VecDeque<(usize, Clock)>>,
    done: Clock,
    /// Those of the first run, as in `Record`.
    anomalies: Vec<(usize, usize, Anomaly)>,
}

impl Late {
    pub(super) fn new(order: &Order, anomalies: &[(usize, usize, Anomaly)], thread: usize) -> Self {
        let mut left = Vec::new();
        for (index, (thread, clock)) in order.events.iter().enumerate() {
            left.resize_with(left.len().max(thread + 1), VecDeque::new);
            left[*thread].push_back((index, clock.clone()));
        }
        Self { thread, left, done: Clock::default(), anomalies: anomalies.to_vec() }
    }

    /// The place of this thread's next event, if all that must come before it has come.
    fn ready(&self, thread: usize) -> Option<usize> {
        let (index, clock) = self.left.get(thread)?.front()?;
        let is_done = |other| other == thread || clock.get(other) <= self.done.get(other);
        (0..self.left.len()).all(is_done).then_some(*index)
    }

    fn ready_other(&self, threads: impl Iterator<Item = usize>) -> Option<usize> {
        let others = threads.filter(|&thread| thread != self.thread);
        others.filter_map(|thread| Some((self.ready(thread)?, thread))).min().map(|(_, it)| it)
    }
}

impl Chooser for Late {
    fn choose(&mut self, options: &Options) -> Result<Move, String> {
        let is_paused = |thread: usize| options.threads[thread].is_paused;
        let own = Some(self.thread).filter(|own| options.runnable.contains(own));
        let next = self.ready_other(options.runnable.iter().copied());
        // If plain code has made this run differ from the first, the default takes over.
        let thread = next
            .or(own.filter(|&own| is_paused(own) || self.ready(own).is_some()))
            .unwrap_or(options.default);
        if !is_paused(thread) && self.left.get_mut(thread).and_then(VecDeque::pop_front).is_some() {
            self.done.tick(thread);
        }
        Ok(Move::Run(thread))
    }

    fn anomaly(&mut self, offer: &Offer) -> Result<Option<Anomaly>, String> {
        Ok(offer.as_in(&self.anomalies))
    }

    fn may_pause(&self) -> bool {
        true
    }

    fn pauses(&mut self, thread: usize) -> Result<bool, String> {
        let has_begun = (0..self.left.len()).any(|thread| self.done.get(thread) > 0);
        Ok(thread == self.thread && (!has_begun || self.ready_other(0..self.left.len()).is_some()))
    }
}
