//! The tree's nodes, each in a box of just its size. None changes once it is made.
//!
//! ```text
//! a leaf:     destroy | len, true  | key, key, ... | value, value, ...
//! a branch:   destroy | len, false | key, key, ... | child, child, ...      each a handle to a variable
//! ```
//!
//! A branch has a key for each child, and not only between two, so both kinds are split and merged in the same way.

use crate::engine::{AnyBox, Destroy, EMPTY, Kind, Value, Var, VarPtr, VarRef, Words};
use crate::item::{Item, Items, SLOT_ALIGN, slot};
use crate::{StmResult, Transaction};
use latchless::sync::prefetch_for_read;
use std::alloc::Layout;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::Range;
use std::ptr::NonNull;
use std::slice;

/// Cache lines of a node.
const TYPICAL_LINES: usize = 7;

#[repr(C, align(16))]
struct Head {
    destroy: Destroy,
    len: u32,
    is_leaf: bool,
}

pub(super) type Invariant<K, V> = PhantomData<fn((K, V)) -> (K, V)>;

/// A borrowed node, in one word.
pub(super) struct Node<'a, K, V>(Option<AnyBox>, PhantomData<Run<'a, K, V>>);

/// All or a part of a node.
pub(super) struct Run<'a, K, V> {
    pub(super) keys: Items<'a, K>,
    /// As many as the keys.
    below: Below<'a, V>,
}

enum Below<'a, V> {
    Values(Items<'a, V>),
    /// Each is a `Cell<K, V>`.
    Children(&'a [VarRef]),
}

/// A variable that holds a node, or none for an empty leaf.
pub(super) struct Cell<'a, K, V>(&'a Var, Invariant<K, V>);

/// A node that is in no cell yet, or none.
pub(super) struct NewNode<K, V>(Option<AnyBox>, Invariant<K, V>);

/// A new cell, and its node's first key.
pub(super) struct Child<K, V> {
    key: Item<K>,
    cell: VarRef,
    types: Invariant<K, V>,
}

/// A node for a cell. It borrows neither the cell's parent, nor the transaction through which that was found.
pub(super) struct Write<K, V>(VarPtr, NewNode<K, V>);

macro_rules! copy {
    ($($name:ident<$($param:ident),*>),*) => {$(
        impl<$($param),*> Clone for $name<'_, $($param),*> {
            #[inline(always)]
            fn clone(&self) -> Self {
                *self
            }
        }

        impl<$($param),*> Copy for $name<'_, $($param),*> {}
    )*};
}

copy!(Node<K, V>, Run<K, V>, Below<V>, Cell<K, V>);

/// A node's layout, and where its values or children begin. Its keys follow its head.
#[inline(always)]
fn layout<K: 'static, V: 'static>(len: usize, is_leaf: bool) -> (Layout, usize) {
    const { assert!(align_of::<Head>() == SLOT_ALIGN) };
    let below = if is_leaf { slot::<V>() } else { Layout::new::<VarRef>() };
    let offset = (size_of::<Head>() + len * slot::<K>().size()).next_multiple_of(below.align());
    (Layout::from_size_align(offset + len * below.size(), SLOT_ALIGN).expect("it is small"), offset)
}

impl<'a, K: 'static, V: 'static> Node<'a, K, V> {
    #[inline(always)]
    pub(super) fn run(self) -> Run<'a, K, V> {
        // SAFETY: `Cell::get` has borrowed it for `'a`.
        unsafe { Run::at(self.0) }
    }
}

impl<'a, K: 'static, V: 'static> Run<'a, K, V> {
    pub(super) const NO_ENTRY: Self = Self { keys: Items::NONE, below: Below::Values(Items::NONE) };

    #[inline(always)]
    pub(super) fn entries(keys: Items<'a, K>, values: Items<'a, V>) -> Self {
        assert!(keys.len() == values.len());
        Self { keys, below: Below::Values(values) }
    }

    /// # Safety
    /// It is from a `NewNode<K, V>`, and is not destroyed during `'a`.
    #[inline(always)]
    unsafe fn at(node: Option<AnyBox>) -> Self {
        let Some(node) = node else { return Self::NO_ENTRY };
        // SAFETY: this undoes `NewNode::of`.
        unsafe {
            let start = NonNull::new_unchecked(node.as_ptr().cast::<u8>());
            let Head { len, is_leaf, .. } = *start.cast().as_ref();
            let len = len as usize;
            let below = if is_leaf {
                Below::Values(Items::at(start.add(layout::<K, V>(len, true).1), len))
            } else {
                let first = start.add(layout::<K, V>(len, false).1);
                Below::Children(slice::from_raw_parts(first.cast().as_ptr(), len))
            };
            Self { keys: Items::at(start.add(size_of::<Head>()), len), below }
        }
    }

    #[inline(always)]
    pub(super) fn len(self) -> usize {
        self.keys.len()
    }

    #[inline(always)]
    pub(super) fn is_leaf(self) -> bool {
        matches!(self.below, Below::Values(_))
    }

    #[inline(always)]
    pub(super) fn part(self, range: Range<usize>) -> Self {
        let below = match self.below {
            Below::Values(values) => Below::Values(values.part(range.clone())),
            Below::Children(children) => Below::Children(&children[range.clone()]),
        };
        Self { keys: self.keys.part(range), below }
    }

