//! How a map of either kind is logged and saved.

use super::opened::{Collection, Draft, Opened, Part};
use crate::durable::format::change::{self, Tag};
use crate::durable::format::codec;
use crate::durable::format::output::Output;
use crate::durable::{Error, Storable};
use crate::{StmResult, Transaction};

impl Draft {
    /// Encodes the change from one entry to another. A removal has the map's own key, since the caller's may be
    /// encoded otherwise, or not at all.
    #[inline]
    pub(crate) fn change_entry<K: Storable + Eq, V: Storable>(
        &mut self,
        map: &Opened<impl Collection>,
        old: Option<(&K, &V)>,
        new: Option<(&K, &V)>,
    ) {
        if let Some((key, value)) = new {
            let mut value_start = 0;
            self.encode(map, if old.is_some() { Tag::Replace } else { Tag::Insert }, |out| {
                codec::put_key(out, key)?;
                value_start = out.len();
                codec::put(out, value)
            });
            self.freed = old
                .map_or(0, |old| codec::size_of(old.1).saturating_sub(self.field_len(value_start)));
        } else if let Some((key, value)) = old {
            self.encode(map, Tag::Remove, |out| codec::put_key(out, key));
            self.freed = self.len() + codec::size_of(value);
        }
    }
}

impl<C: Collection> Opened<C> {
    /// Runs an operation that may change one entry, and logs what it has put in the draft. `f` also gives the part of
    /// the map that it was about.
    #[inline]
    #[track_caller]
    pub(crate) fn write_entry<R>(
        &self,
        tx: &mut Transaction,
        f: impl FnOnce(&C, &mut Transaction, &mut Draft) -> StmResult<(R, Part)>,
    ) -> StmResult<R> {
        let (map, mut draft, from) = (self.for_writing(tx), Draft::new(tx), tx.logged());
        let (result, part) = f(map, tx, &mut draft)?;
        self.end_read(tx, from, || part);
        draft.keep(tx, self, part);
        Ok(result)
    }

    pub(crate) fn log_clear(&self, tx: &mut Transaction) {
        let record = &mut tx.rare.journal.record;
        change::begin(&mut record.bytes, Tag::Clear, self.label.id);
        self.note_write(record, Part::Whole);
        record.freed += self.label.checkpointed();
    }

    pub(crate) fn save_entries<'a, K: Storable + Eq, V: Storable>(
        &self,
        mut entries: impl Iterator<Item = (&'a K, &'a V)>,
        output: &mut Output,
    ) -> Result<(), Error> {
        entries.try_for_each(|(key, value)| {
            self.save_change(output, Tag::Insert, |out| {
                codec::put_key(out, key)?;
                codec::put_again(out, value)
            })
        })
    }
}
