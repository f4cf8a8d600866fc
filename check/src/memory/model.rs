//! The model as the engine uses it.

use super::clocks::{Clocks, Operation, Released};
use super::graph::{Effect, Kind, Location, Write};
use super::precedence::Uses;
use super::races::{self, Access, Accesses, Race, Verb};
use super::stored::Stored;
use super::weak::Weak;
use crate::clock::Clock;
use crate::record::{Mode, Piece};
use std::collections::BTreeMap;
use std::ops::Range;

/// What the model knows of one object.
#[derive(Default)]
pub(crate) struct History {
    /// What its latest write, unlock or the like has released.
    released: Released,
    plain: Accesses,
    uses: Uses,
    /// With weak memory, an atomic's place in the graph.
    location: Option<usize>,
}

impl History {
    pub(crate) fn end_writes(&mut self) {
        self.location = None;
    }

    /// The object has ended, and the next at its address inherits nothing.
    pub(crate) fn end(&mut self) {
        (self.released, self.location) = Default::default();
    }
}

#[derive(Default)]
pub(crate) struct Memory {
    clocks: Clocks,
    weak: Option<Weak>,
    /// With weak memory, the blocks that a thread has made: by their starts, their ends and their makings.
    blocks: BTreeMap<usize, (usize, Access)>,
}

impl Memory {
    pub(crate) fn new(is_weak: bool) -> Self {
        let mut weak = is_weak.then(Weak::default);
        weak.iter_mut().for_each(|weak| weak.graph.events.reserve(256));
        Self { weak, ..Self::default() }
    }

    pub(crate) fn add_thread(&mut self) {
        self.clocks.add_thread();
        if let Some(weak) = &mut self.weak {
            weak.threads.push(Default::default());
            weak.graph.threads.push(Vec::with_capacity(128));
        }
    }

    /// What happens before the thread's present. Its own count is the time of its next operation.
    pub(crate) fn now(&self, thread: usize) -> &Clock {
        self.clocks.now(thread)
    }

    pub(crate) fn begin_step(&mut self, thread: usize) {
        self.clocks.begin_step(thread);
    }

    /// Whether the thread has released anything since `time`, perhaps apart from its last step.
    pub(crate) fn has_released(&self, thread: usize, time: u32, counts_last_step: bool) -> bool {
        self.clocks.has_released(thread, time, counts_last_step)
    }

    /// Notes a use whose result another order of steps might change.
    pub(crate) fn touch(&mut self, history: &mut History, thread: usize, mode: Mode) {
        self.preceded(thread).into_iter().for_each(|preceded| history.uses.add(preceded, mode));
    }

    /// With weak memory, what has preceded the thread, up to its own last operation.
    fn preceded(&mut self, thread: usize) -> Option<&mut Clock> {
        let preceded = &mut self.weak.as_mut()?.threads[thread].preceded;
        preceded.raise(thread, self.clocks.now(thread).get(thread) - 1);
        Some(preceded)
    }

    pub(crate) fn acquire(&mut self, history: &mut History, operation: Operation) {
        self.clocks.read(&history.released, operation);
        self.finish(operation, Kind::Other, 0);
        self.preceded(operation.thread).into_iter().for_each(|it| history.uses.acquire(it));
    }

    pub(crate) fn release(&mut self, history: &mut History, operation: Operation) {
        self.clocks.write(&mut history.released, operation);
        self.finish(operation, Kind::Other, 0);
        self.preceded(operation.thread).into_iter().for_each(|it| history.uses.release(it));
    }

    pub(crate) fn fence(&mut self, operation: Operation) {
        self.clocks.fence(operation);
        self.finish(operation, Kind::Fence, 0);
    }

    fn finish(&mut self, operation: Operation, kind: Kind, position: usize) {
        if let Some(weak) = &mut self.weak {
            weak.graph.push(operation, kind, self.clocks.now(operation.thread).clone(), position);
        }
        self.clocks.tick(operation.thread);
    }

    /// Notes an access to an `UnsafeCell`.
    pub(crate) fn plain(&self, history: &mut History, access: Access) -> Result<(), Race> {
        history.plain.add(access, self.now(access.thread))
    }

    pub(crate) fn explain(&self, cell: &str, race: Race, names: &[&str]) -> String {
        races::explain(cell, race, &self.clocks, names)
    }

    /// An atomic has a `const` constructor, so its making is known only by that of the block around it.
    pub(crate) fn add_block(&mut self, block: Range<usize>, making: Access) {
        if self.weak.is_some() && !block.is_empty() {
            self.blocks.insert(block.start, (block.end, making));
        }
    }

    pub(crate) fn remove_block(&mut self, block: Range<usize>) {
        self.blocks.extract_if(block, |_, _| true).for_each(drop);
    }

    fn making(&self, address: usize) -> Option<Access> {
        let (_, &(end, making)) = self.blocks.range(..=address).next_back()?;
        (address < end).then_some(making)
    }

