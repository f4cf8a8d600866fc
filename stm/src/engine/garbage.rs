//! Frees variables and values, by epochs where another attempt may still see them.
//!
//! A thread fills a batch and queues it with a flag, which the collector sets once every attempt
//! then running has ended. The collector is private and only sets flags, so a user's destructor runs
//! in one place: `Bin::destroy`, outside any transaction. That is a loop, so a chain of variables of
//! any length drops on a small stack.
//!
//! A busy thread destroys its own garbage, as fast as it makes more and no faster. Freeing a whole
//! batch at once overflows the allocator's per-thread cache, which slows two threads badly
//! (Kim, Brown and Singh, "Are Your Epochs Too Epic? Batch Free Can Be Harmful", 2024). A thread
//! that waits or exits leaves its batches to the others.

use super::Value;
use super::panics::{Panic, contain};
use super::var::VarPtr;
use crossbeam_epoch::{Collector, Guard, LocalHandle};
use latchless::sync::Ordering::{Acquire, Relaxed, Release};
use latchless::sync::{
    self, AtomicBool, AtomicUsize, Mutex, MutexGuard, global, lazy_global, tuned,
};
use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::sync::{Arc, PoisonError};

/// Garbage in a full batch, which shares the cost of one visit to the collector.
const BATCH: usize = 128;
/// Batches that a busy thread may have queued before it stops pacing itself.
const BACKLOG: usize = 6;
/// How often a thread yields as its backlog grows. Few, in case yielding does not help.
const YIELDS: usize = 16;
/// Attempts between two looks at the garbage that pacing does not reach.
const PERIOD: usize = 256;

/// An owned box or variable, as its exposed address; a variable's has the low bit set. Zero is nothing.
pub(super) struct Garbage(usize);

impl Garbage {
    #[inline]
    pub(super) fn value(value: Value) -> Self {
        Self(value.bits as usize)
    }

    pub(super) fn var(var: VarPtr) -> Self {
        Self(var.expose() | 1)
    }

    /// # Safety
    /// It is in no log, and not borrowed.
    #[inline]
    unsafe fn destroy(self) {
        // SAFETY: this undoes the constructor, and the caller says that nothing else uses it.
        unsafe {
            match self.0 % 2 {
                0 => Value { bits: self.0 as u64, boxed: true }.destroy(),
                _ => VarPtr::free(self.0 - 1).destroy(),
            }
        }
    }
}

struct Batch {
    garbage: Vec<Garbage>,
    /// Set with `Release` and read with `Acquire`, which passes on the collector's knowledge that
    /// the attempts that could see the garbage have ended.
    ripe: Arc<AtomicBool>,
}

/// The batches of threads that are waiting or gone.
struct Orphans {
    batches: Mutex<VecDeque<Batch>>,
    /// Written under the lock. Relaxed: it only spares readers the lock.
    any: AtomicBool,
    /// Batches and farewells of any thread that have ripened. Relaxed: it only tells `collect` when to stop.
    ripened: AtomicUsize,
}

impl Orphans {
    fn lock(&self, leaves_any: bool) -> MutexGuard<'_, VecDeque<Batch>> {
        let batches = self.batches.lock().unwrap_or_else(PoisonError::into_inner);
        self.any.store(leaves_any, Relaxed);
        batches
    }
}

global! {
    fn orphans() -> &Orphans = Orphans {
        batches: Mutex::new(VecDeque::new()),
        any: AtomicBool::new(false),
        ripened: AtomicUsize::new(0),
    };
}

lazy_global! {
    fn collector() -> &Collector = Collector::new();
}

