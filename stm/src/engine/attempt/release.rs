//! Early release (Herlihy, Luchangco, Moir and Scherer, "Software Transactional Memory for Dynamic-Sized Data
//! Structures", 2003), for the way down a tree: a read leaves the log, and a later change no longer conflicts with it.
//!
//! Each step down checks that its parent is still unchanged, as in optimistic lock coupling (Leis, Scheibner, Kemper and
//! Neumann, "The ART of Practical Synchronization", 2016). Only an optimistic attempt releases anything. A locking one
//! needs its locks to keep the nodes alive, and a snapshot's may yet become one.

use super::transaction::{Mode, Transaction};
use crate::engine::variables::{Read, Var, VarPtr};
use crate::engine::waiting::Conflict;
use crate::{StmError, StmResult};
use std::marker::PhantomData;

/// A read that has left the log of the attempt that is borrowed for `'a`, or none.
#[derive(Clone, Copy, Default)]
pub(crate) struct Released<'a>(Option<Read>, PhantomData<&'a Transaction>);

impl Transaction {
    /// It must directly follow a load of `var` that has succeeded.
    #[inline(always)]
    pub(crate) fn release(&self, var: &Var) -> Released<'_> {
        let var = VarPtr::to(var);
        let is_logged = !self.log.may_have(var)
            || self.rare.mode == Mode::Optimistic && self.log.position(var).is_none();
        Released(is_logged.then(|| self.reads.forget_last()).flatten(), PhantomData)
    }

    /// Dooms the attempt if the variable has changed since it was read.
    #[inline(always)]
    pub(crate) fn check(&self, released: Released<'_>) -> StmResult<()> {
        // SAFETY: it was in the log of an announced attempt, which has not ended.
        if released.0.is_none_or(|read| unsafe { read.var.get() }.stamp().matches(read.stamp)) {
            return Ok(());
        }
        self.doom(Conflict::Data);
        Err(StmError::Failure)
    }

    /// Puts it back in the log, or dooms the attempt.
    pub(crate) fn take_back(&self, released: Released<'_>) -> StmResult<()> {
        released.0.inspect(|read| self.log_read(read.var, read.stamp));
        self.check(released)
    }
}
