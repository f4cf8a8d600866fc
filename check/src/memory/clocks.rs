//! Happens-before, by vector clocks and the rules of C++20, which Rust's atomics follow.
//!
//! A thread's clock says how much of each thread's past is ordered before its present. A write with
//! `Release` leaves the writer's clock in the cell, and a read with `Acquire` takes it from there. A
//! relaxed write leaves the clock of the writer's last `Release` fence, and a relaxed read keeps what
//! it finds until the reader's next `Acquire` fence. A read-modify-write adds to what the cell holds,
//! and a store replaces it.

use super::clock::Clock;
use crate::place::Place;
use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Release, SeqCst};

/// An operation that may order others.
#[derive(Clone, Copy)]
pub(crate) struct Operation {
    pub(crate) thread: usize,
    /// How many rows the trace had.
    pub(crate) row: usize,
    pub(crate) order: Ordering,
    pub(crate) place: Place,
}

impl Operation {
    pub(crate) fn acquires(self) -> bool {
        matches!(self.order, Acquire | AcqRel | SeqCst)
    }

    pub(crate) fn releases(self) -> bool {
        matches!(self.order, Release | AcqRel | SeqCst)
    }
}

/// What the writes to a cell have left there.
#[derive(Default)]
pub(crate) struct Released {
    clock: Clock,
    /// Each thread's last write that is part of it.
    writes: Vec<Operation>,
}

/// One thread read what another wrote, with whatever orderings.
pub(super) struct Edge {
    pub(super) write: Operation,
    pub(super) read: Operation,
}

#[derive(Default)]
struct ThreadClocks {
    now: Clock,
    at_release_fence: Clock,
    for_acquire_fence: Clock,
}

#[derive(Default)]
pub(crate) struct Clocks {
    threads: Vec<ThreadClocks>,
    /// These two only serve to explain a race.
    pub(super) edges: Vec<Edge>,
    pub(super) fences: Vec<Operation>,
}

impl Clocks {
    pub(crate) fn add_thread(&mut self) {
        let mut clocks = ThreadClocks::default();
        clocks.now.tick(self.threads.len());
        self.threads.push(clocks);
    }

    pub(crate) fn now(&self, thread: usize) -> &Clock {
        &self.threads[thread].now
    }

    pub(crate) fn read(&mut self, cell: &Released, read: Operation) {
        let own = &mut self.threads[read.thread];
        if read.acquires() { &mut own.now } else { &mut own.for_acquire_fence }.join(&cell.clock);
        for &write in &cell.writes {
            if write.thread != read.thread {
                self.edges.push(Edge { write, read });
            }
        }
    }

    pub(crate) fn store(&mut self, cell: &mut Released, write: Operation) {
        cell.clock.clear();
        cell.writes.clear();
        self.add(cell, write);
    }

    /// The writing half of a read-modify-write.
    pub(crate) fn add(&mut self, cell: &mut Released, write: Operation) {
        let own = &mut self.threads[write.thread];
        if write.releases() {
            cell.clock.join(&own.now);
            own.now.tick(write.thread);
        } else {
            cell.clock.join(&own.at_release_fence);
        }
        cell.writes.retain(|earlier| earlier.thread != write.thread);
        cell.writes.push(write);
    }

    pub(crate) fn fence(&mut self, fence: Operation) {
        let own = &mut self.threads[fence.thread];
        if fence.acquires() {
            own.now.join(&own.for_acquire_fence);
        }
        if fence.releases() {
            own.at_release_fence.clone_from(&own.now);
            own.now.tick(fence.thread);
        }
        self.fences.push(fence);
    }
}