/// One thread's garbage.
pub(super) struct Bin {
    epochs: LocalHandle,
    orphans: &'static Orphans,
    /// The batch being filled.
    retired: RefCell<Vec<Garbage>>,
    /// Oldest first.
    queued: RefCell<VecDeque<Batch>>,
    /// What no other thread has seen.
    unreachable: RefCell<Vec<Garbage>>,
    /// Garbage made since the last `tidy`.
    debt: Cell<usize>,
    /// Whether a batch has filled up in this period.
    is_busy: Cell<bool>,
    /// Calls of `tidy` left in this period. It starts at zero, so that threads which live only
    /// briefly also do their share.
    countdown: Cell<usize>,
    destroying: Cell<bool>,
}

impl Bin {
    pub(super) fn new() -> Self {
        Self {
            epochs: collector().register(),
            orphans: orphans(),
            retired: RefCell::default(),
            queued: RefCell::default(),
            unreachable: RefCell::default(),
            debt: Cell::new(0),
            is_busy: Cell::new(false),
            countdown: Cell::new(tuned(0, PERIOD)),
            destroying: Cell::new(false),
        }
    }

    #[inline]
    pub(super) fn pin(&self) -> Guard {
        self.epochs.pin()
    }

    /// # Safety
    /// The caller owns `garbage`, and a thread that is pinned from now on cannot reach it.
    #[inline]
    pub(super) unsafe fn retire(&self, garbage: Garbage) {
        self.retired.borrow_mut().push(garbage);
        self.debt.update(|debt| debt + 1);
    }

    /// # Safety
    /// The caller owns `value`, and nothing borrows it.
    pub(super) unsafe fn discard(&self, value: Value) {
        if value.needs_destroying() {
            self.unreachable.borrow_mut().push(Garbage::value(value));
            self.debt.update(|debt| debt + 1);
        }
    }

    /// Follows an attempt.
    ///
    /// A destructor's panic stops here, reported only by the panic hook: the value may be another
    /// thread's, and this thread's transaction may have committed.
    #[inline]
    pub(super) fn tidy(&self) {
        if self.destroying.get() {
            return;
        }
        let left = self.countdown.replace(self.countdown.get().wrapping_sub(1));
        if left == 0 {
            self.end_period();
        } else if self.debt.get() > 0 {
            self.pay_debt();
        }
    }

    /// Follows the drop of a last handle, and passes on a panic of that variable's destructor.
    pub(super) fn tidy_after_drop(&self) {
        let own_panic = self.destroy(0);
        self.tidy();
        if let Some(panic) = own_panic.filter(|_| !std::thread::panicking()) {
            panic.resume();
        }
    }

    #[inline(never)]
    fn pay_debt(&self) {
        if self.retired.borrow().len() >= BATCH {
            self.is_busy.set(true);
            self.queue_batch();
            // With more threads than cores, one that was preempted while pinned is holding all
            // garbage back. Let it run, while this one is not pinned.
            if (BACKLOG..BACKLOG + YIELDS).contains(&self.queued.borrow().len()) {
                sync::yield_now();
            }
        }
        let (debt, queued) = (self.debt.take(), self.queued.borrow());
        // A value may hold any number of variables, so pacing alone may never catch up.
        let has_burst = queued.front().is_some_and(|batch| batch.garbage.len() > 2 * BATCH);
        let most = match queued.len().div_ceil(BACKLOG) {
            0 | 1 if !has_burst => debt,
            2 if !has_burst => 2 * debt,
            _ => usize::MAX,
        };
        drop(queued);
        self.destroy(most);
    }

    #[cold]
    fn end_period(&self) {
        self.countdown.set(PERIOD);
        let adopted = self.adopt_orphans();
        if self.is_busy.take() && !adopted {
            self.pay_debt();
        } else {
            self.queue_batch();
            self.destroy(usize::MAX);
            // An idle thread would keep them for ever, and this one may be idle from now on.
            if adopted {
                self.abandon();
            }
        }
    }

