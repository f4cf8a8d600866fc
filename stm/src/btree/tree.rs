//! A B+-tree (Comer, "The Ubiquitous B-Tree", 1979) in which each node is the value of a variable, its *cell*.
//!
//! Invariants: all leaves are equally deep, and no node but the root is shorter than `least`. A child has the keys from
//! its own key in the parent up to its right neighbour's. That *range* changes only in a commit that writes the child's
//! cell, and a cell that leaves the tree is written too.
//!
//! So a leaf whose cell is unchanged still has all the keys of its range, whatever has become of the branches. A
//! transaction therefore keeps only leaves in its log, and [releases](Transaction::release) the branches that it does
//! not change. A key that arrives in a range that it has read changes one of those leaves, which rules out phantoms and
//! wakes a `retry`. `clear` alone takes cells out without writing them. It writes `filled`, which every descent reads.

use super::node::{Cell, Invariant, NewNode, Node, Run, Write};
use super::path::{IS_SHRUNK, Path, Step};
use crate::counted::CountedRow;
use crate::engine::{Kind, Released, Value, VarRef, Words};
use crate::item::{Items, is_in_place, slot};
use crate::{StmResult, Transaction};
use std::marker::PhantomData;

pub(crate) struct Tree<K, V> {
    /// A word: one if there is an entry, or else zero. Those who wait for an entry share it, and so keep no node alive.
    filled: VarRef,
    /// Its one cell is the root.
    pub(super) counted: CountedRow,
    types: Invariant<K, V>,
}

// SAFETY: as for `TVar`.
unsafe impl<K: Send + Sync, V: Send + Sync> Send for Tree<K, V> {}
// SAFETY: as for `TVar`.
unsafe impl<K: Send + Sync, V: Send + Sync> Sync for Tree<K, V> {}

/// A leaf with its cell.
pub(super) type Leaf<'a, K, V> = (Cell<'a, K, V>, Run<'a, K, V>);

/// A place between keys, given as a count of those before it.
pub(super) trait Seek<K>: Fn(Items<K>) -> usize {}

impl<K, F: Fn(Items<K>) -> usize> Seek<K> for F {}

/// The longest that a node may be. A write to a leaf counts each shared item in it, and only copies the others.
#[inline(always)]
pub(super) fn most<K: 'static, V: 'static>(is_leaf: bool) -> usize {
    if IS_SHRUNK {
        3
    } else if !is_leaf {
        32
    } else {
        let longest = if is_in_place::<K>() && is_in_place::<V>() { 32 } else { 16 };
        (512 / (slot::<K>().size() + slot::<V>().size()).max(1)).clamp(8, longest)
    }
}

