//! A transactional ordered map. `tree` has the structure, and the argument for it.

mod build;
mod edit;
mod node;
mod path;
mod range;
#[cfg(all(test, not(any(loom, latchless_check))))]
mod tests;
mod tree;

use crate::item::{Item, ItemVec, Items};
use crate::{StmResult, Transaction};
use node::NewNode;
use std::borrow::Borrow;
use std::fmt;
use std::ops::RangeBounds;
use std::sync::Arc;
use tree::Tree;

pub(crate) use build::Sorted;
pub(crate) use edit::{Target, Witness};
pub use range::TBTreeRange;

/// An ordered map whose operations are steps of a transaction. A clone is another handle to the same map.
///
/// It is a B+-tree with at most 32 entries in a leaf. Two transactions conflict if one changes a leaf that the other has
/// read, or if both split or merge children of one branch. So small ones on distant keys seldom do. Returning a value by `get`,
/// `insert` or `remove` clones it, as does `update`; put others in an `Arc`.
///
/// An `Ord` that panics leaves the map as it was. One that is inconsistent gives wrong answers or a panic, as in `std`.
///
/// **Progress:** as for [`atomically`](crate::atomically); an operation on one key reads a logarithmic number of
/// variables. **Memory:** follows the entries, from 1 KiB. A key or a value that is `Copy`, of up to 64 bytes, lies in
/// its leaf: a large map allocates at most 48 bytes for a `(u64, u64)`. Any other has an allocation of its own. A removed
/// key may stay on as the bound between two leaves, but its value does not.
///
/// ```
/// use latchless_stm::{TBTreeMap, atomically, unwrap_or_retry};
///
/// let by_urgency = TBTreeMap::new();
/// std::thread::scope(|s| {
///     s.spawn(|| atomically(|tx| {
///         by_urgency.insert(tx, 2, "sweep")?;
///         by_urgency.insert(tx, 1, "put out the fire")
///     }));
///     // A priority queue: this waits for an entry.
///     let first = atomically(|tx| unwrap_or_retry(by_urgency.pop_first(tx)?));
///     assert_eq!(first, (1, "put out the fire"));
/// });
/// ```
pub struct TBTreeMap<K, V> {
    pub(crate) tree: Arc<Tree<K, V>>,
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> TBTreeMap<K, V> {
    /// Makes an empty map.
    #[must_use]
    pub fn new() -> Self {
        Self { tree: Arc::new(Tree::new(NewNode::NONE, 0)) }
    }

    /// Counts the entries, in constant time. It conflicts with those who add or remove one.
    pub fn len(&self, tx: &Transaction) -> StmResult<usize> {
        self.tree.counted.count(tx)
    }

    /// Whether there is no entry. It reads only the first leaf.
    pub fn is_empty(&self, tx: &Transaction) -> StmResult<bool> {
        Ok(self.tree.descend(tx, |_: Items<K>| 0, drop)?.1.len() == 0)
    }

    /// Removes every entry. It makes ten writes and no read, whatever the size. The entries are dropped after the commit, as
    /// any replaced value is.
    ///
    /// ```
    /// # use latchless_stm::{TBTreeMap, atomically};
    /// let squares: TBTreeMap<_, _> = (0..100).map(|n| (n, n * n)).collect();
    /// atomically(|tx| squares.clear(tx));
    /// assert!(atomically(|tx| squares.is_empty(tx)));
    /// ```
    pub fn clear(&self, tx: &mut Transaction) -> StmResult<()> {
        self.tree.clear(tx);
        Ok(())
    }
}

impl<K: Ord + Send + Sync + 'static, V: Send + Sync + 'static> TBTreeMap<K, V> {
    /// Borrows the entries within `bounds`, in order, from either end. It reads a leaf only when it gets there.
    ///
    /// The transaction then conflicts with any change to the part that it has walked, also with a key that arrives there.
    /// Such a change ends a [`retry`](crate::retry) too. The range borrows the transaction, so collect what you mean to change.
    ///
    /// Pass each item's error on with `?`. An error is the last item, so `count` and `flatten` would stop short, in an
    /// attempt that is then run again.
    ///
    /// # Panics
    /// If the start is greater than the end, or if they are equal and both are excluded.
    ///
    /// ```
    /// # use latchless_stm::{StmResult, TBTreeMap, atomically};
    /// let squares: TBTreeMap<u32, u32> = (0..1_000).map(|n| (n, n * n)).collect();
    /// let page: Vec<u32> = atomically(|tx| squares.range(tx, 10..).take(3).map(|it| Ok(*it?.1)).collect());
    /// assert_eq!(page, [100, 121, 144]);
    /// let below = atomically(|tx| Ok(squares.range(tx, ..10).next_back().transpose()?.map(|it| *it.0)));
    /// assert_eq!(below, Some(9));
    /// let count = atomically(|tx| squares.range(tx, 990..).try_fold(0, |count, it| it.map(|_| count + 1)));
    /// assert_eq!(count, 10);
    /// ```
    #[inline]
    #[track_caller]
    pub fn range<'a, Q, R>(&'a self, tx: &'a Transaction, bounds: R) -> TBTreeRange<'a, K, V, Q, R>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        TBTreeRange::new(&self.tree, tx, bounds)
    }