    /// Prepares an access to the atomic at `address`, which holds `value`. Returns the most writes that it may miss.
    pub(crate) fn approach(
        &mut self,
        history: &mut History,
        (address, access): (usize, Access),
        shown: &Piece,
        value: impl FnOnce() -> Option<Stored>,
    ) -> Result<usize, Race> {
        let Some(weak) = &self.weak else { return Ok(0) };
        let known = history.location.filter(|&known| weak.graph.locations[known].latest == *shown);
        let location = known.unwrap_or_else(|| {
            let mut writes = Vec::with_capacity(4);
            writes.push(Write { event: None, value: value(), released: history.released.clone() });
            let (latest, making) = (shown.clone(), self.making(address));
            let (accesses, before_overtaken) = (Vec::with_capacity(8), Clock::default());
            let locations = &mut self.weak.as_mut().expect("it is weak").graph.locations;
            locations.push(Location { writes, accesses, latest, making, before_overtaken });
            locations.len() - 1
        });
        history.location = Some(location);
        let (weak, now) = (self.weak.as_ref().expect("it is weak"), self.now(access.thread));
        match weak.graph.locations[location].making {
            Some(making) if !making.is_in(now) => Err([making, access]),
            _ => Ok(weak.reach(location, access.thread, now)),
        }
    }

    /// The write before the last `missed`.
    fn source<'a>(weak: &'a Weak, history: &History, missed: usize) -> &'a Write {
        let writes = &weak.graph.locations[history.location.expect("it was approached")].writes;
        &writes[writes.len() - 1 - missed]
    }

    /// What an access finds if it misses so many writes, unless that may no longer be valid.
    pub(crate) fn stale_value<T: Copy>(&self, history: &History, missed: usize) -> Option<T> {
        Self::source(self.weak.as_ref()?, history, missed).value.as_ref()?.get()
    }

    /// Whether the access may miss so many writes: at least one, and no more than `approach` returned.
    pub(crate) fn allows(
        &mut self,
        history: &History,
        access: (Operation, Effect),
        missed: usize,
    ) -> bool {
        let (Some(weak), Some(location)) = (&mut self.weak, history.location) else { return false };
        let mut past = self.clocks.now(access.0.thread).clone();
        if access.1 != Effect::Store && access.0.acquires() {
            past.join(&Self::source(weak, history, missed).released.clock);
        }
        weak.allows(location, access, past, missed)
    }

    /// Notes an access to an atomic, which misses so many writes. Returns the row of the first of those.
    pub(crate) fn access(
        &mut self,
        history: &mut History,
        (operation, effect): (Operation, Effect),
        missed: usize,
        written: Option<(Piece, impl FnOnce() -> Option<Stored>)>,
    ) -> Option<usize> {
        let stale = self.weak.as_ref().filter(|_| missed > 0);
        let mut stale = stale.map(|weak| Self::source(weak, history, missed).released.clone());
        let released = stale.as_mut().unwrap_or(&mut history.released);
        match effect {
            Effect::Store => released.clear(),
            Effect::Load | Effect::Update => self.clocks.read(released, operation),
        }
        if effect != Effect::Load {
            self.clocks.write(released, operation);
        }
        let (Some(weak), Some(location)) = (&mut self.weak, history.location) else {
            self.clocks.tick(operation.thread);
            return None;
        };
        let first_missed =
            (missed > 0).then(|| weak.miss(location, operation.thread, effect, missed));
        let position = weak.graph.locations[location].writes.len() - 1 - missed;
        self.finish(operation, Kind::Access { effect, location }, position);
        let graph = &mut self.weak.as_mut()?.graph;
        if let Some((shown, value)) = written {
            graph.settle(value(), released.clone());
            if missed == 0 {
                graph.locations[location].latest = shown;
            }
        }
        Some(graph.events[first_missed?].operation.row)
    }

    /// Notes a plain write to an atomic. It is checked only in a known block, since elsewhere the earlier accesses
    /// may have been to another atomic at that address.
    pub(crate) fn overwrite(&self, history: &History, write: Access) -> Result<(), Race> {
        let (Some(weak), Some(location)) = (&self.weak, history.location) else {
            return Ok(());
        };
        let is_in_block = weak.graph.locations[location].making.is_some();
        let mut unordered =
            weak.graph.accesses(location).filter(|it| !it.is_in(self.now(write.thread)));
        let Some(event) = unordered.next_back().filter(|_| is_in_block) else { return Ok(()) };
        let Operation { thread, row, place, .. } = event.operation;
        let verb = if event.writes() { Verb::Write } else { Verb::Read };
        Err([Access { thread, verb, row, place: Some(place), time: event.time }, write])
    }

    /// Notes that the thread says that it is waiting.
    pub(crate) fn hint(&mut self, thread: usize) {
        self.weak.iter_mut().for_each(|weak| weak.catch_up(thread));
    }

    /// For each access that has missed a write: its row, and what would have prevented that.
    pub(crate) fn advice(&self, names: &[&str]) -> Vec<(usize, Vec<String>)> {
        let Some(Weak { graph, misses, .. }) = &self.weak else { return Vec::new() };
        let advise = |&miss: &super::weak::Miss| {
            (
                graph.events[miss.access].operation.row,
                super::advice::advise(graph, &self.clocks, miss, names),
            )
        };
        misses.iter().map(advise).collect()
    }
}
