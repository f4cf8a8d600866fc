//! A transactional map: a hash trie (Bagwell, "Ideal Hash Trees", 2001) whose slots are variables.
//!
//! Invariants: an entry is in the leaf that the low bits of its hash lead to. A full leaf becomes a
//! branch, and a branch never changes. So an operation conflicts only with writes to its own leaf,
//! and growing needs no step that touches the whole map.

use crate::{StmResult, TVar, Transaction};
use std::borrow::Borrow;
use std::fmt;
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::Arc;

/// Bits of the hash that the root uses. It is wide, so that even a small map's keys rarely meet.
const ROOT_BITS: u32 = 6;
const BRANCH_BITS: u32 = 4;
/// Entries that a leaf holds before it splits.
const LEAF_LEN: usize = 6;

/// The hash is outside the `Arc`, so that a search follows only a pointer that is likely to match.
type Entry<K, V> = (u64, Arc<(K, V)>);

enum Node<K, V> {
    Leaf(Vec<Entry<K, V>>),
    Branch(Box<[TVar<Self>]>),
}

/// A hash map whose operations are steps of a transaction. A clone is another handle to the same map.
///
/// Operations on different keys conflict only if the keys share a leaf, which holds about six at
/// most. Returning a value by `get`, `insert` or `remove` clones it; put others in an `Arc`.
///
/// **Progress:** as for [`atomically`](crate::atomically); an operation on one key reads a
/// logarithmic number of variables. **Memory:** an empty map takes about 6 KiB. Entries are freed
/// when they are removed, and the trie keeps the shape of its peak.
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
    root: Arc<[TVar<Node<K, V>>]>,
    hasher: S,
}

/// Where a key is, or would go.
struct Place<'a, K, V> {
    leaf: &'a TVar<Node<K, V>>,
    entries: &'a [Entry<K, V>],
    position: Option<usize>,
    hash: u64,
    /// Bits of the hash that lead to the leaf.
    depth: u32,
}

impl<'a, K, V> Place<'a, K, V> {
    fn value(&self) -> Option<&'a V> {
        self.position.map(|position| &self.entries[position].1.1)
    }
}

fn slot(hash: u64, depth: u32, bits: u32) -> usize {
    (hash >> depth) as usize % (1 << bits)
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
        Self { root: Self::spread(&[], 0, ROOT_BITS).into(), hasher }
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
        for leaf in self.leaves(tx) {
            all.extend(leaf?.iter().map(|(_, entry)| (&entry.0, &entry.1)));
        }
        Ok(all)
    }

    /// Counts the entries. It reads the whole map: a shared count would make all writers conflict.
    pub fn len(&self, tx: &Transaction) -> StmResult<usize> {
        self.leaves(tx).map(|leaf| Ok(leaf?.len())).sum()
    }

    /// Whether there is no entry. It reads the map until it finds one.
    pub fn is_empty(&self, tx: &Transaction) -> StmResult<bool> {
        let occupied = self.leaves(tx).find(|leaf| !matches!(leaf, Ok([])));
        Ok(occupied.transpose()?.is_none())
    }

    fn leaves<'a>(
        &'a self,
        tx: &'a Transaction,
    ) -> impl Iterator<Item = StmResult<&'a [Entry<K, V>]>> {
        let mut pending: Vec<_> = self.root.iter().collect();
        std::iter::from_fn(move || {
            loop {
                match pending.pop()?.read_ref(tx) {
                    Ok(Node::Leaf(entries)) => return Some(Ok(&entries[..])),
                    Ok(Node::Branch(children)) => pending.extend(children),
                    Err(error) => return Some(Err(error)),
                }
            }
        })
    }

    /// Makes the leaves of one level, and sorts `entries` into them.
    fn spread(entries: &[Entry<K, V>], depth: u32, bits: u32) -> Box<[TVar<Node<K, V>>]> {
        let leaf = |index| {
            let own = entries.iter().filter(|(hash, _)| slot(*hash, depth, bits) == index);
            TVar::new(Node::Leaf(own.cloned().collect()))
        };
        (0..1 << bits).map(leaf).collect()
    }
}

impl<K, V, S> TMap<K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher,
{
    /// Borrows the value for `key`, as [`TVar::read_ref`] does.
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
        let others = place.entries.iter().enumerate().filter(|&(at, _)| Some(at) != place.position);
        let mut entries = Vec::with_capacity(place.entries.len() + 1);
        entries.extend(others.map(|(_, entry)| entry.clone()));
        entries.push((place.hash, Arc::new((key, value))));
        // Keys with the same hash cannot be told apart by going deeper.
        let splits =
            entries.len() > LEAF_LEN && entries.iter().any(|(hash, _)| *hash != place.hash);
        let node = match splits {
            true => Node::Branch(Self::spread(&entries, place.depth, BRANCH_BITS)),
            false => Node::Leaf(entries),
        };
        let (old, leaf) = (place.value().cloned(), place.leaf.clone());
        leaf.write(tx, node).map(|()| old)
    }

    /// Removes the value for `key`, and returns it.
    pub fn remove<Q>(&self, tx: &mut Transaction, key: &Q) -> StmResult<Option<V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
        V: Clone,
    {
        let place = self.find(tx, key)?;
        let Some(position) = place.position else { return Ok(None) };
        let rest = [&place.entries[..position], &place.entries[position + 1..]].concat();
        let (old, leaf) = (place.value().cloned(), place.leaf.clone());
        leaf.write(tx, Node::Leaf(rest)).map(|()| old)
    }

    fn find<'a, Q>(&'a self, tx: &'a Transaction, key: &Q) -> StmResult<Place<'a, K, V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let hash = self.hasher.hash_one(key);
        let (mut node, mut depth) = (&self.root[slot(hash, 0, ROOT_BITS)], ROOT_BITS);
        loop {
            match node.read_ref(tx)? {
                Node::Branch(children) => {
                    node = &children[slot(hash, depth, BRANCH_BITS)];
                    depth += BRANCH_BITS;
                }
                Node::Leaf(entries) => {
                    let matches =
                        |entry: &Entry<K, V>| entry.0 == hash && entry.1.0.borrow() == key;
                    let position = entries.iter().position(matches);
                    return Ok(Place { leaf: node, entries, position, hash, depth });
                }
            }
        }
    }
}

impl<K, V, S: Clone> Clone for TMap<K, V, S> {
    fn clone(&self) -> Self {
        Self { root: self.root.clone(), hasher: self.hasher.clone() }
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