    /// The [`range`](Self::range) of all entries.
    ///
    /// ```
    /// # use latchless_stm::{TBTreeMap, snapshot};
    /// let ages = TBTreeMap::from([("oak", 300), ("elm", 80)]);
    /// let names = snapshot(|view| Vec::from_iter(ages.iter(view).map(|it| *it.unwrap().0)));
    /// assert_eq!(names, ["elm", "oak"]);
    /// ```
    #[inline]
    pub fn iter<'a>(&'a self, tx: &'a Transaction) -> TBTreeRange<'a, K, V> {
        self.range::<K, _>(tx, ..)
    }

    /// Borrows every entry, in order. This conflicts with every writer.
    pub fn entries<'a>(&'a self, tx: &'a Transaction) -> StmResult<Vec<(&'a K, &'a V)>> {
        self.iter(tx).collect()
    }

    /// Borrows the entry with the least key.
    ///
    /// ```
    /// # use latchless_stm::{TBTreeMap, atomically};
    /// let prices = TBTreeMap::from([(30, "pear"), (20, "plum")]);
    /// assert_eq!(atomically(|tx| Ok(prices.first_key_value(tx)?.map(|it| *it.1))), Some("plum"));
    /// assert_eq!(atomically(|tx| Ok(prices.last_key_value(tx)?.map(|it| *it.1))), Some("pear"));
    /// ```
    pub fn first_key_value<'a>(&'a self, tx: &'a Transaction) -> StmResult<Option<(&'a K, &'a V)>> {
        Ok(self.tree.find::<K>(tx, Target::First)?.entry())
    }

    /// Borrows the entry with the greatest key.
    pub fn last_key_value<'a>(&'a self, tx: &'a Transaction) -> StmResult<Option<(&'a K, &'a V)>> {
        Ok(self.tree.find::<K>(tx, Target::Last)?.entry())
    }

    /// Borrows the value for `key`, as [`TVar::read_ref`](crate::TVar::read_ref) does.
    pub fn get_ref<'a, Q>(&'a self, tx: &'a Transaction, key: &Q) -> StmResult<Option<&'a V>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        Ok(self.tree.find(tx, Target::Key(key))?.entry().map(|(_, value)| value))
    }

    /// Whether there is a value for `key`.
    pub fn contains_key<Q>(&self, tx: &Transaction, key: &Q) -> StmResult<bool>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        Ok(self.get_ref(tx, key)?.is_some())
    }
}

