//! What a durable variable, map and queue have in common: a plain one, and the steps that log its changes.

use crate::durable::Error;
use crate::durable::format::change::{self, Kind, Tag};
use crate::durable::format::output::Output;
use crate::durable::log::Log;
use crate::durable::log::stamps::{all_keys_slot, key_slot, name_slot};
use crate::durable::names::entry::{Entry, Label};
use crate::durable::recovery::stored::Stored;
use crate::engine::journal::{Record, Refusal};
use crate::{Transaction, View};
use std::sync::Arc;

/// A `TVar`, a `TQueue` or either map.
pub(crate) trait Collection: Sized + Send + Sync + 'static {
    const KIND: Kind;

    /// The user's types in it, for a message.
    fn type_name() -> String;

    /// It leaves `stored` as it is unless all of that decodes.
    fn load(stored: &mut Stored) -> Result<Self, String>;

    fn save(this: &Opened<Self>, view: &View, output: &mut Output) -> Result<(), Error>;

    /// Adds what a new one holds to its first record.
    fn add_initial(_this: &Opened<Self>, _record: &mut Record) -> Result<(), Refusal> {
        Ok(())
    }
}

/// What an operation reads or writes of a name.
#[derive(Clone, Copy)]
pub(crate) enum Part {
    Whole,
    /// The key of a map that has this hash.
    Key(u64),
}

pub(crate) struct Opened<C> {
    pub(crate) label: Label,
    pub(crate) log: Arc<Log>,
    pub(crate) plain: C,
}

// A panic commits nothing, and leaves nothing under the log's lock half changed.
impl<C> std::panic::UnwindSafe for Opened<C> {}
impl<C> std::panic::RefUnwindSafe for Opened<C> {}

impl<C: Collection> Entry for Opened<C> {
    fn label(&self) -> &Label {
        &self.label
    }

    fn save(&self, view: &View, output: &mut Output) -> Result<(), Error> {
        C::save(self, view, output)
    }
}

impl<C: Collection> Opened<C> {
    pub(crate) fn new(label: Label, log: &Arc<Log>, plain: C) -> Self {
        Self { label, log: log.clone(), plain }
    }

    pub(crate) fn add_initial(&self, record: &mut Record) -> Result<(), Error> {
        self.note_write(record, Part::Whole);
        C::add_initial(self, record).map_err(Error::refused)
    }

    /// Runs an operation that reads `part`.
    #[inline]
    pub(crate) fn read<'a, R>(
        &'a self,
        tx: &Transaction,
        part: impl FnOnce() -> Part,
        f: impl FnOnce(&'a C) -> R,
    ) -> R {
        let from = self.begin_read(tx);
        let result = f(&self.plain);
        self.end_read(tx, from, part);
        result
    }

    /// The halves of `read`, for an operation that writes too, or whose result may be large.
    #[inline]
    pub(crate) fn begin_read(&self, tx: &Transaction) -> usize {
        // Most likely the same directory has been opened again, and has newer data.
        assert!(
            tx.rare.journal.is_for(&self.log)
                || !(tx.rare.journal.is_in_use() && self.log.is_closed()),
            "the durable {:?} is from a store that has been dropped; open it again from this one",
            self.label.name
        );
        tx.logged()
    }

    /// Has the transaction wait for the last commit to `part`, unless that is synced.
    #[inline]
    pub(crate) fn end_read(&self, tx: &Transaction, from: usize, part: impl FnOnce() -> Part) {
        if self.log.stamps.is_some() {
            self.note_read(tx, from, self.unsynced_write(part));
        }
    }

    #[inline(never)]
    fn note_read(&self, tx: &Transaction, from: usize, record: u64) {
        if tx.rare.journal.is_for(&self.log) {
            tx.explain(from, record);
        } else if record > 0 {
            tx.depend_on(&self.log, record);
        }
    }

    /// The last record that has written `part`, or zero if that is synced. It is called after the read.
    #[inline]
    pub(crate) fn unsynced_write(&self, part: impl FnOnce() -> Part) -> u64 {
        let Some(stamps) = &self.log.stamps else { return 0 };
        let (id, synced) = (self.label.id, self.log.synced());
        let mut record = stamps.get(name_slot(id));
        if record > synced
            && let Part::Key(hash) = part()
        {
            record = record.min(stamps.get(key_slot(id, hash)).max(stamps.get(all_keys_slot(id))));
        }
        if record > synced { record } else { 0 }
    }

