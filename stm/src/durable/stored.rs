//! A name's data as recovery finds it: still encoded, since its type is known only once a program opens it.

use super::Error;
use super::checkpoint::{Declaration, Output};
use super::format::change::{self, Change, Kind, Parsed};
use rustc_hash::FxHashMap;
use std::collections::HashSet;

pub(super) struct Stored {
    pub(super) id: u64,
    pub(super) name: String,
    pub(super) kind: Kind,
    /// The changes that build it up from nothing, from `front` on.
    ///
    /// A map's are all kept, in order. Keys that are equal may differ in their bytes, as after a struct has
    /// gained a field, so only the key's type can tell which entry a `Remove` is about.
    changes: Vec<u8>,
    front: usize,
    /// How many changes it has had, to hold against a checkpoint's `Total`.
    count: u64,
    /// How many bytes of the checkpoint are its changes.
    pub(super) checkpointed: u64,
    /// No, if damage has taken a part of it.
    pub(super) is_whole: bool,
}

impl Stored {
    pub(super) fn changes(&self) -> impl Iterator<Item = Parsed<'_>> {
        change::parse(&self.changes[self.front..]).flatten()
    }

    pub(super) fn declaration(&self) -> Declaration<'_> {
        (self.id, self.kind, &self.name)
    }

    pub(super) fn save(&self, output: &mut Output) -> Result<(), Error> {
        self.fewest_changes().try_for_each(|bytes| output.add_encoded(bytes))
    }

    /// `changes`, without those that a later one with the very same key replaces.
    fn fewest_changes(&self) -> Box<dyn Iterator<Item = &[u8]> + '_> {
        if self.kind != Kind::Map || self.changes.len() as u64 == self.checkpointed {
            return Box::new(self.changes().map(|parsed| parsed.bytes));
        }
        let mut all = Vec::new();
        for parsed in self.changes() {
            if let Change::Insert(key, _) | Change::Remove(key) = parsed.change {
                all.push((key, parsed.bytes));
            }
        }
        let mut seen = HashSet::new();
        let latest: Vec<_> = all.into_iter().rev().filter(|(key, _)| seen.insert(*key)).collect();
        Box::new(latest.into_iter().rev().map(|(_, bytes)| bytes))
    }

    fn apply(&mut self, Parsed { change, bytes, .. }: Parsed<'_>) -> Option<()> {
        match (self.kind, change) {
            (Kind::Var, Change::Set(_)) => self.start_over(bytes),
            (Kind::Map, Change::Clear) => self.start_over(&[]),
            (Kind::Map, Change::Insert(..) | Change::Remove(_))
            | (Kind::Queue, Change::Push(_)) => {
                self.changes.extend_from_slice(bytes);
            }
            // With elements missing, there is no telling which were taken. Keeping too many loses nothing.
            (Kind::Queue, Change::Pop(_)) if !self.is_whole => {}
            (Kind::Queue, Change::Pop(count)) => self.pop(count)?,
            _ => return None,
        }
        self.count += 1;
        Some(())
    }

    fn start_over(&mut self, bytes: &[u8]) {
        self.changes.clear();
        self.changes.extend_from_slice(bytes);
        self.is_whole = true;
    }

    fn pop(&mut self, count: u64) -> Option<()> {
        for _ in 0..count {
            self.front += change::parse_first(&self.changes[self.front..])?.bytes.len();
        }
        if self.front > self.changes.len() / 2 {
            self.changes.drain(..std::mem::take(&mut self.front));
        }
        Some(())
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Source {
    Checkpoint,
    Log,
}

/// All names of a store, by their ids.
#[derive(Default)]
pub(super) struct Contents {
    by_id: FxHashMap<u64, Stored>,
    names: HashSet<String>,
    /// Whether damage may have taken the `Declare` of an id. Changes to such an id are left out.
    pub(super) may_lack_names: bool,
}

impl Contents {
    pub(super) fn name(&self, id: u64) -> Option<&str> {
        Some(&self.by_id.get(&id)?.name)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Stored> {
        self.by_id.values()
    }

    pub(super) fn into_stored(self) -> impl Iterator<Item = Stored> {
        self.by_id.into_values().map(|mut stored| {
            stored.changes.shrink_to_fit();
            stored
        })
    }

    /// Applies a frame's changes. Gives `None` at one that no store would have written.
    pub(super) fn apply(&mut self, payload: &[u8], source: Source) -> Option<()> {
        for parsed in change::parse(payload) {
            let parsed = parsed?;
            match (self.by_id.get_mut(&parsed.id), parsed.change) {
                (None, Change::Declare(kind, name)) => {
                    self.declare(parsed.id, kind, name, source)?
                }
                (None, _) => self.may_lack_names.then_some(())?,
                // A checkpoint says each name twice.
                (Some(stored), Change::Declare(kind, name)) => {
                    (stored.kind == kind && stored.name == name).then_some(())?;
                }
                (Some(stored), Change::Total(count)) if source == Source::Checkpoint => {
                    stored.is_whole = stored.count == count;
                    stored.checkpointed = stored.changes.len() as u64;
                }
                (Some(stored), _) => stored.apply(parsed)?,
            }
        }
        Some(())
    }

    fn declare(&mut self, id: u64, kind: Kind, name: &str, source: Source) -> Option<()> {
        (id < super::format::frame::MOST_NUMBER && self.names.insert(name.into())).then_some(())?;
        let is_whole = source == Source::Log;
        let (name, changes) = (name.into(), Vec::new());
        self.by_id.insert(
            id,
            Stored { id, name, kind, changes, front: 0, count: 0, checkpointed: 0, is_whole },
        );
        Some(())
    }
}
