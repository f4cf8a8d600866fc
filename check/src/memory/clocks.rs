//! Happens-before, by vector clocks and the rules of C++20, which Rust's atomics follow.
//!
//! A thread's clock says how much of each thread's past is ordered before its present. A write with
//! `Release` leaves the writer's clock in the cell, and a read with `Acquire` takes it from there. A
//! relaxed write leaves the clock of the writer's last `Release` fence, and a relaxed read keeps what
//! it finds until the reader's next `Acquire` fence. A read-modify-write adds to what the cell holds,
//! and a store replaces it: that is a release sequence.
//!
//! A thread's own count is the time of its next operation, and of the plain code before that.

use crate::clock::Clock;
use crate::place::Place;
use smallvec::SmallVec;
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
#[derive(Clone, Default)]
pub(super) struct Released {
    pub(super) clock: Clock,
    /// Each thread's last write that is part of it.
    writes: SmallVec<[Operation; 2]>,
}

impl Released {
    pub(super) fn clear(&mut self) {
        self.clock = Clock::default();
        self.writes.clear();
    }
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
    /// The time of its last operation with `Release`.
    released: u32,
    /// Its latest time that it has left in a cell, now and when its last step began.
    published: [u32; 2],
}

#[derive(Default)]
pub(super) struct Clocks {
    threads: Vec<ThreadClocks>,
    /// These two only serve to explain a failure.
    pub(super) edges: Vec<Edge>,
    pub(super) fences: Vec<Operation>,
}

impl Clocks {
    pub(super) fn add_thread(&mut self) {
        let mut clocks = ThreadClocks::default();
        clocks.now.tick(self.threads.len());
        self.threads.push(clocks);
    }

    pub(super) fn now(&self, thread: usize) -> &Clock {
        &self.threads[thread].now
    }

    pub(super) fn read(&mut self, cell: &Released, read: Operation) {
        let own = &mut self.threads[read.thread];
        if read.acquires() { &mut own.now } else { &mut own.for_acquire_fence }.join(&cell.clock);
        for &write in &cell.writes {
            if write.thread != read.thread {
                self.edges.push(Edge { write, read });
            }
        }
    }

    /// Adds to what the cell holds.
    pub(super) fn write(&mut self, cell: &mut Released, write: Operation) {
        let own = &mut self.threads[write.thread];
        let clock = if write.releases() { &own.now } else { &own.at_release_fence };
        cell.clock.join(clock);
        own.published[0] = own.published[0].max(clock.get(write.thread));
        own.released = own.released.max(own.published[0]);
        cell.writes.retain(|earlier| earlier.thread != write.thread);
        cell.writes.push(write);
    }

    pub(super) fn fence(&mut self, fence: Operation) {
        let own = &mut self.threads[fence.thread];
        if fence.acquires() {
            own.now.join(&own.for_acquire_fence);
        }
        if fence.releases() {
            own.at_release_fence = own.now.clone();
            own.released = own.now.get(fence.thread);
        }
        self.fences.push(fence);
    }

    /// Ends an operation.
    pub(super) fn tick(&mut self, thread: usize) {
        self.threads[thread].now.tick(thread);
    }

    pub(super) fn begin_step(&mut self, thread: usize) {
        let [now, before_step] = &mut self.threads[thread].published;
        *before_step = *now;
    }

    pub(super) fn has_released(&self, thread: usize, time: u32, counts_last_step: bool) -> bool {
        let own = &self.threads[thread];
        time <= if counts_last_step { own.released } else { own.published[1] }
    }
}
