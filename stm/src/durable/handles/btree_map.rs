//! The durable ordered map. Its keys have no hash, so each operation counts as one on the whole map for who waits for a sync.

use crate::btree::{Target, Witness, clone_entry, clone_value};
use crate::durable::format::change::Kind;
use crate::durable::format::output::Output;
use crate::durable::names::load_map::load_btree_map;
use crate::durable::names::opened::{Collection, Draft, Opened, Part};
use crate::durable::recovery::stored::Stored;
use crate::durable::{Error, Storable};
use crate::item::Item;
use crate::{StmResult, TBTreeMap, TBTreeRange, Transaction, View};
use std::borrow::Borrow;
use std::fmt;
use std::iter::FusedIterator;
use std::ops::{RangeBounds, RangeFull};
use std::sync::Arc;

/// A [`TBTreeMap`] that outlives the process, from [`Store::btree_map`](crate::durable::Store::btree_map). A clone is
/// another handle to it.
///
/// A commit logs the entries that it has inserted and the keys that it has removed, and nothing of the tree.
///
/// **Progress** and **memory:** as for a `TBTreeMap`, and as [`Store`](crate::durable::Store) says.
///
/// # Panics
/// Every method that writes panics in a transaction that is not its store's.
///
/// ```
/// # let dir = tempfile::tempdir().unwrap();
/// use latchless_stm::durable::Store;
///
/// let store = Store::open(&dir)?;
/// let alarms = store.btree_map::<u32, String>("alarms")?;
/// store.atomically(|tx| {
///     alarms.insert(tx, 900, "work".into())?;
///     alarms.insert(tx, 630, "get up".into())
/// })?;
/// drop(store);
///
/// let store = Store::open(&dir)?;
/// let alarms = store.btree_map::<u32, String>("alarms")?;
/// assert_eq!(store.atomically(|tx| alarms.pop_first(tx))?, Some((630, "get up".into())));
/// # Ok::<(), latchless_stm::durable::Error>(())
/// ```
pub struct BTreeMap<K, V>(pub(crate) Arc<Opened<TBTreeMap<K, V>>>);

impl<K: Storable + Ord, V: Storable> BTreeMap<K, V> {
    #[inline]
    fn read<'a, R>(&'a self, tx: &Transaction, f: impl FnOnce(&'a TBTreeMap<K, V>) -> R) -> R {
        self.0.read(tx, || Part::Whole, f)
    }

