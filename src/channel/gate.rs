//! What can stop a send for which there is room: the channel is closed, or a select holds that room.
//!
//! A select makes its message only once its send is sure to succeed, or the message could be lost. So it *holds* a slot
//! meanwhile. Counting held slots would cost every send a read-modify-write. Instead, a select first *guards* the
//! channel, which sends see in the byte that tells them of a close. They then count under a lock, until none is held.
//!
//! ```text
//! a send:     find room --> are the flags clear? --> CAS on the tail's cell
//! a guard:    set a flag --> change the tail's cell, so that the CAS of a send that saw no flag fails
//! ```
//!
//! A close stops sends in the same way, so that none succeeds after a receiver has been told of the hang-up.
//!
//! Invariants:
//! - Messages and held slots together never exceed the capacity.
//! - A guard on a queue with room ends only with a push, since a second change of one cell would undo the first.
//!
//! Progress: sends are blocking while the channel is guarded and open. Receives never come here.

use crate::BoundedQueue;
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicU8, Mutex, MutexGuard};
use latchless_core::internal::bounded;
use std::sync::PoisonError;

/// A close has begun: sends that start now fail.
const REFUSING: u8 = 1;
/// No send that is still under way can succeed either, unless a receive sees it.
const CLOSED: u8 = 2;
/// Sends take the lock. It changes only under that.
const GUARDED: u8 = 4;

pub(super) struct Gate {
    /// A close is written with `Release` and read with `Acquire`, each the other's partner. So a receiver that sees
    /// `CLOSED` finds every message. `GUARDED` is `Relaxed`: it reaches a send through the tail's cell, and what it
    /// guards is under the lock.
    flags: AtomicU8,
    held: Mutex<u32>,
}

impl Gate {
    #[inline]
    pub(super) fn new() -> Self {
        Self { flags: AtomicU8::new(0), held: Mutex::new(0) }
    }

    #[inline]
    pub(super) fn is_refusing(&self) -> bool {
        self.flags.load(Acquire) & REFUSING != 0
    }

    #[inline]
    pub(super) fn is_closed(&self) -> bool {
        self.flags.load(Acquire) & CLOSED != 0
    }

    /// Says whether this call was the first.
    pub(super) fn start_closing(&self) -> bool {
        self.flags.fetch_or(REFUSING, Release) & REFUSING == 0
    }

    /// For when the sends that were under way have been stopped.
    #[inline]
    pub(super) fn finish_closing(&self) {
        self.flags.fetch_or(REFUSING | CLOSED, Release);
    }

    /// Follows `start_closing`.
    pub(super) fn stop_pushes<T>(&self, queue: &BoundedQueue<T>) {
        self.guard(queue, &self.lock());
    }

    /// Takes the message, unless there is no room for it or the channel is closed.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn push<T>(&self, queue: &BoundedQueue<T>, message: &mut Option<T>) {
        // Asked once there is room, since the last receiver makes room by dropping the messages.
        if bounded::push_from(queue, message, || self.flags.load(Relaxed) == 0)
            && !self.is_refusing()
        {
            self.push_under_lock(queue, message, 0);
        }
    }

    /// Holds a slot, if there is one. The caller must then `fill` or `release` it.
    pub(super) fn hold<T>(&self, queue: &BoundedQueue<T>) -> bool {
        if queue.is_full() || self.is_refusing() {
            return false;
        }
        let mut held = self.lock();
        self.guard(queue, &held);
        let has_room =
            !self.is_refusing() && self.flags.load(Relaxed) & GUARDED != 0 && fits(queue, *held);
        *held += u32::from(has_room);
        has_room
    }

    /// Puts the message in the slot that the caller holds, unless the channel is closed.
    pub(super) fn fill<T>(&self, queue: &BoundedQueue<T>, message: &mut Option<T>) {
        self.push_under_lock(queue, message, 1);
    }

    pub(super) fn release(&self) {
        *self.lock() -= 1;
    }

    /// Whether every slot has a message or is held.
    pub(super) fn is_full<T>(&self, queue: &BoundedQueue<T>) -> bool {
        queue.is_full() || self.flags.load(Relaxed) == GUARDED && !fits(queue, *self.lock())
    }

    /// Has every push take the lock from now on, unless the queue is full, when there is nothing to guard.
    fn guard<T>(&self, queue: &BoundedQueue<T>, _held: &MutexGuard<'_, u32>) {
        if self.flags.fetch_or(GUARDED, Relaxed) & GUARDED == 0 && !bounded::interrupt_pushes(queue)
        {
            self.flags.fetch_and(!GUARDED, Relaxed);
        }
    }

    #[cold]
    fn push_under_lock<T>(&self, queue: &BoundedQueue<T>, message: &mut Option<T>, own_slots: u32) {
        let mut held = self.lock();
        *held -= own_slots;
        if !self.is_refusing() && (*held == 0 || fits(queue, *held)) {
            bounded::push_from(queue, message, || true);
            if *held == 0 && message.is_none() {
                self.flags.fetch_and(!GUARDED, Relaxed);
            }
        }
    }

    fn lock(&self) -> MutexGuard<'_, u32> {
        self.held.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Whether there is room for one more. Under a guard only pops can overlap this, and each of those wakes a sender.
fn fits<T>(queue: &BoundedQueue<T>, held: u32) -> bool {
    queue.len() + (held as usize) < queue.capacity()
}
