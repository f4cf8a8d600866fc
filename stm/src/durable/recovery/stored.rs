//! A name's data as recovery finds it: still encoded, since its type is known only once a program opens it.

use crate::durable::Error;
use crate::durable::format::change::{self, Change, Kind, Parsed, Tag};
use crate::durable::format::output::{Declaration, Output};
use rustc_hash::FxHashMap;
use std::collections::{HashMap, HashSet};

pub(crate) struct Stored {
    pub(crate) id: u64,
    pub(crate) name: String,
    pub(crate) kind: Kind,
    /// The changes that build it up from nothing, from `front` on.
    ///
    /// A map's are all kept, in order: see `map_changes`.
    changes: Vec<u8>,
    front: usize,
    /// How many changes it has had, to hold against a checkpoint's `Total`.
    count: u64,
    /// How many bytes of the checkpoint are its changes.
    pub(crate) checkpointed: u64,
    /// No, if damage has taken a part of it.
    pub(crate) is_whole: bool,
}

impl Stored {
    pub(crate) fn changes(&self) -> impl Iterator<Item = Parsed<'_>> {
        change::parse(&self.changes[self.front..]).flatten()
    }

    pub(crate) fn declaration(&self) -> Declaration<'_> {
        (self.id, self.kind, &self.name)
    }

    pub(crate) fn save(&self, output: &mut Output) -> Result<(), Error> {
        if self.kind != Kind::Map {
            return self
                .changes()
                .try_for_each(|parsed| output.add_encoded(parsed.bytes[0], &parsed.bytes[1..]));
        }
        let (live, rest) = self.map_changes();
        // A `Replace` has the fields of an `Insert`.
        live.iter().try_for_each(|change| output.add_encoded(Tag::Insert as u8, &change[1..]))?;
        change::parse(rest)
            .flatten()
            .try_for_each(|parsed| output.add_encoded(parsed.bytes[0], &parsed.bytes[1..]))
    }

    /// Plays a map's changes as far as can be done without its types. Gives the last change of each entry that is
    /// live at that point, and the changes that are left.
    ///
    /// Usually none are. But keys that are equal may differ in their bytes, as after a struct has gained a field.
    /// That shows as a `Replace` or a `Remove` of bytes that are not live, and only the key's type can tell which
    /// entry it is about.
    pub(crate) fn map_changes(&self) -> (Vec<&[u8]>, &[u8]) {
        if self.changes().all(|parsed| matches!(parsed.change, Change::Insert(..))) {
            return (self.changes().map(|parsed| parsed.bytes).collect(), &[]);
        }
        let (mut live, mut rest) = (HashMap::new(), &self.changes[..]);
        for Parsed { change, bytes, .. } in self.changes() {
            match change {
                Change::Insert(key, _) if !live.contains_key(key) => live.insert(key, bytes),
                Change::Replace(key, _) if live.contains_key(key) => live.insert(key, bytes),
                Change::Remove(key) if live.contains_key(key) => live.remove(key),
                _ => break,
            };
            rest = &rest[bytes.len()..];
        }
        (live.into_values().collect(), rest)
    }

    fn apply(&mut self, Parsed { change, bytes, .. }: Parsed<'_>) -> Option<()> {
        match (self.kind, change) {
            (Kind::Var, Change::Set(_)) => self.start_over(bytes),
            (Kind::Map, Change::Clear) => self.start_over(&[]),
            (Kind::Map, Change::Insert(..) | Change::Replace(..) | Change::Remove(_))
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
pub(crate) enum Source {
    Checkpoint,
    Log,
}

/// All names of a store, by their ids.
#[derive(Default)]
pub(crate) struct Contents {
    by_id: FxHashMap<u64, Stored>,
    names: HashSet<String>,
}

impl Contents {
    pub(crate) fn name(&self, id: u64) -> Option<&str> {
        Some(&self.by_id.get(&id)?.name)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Stored> {
        self.by_id.values()
    }

    pub(crate) fn into_stored(self) -> impl Iterator<Item = Stored> {
        self.by_id.into_values().map(|mut stored| {
            stored.changes.shrink_to_fit();
            stored
        })
    }

    /// Applies a frame's changes. Gives `None` at one that no store would have written.
    pub(crate) fn apply(&mut self, payload: &[u8], source: Source) -> Option<()> {
        for parsed in change::parse(payload) {
            let parsed = parsed?;
            match (self.by_id.get_mut(&parsed.id), parsed.change) {
                (None, Change::Declare(kind, name)) => {
                    self.declare(parsed.id, kind, name, source)?
                }
                // Damage has taken the name, or it was removed while this change was on its way to the log.
                (None, _) => {}
                (Some(_), Change::Forget) => {
                    _ = self.names.remove(&self.by_id.remove(&parsed.id)?.name)
                }
                // A checkpoint says it again in each of its frames.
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
        (id < crate::durable::format::frame::MOST_NUMBER && self.names.insert(name.into()))
            .then_some(())?;
        let is_whole = source == Source::Log;
        let (name, changes) = (name.into(), Vec::new());
        self.by_id.insert(
            id,
            Stored { id, name, kind, changes, front: 0, count: 0, checkpointed: 0, is_whole },
        );
        Some(())
    }
}
