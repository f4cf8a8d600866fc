//! What a transaction has asked to have done once it has committed.
#![cfg_attr(not(feature = "durable"), allow(dead_code))]

use super::journal::Log;
use super::transaction::Transaction;
use crate::probe::is_send;
use latchless::wait::contain;
use std::cell::RefCell;
use std::sync::Arc;

struct Action {
    run: Box<dyn FnOnce()>,
    /// Whether the closure's own type is `Send`.
    is_send: bool,
}

/// Actions that have been taken from their attempt. Dropping them undoes them.
pub(crate) struct Committed(Vec<Action>);

impl Committed {
    /// One action's panic costs no other its run, and is passed on afterwards.
    pub(crate) fn run(mut self) {
        let mut first_panic = None;
        for action in self.0.drain(..) {
            first_panic = first_panic.or(contain(action.run));
        }
        if let Some(panic) = first_panic {
            panic.resume();
        }
    }

    /// Gives them back if any must stay on this thread.
    pub(crate) fn into_portable(self: Box<Self>) -> Result<Portable, Box<Self>> {
        if self.0.iter().all(|it| it.is_send) { Ok(Portable(self)) } else { Err(self) }
    }
}

impl Drop for Committed {
    fn drop(&mut self) {
        for action in self.0.drain(..) {
            contain(|| drop(action));
        }
    }
}

/// Actions that may run on any thread.
pub(crate) struct Portable(Box<Committed>);

// SAFETY: `into_portable` has checked that each closure is `Send`.
unsafe impl Send for Portable {}
// SAFETY: nothing can be done with a shared reference to it.
unsafe impl Sync for Portable {}

impl Portable {
    pub(crate) fn run(self) {
        self.0.run();
    }
}

#[derive(Default)]
pub(crate) struct Actions {
    kept: Vec<Action>,
    /// Those of undone branches. They go after the attempt, since what they own may run a transaction.
    undone: Vec<Action>,
    /// Logs of which the attempt has seen commits, without being one of their own transactions. Each comes with the
    /// latest record that it has seen, or for a snapshot, can see.
    pub(crate) seen_logs: RefCell<Vec<(Arc<dyn Log>, u64)>>,
}

impl Actions {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.kept.len()
    }

    /// Undoes all but the first `len`.
    #[inline]
    pub(crate) fn roll_back(&mut self, len: usize) {
        if self.kept.len() > len {
            self.undone.extend(self.kept.drain(len..));
        }
    }

    #[inline]
    pub(crate) fn take(&mut self) -> Option<Self> {
        let len = self.kept.len() | self.undone.len() | self.seen_logs.get_mut().len();
        (len != 0).then(|| std::mem::take(self))
    }

    #[inline]
    pub(crate) fn wait_for_seen(&mut self) {
        for (log, record) in self.seen_logs.get_mut() {
            log.wait(*record);
        }
    }

    /// Follows the attempt, outside it.
    #[cold]
    pub(crate) fn settle(mut self, committed: bool, may_be_last: bool) {
        if may_be_last {
            self.wait_for_seen();
        }
        if !committed {
            self.roll_back(0);
        }
        drop(Committed(self.undone));
        Committed(self.kept).run();
    }
}

impl Transaction {
    /// Has `action` run exactly once if this transaction commits, and never if this attempt or branch is undone.
    ///
    /// Actions run in order, on this thread, before the call that ran the transaction returns. No lock is held by
    /// then, so they may do I/O, wait, and run transactions. Those of different threads may run in another order
    /// than their commits. If one panics, the commit stands, the others run, and the panic then passes on.
    /// In a durable store they follow the sync, so there an async or a submitted commit runs them later.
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
        self.use_rare();
        self.rare.actions.kept.push(Action { is_send: is_send(&action), run: Box::new(action) });
    }

    /// For a caller that runs the actions itself if the attempt commits. It must not drop them inside the attempt.
    /// They are boxed, so that having none costs one word.
    #[inline]
    pub(crate) fn take_actions(&mut self) -> Option<Box<Committed>> {
        let kept = &mut self.rare.actions.kept;
        (!kept.is_empty()).then(|| Box::new(Committed(std::mem::take(kept))))
    }
}