    /// Borrows the entries within `bounds`, in order, from either end: [`TBTreeMap::range`].
    ///
    /// ```
    /// # let dir = tempfile::tempdir().unwrap();
    /// # let store = latchless_stm::durable::Store::open(&dir)?;
    /// let readings = store.btree_map::<u32, f32>("readings")?;
    /// store.atomically(|tx| (0..24).try_for_each(|hour| readings.insert(tx, hour, 0.5).map(drop)))?;
    /// let night = store.atomically(|tx| readings.range(tx, ..6).map(|it| Ok(it?.1)).sum::<Result<f32, _>>())?;
    /// assert_eq!(night, 3.0);
    /// # Ok::<(), latchless_stm::durable::Error>(())
    /// ```
    #[track_caller]
    pub fn range<'a, Q, R>(&'a self, tx: &'a Transaction, bounds: R) -> BTreeRange<'a, K, V, Q, R>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        BTreeRange { map: self, tx, plain: self.0.plain.range(tx, bounds) }
    }

    /// The [`range`](Self::range) of all entries.
    pub fn iter<'a>(&'a self, tx: &'a Transaction) -> BTreeRange<'a, K, V> {
        self.range::<K, _>(tx, ..)
    }

    /// Borrows every entry, in order: [`TBTreeMap::entries`].
    pub fn entries<'a>(&'a self, tx: &'a Transaction) -> StmResult<Vec<(&'a K, &'a V)>> {
        self.read(tx, |map| map.entries(tx))
    }

    /// Counts the entries: [`TBTreeMap::len`].
    pub fn len(&self, tx: &Transaction) -> StmResult<usize> {
        self.read(tx, |map| map.len(tx))
    }

    /// Whether there is no entry: [`TBTreeMap::is_empty`].
    pub fn is_empty(&self, tx: &Transaction) -> StmResult<bool> {
        self.read(tx, |map| map.is_empty(tx))
    }

    /// Borrows the entry with the least key.
    pub fn first_key_value<'a>(&'a self, tx: &'a Transaction) -> StmResult<Option<(&'a K, &'a V)>> {
        self.read(tx, |map| map.first_key_value(tx))
    }

    /// Borrows the entry with the greatest key.
    pub fn last_key_value<'a>(&'a self, tx: &'a Transaction) -> StmResult<Option<(&'a K, &'a V)>> {
        self.read(tx, |map| map.last_key_value(tx))
    }

    /// Borrows the value for `key`: [`TBTreeMap::get_ref`].
    pub fn get_ref<'a, Q>(&'a self, tx: &'a Transaction, key: &Q) -> StmResult<Option<&'a V>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        self.read(tx, |map| map.get_ref(tx, key))
    }

    /// Whether there is a value for `key`.
    pub fn contains_key<Q>(&self, tx: &Transaction, key: &Q) -> StmResult<bool>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        self.read(tx, |map| map.contains_key(tx, key))
    }

    /// Removes every entry: [`TBTreeMap::clear`]. That takes a few bytes of the log, whatever the size.
    #[track_caller]
    pub fn clear(&self, tx: &mut Transaction) -> StmResult<()> {
        self.0.for_writing(tx).clear(tx)?;
        self.0.log_clear(tx);
        Ok(())
    }

    /// Runs an operation that gives its witness the draft, and then logs that.
    #[inline]
    #[track_caller]
    fn write<R>(
        &self,
        tx: &mut Transaction,
        f: impl FnOnce(&TBTreeMap<K, V>, &mut Transaction, &mut Draft) -> StmResult<R>,
    ) -> StmResult<R> {
        self.0.write_entry(tx, |map, tx, draft| Ok((f(map, tx, draft)?, Part::Whole)))
    }

    /// A witness that encodes the change, after `other` has seen it.
    #[inline]
    fn drafting(&self, draft: &mut Draft, other: impl Witness<K, V>) -> impl Witness<K, V> {
        |old: Option<(&K, &V)>, new: Option<(&K, &V)>| {
            other(old, new);
            draft.change_entry(&self.0, old, new);
        }
    }
}