impl<K: Ord + Send + Sync + 'static, V: Clone + Send + Sync + 'static> TBTreeMap<K, V> {
    /// Clones the value for `key`.
    pub fn get<Q>(&self, tx: &Transaction, key: &Q) -> StmResult<Option<V>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        Ok(self.get_ref(tx, key)?.cloned())
    }

    /// Sets the value for `key`, and returns the old one. As in [`TMap`](crate::TMap), it replaces the key too.
    pub fn insert(&self, tx: &mut Transaction, key: K, value: V) -> StmResult<Option<V>> {
        let mut old = None;
        self.tree.insert(tx, (Item::new(key), Item::new(value)), clone_value(&mut old))?;
        Ok(old)
    }

    /// Removes the value for `key`, and returns it.
    pub fn remove<Q>(&self, tx: &mut Transaction, key: &Q) -> StmResult<Option<V>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let mut old = None;
        self.tree.remove(tx, Target::Key(key), clone_value(&mut old))?;
        Ok(old)
    }

    /// Lets `f` change, add or remove the value for `key`, in one look-up, and returns what `f` does.
    ///
    /// `f` gets a clone of the value, or `None`, and the map takes what it leaves there.
    ///
    /// ```
    /// # use latchless_stm::{TBTreeMap, atomically};
    /// let counts = TBTreeMap::new();
    /// for word in ["to", "be", "or", "not", "to", "be"] {
    ///     atomically(|tx| counts.update(tx, word, |count| *count.get_or_insert(0) += 1));
    /// }
    /// assert_eq!(atomically(|tx| counts.pop_first(tx)), Some(("be", 2)));
    /// ```
    pub fn update<R>(
        &self,
        tx: &mut Transaction,
        key: K,
        f: impl FnOnce(&mut Option<V>) -> R,
    ) -> StmResult<R> {
        self.tree.update(tx, Item::new(key), f, |_: Option<(&K, &V)>, _: Option<(&K, &V)>| ())
    }

    /// Removes the entry with the least key, and returns a clone of it.
    pub fn pop_first(&self, tx: &mut Transaction) -> StmResult<Option<(K, V)>>
    where
        K: Clone,
    {
        let mut old = None;
        self.tree.remove::<K>(tx, Target::First, clone_entry(&mut old))?;
        Ok(old)
    }

    /// Removes the entry with the greatest key, and returns a clone of it.
    ///
    /// ```
    /// # use latchless_stm::{TBTreeMap, atomically};
    /// let bids = TBTreeMap::from([(30, "Ada"), (45, "Grace")]);
    /// assert_eq!(atomically(|tx| bids.pop_last(tx)), Some((45, "Grace")));
    /// ```
    pub fn pop_last(&self, tx: &mut Transaction) -> StmResult<Option<(K, V)>>
    where
        K: Clone,
    {
        let mut old = None;
        self.tree.remove::<K>(tx, Target::Last, clone_entry(&mut old))?;
        Ok(old)
    }
}

#[inline(always)]
pub(crate) fn clone_value<K, V: Clone>(to: &mut Option<V>) -> impl Witness<K, V> {
    |old: Option<(&K, &V)>, _: Option<(&K, &V)>| *to = old.map(|(_, value)| value).cloned()
}

#[inline(always)]
pub(crate) fn clone_entry<K: Clone, V: Clone>(to: &mut Option<(K, V)>) -> impl Witness<K, V> {
    |old: Option<(&K, &V)>, _: Option<(&K, &V)>| {
        if let Some((key, value)) = old {
            *to = Some((key.clone(), value.clone()));
        }
    }
}

impl<K: Ord + Send + Sync + 'static, V: Send + Sync + 'static> TBTreeMap<K, V> {
    /// `values` are in the order in which the keys were given.
    pub(crate) fn from_sorted(keys: Sorted<K>, values: ItemVec<V>) -> Self {
        Self { tree: Arc::new(keys.build(values)) }
    }
}

/// Makes a map with no transaction. Of two values for one key, the later counts.
impl<K: Ord + Send + Sync + 'static, V: Send + Sync + 'static> FromIterator<(K, V)>
    for TBTreeMap<K, V>
{
    fn from_iter<I: IntoIterator<Item = (K, V)>>(pairs: I) -> Self {
        let (mut keys, mut values) = (ItemVec::new(), ItemVec::new());
        pairs.into_iter().for_each(|(key, value)| {
            keys.push(Item::new(key));
            values.push(Item::new(value));
        });
        Self::from_sorted(Sorted::new(keys), values)
    }
}

impl<K: Ord + Send + Sync + 'static, V: Send + Sync + 'static, const N: usize> From<[(K, V); N]>
    for TBTreeMap<K, V>
{
    fn from(pairs: [(K, V); N]) -> Self {
        Self::from_iter(pairs)
    }
}

impl<K, V> Clone for TBTreeMap<K, V> {
    fn clone(&self) -> Self {
        Self { tree: self.tree.clone() }
    }
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Default for TBTreeMap<K, V> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K, V> fmt::Debug for TBTreeMap<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TBTreeMap").finish_non_exhaustive()
    }
}
