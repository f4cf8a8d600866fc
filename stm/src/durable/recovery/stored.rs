//! A name's data as recovery finds it: still encoded, since its type is known only once a program opens it.

use super::changes::Changes;
use crate::durable::Error;
use crate::durable::format::change::{self, Change, Kind, Parsed, Tag};
use crate::durable::format::frame;
use crate::durable::format::output::{Declaration, Output, overhead_of};
use rustc_hash::FxHashMap;
use std::collections::{HashMap, HashSet};

/// A map's recent changes are not worth settling while they are shorter.
const LEAST_UNSETTLED: u64 = 64 << 10;
/// Well below what an entry takes in a `TMap`, beside its key and its value.
const ENTRY_OVERHEAD: u64 = 24;
/// Data up to this length is decoded from a copy. See `take_live`.
const MOST_COPIED: u64 = 1 << 20;

pub(crate) struct Stored {
    pub(crate) id: u64,
    pub(crate) name: String,
    pub(crate) kind: Kind,
    /// A variable's `Set`, a queue's `Push`es, or for each key of a map its last `Insert` or `Replace`.
    pub(crate) live: Changes,
    /// A map's changes after those, in order. After recovery there are none, unless it `is_stuck`.
    pub(crate) recent: Changes,
    /// Keys that are equal may differ in their bytes, as after a struct has gained a field. That shows as a `Replace`
    /// or a `Remove` of bytes that are not live. Only the key's type can settle that change, and those after it.
    is_stuck: bool,
    /// How many live entries a map has.
    entries: usize,
    /// How many changes it has had, to hold against a checkpoint's `Total`.
    count: u64,
    /// How many bytes of the checkpoint are its changes.
    pub(crate) checkpointed: u64,
    /// No, if damage or `take_live` has taken a part of it.
    pub(crate) is_whole: bool,
}

/// The key that a change to a map is about.
pub(crate) fn key_of<'a>(parsed: Parsed<'a>) -> &'a [u8] {
    match parsed.change {
        Change::Insert(key, _) | Change::Replace(key, _) | Change::Remove(key) => key,
        _ => unreachable!("a map keeps no other change"),
    }
}

/// What becomes of a key that a recent change is about.
#[derive(Clone, Default)]
struct Fate<'a> {
    is_live: bool,
    last_change: Option<&'a [u8]>,
}

