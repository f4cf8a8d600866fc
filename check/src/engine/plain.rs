//! What a thread does to shared things between its steps: plain accesses, fences and the like.

use super::context::Context;
use super::objects::Target;
use super::state::State;
use crate::FailureKind;
use crate::memory::{Access, Operation, races};
use crate::place::Place;
use crate::record::{Label, Name, Object, Row};
use std::panic::Location;
use std::sync::atomic::Ordering;

impl State {
    pub(super) fn acquire(&mut self, thread: usize, object: Object, place: Place) {
        let (known, row) = (self.objects.index(object), self.record.rows.len());
        let read = Operation { thread, row, order: Ordering::Acquire, place };
        self.clocks.read(&self.objects.known[known].released, read);
    }

    pub(super) fn release(&mut self, thread: usize, object: Object, place: Place) {
        let (known, row) = (self.objects.index(object), self.record.rows.len());
        let write = Operation { thread, row, order: Ordering::Release, place };
        self.clocks.add(&mut self.objects.known[known].released, write);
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
        let (row, time) = (state.record.rows.len(), state.clocks.now(thread).get(thread));
        let (known, making) = (
            state.objects.index(cell),
            Access { thread, is_write: true, is_making: true, row, place, time },
        );
        let _ = state.objects.known[known].accesses.add(making, &state.clocks);
    }

    /// Notes a fence, which is not a step.
    pub(crate) fn fence(&self, thread: usize, order: Ordering, place: Place) {
        let mut state = self.execution.lock();
        let row = state.record.rows.len();
        state.clocks.fence(Operation { thread, row, order, place });
        state.record.rows.push(Row::aside(thread, format!("fence ({order:?})"), place));
    }

    /// Notes an access to plain data, which is not a step, and fails the schedule if it races.
    /// Returns the thread's `time`.
    pub(crate) fn access(
        &self,
        thread: usize,
        target: Target,
        is_write: bool,
        place: Place,
        label: impl FnOnce() -> Label,
    ) -> u32 {
        let known = self.execution.lock().objects.index(target.object);
        let name = self.name_of(known, target.address, place, label);
        let mut locked = self.execution.lock();
        let state = &mut *locked;
        let (row, time) = (state.record.rows.len(), state.clocks.now(thread).get(thread));
        let text = format!("plain {} {name}", if is_write { "write to" } else { "read of" });
        state.record.rows.push(Row::aside(thread, text, place));
        let new = Access { thread, is_write, is_making: false, row, place, time };
        let race = state.objects.known[known].accesses.add(new, &state.clocks).err().map(|old| {
            state.record.accomplice = (!old.is_making).then_some(old.row);
            races::explain(&name.to_string(), [old, new], &state.clocks, &state.scheduler.names())
        });
        drop(locked);
        self.check_live(target.address);
        if let Some(why) = race {
            self.fail_with(FailureKind::DataRace, why);
        }
        time
    }

    /// The thread's own count in its clock, which grows whenever it releases.
    pub(crate) fn time(&self, thread: usize) -> u32 {
        self.execution.lock().clocks.now(thread).get(thread)
    }

    pub(crate) fn give_name(&self, target: Target, name: &str, place: Place) {
        let known = self.execution.lock().objects.index(target.object);
        self.name_of(known, target.address, place, Label::default);
        if let Some(label) = &mut self.execution.lock().objects.known[known].label {
            (label.given, label.value) = (Some(name.into()), None);
        }
    }
}
