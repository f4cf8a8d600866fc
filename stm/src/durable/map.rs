//! The durable map.

use super::checkpoint::Output;
use super::format::change::{self, Change, Kind, Tag};
use super::opened::{Collection, DecodeError, Draft, Opened};
use super::stored::Stored;
use super::{Error, Storable, codec};
use crate::{StmResult, TMap, Transaction, View};
use std::borrow::Borrow;
use std::collections::HashSet;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

/// A [`TMap`] that outlives the process, from [`Store::map`](super::Store::map). A clone is another handle to it.
///
/// A commit logs the entries that it has inserted and the keys that it has removed, and never the rest.
///
/// **Progress** and **memory:** as for a `TMap`, and as [`Store`](super::Store) says.
///
/// # Panics
/// Every method that writes panics in a transaction that is not its store's.
///
/// ```
/// # let dir = tempfile::tempdir().unwrap();
/// use latchless_stm::durable::Store;
///
/// let store = Store::open(&dir)?;
/// let stock = store.map::<String, u32>("stock")?;
/// store.atomically(|tx| stock.insert(tx, "pear".into(), 3))?;
/// drop(store);
///
/// let store = Store::open(&dir)?;
/// let stock = store.map::<String, u32>("stock")?;
/// assert_eq!(store.atomically(|tx| stock.get(tx, "pear"))?, Some(3));
/// # Ok::<(), latchless_stm::durable::Error>(())
/// ```
pub struct Map<K, V>(pub(super) Arc<Opened<TMap<K, V>>>);

impl<K: Storable + Hash + Eq, V: Storable> Map<K, V> {
    /// Borrows every entry: [`TMap::entries`].
    pub fn entries<'a>(&'a self, tx: &'a Transaction) -> StmResult<Vec<(&'a K, &'a V)>> {
        self.0.for_reading(tx).entries(tx)
    }

    /// Counts the entries: [`TMap::len`].
    pub fn len(&self, tx: &Transaction) -> StmResult<usize> {
        self.0.for_reading(tx).len(tx)
    }

    /// Whether there is no entry: [`TMap::is_empty`].
    pub fn is_empty(&self, tx: &Transaction) -> StmResult<bool> {
        self.0.for_reading(tx).is_empty(tx)
    }

    /// Borrows the value for `key`: [`TMap::get_ref`].
    pub fn get_ref<'a, Q>(&'a self, tx: &'a Transaction, key: &Q) -> StmResult<Option<&'a V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.0.for_reading(tx).get_ref(tx, key)
    }

    /// Whether there is a value for `key`.
    pub fn contains_key<Q>(&self, tx: &Transaction, key: &Q) -> StmResult<bool>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        Ok(self.get_ref(tx, key)?.is_some())
    }

    /// Removes every entry: [`TMap::clear`]. That takes a few bytes of the log, whatever the size.
    #[track_caller]
    pub fn clear(&self, tx: &mut Transaction) -> StmResult<()> {
        self.0.for_writing(tx).clear(tx)?;
        change::begin(&mut tx.journal.record.bytes, Tag::Clear, self.0.label.id);
        tx.journal.record.freed += self.0.label.checkpointed();
        Ok(())
    }
}

