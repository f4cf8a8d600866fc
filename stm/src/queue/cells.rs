//! A row of variables in one allocation, of which a queue is built.

use crate::engine::{EMPTY, Kind, Row, Value, Var, VarPtr, Words};
use crate::{StmResult, Transaction};
use std::marker::PhantomData;

/// The only handle to some variables, each of which holds a `T` or is empty.
///
/// A cell for a primitive has no room to say that it is empty, and holds zero instead.
pub(super) struct Cells<T> {
    vars: Row,
    value: PhantomData<fn(T) -> T>,
}

// SAFETY: as for `TVar`.
unsafe impl<T: Send + Sync> Send for Cells<T> {}
// SAFETY: as for `TVar`.
unsafe impl<T: Send + Sync> Sync for Cells<T> {}

/// One cell, by a pointer that borrows neither the row nor the transaction through which that was found.
pub(super) struct CellPtr<T>(VarPtr, PhantomData<fn(T) -> T>);

impl<T: Send + Sync + 'static> Cells<T> {
    pub(super) fn empty(len: usize) -> Self {
        Self { vars: (0..len).map(|_| empty::<T>()).collect(), value: PhantomData }
    }

    /// For a segment that a transaction adds.
    pub(super) fn hide_from_snapshots(&self) {
        self.vars.iter().for_each(Var::hide_from_snapshots);
    }

    /// Fills the first cells from `values`, for as long as that lasts, and says how many.
    pub(super) fn starting_with(len: usize, values: &mut impl Iterator<Item = T>) -> (Self, usize) {
        let cells = Self::empty(len);
        let mut filled = 0;
        while filled < len
            && let Some(value) = values.next()
        {
            // Nobody else has the row yet. It owns each value at once, in case `next` panics.
            cells.var(filled).store(pack(value).bits);
            filled += 1;
        }
        (cells, filled)
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.vars.len()
    }

    #[inline]
    fn var(&self, index: usize) -> &Var {
        &self.vars[index]
    }

    #[inline]
    pub(super) fn ptr(&self, index: usize) -> CellPtr<T> {
        CellPtr(VarPtr::to(self.var(index)), PhantomData)
    }

    /// Borrows a cell's value, as [`Transaction::read_ref`] does.
    #[inline(always)]
    pub(super) fn get<'a>(&'a self, tx: &'a Transaction, index: usize) -> StmResult<Option<&'a T>> {
        let (kind, words) = (Kind::in_row::<T>(), &mut Words::new());
        // SAFETY: the cell holds a `T`, which lives for `'a` as in `read_ref`.
        unsafe {
            let bits = tx.load(self.var(index), kind, words)?;
            Ok((!kind.is_boxed() || bits != EMPTY).then(|| tx.borrow(bits, kind, words)))
        }
    }
}

impl<T: Send + Sync + 'static> CellPtr<T> {
    /// # Safety
    /// The row still has its handle, or `tx`'s present attempt has read the cell.
    #[inline]
    pub(super) unsafe fn set(self, tx: &mut Transaction, value: T) {
        let words = &mut Words::new();
        // SAFETY: as the caller says, and the cell is for a `T`.
        unsafe { tx.store(self.0, words.pack(value, Kind::in_row::<T>()), words) }
    }

    /// Empties the cell, if it has anything to drop.
    ///
    /// # Safety
    /// As for `set`.
    #[inline]
    pub(super) unsafe fn clear(self, tx: &mut Transaction) {
        if Kind::in_row::<T>().is_boxed() {
            // SAFETY: as in `set`, and a cell may be empty.
            unsafe { tx.store(self.0, empty::<T>(), &mut Words::new()) }
        }
    }
}

#[inline]
fn empty<T: 'static>() -> Value {
    Value { bits: EMPTY, kind: Kind::in_row::<T>() }
}

#[inline]
fn pack<T: Send + Sync + 'static>(value: T) -> Value {
    // SAFETY: it is a kind of `T`'s.
    unsafe { Words::new().pack(value, Kind::in_row::<T>()) }
}
