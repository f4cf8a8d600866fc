//! A hash trie (Bagwell, "Ideal Hash Trees", 2001) whose slots are variables.
//!
//! Invariants: an entry is in the leaf that the low bits of its hash lead to, and an empty leaf is an empty
//! cell. A full leaf becomes a branch, and a branch with few entries left becomes a leaf again. Nothing else
//! changes a branch, so an operation on one key writes only its own leaf, and no step touches the whole map.

use super::entry::{Entry, Pair};
use super::node::{BRANCH_BITS, Branch, Cell, Leaf, NewNode, Node, Root};
use crate::item::is_in_place;
use crate::{StmResult, Transaction};
use smallvec::SmallVec;
use std::borrow::Borrow;
use std::sync::Arc;

/// Bits of the hash that the root uses. It is wide, so that even a small map's keys rarely meet.
const ROOT_BITS: u32 = 6;
const LONGEST_LEAF: usize = 16;

pub(super) struct Trie<K, V> {
    root: Root<K, V>,
}

/// Where a key is, or would go.
pub(super) struct Place<'a, K, V> {
    cell: Cell<K, V>,
    leaf: Leaf<'a, K, V>,
    /// Bits of the hash that lead to the leaf.
    depth: u32,
    /// The leaf's branch.
    branch: Branch<'a, K, V>,
    /// The cell that holds the branch, unless that is the root.
    parent: Option<Cell<K, V>>,
    /// The key's position in the leaf, and its entry.
    found: Option<(usize, Entry<'a, K, V>)>,
    pub(super) hash: u64,
}

/// A new node for a cell. Unlike a `Place`, it does not borrow the transaction.
pub(super) struct Change<K, V> {
    cell: Cell<K, V>,
    node: NewNode<K, V>,
    /// The hash, if it empties a leaf.
    emptied: Option<u64>,
    /// How many entries it adds.
    growth: isize,
}

fn slot(hash: u64, depth: u32, bits: u32) -> usize {
    (hash >> depth) as usize % (1 << bits)
}