    /// Has those who read `part` after this commit wait for it.
    #[inline]
    pub(crate) fn note_write(&self, record: &mut Record, part: Part) {
        if self.log.stamps.is_some() {
            self.add_slots(record, part);
        }
    }

    #[inline(never)]
    fn add_slots(&self, record: &mut Record, part: Part) {
        let id = self.label.id;
        record.slots.push(name_slot(id));
        match part {
            Part::Key(hash) => record.slots.push(key_slot(id, hash)),
            Part::Whole if C::KIND == Kind::Map => record.slots.push(all_keys_slot(id)),
            Part::Whole => {}
        }
    }

    /// The caller must log what it changes.
    #[inline]
    #[track_caller]
    pub(crate) fn for_writing(&self, tx: &Transaction) -> &C {
        if !tx.rare.journal.is_for(&self.log) {
            unlogged_write(&self.label.name);
        }
        &self.plain
    }

    /// Adds a change, whose fields `fields` adds.
    #[inline]
    pub(crate) fn encode(
        &self,
        out: &mut Vec<u8>,
        tag: Tag,
        fields: impl FnOnce(&mut Vec<u8>) -> Result<(), String>,
    ) -> Result<(), Refusal> {
        change::begin(out, tag, self.label.id);
        fields(out).map_err(|reason| Refusal { name: self.label.name.to_string(), reason })
    }

    /// `encode`, into a checkpoint.
    #[inline]
    pub(crate) fn save_change(
        &self,
        output: &mut Output,
        tag: Tag,
        fields: impl FnOnce(&mut Vec<u8>) -> Result<(), String>,
    ) -> Result<(), Error> {
        output.add(|out| self.encode(out, tag, fields).map_err(Error::refused))
    }
}

#[cold]
#[track_caller]
fn unlogged_write(name: &str) -> ! {
    panic!(
        "the durable {name:?} was written in a transaction that is not its store's, and so would not be logged; \
         use `atomically` of the store that opened it"
    )
}

/// A change that has been encoded, and has yet to happen in memory.
///
/// Either step runs user code that may panic, and a closure may catch that and commit. So the change joins the
/// record only after both, in a step that cannot fail.
pub(crate) struct Draft {
    bytes: Vec<u8>,
    refusal: Option<Refusal>,
    /// As in `Record`.
    pub(crate) freed: u64,
}

impl Draft {
    #[inline]
    pub(crate) fn new(tx: &mut Transaction) -> Self {
        let mut bytes = std::mem::take(&mut tx.rare.journal.scratch);
        bytes.clear();
        Self { bytes, refusal: None, freed: 0 }
    }

    #[inline]
    pub(crate) fn encode<C: Collection>(
        &mut self,
        opened: &Opened<C>,
        tag: Tag,
        fields: impl FnOnce(&mut Vec<u8>) -> Result<(), String>,
    ) {
        self.refusal = opened.encode(&mut self.bytes, tag, fields).err();
    }

    #[inline]
    pub(crate) fn len(&self) -> u64 {
        self.bytes.len() as u64
    }

    /// The length of the key or the value that has been encoded at `start`.
    #[inline]
    pub(crate) fn field_len(&self, start: usize) -> u64 {
        change::take_number(&mut &self.bytes[start..]).unwrap_or(0)
    }

    /// The change has happened.
    #[inline]
    pub(crate) fn keep<C: Collection>(self, tx: &mut Transaction, opened: &Opened<C>, part: Part) {
        if !self.bytes.is_empty() {
            opened.note_write(&mut tx.rare.journal.record, part);
        }
        match self.refusal {
            None => tx.rare.journal.record.bytes.extend_from_slice(&self.bytes),
            Some(refusal) => tx.rare.journal.deferred.push(Arc::new(refusal)),
        }
        tx.rare.journal.record.freed += self.freed;
        tx.rare.journal.scratch = self.bytes;
    }
}