/// Well below half of `most`, so that no key makes a node split and merge in turn. With two, each child has a neighbour.
#[inline(always)]
pub(super) fn least<K: 'static, V: 'static>(is_leaf: bool) -> usize {
    (most::<K, V>(is_leaf) / 4).max(2)
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Tree<K, V> {
    /// `len` is the number of entries under `root`.
    pub(super) fn new(root: NewNode<K, V>, len: usize) -> Self {
        let filled = VarRef::new(Value { bits: u64::from(len > 0), kind: Kind::WORD }, &[]);
        Self { filled, counted: CountedRow::new([root.into_value()], len), types: PhantomData }
    }

    #[inline(always)]
    pub(super) fn set_filled(&self, tx: &mut Transaction, is_filled: bool) {
        let value = Value { bits: is_filled.into(), kind: Kind::WORD };
        // SAFETY: it is a word, and this is a handle.
        unsafe { tx.store(self.filled.ptr(), value, &mut Words::new()) }
    }

    #[inline(always)]
    pub(super) fn root(&self) -> Cell<'_, K, V> {
        // SAFETY: only a `Write` changes it.
        unsafe { Cell::new(&self.counted.cells()[0]) }
    }

    /// Finds the leaf in whose range `seek` falls, and shows `visit` the way there.
    #[inline(always)]
    pub(super) fn descend<'a>(
        &'a self,
        tx: &'a Transaction,
        seek: impl Seek<K>,
        visit: impl FnMut(Step<'a, K, V>),
    ) -> StmResult<Leaf<'a, K, V>> {
        if !tx.pass_flag(&self.filled)? {
            return Ok((self.root(), Run::NO_ENTRY));
        }
        Self::descend_from(tx, self.root(), Released::default(), seek, visit)
    }

    /// `descend`, from a child of the branch that was read as `parent`.
    #[inline(always)]
    pub(super) fn descend_from<'a>(
        tx: &'a Transaction,
        mut cell: Cell<'a, K, V>,
        mut parent: Released<'a>,
        seek: impl Seek<K>,
        mut visit: impl FnMut(Step<'a, K, V>),
    ) -> StmResult<Leaf<'a, K, V>> {
        loop {
            let branch = cell.get(tx)?;
            tx.check(parent)?;
            let node = branch.run();
            if node.is_leaf() {
                return Ok((cell, node));
            }
            parent = tx.release(cell.var());
            // Whatever has come this far is in the branch's range, so its first key is not looked at.
            let index = seek(node.keys.part(1..node.len()));
            visit(Step { cell, read: parent, branch, index });
            cell = node.child(index);
        }
    }

    /// Plans the writes that put `node` in `cell`, at the end of `path`, though it is too short or too long.
    #[inline(never)]
    pub(super) fn rebalance<'a>(
        tx: &'a Transaction,
        path: &mut Path<'a, K, V>,
        mut cell: Cell<'a, K, V>,
        mut node: NewNode<K, V>,
    ) -> StmResult<Vec<Write<K, V>>> {
        let mut writes = Vec::new();
        while !Self::fits(node.run(), false)
            && let Some(parent) = path.pop()
        {
            let (branch, index) = (parent.branch.run(), parent.index);
            tx.take_back(parent.read)?;
            // The children that `node` stands for.
            let mut own = index..index + 1;
            if node.run().len() < least::<K, V>(node.run().is_leaf()) {
                own = if own.end < branch.len() { index..index + 2 } else { index - 1..index + 1 };
                let run = |at| {
                    if at == index {
                        Ok(node.run())
                    } else {
                        branch.child(at).get(tx).map(Node::run)
                    }
                };
                node = NewNode::of(&[run(own.start)?, run(own.start + 1)?]);
                writes.push(branch.child(own.start + 1).to_hold(NewNode::NONE));
            }
            let (left, right) = Self::halve_if_long(node);
            let (right, first) = (right.map(NewNode::into_late_child), branch.child(own.start));
            cell = parent.cell;
            if path.is_empty() && own.len() == branch.len() && right.is_none() {
                // The root has only this child left, and takes its place.
                writes.push(first.to_hold(NewNode::NONE));
                node = left;
            } else {
                writes.push(first.to_hold(left));
                let right = right.as_ref().map_or(branch.part(0..0), |child| child.run());
                node = NewNode::of(&[
                    branch.part(0..own.start + 1),
                    right,
                    branch.part(own.end..branch.len()),
                ]);
            }
        }
        // Only the root can still be too long.
        writes.push(cell.to_hold(match Self::halve_if_long(node) {
            (node, None) => node,
            (left, Some(right)) => {
                NewNode::of(&[left.into_late_child().run(), right.into_late_child().run()])
            }
        }));
        Ok(writes)
    }

    #[inline(always)]
    pub(super) fn fits(node: Run<K, V>, is_root: bool) -> bool {
        let least = if is_root { 0 } else { least::<K, V>(node.is_leaf()) };
        (least..=most::<K, V>(node.is_leaf())).contains(&node.len())
    }

    fn halve_if_long(node: NewNode<K, V>) -> (NewNode<K, V>, Option<NewNode<K, V>>) {
        let (run, len) = (node.run(), node.run().len());
        if len <= most::<K, V>(run.is_leaf()) {
            return (node, None);
        }
        (NewNode::of(&[run.part(0..len / 2)]), Some(NewNode::of(&[run.part(len / 2..len)])))
    }

    pub(super) fn clear(&self, tx: &mut Transaction) {
        // First, so that it locks in the same order as a descent.
        self.set_filled(tx, false);
        // SAFETY: the root is alive.
        unsafe { self.root().to_hold(NewNode::NONE).apply(tx) };
        self.counted.reset(tx);
    }
}
