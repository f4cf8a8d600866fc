//! The trie's nodes, each in a box of just its size.
//!
//! ```text
//! a leaf:     destroy | len | hash, pair | hash, pair | ...
//! a branch:   destroy |  0  | variable | variable | ...        each is empty or holds a node
//! ```
//!
//! A branch is a `Row` whose first variable has given its room to the head. A box that only pointed to the row would
//! cost a cache miss for each level.

use super::entry::{Entry, Pair};
use crate::counted::CountedRow;
use crate::engine::{AnyBox, Destroy, EMPTY, Kind, Row, Value, Var, VarPtr, Words};
use crate::item::SLOT_ALIGN;
use crate::{StmResult, Transaction};
use std::alloc::Layout;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

pub(super) const BRANCH_BITS: u32 = 4;
const WIDTH: usize = 1 << BRANCH_BITS;

#[repr(C)]
struct Head {
    destroy: Destroy,
    len: usize,
}

type Invariant<K, V> = PhantomData<fn((K, V)) -> (K, V)>;

/// A node that is in no cell yet, or none.
pub(super) struct NewNode<K, V>(Option<AnyBox>, Invariant<K, V>);

pub(super) enum Node<'a, K, V> {
    Leaf(Leaf<'a, K, V>),
    Branch(Branch<'a, K, V>),
}

/// The entries of a leaf, or none for an empty cell.
pub(super) struct Leaf<'a, K, V> {
    next: NonNull<u8>,
    len: usize,
    borrow: PhantomData<&'a (K, V)>,
}

/// The cells of a branch, or of the root.
pub(super) struct Branch<'a, K, V>(&'a [Var], Invariant<K, V>);

pub(super) struct Root<K, V>(pub(super) CountedRow, Invariant<K, V>);

// SAFETY: as for `TVar`.
unsafe impl<K: Send + Sync, V: Send + Sync> Send for Root<K, V> {}
// SAFETY: as for `TVar`.
unsafe impl<K: Send + Sync, V: Send + Sync> Sync for Root<K, V> {}

/// One cell, by a pointer that borrows neither its branch nor the transaction through which that was found.
pub(super) struct Cell<K, V>(VarPtr, Invariant<K, V>);

/// Where a leaf's slots begin.
#[inline(always)]
fn slots(leaf: AnyBox) -> NonNull<u8> {
    NonNull::new(leaf.as_ptr().cast::<u8>().wrapping_add(SLOT_ALIGN)).expect("it is allocated")
}

#[inline(always)]
fn layout(slot_bytes: usize) -> Layout {
    const { assert!(size_of::<Head>() <= SLOT_ALIGN && size_of::<Head>() <= size_of::<Var>()) };
    Layout::from_size_align(SLOT_ALIGN + slot_bytes, SLOT_ALIGN).expect("its entries exist")
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> NewNode<K, V> {
    pub(super) const NONE: Self = Self(None, PhantomData);

    /// Makes a leaf of `len` entries from `old`, and of `new`.
    #[inline(always)]
    pub(super) fn leaf<'a>(
        len: usize,
        mut old: impl Iterator<Item = Entry<'a, K, V>>,
        new: Option<(u64, Pair<K, V>)>,
    ) -> Self {
        /// # Safety
        /// `node` came from `leaf`, and the caller owns it.
        unsafe fn destroy<K: 'static, V: 'static>(node: AnyBox) {
            // SAFETY: this undoes `leaf`.
            unsafe {
                let len = (*node.as_ptr().cast::<Head>()).len;
                let drop_entries = || Entry::<K, V>::drop_slots(slots(node), len);
                node.free_after(layout(len * Entry::<K, V>::slot().size()), drop_entries);
            }
        }

        let (total, step) = (len + usize::from(new.is_some()), Entry::<K, V>::slot().size());
        if total == 0 {
            return Self::NONE;
        }
        // SAFETY: the box has room for its head and so many slots, and is aligned for any.
        unsafe {
            let node = AnyBox::allocate(layout(total * step), destroy::<K, V>);
            (&raw mut (*node.as_ptr().cast::<Head>()).len).write(total);
            for index in 0..len {
                old.next().expect("there are so many").copy_to(slots(node).add(index * step));
            }
            if let Some((hash, pair)) = new {
                Entry::fill(slots(node).add(len * step), hash, pair);
            }
            Self(Some(node), PhantomData)
        }
    }

    pub(super) fn branch(children: [Self; WIDTH]) -> Self {
        /// # Safety
        /// `node` came from `branch`, and the caller owns it.
        unsafe fn destroy(node: AnyBox) {
            // SAFETY: this undoes `branch`, so that the row is whole again.
            unsafe {
                let first = NonNull::new_unchecked(node.as_ptr().cast::<Var>());
                first.write(Var::new(UNUSED));
                drop(Row::from_raw(NonNull::slice_from_raw_parts(first, 1 + WIDTH)));
            }
        }

        const UNUSED: Value = Value { bits: 0, kind: Kind::WORD };
        let row =
            Row::from_iter([UNUSED].into_iter().chain(children.map(Self::into_value))).into_raw();
        // SAFETY: the first variable is nobody's, and has room for the head.
        unsafe { row.cast().write(Head { destroy, len: 0 }) };
        Self(Some(AnyBox(row.cast::<Var>().as_ptr().expose_provenance())), PhantomData)
    }

    #[inline(always)]
    pub(super) fn get(&self) -> Node<'_, K, V> {
        // SAFETY: this owns the node.
        unsafe { Node::at(self.0) }
    }

    #[inline(always)]
    fn into_value(self) -> Value {
        Value {
            bits: ManuallyDrop::new(self).0.map_or(EMPTY, |node| node.0 as u64),
            kind: Kind::PROMPT,
        }
    }
}

