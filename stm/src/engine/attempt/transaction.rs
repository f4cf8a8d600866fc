//! The state of one attempt, which its thread's next attempt reuses.

use super::actions::Actions;
use super::homes::Homes;
use super::journal::Journal;
use super::read_log::ReadLog;
use super::write_log::WriteLog;
use crate::engine::reclaim::Local;
use crate::engine::snapshots::{Ring, Snapshot};
use crate::engine::variables::stamp::{TICK, WATCHED};
use crate::engine::variables::{Kind, Read, Value, VarPtr};
use crate::engine::waiting::{Conflict, Gate, Locks, Wait};
use rustc_hash::FxHashMap;
use std::cell::{Cell, RefCell};
use std::fmt;
use std::rc::Rc;

/// How an attempt keeps its view consistent.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Mode {
    /// It checks its reads.
    #[default]
    Optimistic,
    /// It holds what it touches.
    Locking,
    /// It reads old versions, and logs them. At its first write it goes over to `Locking`.
    Snapshot(Snapshot),
    /// It is no attempt but a `View`, which reads old versions and cannot write.
    View(Snapshot),
}

// What the end of an attempt has to see to, beyond the two logs.
/// The attempt has used `Rare`, or has made a log grow.
const RARE: u8 = 1;
/// It may load boxes. In the optimistic mode, that is because it has pinned.
const PINNED: u8 = 2;
/// It has written a box, or an addition.
const BOXES: u8 = 4;
/// It has written a value with a tail. Only the commit has to see to that.
const TAILS: u8 = 8;

/// A running transaction, which [`atomically`](crate::atomically) lends to its closure.
///
/// Everything read through it was true at one instant, and its writes stay private until it commits.
///
/// ```
/// use latchless_stm::{StmResult, TVar, Transaction, atomically};
///
/// fn swap(tx: &mut Transaction, a: &TVar<u8>, b: &TVar<u8>) -> StmResult<()> {
///     let (x, y) = (tx.read(a)?, tx.read(b)?);
///     tx.write(a, y)?;
///     tx.write(b, x)
/// }
///
/// let (a, b) = (TVar::new(1), TVar::new(2));
/// atomically(|tx| swap(tx, &a, &b));
/// assert_eq!((a.read_atomic(), b.read_atomic()), (2, 1));
/// ```
///
/// It cannot leave its thread:
///
/// ```compile_fail,E0277
/// # use latchless_stm::*;
/// let var = TVar::new(0);
/// atomically(|tx| std::thread::scope(|s| s.spawn(|| var.read(tx)).join().unwrap()));
/// ```
// Invariant: every `VarPtr` in the logs is valid until the attempt ends. Either the thread has announced the attempt,
// or the attempt holds that variable or another of its row, which keeps it from being freed. The logs are emptied at the end, or else never
// used again. A view's logs stay empty.
#[repr(C)] // So that the hot fields come first, together.
pub struct Transaction {
    /// A stamp below this needs no check. It is the first after a time that the clock has shown, and carries over
    /// between attempts, so that starting one does not touch the clock.
    pub(super) limit: Cell<u64>,
    /// Reads that have been checked again since the limit last rose.
    pub(super) checked: Cell<usize>,
    pub(super) reads: ReadLog,
    pub(super) log: WriteLog,
    /// The flags above.
    uses: Cell<u8>,
    pub(crate) local: Rc<Local>,
    pub(crate) rare: Rare,
}

// A panic commits nothing.
impl std::panic::UnwindSafe for Transaction {}

/// What a short transaction that commits at once never touches. Whoever changes it calls `use_rare`.
#[derive(Default)]
pub(crate) struct Rare {
    pub(crate) mode: Mode,
    /// An access has failed, so the attempt is re-run whatever the closure makes of that.
    pub(crate) doomed: Cell<Option<Conflict>>,
    /// Whether a variable that the commit has locked may have waiters.
    pub(super) may_be_watched: bool,
    /// Whether overwritten values wait for the end of the attempt, however many there are.
    pub(crate) keeps_discarded: bool,
    /// Whether the values written go back to the closure if the attempt fails.
    pub(super) borrows_values: bool,
    pub(super) homes: RefCell<Homes>,
    /// The gates that it has found closed, each with the read of its supply.
    pub(super) gates: RefCell<Vec<(Gate<VarPtr>, Read)>>,
    /// For a long attempt: by a gate's supply, a count that it has read there.
    pub(super) supplies: RefCell<FxHashMap<VarPtr, u64>>,
    /// The variables that a locking attempt has added to, and holds only once its closure has returned.
    pub(super) unheld: Vec<VarPtr>,
    /// They are taken out before `reset`.
    pub(crate) actions: Actions,
    pub(crate) journal: Journal,
    /// Shared, so that a `process::exit` in the closure can release them.
    pub(crate) locks: Rc<RefCell<Locks>>,
    pub(super) ring: Ring,
}

