//! A transactional map. `trie` has the structure.

#[cfg(feature = "durable")]
mod editing;
mod entry;
mod node;
mod trie;

use crate::{StmResult, Transaction};
use std::borrow::Borrow;
use std::fmt;
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::Arc;
use trie::{Place, Trie};

#[cfg(feature = "durable")]
pub(crate) use {editing::Edit, entry::Entry};
pub(crate) use {entry::Pair, trie::Builder};

/// A hash map whose operations are steps of a transaction. A clone is another handle to the same map.
///
/// Operations on different keys conflict only if the keys share a leaf, which holds at most 16 entries,
/// or if one empties a leaf beside the other's. Returning a value by `get`, `insert` or `remove` clones it, as does `update`;
/// put others in an `Arc`.
///
/// **Progress:** as for [`atomically`](crate::atomically); an operation on one key reads a
/// logarithmic number of variables. **Memory:** follows the entries, from 2.4 KiB. A key and a value that are
/// both `Copy`, of up to 64 bytes together, lie in their leaf: a large map allocates at most 64 bytes for a
/// `(u64, u64)`, to which the allocator adds what it keeps free. Any other entry has an allocation of its own.
///
/// ```
/// use latchless_stm::{TMap, atomically};
///
/// let stock = TMap::new();
/// atomically(|tx| stock.insert(tx, String::from("pear"), 3));
/// // A rename, in one step.
/// atomically(|tx| match stock.remove(tx, "pear")? {
///     Some(count) => stock.insert(tx, String::from("quince"), count),
///     None => Ok(None),
/// });
/// assert_eq!(atomically(|tx| Ok((stock.get(tx, "quince")?, stock.len(tx)?))), (Some(3), 1));
/// ```
pub struct TMap<K, V, S = RandomState> {
    trie: Arc<Trie<K, V>>,
    hasher: S,
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> TMap<K, V> {
    /// Makes an empty map.
    #[must_use]
    pub fn new() -> Self {
        Self::default()
    }
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static, S> TMap<K, V, S> {
    /// Makes an empty map that hashes with `hasher`, whose clones must hash alike.
    pub fn with_hasher(hasher: S) -> Self {
        Self { trie: Arc::new(Trie::empty()), hasher }
    }

    /// Borrows every entry, in no particular order. This conflicts with every writer.
    ///
    /// ```
    /// # use latchless_stm::{TMap, atomically};
    /// let squares = TMap::new();
    /// atomically(|tx| (1..=3).try_for_each(|n| squares.insert(tx, n, n * n).map(drop)));
    /// let sum = atomically(|tx| Ok(squares.entries(tx)?.iter().map(|(_, v)| *v).sum::<i32>()));
    /// assert_eq!(sum, 14);
    /// ```
    pub fn entries<'a>(&'a self, tx: &'a Transaction) -> StmResult<Vec<(&'a K, &'a V)>> {
        let mut all = Vec::new();
        for leaf in self.trie.leaves(tx) {
            all.extend(leaf?.map(|entry| (&entry.pair().0, &entry.pair().1)));
        }
        Ok(all)
    }

    /// Counts the entries, in constant time. It conflicts with those who add or remove one.
    pub fn len(&self, tx: &Transaction) -> StmResult<usize> {
        self.trie.len(tx)
    }

    /// Whether there is no entry. It reads the map until it finds one.
    pub fn is_empty(&self, tx: &Transaction) -> StmResult<bool> {
        Ok(self.trie.leaves(tx).next().transpose()?.is_none())
    }

    /// Removes every entry. It makes 72 writes and no read, whatever the size, so it does not have to wait for a
    /// pause between other writers. The entries are dropped after the commit, as any replaced value is.
    ///
    /// ```
    /// # use latchless_stm::{TMap, atomically};
    /// let squares: TMap<_, _> = (0..100).map(|n| (n, n * n)).collect();
    /// atomically(|tx| squares.clear(tx));
    /// assert!(atomically(|tx| squares.is_empty(tx)));
    /// ```
    pub fn clear(&self, tx: &mut Transaction) -> StmResult<()> {
        self.trie.clear(tx);
        Ok(())
    }
}

impl<K, V, S> TMap<K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher,
{
    /// Borrows the value for `key`, as [`TVar::read_ref`](crate::TVar::read_ref) does.
    pub fn get_ref<'a, Q>(&'a self, tx: &'a Transaction, key: &Q) -> StmResult<Option<&'a V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        Ok(self.find(tx, key)?.value())
    }

