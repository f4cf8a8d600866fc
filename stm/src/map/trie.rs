//! A hash trie (Bagwell, "Ideal Hash Trees", 2001) whose slots are variables.
//!
//! Invariants: an entry is in the leaf that the low bits of its hash lead to, and an empty leaf is an empty
//! cell. A full leaf becomes a branch, and a branch with few entries left becomes a leaf again. Nothing else
//! changes a branch, so an operation on one key writes only its own leaf, and no step touches the whole map.

use crate::engine::{CellPtr, Cells};
use crate::{StmResult, Transaction};
use smallvec::SmallVec;
use std::borrow::Borrow;
use std::sync::Arc;

/// Bits of the hash that the root uses. It is wide, so that even a small map's keys rarely meet.
const ROOT_BITS: u32 = 6;
const BRANCH_BITS: u32 = 4;
/// Entries that a leaf holds before it splits.
const LEAF_LEN: usize = 6;
/// A branch with so few entries merges. It is well below `LEAF_LEN`, so that no key makes it split and merge in turn.
const MERGE_LEN: usize = 3;

/// The hash is outside the `Arc`, so that a search follows only a pointer that is likely to match.
pub(super) type Entry<K, V> = (u64, Arc<(K, V)>);
/// It outgrows its own room only for keys with the same hash.
type Entries<K, V> = SmallVec<[Entry<K, V>; LEAF_LEN]>;

enum Node<K, V> {
    Leaf(Entries<K, V>),
    Branch(Cells<Self>),
}

pub(super) struct Trie<K, V> {
    root: Cells<Node<K, V>>,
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
pub(super) struct Place<'a, K, V> {
    leaf: Leaf<'a, K, V>,
    position: Option<usize>,
    pub(super) hash: u64,
}

impl<'a, K, V> Place<'a, K, V> {
    #[inline]
    pub(super) fn value(&self) -> Option<&'a V> {
        self.position.map(|position| &self.leaf.entries[position].1.1)
    }

    #[cfg(feature = "durable")]
    pub(super) fn entry(&self) -> Option<&'a Arc<(K, V)>> {
        self.position.map(|position| &self.leaf.entries[position].1)
    }

    #[inline(always)]
    pub(super) fn gap(self) -> Gap<K, V> {
        let mut others = Entries::with_capacity(self.leaf.entries.len());
        for (position, entry) in self.leaf.entries.iter().enumerate() {
            if Some(position) != self.position {
                others.push(entry.clone());
            }
        }
        Gap { cell: self.leaf.cell, others, depth: self.leaf.depth, hash: self.hash }
    }
}

/// A copy of a leaf with one key left out. Unlike a `Place`, it does not borrow the transaction.
pub(super) struct Gap<K, V> {
    cell: CellPtr<Node<K, V>>,
    others: Entries<K, V>,
    depth: u32,
    hash: u64,
}

fn slot(hash: u64, depth: u32, bits: u32) -> usize {
    (hash >> depth) as usize % (1 << bits)
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Trie<K, V> {
    pub(super) fn empty() -> Self {
        Self { root: Cells::empty(1 << ROOT_BITS) }
    }

    /// Of two entries for one key, the later counts.
    pub(super) fn of(mut entries: Vec<Entry<K, V>>) -> Self
    where
        K: Eq,
    {
        // The sort is stable, so `pop` meets a key's latest entry first.
        entries.sort_by_key(|entry| entry.0);
        let mut unique = Entries::<K, V>::with_capacity(entries.len());
        while let Some(entry) = entries.pop() {
            let mut same_hash = unique.iter().rev().take_while(|other| other.0 == entry.0);
            if !same_hash.any(|other| other.1.0 == entry.1.0) {
                unique.push(entry);
            }
        }
        drop(entries);
        Self { root: Self::row(unique, 0, ROOT_BITS) }
    }

    /// The node for `entries`, whose hashes agree in their first `depth` bits.
    #[inline(always)]
    fn node(entries: Entries<K, V>, depth: u32) -> Node<K, V> {
        // Keys with the same hash cannot be told apart by going deeper.
        if entries.len() > LEAF_LEN && entries.iter().any(|entry| entry.0 != entries[0].0) {
            Node::Branch(Self::row(entries, depth, BRANCH_BITS))
        } else {
            Node::Leaf(entries)
        }
    }

    /// Sorts `entries` by the next `bits` of their hashes.
    #[cold]
    fn row(entries: Entries<K, V>, depth: u32, bits: u32) -> Cells<Node<K, V>> {
        let mut slots = vec![Entries::new(); 1 << bits];
        for entry in entries {
            slots[slot(entry.0, depth, bits)].push(entry);
        }
        let child = |own: Entries<K, V>| (!own.is_empty()).then(|| Self::node(own, depth + bits));
        Cells::new(slots.into_iter().map(child))
    }

    #[inline]
    pub(super) fn find<'a, Q>(
        &'a self,
        tx: &'a Transaction,
        hash: u64,
        key: &Q,
    ) -> StmResult<Place<'a, K, V>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let leaf = self.descend(tx, hash)?;
        let matches = |entry: &Entry<K, V>| entry.0 == hash && entry.1.0.borrow() == key;
        Ok(Place { position: leaf.entries.iter().position(matches), leaf, hash })
    }

    /// Writes the leaf without the key.
    ///
    /// # Safety
    /// `gap` is from this trie and `tx`'s present attempt, which has written nothing since.
    #[inline(always)]
    pub(super) unsafe fn close(&self, tx: &mut Transaction, gap: Gap<K, V>) -> StmResult<()> {
        let may_merge = gap.others.is_empty();
        // SAFETY: as the caller says.
        unsafe { set_leaf(tx, gap.cell, gap.others) };
        while may_merge && self.merge(tx, gap.hash)? {}
        Ok(())
    }

    /// Writes the leaf with `entry` for the key.
    ///
    /// # Safety
    /// As for `close`.
    #[inline(always)]
    pub(super) unsafe fn fill(tx: &mut Transaction, mut gap: Gap<K, V>, entry: Arc<(K, V)>) {
        gap.others.push((gap.hash, entry));
        // SAFETY: as the caller says.
        unsafe { gap.cell.set(tx, Self::node(gap.others, gap.depth)) };
    }

    /// The branches go with the root's cells. Whoever is in one has read such a cell, and so conflicts.
    pub(super) fn clear(&self, tx: &mut Transaction) {
        for index in 0..self.root.len() {
            // SAFETY: the pointer is from this attempt.
            unsafe { self.root.ptr(index).clear(tx) };
        }
    }

    pub(super) fn leaves<'a>(
        &'a self,
        tx: &'a Transaction,
    ) -> impl Iterator<Item = StmResult<&'a [Entry<K, V>]>> {
        // The rows on the way down, each with the cells that are left in it.
        let mut path = vec![(&self.root, 0..self.root.len())];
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
        let (mut row, mut index) = (&self.root, slot(hash, 0, ROOT_BITS));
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