impl<K, V> Drop for NewNode<K, V> {
    fn drop(&mut self) {
        // SAFETY: this owns the node.
        self.0.inspect(|node| unsafe { node.destroy() });
    }
}

impl<K, V> Node<'_, K, V> {
    /// # Safety
    /// It is from a `NewNode<K, V>`, and is not destroyed during the borrow.
    #[inline(always)]
    unsafe fn at(node: Option<AnyBox>) -> Self {
        let leaf = |next, len| Self::Leaf(Leaf { next, len, borrow: PhantomData });
        let Some(node) = node else { return leaf(NonNull::dangling(), 0) };
        // SAFETY: as the caller says, and the length tells the two kinds apart.
        unsafe {
            match (*node.as_ptr().cast::<Head>()).len {
                0 => Self::Branch(Branch(
                    std::slice::from_raw_parts(node.as_ptr().cast::<Var>().add(1), WIDTH),
                    PhantomData,
                )),
                len => leaf(slots(node), len),
            }
        }
    }
}

impl<K, V> Clone for Leaf<'_, K, V> {
    #[inline(always)]
    fn clone(&self) -> Self {
        Self { ..*self }
    }
}

impl<'a, K: 'static, V: 'static> Iterator for Leaf<'a, K, V> {
    type Item = Entry<'a, K, V>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        self.len = self.len.checked_sub(1)?;
        // SAFETY: a slot is left, in a leaf that is borrowed for `'a`.
        unsafe {
            let entry = Entry::in_slot(self.next);
            self.next = self.next.add(Entry::<K, V>::slot().size());
            Some(entry)
        }
    }

    #[inline(always)]
    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.len, Some(self.len))
    }
}

impl<K: 'static, V: 'static> ExactSizeIterator for Leaf<'_, K, V> {}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Root<K, V> {
    /// `len` is the number of entries under `children`.
    pub(super) fn new(children: impl IntoIterator<Item = NewNode<K, V>>, len: usize) -> Self {
        Self(CountedRow::new(children.into_iter().map(NewNode::into_value), len), PhantomData)
    }

    #[inline(always)]
    pub(super) fn cells(&self) -> Branch<'_, K, V> {
        Branch(self.0.cells(), PhantomData)
    }
}

impl<'a, K: Send + Sync + 'static, V: Send + Sync + 'static> Branch<'a, K, V> {
    #[inline(always)]
    pub(super) fn cell(&self, index: usize) -> Cell<K, V> {
        Cell(VarPtr::to(&self.0[index]), PhantomData)
    }

    /// Borrows a child, as [`Transaction::read_ref`] does.
    #[inline(always)]
    pub(super) fn get(&self, tx: &'a Transaction, index: usize) -> StmResult<Node<'a, K, V>> {
        // SAFETY: the cell is empty or holds such a node, which lives for `'a` as in `read_ref`.
        unsafe {
            let bits = tx.load(&self.0[index], Kind::PROMPT, &mut Words::new())?;
            Ok(Node::at(Value { bits, kind: Kind::PROMPT }.into_box()))
        }
    }
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Cell<K, V> {
    /// # Safety
    /// Its branch is alive, or `tx`'s present attempt has read the cell.
    #[inline(always)]
    pub(super) unsafe fn set(self, tx: &mut Transaction, node: NewNode<K, V>) {
        // SAFETY: as the caller says, and the cell is for such a node.
        unsafe { tx.store(self.0, node.into_value(), &mut Words::new()) }
    }
}
