//! Frees variables and values, by epochs where another attempt may still see them.
//!
//! Garbage moves from a thread's `retired` batch to the collector, from there to the shared `ripe`
//! stack, and is destroyed by whichever thread next tidies up. The collector is private and only
//! moves batches, so a user's destructor runs in one place: `Bin::destroy_all`, outside any
//! transaction. That is a loop, so a chain of variables of any length drops on a small stack.

use super::Value;
use super::var::VarPtr;
use crossbeam_epoch::{Collector, Guard, LocalHandle};
use latchless::Stack;
use latchless::sync::Ordering::Relaxed;
use latchless::sync::{AtomicUsize, global, lazy_global, tuned};
use std::any::Any;
use std::cell::{Cell, RefCell};
use std::panic::{self, AssertUnwindSafe};

/// Garbage in a full batch, which shares the cost of one visit to the collector.
const BATCH: usize = tuned(64, 1);
/// Attempts after which a thread hands over a partial batch, and looks for ripe garbage.
const PERIOD: usize = 256;

pub(super) enum Garbage {
    Value(Value),
    Var(VarPtr),
}

// SAFETY: garbage is owned, and every value is `Send`.
unsafe impl Send for Garbage {}

struct Shared {
    /// Batches that no attempt can reach any more.
    ripe: Stack<Vec<Garbage>>,
    /// Batches in the collector. Relaxed: it only tells `collect` when to stop.
    ripening: AtomicUsize,
}

global! {
    fn shared() -> &Shared = Shared { ripe: Stack::new(), ripening: AtomicUsize::new(0) };
}

lazy_global! {
    fn collector() -> &Collector = Collector::new();
}

/// One thread's garbage.
pub(super) struct Bin {
    epochs: LocalHandle,
    shared: &'static Shared,
    /// What other attempts may still see.
    retired: RefCell<Vec<Garbage>>,
    /// What nobody can see.
    unreachable: RefCell<Vec<Garbage>>,
    /// Calls of `tidy` left until the next full one. It starts at zero, so that threads which live
    /// only briefly also do their share.
    countdown: Cell<usize>,
    destroying: Cell<bool>,
}

impl Bin {
    pub(super) fn new() -> Self {
        Self {
            epochs: collector().register(),
            shared: shared(),
            retired: RefCell::default(),
            unreachable: RefCell::default(),
            countdown: Cell::new(tuned(0, PERIOD)),
            destroying: Cell::new(false),
        }
    }

    #[inline]
    pub(super) fn pin(&self) -> Guard {
        self.epochs.pin()
    }

    /// # Safety
    /// The caller owns `garbage`, and an attempt that starts from now on cannot reach it.
    #[inline]
    pub(super) unsafe fn retire(&self, garbage: Garbage) {
        let mut retired = self.retired.borrow_mut();
        retired.push(garbage);
        if retired.len() >= BATCH {
            self.countdown.set(0);
        }
    }

    /// # Safety
    /// As for `retire`.
    #[inline]
    pub(super) unsafe fn retire_value(&self, value: Value) {
        if value.needs_destroying() {
            // SAFETY: as the caller says.
            unsafe { self.retire(Garbage::Value(value)) };
        }
    }

    /// # Safety
    /// The caller owns `value`, and nothing borrows it.
    pub(super) unsafe fn discard(&self, value: Value) {
        if value.needs_destroying() {
            self.unreachable.borrow_mut().push(Garbage::Value(value));
        }
    }

    /// Follows an attempt. A thread that is about to wait hands over even a partial batch.
    ///
    /// A destructor's panic stops here, reported only by the panic hook: the value may be another
    /// thread's, and this thread's transaction may have committed.
    #[inline]
    pub(super) fn tidy(&self, will_wait: bool) {
        let is_due = self.tick() || will_wait;
        if is_due || !self.unreachable.borrow().is_empty() {
            self.destroy_all(is_due);
        }
    }

    /// Follows the drop of a last handle, and passes on a panic of that variable's destructor.
    pub(super) fn tidy_for_drop(&self) {
        let own_panic = self.destroy_all(false);
        self.tidy(false);
        if let Some(panic) = own_panic.filter(|_| !std::thread::panicking()) {
            panic::resume_unwind(panic);
        }
    }

    /// Destroys all the garbage that has been handed over, or is this thread's, and can ripen now.
    pub(super) fn collect(&self) {
        // A batch ripens in two epochs; so after three idle rounds, a running attempt is in the way.
        let mut idle_rounds = 0;
        while idle_rounds < 3 && !self.destroying.get() {
            self.hand_over();
            let before = self.shared.ripening.load(Relaxed);
            self.pin().flush();
            let ripened =
                self.shared.ripening.load(Relaxed) < before || !self.shared.ripe.is_empty();
            idle_rounds = if ripened { 0 } else { idle_rounds + 1 };
            self.destroy_all(true);
        }
    }

    #[inline]
    fn tick(&self) -> bool {
        let left = self.countdown.get();
        self.countdown.set(left.saturating_sub(1));
        left == 0
    }

    /// Destroys this thread's unreachable garbage and, if `is_due`, some that is ripe. Returns the
    /// first panic. Called from within a destructor, it leaves the work to the outer call.
    #[cold]
    fn destroy_all(&self, is_due: bool) -> Option<Box<dyn Any + Send>> {
        if is_due {
            self.countdown.set(PERIOD);
            self.hand_over();
        }
        if self.destroying.replace(true) {
            return None;
        }
        let mut panics = Vec::new();
        let mut destroy = |garbage| {
            // SAFETY: garbage is owned, and ripe or unreachable garbage is in no log and not borrowed.
            let destroy = || unsafe {
                match garbage {
                    Garbage::Value(value) => value.destroy(),
                    Garbage::Var(var) => var.free().destroy(),
                }
            };
            panics.extend(panic::catch_unwind(AssertUnwindSafe(destroy)).err());
        };
        // Bounded, so that one thread does not do this for as long as others make garbage.
        let mut batches = 0..if is_due { 64 } else { 0 };
        loop {
            let next = self.unreachable.borrow_mut().pop();
            if let Some(garbage) = next {
                destroy(garbage);
            } else if let Some(batch) = batches.next().and_then(|_| self.shared.ripe.pop()) {
                batch.into_iter().for_each(&mut destroy);
            } else {
                break;
            }
        }
        self.unreachable.borrow_mut().shrink_to(BATCH);
        self.destroying.set(false);
        panics.into_iter().next()
    }

    /// Gives the retired batch to the collector.
    fn hand_over(&self) {
        if self.retired.borrow().is_empty() {
            return;
        }
        let (batch, shared) = (self.retired.replace(Vec::with_capacity(BATCH)), self.shared);
        shared.ripening.fetch_add(1, Relaxed);
        let pin = self.pin();
        pin.defer(move || {
            shared.ripe.push(batch);
            shared.ripening.fetch_sub(1, Relaxed);
        });
        pin.flush();
    }
}

/// Runs no destructors, since the thread-locals that they use may be gone.
impl Drop for Bin {
    fn drop(&mut self) {
        self.hand_over();
    }
}
