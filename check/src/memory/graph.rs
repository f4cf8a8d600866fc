//! An execution graph: each thread's operations in order, and each atomic's writes in their modification order.
//!
//! An access has a *rank* at its location. Coherence order (RC11's `eco`) is the order of ranks:
//!
//! ```text
//!  write 0    its reads    write 1    its reads    write 2
//!     0          1     2      4          5     6      8
//!                      ^ a write that is being tried between two others
//! ```

use super::clocks::{Operation, Released};
use super::races::Access;
use super::stored::Stored;
use crate::clock::Clock;
use crate::record::Piece;
use std::sync::atomic::Ordering::SeqCst;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Effect {
    Load,
    Store,
    /// A read-modify-write. Nothing may come between it and the write that it has read.
    Update,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Access {
        effect: Effect,
        location: usize,
    },
    Fence,
    /// A step of a lock, an `Arc`, a thread or the like.
    Other,
}

pub(super) struct Event {
    pub(super) operation: Operation,
    pub(super) kind: Kind,
    /// Its number in its thread, from 1.
    pub(super) time: u32,
    /// For each thread, the time of the last event that happens before it or is it.
    pub(super) past: Clock,
    pub(super) rank: usize,
    /// The time of its thread's last `SeqCst` fence so far, or 0.
    pub(super) last_fence: u32,
    /// The time of its thread's last event that was not at its location, or 0.
    pub(super) last_elsewhere: u32,
}

impl Event {
    pub(super) fn thread(&self) -> usize {
        self.operation.thread
    }

    pub(super) fn location(&self) -> Option<usize> {
        if let Kind::Access { location, .. } = self.kind { Some(location) } else { None }
    }

    pub(super) fn writes(&self) -> bool {
        matches!(self.kind, Kind::Access { effect: Effect::Store | Effect::Update, .. })
    }

    pub(super) fn is_update(&self) -> bool {
        matches!(self.kind, Kind::Access { effect: Effect::Update, .. })
    }

    pub(super) fn is_seq_cst(&self) -> bool {
        self.operation.order == SeqCst
    }

    pub(super) fn is_in(&self, clock: &Clock) -> bool {
        self.time <= clock.get(self.thread())
    }

    /// The place in modification order of the write that it is, or has read.
    pub(super) fn position(&self) -> usize {
        self.rank / RANKS
    }
}

/// The ranks that go with one write.
const RANKS: usize = 4;

pub(super) struct Write {
    /// `None` for the value that the atomic had when a thread first came to it.
    pub(super) event: Option<usize>,
    pub(super) value: Option<Stored>,
    pub(super) released: Released,
}

/// One atomic.
pub(super) struct Location {
    pub(super) writes: Vec<Write>,
    /// Its events, as they came.
    pub(super) accesses: Vec<usize>,
    /// How its last write prints. If it holds something else, it has been made anew or written as plain data.
    pub(super) latest: Piece,
    /// Its making, if a thread is known to have made it.
    pub(super) making: Option<Access>,
    /// What preceded those of its writes that did not go last.
    pub(super) before_overtaken: Clock,
}

#[derive(Default)]
pub(super) struct Graph {
    /// As they came.
    pub(super) events: Vec<Event>,
    /// Each thread's events, by time.
    pub(super) threads: Vec<Vec<usize>>,
    pub(super) locations: Vec<Location>,
}

impl Graph {
    /// A thread's event at `time`, unless that is 0.
    pub(super) fn at(&self, thread: usize, time: u32) -> Option<&Event> {
        Some(&self.events[self.threads[thread][time.checked_sub(1)? as usize]])
    }

    pub(super) fn accesses(
        &self,
        location: usize,
    ) -> impl DoubleEndedIterator<Item = &Event> + Clone {
        self.locations[location].accesses.iter().map(|&event| &self.events[event])
    }

    /// Those from the event `first` on.
    pub(super) fn accesses_since(
        &self,
        location: usize,
        first: usize,
    ) -> impl Iterator<Item = &Event> + Clone {
        let all = &self.locations[location].accesses;
        all[all.partition_point(|&event| event < first)..].iter().map(|&event| &self.events[event])
    }

    /// Adds an event. An access reads the write at `position`, or comes straight after it. A write has to be
    /// settled or popped before the next event.
    pub(super) fn push(&mut self, operation: Operation, kind: Kind, past: Clock, position: usize) {
        let (thread, index) = (operation.thread, self.events.len());
        let time = past.get(thread);
        let mut event =
            Event { operation, kind, time, past, rank: 0, last_fence: 0, last_elsewhere: time - 1 };
        if let Some(previous) = self.at(thread, time - 1) {
            event.last_fence = previous.last_fence;
            if previous.location().is_some() && previous.location() == event.location() {
                event.last_elsewhere = previous.last_elsewhere;
            }
        }
        if kind == Kind::Fence && event.is_seq_cst() {
            event.last_fence = time;
        }
        if let Some(location) = event.location() {
            event.rank = position * RANKS + if event.writes() { 2 } else { 1 };
            self.locations[location].accesses.push(index);
        }
        self.threads[thread].push(index);
        self.events.push(event);
    }

    /// Undoes `push`.
    pub(super) fn pop(&mut self) {
        let event = self.events.pop().expect("one was pushed");
        self.threads[event.thread()].pop();
        event.location().map(|location| self.locations[location].accesses.pop());
    }

    /// Gives the write that was pushed last its place in modification order.
    pub(super) fn settle(&mut self, value: Option<Stored>, released: Released) {
        let index = self.events.len() - 1;
        let (rank, position) = (self.events[index].rank, self.events[index].position() + 1);
        let location = &mut self.locations[self.events[index].location().expect("it is a write")];
        if position < location.writes.len() {
            for &other in &location.accesses {
                let other = &mut self.events[other];
                other.rank += if other.rank > rank { RANKS } else { 0 };
            }
        }
        self.events[index].rank = position * RANKS;
        location.writes.insert(position, Write { event: Some(index), value, released });
    }
}