impl Transaction {
    pub(crate) fn new(local: Rc<Local>) -> Self {
        Self {
            limit: Cell::new(TICK),
            checked: Cell::new(0),
            reads: ReadLog::default(),
            log: WriteLog::default(),
            uses: Cell::new(0),
            local,
            rare: Rare::default(),
        }
    }

    #[inline(always)]
    pub(super) fn use_rare(&self) {
        self.uses.update(|uses| uses | RARE);
    }

    /// Whether emptying the two logs is all that its end takes.
    #[inline(always)]
    pub(crate) fn is_simple(&self) -> bool {
        self.uses.get() & !TAILS == 0
    }

    #[inline(always)]
    pub(crate) fn has_used_rare(&self) -> bool {
        self.uses.get() & RARE != 0
    }

    #[inline(always)]
    pub(super) fn note_write(&self, kind: Kind) {
        if kind.needs_old() || kind.tail_len() > 0 {
            self.uses.update(|uses| uses | if kind.needs_old() { BOXES } else { TAILS });
        }
    }

    /// Whether it is simple, and each value that it has written is one word.
    #[inline(always)]
    pub(super) fn has_only_words(&self) -> bool {
        self.uses.get() == 0
    }

    /// Comes before the load of a box.
    #[inline(always)]
    pub(super) fn pin(&self) {
        if self.uses.get() & PINNED == 0 {
            self.pin_now();
        }
    }

    #[inline(never)]
    fn pin_now(&self) {
        self.local.pins.pin();
        self.uses.update(|uses| uses | PINNED);
    }

    /// Leaves the optimistic mode, for one in which nothing that it reads can be dropped, so it needs no pin.
    pub(crate) fn switch_to(&mut self, mode: Mode) {
        self.rare.mode = mode;
        self.uses.set(u8::MAX);
        self.log.fill_filter();
    }

    pub(crate) fn keep_discarded(&mut self) {
        self.use_rare();
        self.rare.keeps_discarded = true;
    }

    pub(crate) fn has_writes(&self) -> bool {
        !self.log.writes.is_empty()
    }

    /// Whether a commit of another transaction could end a `retry` of this one.
    #[cfg(feature = "durable")]
    pub(crate) fn has_read(&self) -> bool {
        self.reads.len() > 0 || self.log.reads().next().is_some()
    }

    /// Follows a `retry`.
    pub(crate) fn watch_reads(&mut self, wait: &mut Wait) {
        let reads =
            self.reads.iter().filter(|read| read.stamp.has(WATCHED)).chain(self.log.reads());
        // SAFETY: by the invariant, the attempt has not ended.
        unsafe { wait.for_change(reads, self.rare.gates.get_mut()) }
    }

    /// `reset`, if `is_simple`.
    #[inline(always)]
    pub(crate) fn reset_simple(&mut self) {
        self.uses.set(0);
        self.reads.clear();
        self.log.clear_simple();
    }

    /// Empties the logs for the next attempt, makes garbage of their values, and unpins.
    ///
    /// # Safety
    /// `committed` says whether this attempt's `commit` succeeded.
    #[inline(always)]
    pub(crate) unsafe fn reset(&mut self, committed: bool) {
        let (local, rare, uses) = (&*self.local, &mut self.rare, self.uses.get());
        // SAFETY: the log owns each value that it has not borrowed. A committed one has replaced a value, which others may
        // still be reading. No other thread has seen the rest.
        unsafe {
            if committed {
                local.retire(self.log.values())
            } else if !rare.borrows_values {
                local.discard(self.log.values().filter_map(Value::into_box))
            }
            if uses & RARE != 0 {
                self.log.clear(|unused| local.discard([unused]));
                self.reads.clear();
                self.reads.shrink();
            }
        }
        if uses & PINNED != 0 && (uses & RARE == 0 || rare.mode == Mode::Optimistic) {
            local.pins.unpin();
        }
        if uses & RARE != 0 {
            if let Mode::Snapshot(snapshot) = rare.mode {
                // SAFETY: every borrow of a value has borrowed the transaction, and the mode is reset here.
                unsafe { snapshot.end(local) };
            }
            rare.reset();
        }
        self.reset_simple();
    }
}

impl Rare {
    #[inline]
    fn reset(&mut self) {
        self.mode = Mode::Optimistic;
        (self.may_be_watched, self.keeps_discarded, self.borrows_values) = (false, false, false);
        self.homes.get_mut().clear();
        self.gates.get_mut().clear();
        self.unheld.clear();
        if !self.supplies.get_mut().is_empty() {
            self.supplies.take();
        }
        self.journal.clear();
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let reads = self.reads.len() + self.log.reads().count();
        f.debug_struct("Transaction")
            .field("reads", &reads)
            .field("writes", &self.log.writes.len())
            .finish_non_exhaustive()
    }
}
