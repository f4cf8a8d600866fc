//! A transactional map: a hash trie (Bagwell, "Ideal Hash Trees", 2001) whose slots are variables.
//!
//! Invariants: an entry is in the leaf that the low bits of its hash lead to, and an empty leaf is an empty
//! cell. A full leaf becomes a branch, and a branch with few entries left becomes a leaf again. Nothing else
//! changes a branch, so an operation on one key writes only its own leaf, and no step touches the whole map.

use crate::engine::{CellPtr, Cells};
use crate::{StmResult, Transaction};
use smallvec::SmallVec;
use std::borrow::Borrow;
use std::fmt;
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::Arc;

/// Bits of the hash that the root uses. It is wide, so that even a small map's keys rarely meet.
const ROOT_BITS: u32 = 6;
const BRANCH_BITS: u32 = 4;
/// Entries that a leaf holds before it splits.
const LEAF_LEN: usize = 6;
/// A branch with so few entries merges. It is well below `LEAF_LEN`, so that no key makes it split and merge in turn.
const MERGE_LEN: usize = 3;

/// The hash is outside the `Arc`, so that a search follows only a pointer that is likely to match.
type Entry<K, V> = (u64, Arc<(K, V)>);
/// It outgrows its own room only for keys with the same hash.
type Entries<K, V> = SmallVec<[Entry<K, V>; LEAF_LEN]>;

enum Node<K, V> {
    Leaf(Entries<K, V>),
    Branch(Cells<Self>),
}

/// A hash map whose operations are steps of a transaction. A clone is another handle to the same map.
///
/// Operations on different keys conflict only if the keys share a leaf, which holds about six at
/// most, or if one empties a leaf beside the other's. Returning a value by `get`, `insert` or `remove` clones it;
/// put others in an `Arc`.
///
/// **Progress:** as for [`atomically`](crate::atomically); an operation on one key reads a
/// logarithmic number of variables. **Memory:** follows the entries, from 1.6 KiB.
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
    root: Arc<Cells<Node<K, V>>>,
    hasher: S,
}

/// A branch, with the cell that holds it.
type Branch<'a, K, V> = (CellPtr<Node<K, V>>, &'a Cells<Node<K, V>>);

/// The leaf that a hash leads to.
struct Leaf<'a, K, V> {
    cell: CellPtr<Node<K, V>>,
    entries: &'a [Entry<K, V>],
    /// Bits of the hash that lead to it.
    depth: u32,
    /// `None` for a child of the root.
    parent: Option<Branch<'a, K, V>>,
}

/// Where a key is, or would go.
struct Place<'a, K, V> {
    leaf: Leaf<'a, K, V>,
    position: Option<usize>,
    hash: u64,
}

