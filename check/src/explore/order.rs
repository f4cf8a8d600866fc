//! The order among one execution's events that every equivalent schedule keeps.

use crate::clock::Clock;
use crate::map::Map;
use crate::record::{Event, Mode, Object};
use crate::schedule::Anomaly;
use smallvec::SmallVec;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};

pub(super) struct Order {
    /// For each event: its thread, and how many of each thread's events come before it or are it.
    pub(super) events: Vec<(usize, Clock)>,
    /// Pairs of conflicting events, with nothing else to order them, that could run the other way round.
    pub(super) races: Vec<(usize, usize)>,
}

impl Order {
    pub(super) fn of(events: &[Event]) -> Self {
        let mut order = Self { events: Vec::with_capacity(events.len()), races: Vec::new() };
        let mut last: Map<usize, usize> = Map::default();
        let mut users: Map<Object, SmallVec<[(usize, Mode); 6]>> = Map::default();
        users.reserve(events.len() / 2);
        for (index, event) in events.iter().enumerate() {
            let before = last.insert(event.thread, index).or(event.parent);
            let mut clock = before.map_or(Clock::default(), |it| order.events[it].1.clone());

            // A step that can block cannot go before the one that let it through. It races with the
            // last step before which it would not have blocked, as a lock does with the lock before.
            if let (Some(needs), Some(users)) =
                (event.needs, event.object.and_then(|it| users.get(&it)))
            {
                for &(earlier, _) in users.iter().rev().filter(|_| !event.is_forced) {
                    if order.is_in(earlier, &clock) {
                        break;
                    }
                    // Of an event that touched it only on the way, that is not known.
                    let is_known = events[earlier].object == event.object;
                    let was_open = is_known && events[earlier].was_open & needs != 0;
                    order.races.extend((was_open || !is_known).then_some((earlier, index)));
                    if was_open {
                        break;
                    }
                }
            }
            if event.is_forced {
                for &other in last.values().filter(|&&other| other != index) {
                    clock.join(&order.events[other].1);
                }
            }

            let mut conflicts = SmallVec::<[_; 8]>::new();
            for &touch in &event.touches {
                let users = users.entry(touch.object).or_default();
                let is_wait = event.needs.is_some() && event.object == Some(touch.object);
                for &(earlier, mode) in users.iter().rev().filter(|(it, _)| *it != index) {
                    if events[earlier].conflicts(touch) {
                        conflicts.push((earlier, is_wait));
                    }
                    // A write is after all that came before it.
                    if mode == Mode::Write {
                        break;
                    }
                }
                users.push((index, touch.mode));
            }
            conflicts.sort_unstable();
            for (earlier, is_wait) in conflicts.into_iter().rev() {
                if !order.is_in(earlier, &clock) {
                    order.races.extend((!is_wait).then_some((earlier, index)));
                    clock.join(&order.events[earlier].1);
                }
            }
            clock.tick(event.thread);
            order.events.push((event.thread, clock));
        }
        order
    }

    /// A hash that equivalent schedules share.
    pub(super) fn fingerprint(&self, anomalies: &[(usize, usize, Anomaly)]) -> u64 {
        fn hash(item: &impl Hash) -> u64 {
            BuildHasherDefault::<DefaultHasher>::new().hash_one(item)
        }
        // A sum, since their order is what differs.
        self.events.iter().map(hash).chain(anomalies.iter().map(hash)).fold(0, u64::wrapping_add)
    }

    fn is_in(&self, event: usize, clock: &Clock) -> bool {
        let (thread, own) = &self.events[event];
        own.get(*thread) <= clock.get(*thread)
    }

    /// Whether `first` is `second`, or must come before it.
    pub(super) fn precedes(&self, first: usize, second: usize) -> bool {
        self.is_in(first, &self.events[second].1)
    }

    /// The threads that could move in place of `first`, on the way to running `second` before it.
    pub(super) fn reversers(
        &self,
        events: &[Event],
        (first, second): (usize, usize),
    ) -> Vec<usize> {
        // Each thread's first event between the two that does not depend on `first`.
        let mut heads: Vec<usize> = Vec::new();
        let mut second_can_start = true;
        for index in (first + 1..second).filter(|&index| !self.precedes(first, index)) {
            let (event, last) = (&events[index], &events[second]);
            second_can_start &= event.thread != last.thread
                && last.parent != Some(index)
                && !last.touches.iter().any(|&touch| event.conflicts(touch));
            if heads.iter().all(|&head| events[head].thread != event.thread) {
                heads.push(index);
            }
        }
        let is_free =
            |&head: &usize| heads.iter().all(|&it| it == head || !self.precedes(it, head));
        let starts = second_can_start.then_some(second).into_iter();
        starts.chain(heads.iter().copied().filter(is_free)).map(|it| events[it].thread).collect()
    }
}
