//! Which writes an access may miss.
//!
//! A load that misses a location's last `n` writes reads the one before them. A store or an update that misses them
//! is *overtaken*: it goes before them in modification order, and the cell keeps its value. RC11 allows that unless
//!
//! - the thread is ordered after an access that has seen one of those writes (coherence),
//! - a write would come between an update and the write that it read (atomicity), or
//! - the `SeqCst` operations could no longer be put in one order (`seq_cst`).
//!
//! Most such misses give nothing new, since the access could simply have run before the write. So a miss is offered
//! only if the write *precedes* the thread (`precedence`), and no interleaving could explain it. That is the test for
//! robustness of Lahav and Margalit (2019), and code that passes it costs no further schedules.
//!
//! It loses no execution. Take an execution's program order and reads-from, and add its `mo` and then its `rb` edges one by
//! one, unless they would close a cycle. Some schedule follows the result. An access misses a write there only by an edge that
//! was left out, and the cycle of that edge leads from the write to the access's thread, or to an overtaken write.

use super::clocks::Operation;
use super::graph::{Effect, Graph, Kind};
use super::seq_cst;
use crate::clock::Clock;

/// How often a thread may miss one write. The language only promises that it sees it in a finite time.
const MOST_MISSES: u32 = 8;

#[derive(Default)]
pub(super) struct Thread {
    pub(super) preceded: Clock,
    /// Writes by their events, and how often it has missed each.
    misses: Vec<(usize, u32)>,
}

/// An access that has missed a write, both by their events.
#[derive(Clone, Copy)]
pub(super) struct Miss {
    pub(super) access: usize,
    /// The first in modification order.
    pub(super) write: usize,
    /// The first to have run.
    oldest: usize,
}

#[derive(Default)]
pub(super) struct Weak {
    pub(super) graph: Graph,
    pub(super) threads: Vec<Thread>,
    pub(super) misses: Vec<Miss>,
}

impl Weak {
    /// The events of a location's last `count` writes, the latest first.
    fn last_writes(&self, location: usize, count: usize) -> impl Iterator<Item = usize> {
        self.graph.locations[location]
            .writes
            .iter()
            .rev()
            .take(count)
            .filter_map(|write| write.event)
    }

    /// The most writes that a thread can miss, going by coherence. `now` is what happens before it.
    pub(super) fn reach(&self, location: usize, thread: usize, now: &Clock) -> usize {
        let (own, cell) = (&self.threads[thread], &self.graph.locations[location]);
        let is_worth_missing = |&index: &usize| {
            let write = &self.graph.events[index];
            !write.is_in(now)
                && (write.is_in(&own.preceded) || write.is_in(&cell.before_overtaken))
                && !own.misses.contains(&(index, MOST_MISSES))
        };
        let count = self.last_writes(location, usize::MAX).take_while(is_worth_missing).count();
        let seen = self.graph.accesses(location).rev().filter(|access| access.is_in(now));
        let mut reach = count;
        for access in seen.take_while(|_| count > 0) {
            reach = reach.min(cell.writes.len() - 1 - access.position());
            if reach == 0 {
                break;
            }
        }
        reach
    }

    /// Whether atomicity and `SeqCst` let an access miss so many writes, within its `reach`. `past` is what
    /// would happen before it.
    pub(super) fn allows(
        &mut self,
        location: usize,
        (operation, effect): (Operation, Effect),
        past: Clock,
        missed: usize,
    ) -> bool {
        let next = self.last_writes(location, missed).last().expect("it misses a write");
        if effect != Effect::Load && self.graph.events[next].is_update() {
            return false;
        }
        // Only an access that misses a write has edges to older events. So a cycle reaches back only as far as
        // misses that overlap.
        let mut oldest = self.last_writes(location, missed).min().unwrap_or(next);
        for miss in self.misses.iter().rev() {
            if miss.access < oldest {
                break;
            }
            oldest = oldest.min(miss.oldest);
        }
        let position = self.graph.locations[location].writes.len() - 1 - missed;
        self.graph.push(operation, Kind::Access { effect, location }, past, position);
        let has_cycle = seq_cst::has_cycle(&self.graph, oldest);
        self.graph.pop();
        !has_cycle
    }

    /// Notes that the next event, which is of this thread, misses so many writes. Returns the first of them.
    pub(super) fn miss(
        &mut self,
        location: usize,
        thread: usize,
        effect: Effect,
        missed: usize,
    ) -> usize {
        let writes = Vec::from_iter(self.last_writes(location, missed));
        let own = &mut self.threads[thread];
        for &write in &writes {
            match own.misses.iter_mut().find(|(other, _)| *other == write) {
                Some((_, count)) => *count += 1,
                None => own.misses.push((write, 1)),
            }
        }
        if effect != Effect::Load {
            self.graph.locations[location].before_overtaken.join(&own.preceded);
        }
        let write = writes[missed - 1];
        let oldest = writes.into_iter().min().unwrap_or(write);
        self.misses.push(Miss { access: self.graph.events.len(), write, oldest });
        write
    }

    /// A thread that says that it is waiting sees the writes that it has missed so far.
    pub(super) fn catch_up(&mut self, thread: usize) {
        self.threads[thread].misses.iter_mut().for_each(|(_, count)| *count = MOST_MISSES);
    }
}