    /// Whether there is a value for `key`.
    pub fn contains_key<Q>(&self, tx: &Transaction, key: &Q) -> StmResult<bool>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        Ok(self.get_ref(tx, key)?.is_some())
    }

    /// Clones the value for `key`.
    pub fn get<Q>(&self, tx: &Transaction, key: &Q) -> StmResult<Option<V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
        V: Clone,
    {
        Ok(self.get_ref(tx, key)?.cloned())
    }

    /// Sets the value for `key`, and returns the old one.
    pub fn insert(&self, tx: &mut Transaction, key: K, value: V) -> StmResult<Option<V>>
    where
        V: Clone,
    {
        let place = self.find(tx, &key)?;
        let old = place.value().cloned();
        let change = place.change(Some(Pair::new((key, value))));
        // SAFETY: the change is fresh.
        unsafe { self.trie.apply(tx, change)? };
        Ok(old)
    }

    /// Removes the value for `key`, and returns it.
    pub fn remove<Q>(&self, tx: &mut Transaction, key: &Q) -> StmResult<Option<V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
        V: Clone,
    {
        let place = self.find(tx, key)?;
        let Some(old) = place.value().cloned() else { return Ok(None) };
        let change = place.change(None);
        // SAFETY: the change is fresh.
        unsafe { self.trie.apply(tx, change)? };
        Ok(Some(old))
    }

    /// Lets `f` change, add or remove the value for `key`, in one look-up, and returns what `f` does.
    ///
    /// `f` gets a clone of the value, or `None`, and the map takes what it leaves there. Unlike
    /// [`TVar::update`](crate::TVar::update), it clones at each call, so keep a large value in a `TVar` of its own.
    ///
    /// ```
    /// # use latchless_stm::{TMap, atomically};
    /// let counts = TMap::new();
    /// for word in ["to", "be", "or", "not", "to", "be"] {
    ///     atomically(|tx| counts.update(tx, word, |count| *count.get_or_insert(0) += 1));
    /// }
    /// assert_eq!(atomically(|tx| counts.update(tx, "be", Option::take)), Some(2));
    /// assert_eq!(atomically(|tx| counts.len(tx)), 3);
    /// ```
    pub fn update<R>(
        &self,
        tx: &mut Transaction,
        key: K,
        f: impl FnOnce(&mut Option<V>) -> R,
    ) -> StmResult<R>
    where
        V: Clone,
    {
        let place = self.find(tx, &key)?;
        let mut value = place.value().cloned();
        let result = f(&mut value);
        if value.is_some() || place.value().is_some() {
            let change = place.change(value.map(|value| Pair::new((key, value))));
            // SAFETY: the change is fresh.
            unsafe { self.trie.apply(tx, change)? };
        }
        Ok(result)
    }

    #[inline(always)]
    fn find<'a, Q>(&'a self, tx: &'a Transaction, key: &Q) -> StmResult<Place<'a, K, V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.trie.find(tx, self.hasher.hash_one(key), key)
    }
}

/// Makes a map with no transaction. Of two values for one key, the later counts.
impl<K, V, S> FromIterator<(K, V)> for TMap<K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher + Default,
{
    fn from_iter<I: IntoIterator<Item = (K, V)>>(pairs: I) -> Self {
        let (hasher, mut entries) = (S::default(), Builder::new());
        pairs
            .into_iter()
            .map(Pair::new)
            .for_each(|pair| entries.push(hasher.hash_one(&pair.0), pair));
        Self { trie: Arc::new(entries.build()), hasher }
    }
}

impl<K, V, const N: usize> From<[(K, V); N]> for TMap<K, V>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    fn from(pairs: [(K, V); N]) -> Self {
        Self::from_iter(pairs)
    }
}

impl<K, V, S: Clone> Clone for TMap<K, V, S> {
    fn clone(&self) -> Self {
        Self { trie: self.trie.clone(), hasher: self.hasher.clone() }
    }
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static, S: Default> Default for TMap<K, V, S> {
    fn default() -> Self {
        Self::with_hasher(S::default())
    }
}

impl<K, V, S> fmt::Debug for TMap<K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TMap").finish_non_exhaustive()
    }
}
