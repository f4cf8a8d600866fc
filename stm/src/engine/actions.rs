//! What a transaction has asked to have done once it has committed.

use super::Transaction;
use super::journal::Log;
use super::panics::contain;
use std::cell::RefCell;
use std::sync::Arc;

type Action = Box<dyn FnOnce()>;

#[derive(Default)]
pub(super) struct Actions {
    kept: Vec<Action>,
    /// Those of undone branches. They go after the attempt, since what they own may run a transaction.
    undone: Vec<Action>,
    /// Logs of which the attempt has seen commits, without being one of their own transactions.
    pub(super) seen_logs: RefCell<Vec<Arc<dyn Log>>>,
    /// The log that must have stored the commit, for the actions to run.
    pub(super) own_log: Option<Arc<dyn Log>>,
}

// A panic commits nothing, and so runs none of them.
impl std::panic::UnwindSafe for Actions {}

impl Actions {
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.kept.len()
    }

    /// Undoes all but the first `len`.
    #[inline]
    pub(super) fn roll_back(&mut self, len: usize) {
        if self.kept.len() > len {
            self.undone.extend(self.kept.drain(len..));
        }
    }

    #[inline]
    pub(super) fn take(&mut self) -> Option<Self> {
        let len = self.kept.len() | self.undone.len() | self.seen_logs.get_mut().len();
        (len != 0).then(|| std::mem::take(self))
    }

    /// Follows the attempt, outside it. One action's panic costs no other its run, and is passed on afterwards.
    #[cold]
    pub(super) fn settle(mut self, committed: bool, may_be_last: bool) {
        if may_be_last {
            for log in self.seen_logs.get_mut() {
                log.wait();
            }
        }
        if !(committed && self.own_log.as_ref().is_none_or(|log| log.wait())) {
            self.roll_back(0);
        }
        for action in self.undone {
            contain(|| drop(action));
        }
        let mut first_panic = None;
        for action in self.kept {
            first_panic = first_panic.or(contain(action));
        }
        if let Some(panic) = first_panic {
            panic.resume();
        }
    }
}

impl Transaction {
    /// Has `action` run exactly once if this transaction commits, and never if this attempt or branch is undone.
    ///
    /// Actions run in order, on this thread, before the call that ran the transaction returns. No lock is held by
    /// then, so they may do I/O, wait, and run transactions. Those of different threads may run in another order
    /// than their commits. If one panics, the commit stands, the others run, and the panic then passes on.
    ///
    /// ```
    /// use latchless_stm::{TVar, atomically};
    ///
    /// let (stock, (sender, receipts)) = (TVar::new(3), std::sync::mpsc::channel());
    /// atomically(|tx| {
    ///     let left = stock.read(tx)? - 1;
    ///     let sender = sender.clone();
    ///     tx.after_commit(move || sender.send(left).unwrap());
    ///     stock.write(tx, left)
    /// });
    /// assert!(receipts.try_iter().eq([2]));
    /// ```
    ///
    /// It outlives the closure, and so must own what it uses:
    ///
    /// ```compile_fail,E0373
    /// latchless_stm::atomically(|tx| {
    ///     let text = String::new();
    ///     Ok(tx.after_commit(|| println!("{text}")))
    /// });
    /// ```
    pub fn after_commit(&mut self, action: impl FnOnce() + 'static) {
        self.is_plain.set(false);
        self.actions.kept.push(Box::new(action));
    }
}
