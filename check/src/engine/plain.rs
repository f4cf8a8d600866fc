//! What a thread does to shared things between its steps: plain accesses, fences and the like.

use super::context::Context;
use super::objects::Target;
use super::state::State;
use crate::FailureKind;
use crate::memory::{Operation, Race, Verb};
use crate::place::Place;
use crate::record::{Label, Name, Object, Row};
use std::ops::Range;
use std::panic::Location;
use std::sync::atomic::Ordering;

impl State {
    pub(super) fn acquire(&mut self, thread: usize, object: Object, place: Place) {
        let (known, row) = (self.objects.index(object), self.record.rows.len());
        let read = Operation { thread, row, order: Ordering::Acquire, place };
        self.memory.acquire(&mut self.objects.known[known].history, read);
    }

    pub(super) fn release(&mut self, thread: usize, object: Object, place: Place) {
        let (known, row) = (self.objects.index(object), self.record.rows.len());
        let write = Operation { thread, row, order: Ordering::Release, place };
        self.memory.release(&mut self.objects.known[known].history, write);
    }
}

impl Context {
    pub(super) fn name_of(
        &self,
        known: usize,
        address: usize,
        place: Place,
        label: impl FnOnce() -> Label,
    ) -> Name {
        if self.execution.lock().objects.known[known].label.is_none() {
            let node = self.inside.borrow().as_ref().map(|(node, _)| node.clone());
            let label = Label { address, first_use: Some(place), node, ..label() };
            self.execution.lock().objects.known[known].label = Some(label);
        }
        Name(known)
    }

    /// Orders this thread after what has been released in `object`.
    #[track_caller]
    pub(crate) fn acquire(&self, object: Object) {
        if let Some(thread) = self.thread {
            self.execution.lock().acquire(thread, object, Location::caller());
        }
    }

    /// Adds to what has been released in `object`.
    #[track_caller]
    pub(crate) fn release(&self, object: Object) {
        if let Some(thread) = self.thread {
            self.execution.lock().release(thread, object, Location::caller());
        }
    }

    /// Notes that a cell has been made, which is its first write. It has no row, and no address yet.
    pub(crate) fn made(&self, thread: usize, cell: Object, place: Place) {
        let state = &mut *self.execution.lock();
        let (known, making) =
            (state.objects.index(cell), state.access(thread, Verb::Making, Some(place)));
        let _ = state.memory.plain(&mut state.objects.known[known].history, making);
    }

    /// Notes a fence, which is not a step.
    pub(crate) fn fence(&self, thread: usize, order: Ordering, place: Place) {
        let mut state = self.execution.lock();
        let row = state.record.rows.len();
        state.memory.fence(Operation { thread, row, order, place });
        let text = match order {
            Ordering::Acquire => "fence (Acquire)",
            Ordering::Release => "fence (Release)",
            Ordering::AcqRel => "fence (AcqRel)",
            Ordering::SeqCst => "fence (SeqCst)",
            _ => "fence (Relaxed)",
        };
        state.record.rows.push(Row::aside(thread, text.into(), place));
    }

    /// Notes an access to plain data, which is not a step, and fails the schedule if it races.
    /// Returns the thread's time.
    pub(crate) fn access(
        &self,
        thread: usize,
        target: Target,
        (verb, place): (Verb, Place),
        label: impl FnOnce() -> Label,
    ) -> u32 {
        let known = self.execution.lock().objects.index(target.object);
        let name = self.name_of(known, target.address, place, label);
        let mut locked = self.execution.lock();
        let state = &mut *locked;
        let access = state.access(thread, verb, Some(place));
        let text =
            text!("plain {} {}", if verb == Verb::Read { "read of" } else { "write to" }, name);
        state.record.rows.push(Row::aside(thread, text, place));
        let race = state.memory.plain(&mut state.objects.known[known].history, access);
        drop(locked);
        self.check_live(target.address);
        race.map_or_else(|race| self.raced(name, race), |()| access.time)
    }

    /// With weak memory, keeps loads of an atomic from giving the values that it has had so far.
    pub(crate) fn end_writes(&self, cell: Object) {
        if self.execution.rules.has_weak_memory {
            let objects = &mut self.execution.lock().objects;
            let known = objects.index(cell);
            objects.known[known].history.end_writes();
        }
    }

    /// Notes a plain write to an atomic, and fails the schedule if it races.
    pub(crate) fn overwrite(&self, thread: usize, cell: Object, place: Place) {
        let mut locked = self.execution.lock();
        let state = &mut *locked;
        let (known, write) =
            (state.objects.index(cell), state.access(thread, Verb::Write, Some(place)));
        let race = state.memory.overwrite(&state.objects.known[known].history, write);
        drop(locked);
        race.unwrap_or_else(|race| self.raced(Name(known), race));
    }

    /// Fails the schedule for a race whose later access is this thread's.
    pub(crate) fn raced(&self, cell: Name, race @ [old, new]: Race) -> ! {
        let mut state = self.execution.lock();
        // An access to an atomic has no row yet.
        if let Some(place) = new.place.filter(|_| new.row == state.record.rows.len()) {
            state.record.rows.push(Row::aside(new.thread, text!("access to {}", cell), place));
        }
        state.record.accomplice = (old.verb != Verb::Making).then_some(old.row);
        let why = state.memory.explain(&cell.to_string(), race, &state.scheduler.names());
        drop(state);
        self.fail_with(FailureKind::DataRace, why)
    }

    /// With weak memory, notes that this thread has made what is in `block`, so that it must be published.
    #[track_caller]
    pub(crate) fn add_block(&self, block: Range<usize>) {
        let is_wanted = self.execution.rules.has_weak_memory && !self.is_observing.get();
        if let Some(thread) = self.thread.filter(|_| is_wanted) {
            self.execution.lock().add_block(thread, block, Some(Location::caller()));
        }
    }

    /// Undoes `add_block`.
    pub(crate) fn remove_block(&self, block: Range<usize>) {
        if self.execution.rules.has_weak_memory {
            self.execution.lock().remove_block(block);
        }
    }

    pub(crate) fn give_name(&self, target: Target, name: &str, place: Place) {
        let known = self.execution.lock().objects.index(target.object);
        self.name_of(known, target.address, place, Label::default);
        if let Some(label) = &mut self.execution.lock().objects.known[known].label {
            (label.given, label.value) = (Some(name.into()), None);
        }
    }
}
