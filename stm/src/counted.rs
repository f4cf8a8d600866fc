//! The variables that a map always has: its first cells, and its number of entries.
//!
//! Writers change that number by [additions](Transaction::add), which commute, so they do not conflict over it. It is the
//! sum of several *stripes*, so that threads seldom share a cache line for it either.

use crate::engine::{Kind, Row, Value, Var, VarPtr, Words};
use crate::{StmResult, Transaction};
use latchless::sync::tuned;

const STRIPES: usize = tuned(8, 2);
/// Variables for each stripe. All but the last only keep it a cache line away from the one before.
const STRIDE: usize = tuned(4, 1);

const ZERO: Value = Value { bits: 0, kind: Kind::WORD };

pub(crate) struct CountedRow(Row);

impl CountedRow {
    pub(crate) fn new(cells: impl IntoIterator<Item = Value>, count: usize) -> Self {
        let zeros = std::iter::repeat_n(ZERO, STRIPES * STRIDE - 1);
        Self(cells.into_iter().chain(zeros).chain([Value { bits: count as u64, ..ZERO }]).collect())
    }

    #[inline(always)]
    pub(crate) fn cells(&self) -> &[Var] {
        &self.0[..self.0.len() - STRIPES * STRIDE]
    }

    #[inline(always)]
    fn stripe(&self, index: usize) -> &Var {
        &self.0[self.0.len() - 1 - index * STRIDE]
    }

    pub(crate) fn count(&self, tx: &Transaction) -> StmResult<usize> {
        (0..STRIPES).try_fold(0usize, |sum, index| {
            // SAFETY: a stripe is a word.
            let part = unsafe { tx.load(self.stripe(index), Kind::WORD, &mut Words::new())? };
            Ok(sum.wrapping_add(part as usize))
        })
    }

    /// # Safety
    /// The present attempt has read or written one of the cells.
    #[inline(always)]
    pub(crate) unsafe fn add(&self, tx: &mut Transaction, amount: isize) {
        if amount != 0 {
            // SAFETY: a stripe is a word, in the row of that cell.
            unsafe { tx.add(VarPtr::to(self.stripe(tx.thread_index() % STRIPES)), amount as u64) }
        }
    }

    /// Sets the count to zero, with no read.
    pub(crate) fn reset(&self, tx: &mut Transaction) {
        for index in 0..STRIPES {
            // SAFETY: a stripe is a word, and this is its handle.
            unsafe { tx.store(VarPtr::to(self.stripe(index)), ZERO, &mut Words::new()) };
        }
    }
}