impl Stored {
    pub(crate) fn declaration(&self) -> Declaration<'_> {
        (self.id, self.kind, &self.name)
    }

    fn bytes(&self) -> u64 {
        self.live.bytes() + self.recent.bytes()
    }

    pub(crate) fn save(&self, output: &mut Output) -> Result<(), Error> {
        // A `Replace` has the fields of an `Insert`.
        let tag = match self.kind {
            Kind::Var => Tag::Set,
            Kind::Map => Tag::Insert,
            Kind::Queue => Tag::Push,
        };
        self.live.iter().try_for_each(|it| output.add_encoded(tag as u8, it.bytes))?;
        self.recent.iter().try_for_each(|it| output.add_encoded(it.bytes[0], it.bytes))
    }

    /// Gives the live changes to a caller that has seen them all decode, and will free them as it decodes them again.
    ///
    /// Should a `Deserialize` then fail after all, they are only on the disk. Short ones are not worth that risk.
    pub(crate) fn take_live(&mut self) -> Changes {
        if self.live.bytes() <= MOST_COPIED {
            return self.live.clone();
        }
        self.is_whole = false;
        std::mem::take(&mut self.live)
    }

    /// Plays a map's recent changes into its live ones, by their keys' bytes, as far as that can be done.
    ///
    /// Only the recent keys go in a table, so one `Replace` among a million entries costs one pass over those.
    fn settle(&mut self) {
        if self.is_stuck || self.recent.is_empty() {
            return;
        }
        let recent = std::mem::take(&mut self.recent);
        let count = recent.iter().count();
        // Each key's place in `fates`, and the same for each change, so that no key is looked up twice.
        let mut places = HashMap::with_capacity(count.min(self.entries));
        let mut in_order = Vec::with_capacity(count);
        for parsed in recent.iter() {
            let next = places.len();
            in_order.push(*places.entry(key_of(parsed)).or_insert(next));
        }
        let mut fates = vec![Fate::default(); places.len()];
        let find = |(position, parsed)| {
            let place = *places.get(key_of(parsed))?;
            Some((position, place))
        };
        let found: Vec<Vec<_>> = self
            .live
            .by_chunk()
            .map(|chunk| chunk.enumerate().filter_map(find).collect())
            .collect();
        drop(places);
        found.iter().flatten().for_each(|(_, place)| fates[*place].is_live = true);

        for (parsed, place) in recent.iter().zip(in_order) {
            self.is_stuck |= fates[place].is_live == matches!(parsed.change, Change::Insert(..));
            if self.is_stuck {
                self.recent.push(parsed.bytes);
            } else {
                let is_live = !matches!(parsed.change, Change::Remove(_));
                fates[place] = Fate { is_live, last_change: Some(parsed.bytes) };
            }
        }
        let superseded = |found: Vec<(usize, usize)>| {
            let is_changed = |(_, place): &(usize, usize)| fates[*place].last_change.is_some();
            found.into_iter().filter(is_changed).map(|(position, _)| position).collect()
        };
        self.entries -= self.live.remove(found.into_iter().map(superseded));
        for change in fates.iter().filter(|fate| fate.is_live).filter_map(|fate| fate.last_change) {
            self.live.push(change);
            self.entries += 1;
        }
    }

    fn apply(&mut self, Parsed { change, bytes, .. }: Parsed<'_>) -> Option<()> {
        match (self.kind, change) {
            (Kind::Var, Change::Set(_)) => {
                self.start_over();
                self.live.push(bytes);
            }
            (Kind::Map, Change::Clear) => self.start_over(),
            (Kind::Map, Change::Insert(..)) if self.recent.is_empty() => {
                self.live.push(bytes);
                self.entries += 1;
            }
            (Kind::Map, Change::Insert(..) | Change::Replace(..) | Change::Remove(_)) => {
                self.recent.push(bytes);
                // So that recovery takes little more memory than the map will, and makes few passes over it.
                let most = self.live.bytes() / 5 + ENTRY_OVERHEAD * self.entries as u64;
                if self.recent.bytes() > most.max(LEAST_UNSETTLED) {
                    self.settle();
                }
            }
            (Kind::Queue, Change::Push(_)) => self.live.push(bytes),
            // With elements missing, there is no telling which were taken. Keeping too many loses nothing.
            (Kind::Queue, Change::Pop(_)) if !self.is_whole => {}
            (Kind::Queue, Change::Pop(count)) => {
                (0..count).try_for_each(|_| self.live.pop_with(|_| ()))?
            }
            _ => return None,
        }
        self.count += 1;
        Some(())
    }

    fn start_over(&mut self) {
        (self.live, self.recent, self.entries) = Default::default();
        (self.is_stuck, self.is_whole) = (false, true);
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Origin {
    Checkpoint,
    Log,
}

/// All names of a store, by their ids.
#[derive(Default)]
pub(crate) struct Contents {
    by_id: FxHashMap<u64, Stored>,
    names: HashSet<String>,
    /// How many bytes of the checkpoint are of names that have been removed since.
    forgotten: u64,
}

impl Contents {
    pub(crate) fn name(&self, id: u64) -> Option<&str> {
        Some(&self.by_id.get(&id)?.name)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Stored> {
        self.by_id.values()
    }

    pub(crate) fn into_stored(self) -> impl Iterator<Item = Stored> {
        self.by_id.into_values()
    }

    /// Follows the last change.
    pub(super) fn finish(&mut self) {
        for stored in self.by_id.values_mut() {
            stored.settle();
            stored.live.shrink();
        }
    }

    /// By how many bytes the names have shrunk since the checkpoint.
    pub(crate) fn freed(&self) -> u64 {
        self.forgotten
            + self.iter().map(|it| it.checkpointed.saturating_sub(it.bytes())).sum::<u64>()
    }

    /// Applies a frame's changes. Gives `None` at one that no store would have written.
    pub(crate) fn apply(&mut self, payload: &[u8], origin: Origin) -> Option<()> {
        for parsed in change::parse(payload) {
            let parsed = parsed?;
            match (self.by_id.get_mut(&parsed.id), parsed.change) {
                (None, Change::Declare(kind, name)) => {
                    self.declare(parsed.id, kind, name, origin)?
                }
                // Damage has taken the name, or it was removed while this change was on its way to the log.
                (None, _) => {}
                (Some(_), Change::Forget) => {
                    let stored = self.by_id.remove(&parsed.id)?;
                    self.names.remove(&stored.name);
                    self.forgotten += stored.checkpointed + overhead_of(&stored.name);
                }
                // A checkpoint says it again in each of its frames.
                (Some(stored), Change::Declare(kind, name)) => {
                    (stored.kind == kind && stored.name == name).then_some(())?;
                }
                (Some(stored), Change::Total(count)) if origin == Origin::Checkpoint => {
                    stored.is_whole = stored.count == count;
                    stored.checkpointed = stored.bytes();
                }
                (Some(stored), _) => stored.apply(parsed)?,
            }
        }
        Some(())
    }

    fn declare(&mut self, id: u64, kind: Kind, name: &str, origin: Origin) -> Option<()> {
        (id < frame::MOST_NUMBER && self.names.insert(name.into())).then_some(())?;
        let stored = Stored {
            id,
            name: name.into(),
            kind,
            live: Changes::default(),
            recent: Changes::default(),
            is_stuck: false,
            entries: 0,
            count: 0,
            checkpointed: 0,
            is_whole: origin == Origin::Log,
        };
        self.by_id.insert(id, stored);
        Some(())
    }
}