impl<K: Storable + Ord, V: Storable + Clone> BTreeMap<K, V> {
    /// Clones the value for `key`.
    pub fn get<Q>(&self, tx: &Transaction, key: &Q) -> StmResult<Option<V>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        Ok(self.get_ref(tx, key)?.cloned())
    }

    /// Sets the value for `key`, and returns the old one.
    #[track_caller]
    pub fn insert(&self, tx: &mut Transaction, key: K, value: V) -> StmResult<Option<V>> {
        let (entry, mut old) = ((Item::new(key), Item::new(value)), None);
        self.write(tx, |map, tx, draft| {
            map.tree.insert(tx, entry, self.drafting(draft, clone_value(&mut old)))
        })?;
        Ok(old)
    }

    /// Removes the value for `key`, and returns it.
    #[track_caller]
    pub fn remove<Q>(&self, tx: &mut Transaction, key: &Q) -> StmResult<Option<V>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let mut old = None;
        self.take(tx, Target::Key(key), clone_value(&mut old))?;
        Ok(old)
    }

    /// Lets `f` change, add or remove the value for `key`: [`TBTreeMap::update`].
    #[track_caller]
    pub fn update<R>(
        &self,
        tx: &mut Transaction,
        key: K,
        f: impl FnOnce(&mut Option<V>) -> R,
    ) -> StmResult<R> {
        let (key, nobody) = (Item::new(key), |_: Option<(&K, &V)>, _: Option<(&K, &V)>| ());
        self.write(tx, |map, tx, draft| map.tree.update(tx, key, f, self.drafting(draft, nobody)))
    }

    /// Removes the entry with the least key, and returns a clone of it.
    #[track_caller]
    pub fn pop_first(&self, tx: &mut Transaction) -> StmResult<Option<(K, V)>>
    where
        K: Clone,
    {
        let mut old = None;
        self.take::<K>(tx, Target::First, clone_entry(&mut old))?;
        Ok(old)
    }

    /// Removes the entry with the greatest key, and returns a clone of it.
    #[track_caller]
    pub fn pop_last(&self, tx: &mut Transaction) -> StmResult<Option<(K, V)>>
    where
        K: Clone,
    {
        let mut old = None;
        self.take::<K>(tx, Target::Last, clone_entry(&mut old))?;
        Ok(old)
    }

    #[inline]
    #[track_caller]
    fn take<Q: Ord + ?Sized>(
        &self,
        tx: &mut Transaction,
        target: Target<Q>,
        witness: impl Witness<K, V>,
    ) -> StmResult<()>
    where
        K: Borrow<Q>,
    {
        self.write(tx, |map, tx, draft| map.tree.remove(tx, target, self.drafting(draft, witness)))
    }
}

impl<K, V> BTreeMap<K, V> {
    /// The name that it is stored under.
    pub fn name(&self) -> &str {
        &self.0.label.name
    }
}

/// The iterator of [`BTreeMap::range`], which has an example.
#[must_use = "iterators are lazy"]
pub struct BTreeRange<'a, K, V, Q: ?Sized = K, R = RangeFull> {
    map: &'a BTreeMap<K, V>,
    tx: &'a Transaction,
    plain: TBTreeRange<'a, K, V, Q, R>,
}

impl<'a, K: Storable + Ord + Borrow<Q>, V: Storable, Q: Ord + ?Sized, R: RangeBounds<Q>> Iterator
    for BTreeRange<'a, K, V, Q, R>
{
    type Item = StmResult<(&'a K, &'a V)>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.map.read(self.tx, |_| self.plain.next())
    }

    fn last(mut self) -> Option<Self::Item> {
        self.next_back()
    }
}

impl<K: Storable + Ord + Borrow<Q>, V: Storable, Q: Ord + ?Sized, R: RangeBounds<Q>>
    DoubleEndedIterator for BTreeRange<'_, K, V, Q, R>
{
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.map.read(self.tx, |_| self.plain.next_back())
    }
}

impl<K, V, Q: ?Sized, R> FusedIterator for BTreeRange<'_, K, V, Q, R> where Self: Iterator {}

impl<K, V, Q: ?Sized, R> fmt::Debug for BTreeRange<'_, K, V, Q, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BTreeRange").field("name", &self.map.name()).finish_non_exhaustive()
    }
}

impl<K: Storable + Ord, V: Storable> Collection for TBTreeMap<K, V> {
    const KIND: Kind = Kind::Map;

    fn type_name() -> String {
        let (key, value) = (std::any::type_name::<K>(), std::any::type_name::<V>());
        format!("an ordered map from `{key}` to `{value}`")
    }

    fn load(stored: &mut Stored) -> Result<Self, String> {
        load_btree_map(stored)
    }

    fn save(this: &Opened<Self>, view: &View, output: &mut Output) -> Result<(), Error> {
        this.save_entries(
            this.plain.iter(view).map(|it| it.expect("a view has no conflicts")),
            output,
        )
    }
}

impl<K, V> Clone for BTreeMap<K, V> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<K, V> fmt::Debug for BTreeMap<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BTreeMap").field("name", &self.name()).finish_non_exhaustive()
    }
}
