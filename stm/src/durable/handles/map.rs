//! The durable map.

use crate::durable::format::change::Kind;
use crate::durable::format::output::Output;
use crate::durable::names::load_map::load_map;
use crate::durable::names::opened::{Collection, Draft, Opened, Part};
use crate::durable::recovery::stored::Stored;
use crate::durable::{Error, Storable};
use crate::map::{Edit, Entry, Pair};
use crate::{StmResult, TMap, Transaction, View};
use std::borrow::Borrow;
use std::fmt;
use std::hash::Hash;
use std::sync::Arc;

/// A [`TMap`] that outlives the process, from [`Store::map`](crate::durable::Store::map). A clone is another handle to
/// it.
///
/// A commit logs the entries that it has inserted and the keys that it has removed, and never the rest.
///
/// **Progress** and **memory:** as for a `TMap`, and as [`Store`](crate::durable::Store) says.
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
pub struct Map<K, V>(pub(crate) Arc<Opened<TMap<K, V>>>);

impl<K: Storable + Hash + Eq, V: Storable> Map<K, V> {
    /// Borrows every entry: [`TMap::entries`].
    pub fn entries<'a>(&'a self, tx: &'a Transaction) -> StmResult<Vec<(&'a K, &'a V)>> {
        self.0.read(tx, || Part::Whole, |map| map.entries(tx))
    }

    /// Counts the entries: [`TMap::len`].
    pub fn len(&self, tx: &Transaction) -> StmResult<usize> {
        self.0.read(tx, || Part::Whole, |map| map.len(tx))
    }

    /// Whether there is no entry: [`TMap::is_empty`].
    pub fn is_empty(&self, tx: &Transaction) -> StmResult<bool> {
        self.0.read(tx, || Part::Whole, |map| map.is_empty(tx))
    }

    /// Borrows the value for `key`: [`TMap::get_ref`].
    pub fn get_ref<'a, Q>(&'a self, tx: &'a Transaction, key: &Q) -> StmResult<Option<&'a V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.0.read(tx, || Part::Key(self.0.plain.hash_of(key)), |map| map.get_ref(tx, key))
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
        self.0.log_clear(tx);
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
        Ok(self.get_ref(tx, key)?.cloned())
    }

    /// Sets the value for `key`, and returns the old one.
    #[track_caller]
    pub fn insert(&self, tx: &mut Transaction, key: K, value: V) -> StmResult<Option<V>> {
        let pair = Pair::new((key, value));
        self.put(tx, pair).map(|old| old.as_deref().map(clone_value))
    }

    #[track_caller]
    fn put(&self, tx: &mut Transaction, pair: Pair<K, V>) -> StmResult<Option<Pair<K, V>>> {
        let mut old = None;
        self.edit(
            tx,
            pair,
            |pair| &pair.0,
            |draft, pair, found| {
                old = found.map(Entry::to_pair);
                self.draft_put(draft, pair, found)
            },
        )?;
        Ok(old)
    }

    /// `TMap::edit`, where `f` also drafts the change.
    #[inline]
    #[track_caller]
    fn edit<S, Q>(
        &self,
        tx: &mut Transaction,
        subject: S,
        key: impl FnOnce(&S) -> &Q,
        f: impl FnOnce(&mut Draft, S, Option<Entry<K, V>>) -> Edit<K, V>,
    ) -> StmResult<()>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.0.write_entry(tx, |map, tx, draft| {
            let hash = map.edit(tx, subject, key, |subject, found| f(draft, subject, found))?;
            Ok(((), Part::Key(hash)))
        })
    }

    #[inline]
    fn draft_put(
        &self,
        draft: &mut Draft,
        pair: Pair<K, V>,
        old: Option<Entry<K, V>>,
    ) -> Edit<K, V> {
        draft.change_entry(&self.0, old.map(|old| split(old.pair())), Some(split(&pair)));
        Edit::Put(pair)
    }

    #[inline]
    fn draft_remove(&self, draft: &mut Draft, old: Option<Entry<K, V>>) -> Edit<K, V> {
        let Some(old) = old else { return Edit::Keep };
        draft.change_entry(&self.0, Some(split(old.pair())), None);
        Edit::Remove
    }

    /// Removes the value for `key`, and returns it.
    #[track_caller]
    pub fn remove<Q>(&self, tx: &mut Transaction, key: &Q) -> StmResult<Option<V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let mut old = None;
        self.edit(
            tx,
            key,
            |key| *key,
            |draft, _, found| {
                old = found.map(Entry::to_pair);
                self.draft_remove(draft, found)
            },
        )?;
        Ok(old.as_deref().map(clone_value))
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
        let mut result = None;
        self.edit::<_, K>(
            tx,
            key,
            |key| key,
            |draft, key, found| {
                let mut value = found.map(|old| clone_value(old.pair()));
                result = Some(f(&mut value));
                match value.map(|value| Pair::new((key, value))) {
                    Some(pair) => self.draft_put(draft, pair, found),
                    None => self.draft_remove(draft, found),
                }
            },
        )?;
        Ok(result.expect("`edit` has run it"))
    }
}

#[inline]
fn split<K, V>((key, value): &(K, V)) -> (&K, &V) {
    (key, value)
}

fn clone_value<K, V: Clone>(pair: &(K, V)) -> V {
    pair.1.clone()
}

impl<K, V> Map<K, V> {
    /// The name that it is stored under.
    pub fn name(&self) -> &str {
        &self.0.label.name
    }
}

impl<K: Storable + Hash + Eq, V: Storable> Collection for TMap<K, V> {
    const KIND: Kind = Kind::Map;

    fn type_name() -> String {
        format!("a map from `{}` to `{}`", std::any::type_name::<K>(), std::any::type_name::<V>())
    }

    fn load(stored: &mut Stored) -> Result<Self, String> {
        load_map(stored)
    }

    fn save(this: &Opened<Self>, view: &View, output: &mut Output) -> Result<(), Error> {
        this.save_entries(this.plain.iter(view).map(split), output)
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