impl<K: Storable + Hash + Eq, V: Storable + Clone> Map<K, V> {
    /// Clones the value for `key`.
    pub fn get<Q>(&self, tx: &Transaction, key: &Q) -> StmResult<Option<V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.0.for_reading(tx).get(tx, key)
    }

    /// Sets the value for `key`, and returns the old one.
    #[track_caller]
    pub fn insert(&self, tx: &mut Transaction, key: K, value: V) -> StmResult<Option<V>> {
        let (map, mut draft) = (self.0.for_writing(tx), Draft::new(tx));
        draft.begin(&self.0, Tag::Insert, |out| put_entry(out, &key, &value));
        let (len, old) = (draft.len(), map.insert(tx, key, value));
        if let Ok(old) = &old {
            draft.keep(tx);
            tx.journal.record.freed += old.as_ref().map_or(0, codec::size_of).saturating_sub(len);
        }
        old
    }

    /// Removes the value for `key`, and returns it.
    #[track_caller]
    pub fn remove<Q>(&self, tx: &mut Transaction, key: &Q) -> StmResult<Option<V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let (map, mut draft) = (self.0.for_writing(tx), Draft::new(tx));
        // The map's own key, since a `Q` may be encoded otherwise, or not at all.
        let Some((own_key, value)) = map.entry(tx, key)? else { return Ok(None) };
        draft.begin(&self.0, Tag::Remove, |out| codec::put_key(out, own_key));
        let freed = draft.len() + codec::size_of(value);
        let old = map.remove(tx, key);
        if old.is_ok() {
            draft.keep(tx);
            tx.journal.record.freed += freed;
        }
        old
    }

    /// Lets `f` change, add or remove the value for `key`: [`TMap::update`].
    ///
    /// ```
    /// # let dir = tempfile::tempdir().unwrap();
    /// # let store = latchless_stm::durable::Store::open(&dir)?;
    /// let visits = store.map::<String, u64>("visits")?;
    /// store.atomically(|tx| visits.update(tx, "/".into(), |n| *n.get_or_insert(0) += 1))?;
    /// assert_eq!(store.atomically(|tx| visits.get(tx, "/"))?, Some(1));
    /// # Ok::<(), latchless_stm::durable::Error>(())
    /// ```
    #[track_caller]
    pub fn update<R>(
        &self,
        tx: &mut Transaction,
        key: K,
        f: impl FnOnce(&mut Option<V>) -> R,
    ) -> StmResult<R> {
        let (map, mut draft) = (self.0.for_writing(tx), Draft::new(tx));
        draft.begin(&self.0, Tag::Remove, |out| codec::put_key(out, &key));
        let (result, freed) = map.update(tx, key, |value| {
            let old_len = value.as_ref().map(|old| draft.len() + codec::size_of(old));
            let result = f(value);
            let Some(value) = value else { return (result, old_len) };
            draft.extend(&self.0, Tag::Insert, |out| codec::put(out, value));
            (result, Some(old_len.unwrap_or(0).saturating_sub(draft.len())))
        })?;
        // Unless there was no value, and there is none.
        if let Some(freed) = freed {
            draft.keep(tx);
            tx.journal.record.freed += freed;
        }
        Ok(result)
    }
}

impl<K, V> Map<K, V> {
    /// The name that it is stored under.
    pub fn name(&self) -> &str {
        &self.0.label.name
    }
}

#[inline]
fn put_entry<K: Storable + Eq, V: Storable>(
    out: &mut Vec<u8>,
    key: &K,
    value: &V,
) -> Result<(), String> {
    codec::put_key(out, key)?;
    codec::put(out, value)
}

/// A key with its latest value, which stays encoded: one that has been replaced may be of an older type.
struct Latest<'a, K> {
    key: K,
    value: &'a [u8],
    /// The length of its change.
    len: u32,
}

impl<K: Hash> Hash for Latest<'_, K> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.key.hash(state);
    }
}

impl<K: Eq> PartialEq for Latest<'_, K> {
    fn eq(&self, other: &Self) -> bool {
        self.key == other.key
    }
}

impl<K: Eq> Eq for Latest<'_, K> {}

impl<K: Storable + Hash + Eq, V: Storable> Collection for TMap<K, V> {
    const KIND: Kind = Kind::Map;

    fn type_name() -> String {
        format!("a map from `{}` to `{}`", std::any::type_name::<K>(), std::any::type_name::<V>())
    }

    fn load(stored: &Stored) -> Result<(Self, u64), DecodeError> {
        // A set, since its `replace` takes the later of two equal keys, as a `TMap` does.
        let mut live = HashSet::new();
        for parsed in stored.changes() {
            let len = parsed.bytes.len() as u32;
            let latest = |key, value| codec::get::<K>(key).map(|key| Latest { key, value, len });
            match parsed.change {
                Change::Insert(key, value) => _ = live.replace(latest(key, value)?),
                Change::Remove(key) => _ = live.remove(&latest(key, &[])?),
                _ => unreachable!("`Stored` keeps no other change of a map"),
            }
        }
        let bytes = live.iter().map(|latest| u64::from(latest.len)).sum();
        let decode = |Latest { key, value, .. }| codec::get(value).map(|value| (key, value));
        Ok((live.into_iter().map(decode).collect::<Result<_, _>>()?, bytes))
    }

    fn save(this: &Opened<Self>, view: &View, output: &mut Output) -> Result<(), Error> {
        for (key, value) in this.plain.iter(view) {
            this.save_change(output, Tag::Insert, |out| put_entry(out, key, value))?;
        }
        Ok(())
    }
}

impl<K, V> Clone for Map<K, V> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<K, V> fmt::Debug for Map<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Map").field("name", &self.name()).finish_non_exhaustive()
    }
}
