//! All that changes during one schedule.

use super::blocks::Blocks;
use super::hosts::{Host, Hosts};
use super::intent::Intent;
use super::objects::Objects;
use super::program::Body;
use super::scheduler::{Chooser, Scheduler};
use crate::StepKind;
use crate::map::Map;
use crate::memory::{Access, Memory, Verb};
use crate::place::{Place, short};
use crate::record::{Mode, Object, Record};
use std::any::{Any, TypeId};
use std::ops::Range;
use std::sync::Arc;

/// The code of one of the scheduler's threads. It gets a host when its first turn comes.
pub(super) struct Worker {
    pub(super) body: Option<Body>,
    /// `Some` if it is spawned, or like one that is, with the stack size that it asked for.
    pub(super) spawned: Option<Option<usize>>,
    pub(super) host: Option<Host>,
}

#[derive(Default)]
pub(crate) struct State {
    pub(crate) scheduler: Scheduler,
    pub(crate) objects: Objects,
    pub(crate) memory: Memory,
    pub(crate) blocks: Blocks,
    pub(crate) record: Record,
    /// Orders the starts and ends of calls.
    pub(crate) clock: usize,
    /// The ABAs, by order of occurrence, that a CAS is made to notice.
    pub(crate) vetoes: Range<usize>,
    pub(crate) abas: usize,
    pub(crate) locals: Map<(TypeId, usize), Arc<dyn Any + Send + Sync>>,
    /// `Some` if leaks fail the schedule: what must yet be dropped, and where it was made.
    pub(crate) undropped: Option<Vec<(Object, &'static str, Place)>>,
    pub(super) chooser: Option<Box<dyn Chooser>>,
    /// `None` while the main thread sets up and checks.
    pub(super) running: Option<usize>,
    /// Whether that thread may run on any core.
    pub(super) is_unbound: bool,
    pub(super) workers: Vec<Worker>,
    pub(super) idle_hosts: Hosts,
}

impl State {
    pub(crate) fn name(&self, thread: Option<usize>) -> &str {
        thread.map_or("the main thread", |thread| &self.scheduler.threads[thread].name)
    }

    /// Adds a thread, whose first move starts it, and returns its number.
    pub(crate) fn add_thread(
        &mut self,
        name: String,
        place: Place,
        body: Body,
        spawned: Option<Option<usize>>,
    ) -> usize {
        self.scheduler.add_thread(name, Intent { place, ..Intent::new(StepKind::Spawn) });
        self.memory.add_thread();
        self.workers.push(Worker { body: Some(body), spawned, host: None });
        self.workers.len() - 1
    }

    /// Notes that the thread's present event has used `object`.
    pub(crate) fn touch(&mut self, thread: usize, object: Object, mode: Mode) {
        let known = self.objects.index(object);
        self.touch_known(thread, (object, known), mode);
    }

    pub(super) fn touch_known(
        &mut self,
        thread: usize,
        (object, known): (Object, usize),
        mode: Mode,
    ) {
        self.scheduler.touch(object, mode);
        // The order of spawns only decides the threads' numbers.
        if object != Object::Spawns {
            self.memory.touch(&mut self.objects.known[known].history, thread, mode);
        }
    }

    /// Notes that the thread says that it is waiting.
    pub(crate) fn hint(&mut self, thread: usize, place: Place) {
        self.scheduler.hinted(thread, place);
        self.memory.hint(thread);
    }

    /// An access that the thread makes now.
    pub(crate) fn access(&self, thread: usize, verb: Verb, place: Option<Place>) -> Access {
        Access {
            thread,
            verb,
            row: self.record.rows.len(),
            place,
            time: self.memory.now(thread).get(thread),
        }
    }

    /// Notes that the thread has made what is in this memory.
    pub(crate) fn add_block(&mut self, thread: usize, block: Range<usize>, place: Option<Place>) {
        self.memory.add_block(block, self.access(thread, Verb::Making, place));
    }

    pub(crate) fn remove_block(&mut self, block: Range<usize>) {
        self.objects.end_cells(block.clone());
        self.memory.remove_block(block);
    }

    /// Says which block `address` is in and who freed it, if it is free.
    pub(crate) fn describe_freed(&self, address: usize) -> Option<String> {
        let (start, freed) = self.blocks.freed(address)?;
        let when = freed.after.map(|place| format!(" after its step at {}", short(place)));
        Some(format!(
            "{start:#x}, which {} freed{}",
            self.name(freed.thread),
            when.unwrap_or_default()
        ))
    }

    pub(crate) fn last_place(&self, thread: Option<usize>) -> Option<Place> {
        self.scheduler.threads[thread?].last_place
    }

    /// The problem that plain code has written to the free block at `address`.
    pub(crate) fn written_after_free(&self, address: usize) -> String {
        format!("plain code wrote to {}", self.describe_freed(address).unwrap_or_default())
    }
}