impl<'a, K, V> Place<'a, K, V> {
    #[inline]
    fn value(&self) -> Option<&'a V> {
        self.position.map(|position| &self.leaf.entries[position].1.1)
    }

    /// The leaf's entries for all other keys.
    #[inline]
    fn others(&self) -> Entries<K, V> {
        let mut others = Entries::with_capacity(self.leaf.entries.len());
        for (position, entry) in self.leaf.entries.iter().enumerate() {
            if Some(position) != self.position {
                others.push(entry.clone());
            }
        }
        others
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
        Self { root: Arc::new(Cells::empty(1 << ROOT_BITS)), hasher }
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
        Ok(self.leaves(tx).next().transpose()?.is_none())
    }

    fn leaves<'a>(
        &'a self,
        tx: &'a Transaction,
    ) -> impl Iterator<Item = StmResult<&'a [Entry<K, V>]>> {
        // The rows on the way down, each with the cells that are left in it.
        let mut path = vec![(&*self.root, 0..self.root.len())];
        std::iter::from_fn(move || {
            loop {
                let (row, indices) = path.last_mut()?;
                match indices.next().map(|index| row.get(tx, index)) {
                    None => drop(path.pop()),
                    Some(Ok(None)) => {}
                    Some(Ok(Some(Node::Leaf(entries)))) => return Some(Ok(&entries[..])),
                    Some(Ok(Some(Node::Branch(row)))) => path.push((row, 0..row.len())),
                    Some(Err(error)) => return Some(Err(error)),
                }
            }
        })
    }

    /// Sorts the entries of a leaf at `depth` into the leaves of a new branch.
    #[cold]
    fn split(entries: &[Entry<K, V>], depth: u32) -> Node<K, V> {
        let leaf = |index| {
            let own = entries.iter().filter(|(hash, _)| slot(*hash, depth, BRANCH_BITS) == index);
            Some(Entries::from_iter(own.cloned())).filter(|own| !own.is_empty()).map(Node::Leaf)
        };
        Node::Branch(Cells::new((0..1 << BRANCH_BITS).map(leaf)))
    }

    /// Makes a leaf of the lowest branch on the way to `hash`, if that has few entries. Says whether it did.
    fn merge(&self, tx: &mut Transaction, hash: u64) -> StmResult<bool> {
        let Some((cell, row)) = self.descend(tx, hash)?.parent else { return Ok(false) };
        let mut leaves = SmallVec::<[&Entries<K, V>; MERGE_LEN]>::new();
        let mut len = 0;
        for index in 0..row.len() {
            match row.get(tx, index)? {
                None => {}
                Some(Node::Leaf(entries)) if len + entries.len() <= MERGE_LEN => {
                    len += entries.len();
                    leaves.push(entries);
                }
                Some(_) => return Ok(false),
            }
        }
        let merged = leaves.into_iter().flatten().cloned().collect();
        // SAFETY: the pointer is from this attempt.
        unsafe { set_leaf(tx, cell, merged) };
        Ok(true)
    }

    #[inline]
    fn descend<'a>(&'a self, tx: &'a Transaction, hash: u64) -> StmResult<Leaf<'a, K, V>> {
        let (mut row, mut index) = (&*self.root, slot(hash, 0, ROOT_BITS));
        let (mut depth, mut parent) = (ROOT_BITS, None);
        loop {
            let entries = match row.get(tx, index)? {
                Some(Node::Branch(children)) => {
                    parent = Some((row.ptr(index), children));
                    (row, index) = (children, slot(hash, depth, BRANCH_BITS));
                    depth += BRANCH_BITS;
                    continue;
                }
                Some(Node::Leaf(entries)) => &entries[..],
                None => &[],
            };
            return Ok(Leaf { cell: row.ptr(index), entries, depth, parent });
        }
    }
}

/// # Safety
/// `cell` is from `tx`'s present attempt.
#[inline]
unsafe fn set_leaf<K, V>(tx: &mut Transaction, cell: CellPtr<Node<K, V>>, entries: Entries<K, V>)
where
    K: Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    // SAFETY: as the caller says.
    unsafe { if entries.is_empty() { cell.clear(tx) } else { cell.set(tx, Node::Leaf(entries)) } }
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
        let (old, mut entries) = (place.value().cloned(), place.others());
        let Place { leaf: Leaf { cell, depth, .. }, hash, .. } = place;
        entries.push((hash, Arc::new((key, value))));
        // Keys with the same hash cannot be told apart by going deeper.
        let splits = entries.len() > LEAF_LEN && entries.iter().any(|entry| entry.0 != hash);
        let node = if splits { Self::split(&entries, depth) } else { Node::Leaf(entries) };
        // SAFETY: the pointer is from this attempt.
        unsafe { cell.set(tx, node) };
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
        let (rest, Place { leaf: Leaf { cell, .. }, hash, .. }) = (place.others(), place);
        let may_merge = rest.is_empty();
        // SAFETY: the pointer is from this attempt.
        unsafe { set_leaf(tx, cell, rest) };
        while may_merge && self.merge(tx, hash)? {}
        Ok(Some(old))
    }

    #[inline]
    fn find<'a, Q>(&'a self, tx: &'a Transaction, key: &Q) -> StmResult<Place<'a, K, V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let hash = self.hasher.hash_one(key);
        let leaf = self.descend(tx, hash)?;
        let matches = |entry: &Entry<K, V>| entry.0 == hash && entry.1.0.borrow() == key;
        Ok(Place { position: leaf.entries.iter().position(matches), leaf, hash })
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