    /// Destroys this thread's garbage and the orphaned, as far as running attempts allow.
    pub(super) fn collect(&self) {
        // A batch ripens in two epochs. So after three idle rounds, a running attempt is in the way.
        let mut idle_rounds = 0;
        while idle_rounds < 3 && !self.destroying.get() {
            let ripened = self.orphans.ripened.load(Relaxed);
            self.adopt_orphans();
            self.queue_batch();
            self.pin().flush();
            self.destroy(usize::MAX);
            // A round ripens only a few batches, and other threads' may be ahead of these.
            let is_waiting =
                !self.queued.borrow().is_empty() && self.orphans.ripened.load(Relaxed) != ripened;
            idle_rounds =
                if is_waiting || !self.retired.borrow().is_empty() { 0 } else { idle_rounds + 1 };
        }
        self.abandon();
    }

    /// Leaves this thread's garbage to others, before it waits or exits.
    pub(super) fn abandon(&self) {
        self.queue_batch();
        let queued = self.queued.take();
        if !queued.is_empty() {
            let mut orphans = self.orphans.lock(true);
            // Behind a stalled attempt, a long list may pass back and forth: move it, not its items.
            if orphans.is_empty() { *orphans = queued } else { orphans.extend(queued) }
        }
    }

    /// Takes over the orphans, as the oldest garbage, and says whether there were any.
    fn adopt_orphans(&self) -> bool {
        if !self.orphans.any.load(Relaxed) {
            return false;
        }
        let mut adopted = std::mem::take(&mut *self.orphans.lock(false));
        self.pin().flush();
        adopted.append(&mut self.queued.borrow_mut());
        self.queued.replace(adopted);
        true
    }

    fn queue_batch(&self) {
        if self.retired.borrow().is_empty() {
            return;
        }
        let garbage = self.retired.replace(Vec::with_capacity(BATCH));
        let ripe = Arc::new(AtomicBool::new(false));
        self.queued.borrow_mut().push_back(Batch { garbage, ripe: ripe.clone() });
        let pin = self.pin();
        let ripened = &self.orphans.ripened;
        pin.defer(move || {
            ripe.store(true, Release);
            ripened.fetch_add(1, Relaxed);
        });
        pin.flush();
    }

    /// Destroys all unreachable garbage and up to `most` that is ripe, and returns the first panic.
    /// Called from within a destructor, it leaves the work to the outer call.
    #[inline]
    fn destroy(&self, most: usize) -> Option<Panic> {
        if self.destroying.replace(true) {
            return None;
        }
        let (mut first_panic, mut allowance) = (None, 0..most);
        loop {
            let unreachable = self.unreachable.borrow_mut().pop();
            let Some(garbage) =
                unreachable.or_else(|| allowance.next().and_then(|_| self.pop_ripe()))
            else {
                break;
            };
            // SAFETY: ripe or unreachable garbage is in no log, and not borrowed.
            let destroy = || unsafe { garbage.destroy() };
            if let Some(panic) = contain(destroy) {
                first_panic.get_or_insert(panic);
            }
        }
        self.unreachable.borrow_mut().shrink_to(BATCH);
        self.destroying.set(false);
        first_panic
    }

    #[inline]
    fn pop_ripe(&self) -> Option<Garbage> {
        let mut queued = self.queued.borrow_mut();
        let oldest = queued.front_mut().filter(|batch| batch.ripe.load(Acquire))?;
        let garbage = oldest.garbage.pop();
        if let Some(soon) = oldest.garbage.iter().rev().nth(3) {
            sync::prefetch_for_write(std::ptr::without_provenance::<u8>(soon.0));
        } else if oldest.garbage.is_empty() {
            queued.pop_front();
        }
        garbage
    }
}

/// Runs no destructors, since the thread-locals that they use may be gone.
impl Drop for Bin {
    fn drop(&mut self) {
        self.abandon();
        // Leaving takes a place in the collector's queue, and `collect` must see that as progress.
        let ripened = &self.orphans.ripened;
        self.pin().defer(move || ripened.fetch_add(1, Relaxed));
    }
}