    #[inline(always)]
    pub(super) fn values(self) -> Items<'a, V> {
        let Below::Values(values) = self.below else { unreachable!("only a leaf has values") };
        values
    }

    #[inline(always)]
    pub(super) fn entry(self, index: usize) -> (&'a K, &'a V) {
        (self.keys.get(index), self.values().get(index))
    }

    #[inline(always)]
    pub(super) fn child(self, index: usize) -> Cell<'a, K, V> {
        let Below::Children(cells) = self.below else { unreachable!("only a branch has children") };
        Cell(&cells[index], PhantomData)
    }
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> NewNode<K, V> {
    pub(super) const NONE: Self = Self(None, PhantomData);

    /// Joins runs that are all of leaves, or all of branches.
    #[inline(always)]
    pub(super) fn of(runs: &[Run<K, V>]) -> Self {
        /// # Safety
        /// `node` came from `of`, and the caller owns it.
        unsafe fn destroy<K: 'static, V: 'static>(node: AnyBox) {
            // SAFETY: this undoes `of`. A handle has no state of its own, so a copy can be dropped in its place.
            unsafe {
                let run = Run::<K, V>::at(Some(node));
                node.free_after(layout::<K, V>(run.len(), run.is_leaf()).0, || {
                    run.keys.drop_all();
                    match run.below {
                        Below::Values(values) => values.drop_all(),
                        Below::Children(cells) => {
                            cells.iter().for_each(|cell| drop(std::ptr::read(cell)))
                        }
                    }
                });
            }
        }

        let (len, is_leaf) = (runs.iter().map(|run| run.len()).sum(), runs[0].is_leaf());
        assert!(runs.iter().all(|run| run.is_leaf() == is_leaf));
        if len == 0 {
            return Self::NONE;
        }
        let (layout, offset) = layout::<K, V>(len, is_leaf);
        let len = u32::try_from(len).expect("a node is small");
        // SAFETY: the box has room for its head and all the runs, and is aligned for any slot.
        unsafe {
            let node = AnyBox::allocate(layout, destroy::<K, V>);
            let start = NonNull::new_unchecked(node.as_ptr().cast::<u8>());
            start.cast().write(Head { destroy: destroy::<K, V>, len, is_leaf });
            let (mut key, mut below) = (start.add(size_of::<Head>()), start.add(offset));
            for run in runs {
                key = run.keys.clone_to(key);
                below = match run.below {
                    Below::Values(values) => values.clone_to(below),
                    Below::Children(cells) => cells.iter().fold(below, |to, cell| {
                        to.cast().write(cell.clone());
                        to.add(size_of::<VarRef>())
                    }),
                };
            }
            Self(Some(node), PhantomData)
        }
    }

    #[inline(always)]
    pub(super) fn run(&self) -> Run<'_, K, V> {
        // SAFETY: this owns the node.
        unsafe { Run::at(self.0) }
    }

    #[inline(always)]
    pub(super) fn into_value(self) -> Value {
        let bits = ManuallyDrop::new(self).0.map_or(EMPTY, |node| node.0 as u64);
        Value { bits, kind: Kind::PROMPT }
    }

    /// It must not be empty.
    pub(super) fn into_child(self) -> Child<K, V> {
        let key = self.run().keys.item(0);
        Child { key, cell: VarRef::new(self.into_value(), &[]), types: PhantomData }
    }

    /// `into_child`, for a cell that only a later commit can make reachable.
    pub(super) fn into_late_child(self) -> Child<K, V> {
        let child = self.into_child();
        child.cell.hide_from_snapshots();
        child
    }
}

impl<K, V> Drop for NewNode<K, V> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this owns the node.
        self.0.inspect(|node| unsafe { node.destroy() });
    }
}

impl<K: 'static, V: 'static> Child<K, V> {
    pub(super) fn run(&self) -> Run<'_, K, V> {
        Run { keys: self.key.as_items(), below: Below::Children(slice::from_ref(&self.cell)) }
    }
}

impl<'a, K: Send + Sync + 'static, V: Send + Sync + 'static> Cell<'a, K, V> {
    /// # Safety
    /// `var` only ever holds the value of a `NewNode<K, V>`.
    #[inline(always)]
    pub(super) unsafe fn new(var: &'a Var) -> Self {
        Self(var, PhantomData)
    }

    #[inline(always)]
    pub(super) fn var(self) -> &'a Var {
        self.0
    }

    /// Borrows the node, as [`Transaction::read_ref`] does.
    #[inline(always)]
    pub(super) fn get(self, tx: &'a Transaction) -> StmResult<Node<'a, K, V>> {
        // SAFETY: the cell is empty or holds such a node, which lives for `'a` as in `read_ref`.
        let bits = unsafe { tx.load(self.0, Kind::PROMPT, &mut Words::new())? };
        // A binary search would wait for these lines one after another.
        (1..TYPICAL_LINES)
            .for_each(|line| prefetch_for_read((bits as usize).wrapping_add(64 * line)));
        Ok(Node(Value { bits, kind: Kind::PROMPT }.into_box(), PhantomData))
    }

    #[inline(always)]
    pub(super) fn to_hold(self, node: NewNode<K, V>) -> Write<K, V> {
        Write(VarPtr::to(self.0), node)
    }
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Write<K, V> {
    /// # Safety
    /// The cell is alive, or `tx`'s present attempt has read it.
    #[inline(always)]
    pub(super) unsafe fn apply(self, tx: &mut Transaction) {
        // SAFETY: as the caller says, and the cell is for such a node.
        unsafe { tx.store(self.0, self.1.into_value(), &mut Words::new()) }
    }
}