impl<'a, K: Send + Sync + 'static, V: Send + Sync + 'static> Place<'a, K, V> {
    #[inline(always)]
    pub(super) fn entry(&self) -> Option<Entry<'a, K, V>> {
        self.found.map(|(_, entry)| entry)
    }

    #[inline(always)]
    pub(super) fn value(&self) -> Option<&'a V> {
        self.entry().map(|entry| &entry.pair().1)
    }

    /// Copies the leaf, with `pair` for the key or else without the key.
    #[inline(always)]
    pub(super) fn change(self, pair: Option<Pair<K, V>>) -> Change<K, V> {
        let (Self { leaf, depth, hash, .. }, skipped) = (&self, self.found.map(|it| it.0));
        let (len, is_put) = (leaf.len() - usize::from(skipped.is_some()), pair.is_some());
        let others = leaf.clone().enumerate().filter(|it| Some(it.0) != skipped).map(|it| it.1);
        let mut node = NewNode::leaf(len, others, pair.map(|pair| (*hash, pair)));
        if is_put && skipped.is_none() && len >= Trie::<K, V>::leaf_len() {
            node = Trie::split(&node, *depth);
        }
        let emptied = (len == 0 && !is_put).then_some(*hash);
        let growth = isize::from(is_put) - isize::from(skipped.is_some());
        Change { cell: self.cell, node, emptied, growth }
    }
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Trie<K, V> {
    /// Entries that a leaf holds before it splits. A write to one counts each shared neighbour, and only copies the
    /// others. Longer leaves leave fewer cells half used.
    #[inline(always)]
    fn leaf_len() -> usize {
        if is_in_place::<(K, V)>() {
            (512 / Entry::<K, V>::slot().size()).min(LONGEST_LEAF)
        } else {
            6
        }
    }

    pub(super) fn empty() -> Self {
        Self { root: Root::new((0..1 << ROOT_BITS).map(|_| NewNode::NONE), 0) }
    }

    /// The node for `items`, which are sorted by their hashes' reversed bits, and agree in the first `depth` of those.
    fn node<T>(items: &[T], entry: fn(&T) -> Entry<'_, K, V>, depth: u32) -> NewNode<K, V> {
        let hash = |item| entry(item).hash;
        // Keys with the same hash cannot be told apart by going deeper.
        if items.len() <= Self::leaf_len() || hash(&items[0]) == hash(&items[items.len() - 1]) {
            return NewNode::leaf(items.len(), items.iter().map(entry), None);
        }
        let mut children = [const { NewNode::NONE }; 1 << BRANCH_BITS];
        let index = |item| slot(hash(item), depth, BRANCH_BITS);
        for own in
            items.chunk_by(|a, b| slot(entry(a).hash ^ entry(b).hash, depth, BRANCH_BITS) == 0)
        {
            children[index(&own[0])] = Self::node(own, entry, depth + BRANCH_BITS);
        }
        NewNode::branch(children)
    }

    #[cold]
    fn split(full: &NewNode<K, V>, depth: u32) -> NewNode<K, V> {
        let Node::Leaf(leaf) = full.get() else { unreachable!("only a leaf is split") };
        let mut entries = SmallVec::<[_; LONGEST_LEAF + 1]>::from_iter(leaf);
        entries.sort_unstable_by_key(|entry| entry.hash.reverse_bits());
        Self::node(&entries, |entry| *entry, depth)
    }

    /// Of two items for one key, the later counts.
    fn of<T>(mut items: Vec<T>, entry: fn(&T) -> Entry<'_, K, V>) -> Self
    where
        K: Eq,
    {
        items.sort_by_key(|item| entry(item).hash.reverse_bits());
        // The sort is stable, so a key's latest item is its last.
        let mut kept = 0;
        for index in 0..items.len() {
            let this = entry(&items[index]);
            let mut same_hash =
                items[index + 1..].iter().map(entry).take_while(|it| it.hash == this.hash);
            if !same_hash.any(|later| later.pair().0 == this.pair().0) {
                items.swap(kept, index);
                kept += 1;
            }
        }
        items.truncate(kept);
        // From the back, so that the list shrinks as the trie grows.
        let mut children = [const { NewNode::NONE }; 1 << ROOT_BITS];
        while let Some(last) = items.last() {
            let index = slot(entry(last).hash, 0, ROOT_BITS);
            let start = items.partition_point(|item| slot(entry(item).hash, 0, ROOT_BITS) != index);
            children[index] = Self::node(&items[start..], entry, ROOT_BITS);
            items.truncate(start);
            items.shrink_to_fit();
        }
        Self { root: Root::new(children, kept) }
    }

    #[inline(always)]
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
        let place = self.descend(tx, hash)?;
        let matches =
            |(_, entry): &(_, Entry<K, V>)| entry.hash == hash && entry.pair().0.borrow() == key;
        Ok(Place { found: place.leaf.clone().enumerate().find(matches), ..place })
    }

    /// # Safety
    /// `change` is from this trie and `tx`'s present attempt, which has written nothing since.
    #[inline(always)]
    pub(super) unsafe fn apply(&self, tx: &mut Transaction, change: Change<K, V>) -> StmResult<()> {
        // SAFETY: the attempt has read the cell, and one of the root's on the way there.
        unsafe {
            change.cell.set(tx, change.node);
            self.root.0.add(tx, change.growth);
        }
        if let Some(hash) = change.emptied {
            while self.merge(tx, hash)? {}
        }
        Ok(())
    }

    /// The branches go with the root's cells. Whoever is in one has read such a cell, and so conflicts.
    pub(super) fn clear(&self, tx: &mut Transaction) {
        for index in 0..1 << ROOT_BITS {
            // SAFETY: the root is alive.
            unsafe { self.root.cells().cell(index).set(tx, NewNode::NONE) };
        }
        self.root.0.reset(tx);
    }

    pub(super) fn len(&self, tx: &Transaction) -> StmResult<usize> {
        self.root.0.count(tx)
    }

    /// Those that are not empty.
    pub(super) fn leaves<'a>(
        &'a self,
        tx: &'a Transaction,
    ) -> impl Iterator<Item = StmResult<Leaf<'a, K, V>>> {
        // The branches on the way down, each with the cells that are left in it.
        let mut path = vec![(self.root.cells(), 0..1 << ROOT_BITS)];
        std::iter::from_fn(move || {
            loop {
                let (branch, indices) = path.last_mut()?;
                match indices.next().map(|index| branch.get(tx, index)) {
                    None => drop(path.pop()),
                    Some(Ok(Node::Leaf(leaf))) if leaf.len() == 0 => {}
                    Some(Ok(Node::Leaf(leaf))) => return Some(Ok(leaf)),
                    Some(Ok(Node::Branch(branch))) => path.push((branch, 0..1 << BRANCH_BITS)),
                    Some(Err(error)) => return Some(Err(error)),
                }
            }
        })
    }

    /// Makes a leaf of the lowest branch on the way to `hash`, if that has few entries. Says whether it did.
    ///
    /// Few is half of a full leaf, so that no key makes a branch split and merge in turn.
    fn merge(&self, tx: &mut Transaction, hash: u64) -> StmResult<bool> {
        let Place { branch, parent: Some(cell), .. } = self.descend(tx, hash)? else {
            return Ok(false);
        };
        let mut entries = SmallVec::<[_; LONGEST_LEAF / 2]>::new();
        for index in 0..1 << BRANCH_BITS {
            match branch.get(tx, index)? {
                Node::Leaf(leaf) if entries.len() + leaf.len() <= Self::leaf_len() / 2 => {
                    entries.extend(leaf)
                }
                _ => return Ok(false),
            }
        }
        let merged = NewNode::leaf(entries.len(), entries.into_iter(), None);
        // SAFETY: the attempt has read the cell.
        unsafe { cell.set(tx, merged) };
        Ok(true)
    }

    #[inline(always)]
    fn descend<'a>(&'a self, tx: &'a Transaction, hash: u64) -> StmResult<Place<'a, K, V>> {
        let (mut branch, mut index) = (self.root.cells(), slot(hash, 0, ROOT_BITS));
        let (mut depth, mut parent) = (ROOT_BITS, None);
        loop {
            match branch.get(tx, index)? {
                Node::Leaf(leaf) => {
                    return Ok(Place {
                        cell: branch.cell(index),
                        leaf,
                        depth,
                        branch,
                        parent,
                        found: None,
                        hash,
                    });
                }
                Node::Branch(child) => {
                    parent = Some(branch.cell(index));
                    (branch, index) = (child, slot(hash, depth, BRANCH_BITS));
                    depth += BRANCH_BITS;
                }
            }
        }
    }
}

/// Gathers the entries of a new map, in no more room than they need.
pub(crate) struct Builder<K, V> {
    copies: Vec<(u64, (K, V))>,
    shared: Vec<(u64, Arc<(K, V)>)>,
}

impl<K: Eq + Send + Sync + 'static, V: Send + Sync + 'static> Builder<K, V> {
    pub(crate) fn new() -> Self {
        Self { copies: Vec::new(), shared: Vec::new() }
    }

    #[inline]
    pub(crate) fn push(&mut self, hash: u64, pair: Pair<K, V>) {
        match pair.into_shared() {
            Ok(shared) => self.shared.push((hash, shared)),
            Err(pair) => pair.with_copy(|copy| self.copies.push((hash, copy))),
        }
    }

    pub(super) fn build(self) -> Trie<K, V> {
        if is_in_place::<(K, V)>() {
            Trie::of(self.copies, |(hash, pair)| Entry::of_copy(*hash, pair))
        } else {
            Trie::of(self.shared, |(hash, pair)| Entry::of_shared(*hash, pair))
        }
    }
}
