//! Epoch-based reclamation (Fraser, "Practical lock-freedom", 2004), by `crossbeam-epoch`.
//!
//! ```text
//! pop -> this thread's batch -> the collector -> two epochs on, the depot -> a thread's spares -> push
//! ```
//!
//! Handing a node over late is safe: the collector then waits for more threads, never for fewer.

mod depot;

use super::scheme::Scheme;
use super::{Node, spares};
use crate::sync::{AtomicPtr, per_thread, tuned};
use crate::util::crate_copy::Maker;
use crossbeam_epoch::{Guard, LocalHandle};
use depot::{Batch, Retired};
use std::cell::{Cell, RefCell};

/// Epoch-based reclamation, on `crossbeam-epoch`'s default collector.
///
/// **Progress:** lock-free, apart from the allocator and from setting the collector up. In a steady
/// state the allocator is called a few times for a batch of nodes, and for each node only if the element has
/// more than 240 bytes or is aligned to more than a word. An operation may run destructors that other users
/// of that collector deferred.
///
/// **Memory:** follows the current length while every thread keeps running. A thread keeps up to 128
/// retired nodes or 16 KiB of them, and 32 KiB of spare ones, for all structures together. One that stalls
/// inside an operation, or other code that stays pinned, holds back all garbage without bound until it
/// moves on. With many more threads than cores some always do, and that can come to hundreds of megabytes.
/// Only later pops and [`collect`](Self::collect) free a backlog. Pops free the last 12 MiB slowly, since
/// the next stall can reuse those.
///
/// **Panics:** if a structure is used by another copy of this crate than the one that made it, such as
/// a plug-in's, which would have a collector of its own.
///
/// A global allocator must not use it: `crossbeam-epoch` allocates, and cannot be re-entered.
///
/// ```
/// use latchless::{MsQueue, reclaim::Epoch};
///
/// let queue: MsQueue<u32, Epoch> = (0..1000).collect();
/// while queue.pop().is_some() {}
/// Epoch::collect();
/// ```
#[derive(Clone, Copy, Debug)]
pub enum Epoch {}

impl Epoch {
    /// Does one bounded round of collection, which operations otherwise do as they go.
    ///
    /// A round hands over this thread's garbage, and has the collector release a few batches that have been
    /// garbage for two epochs. It frees those, any kept for reuse, and this thread's spare nodes. Call it
    /// repeatedly to drain a backlog.
    pub fn collect() {
        let guard = pin();
        LOCAL.try_with(|local| local.batch.take()).unwrap_or_default().hand_over(&guard);
        guard.flush();
        drop(guard);
        depot::draw(usize::MAX);
        spares::clear();
    }
}

const BATCH_NODES: usize = tuned(128, 4);
const BATCH_BYTES: usize = 16 * 1024;

impl Batch {
    /// The collector takes it from this thread at the next flush, or when the thread leaves.
    #[cold]
    fn hand_over(self, guard: &Guard) {
        if !self.nodes.is_empty() {
            // SAFETY: the nodes are unreachable, so only threads pinned now can hold them. The closure
            // is `Send` and borrows nothing.
            unsafe { guard.defer_unchecked(move || depot::deposit(self)) };
        }
    }
}

struct Local {
    /// Our own, since the collector's thread-local one may be gone when the last batch is handed over.
    handle: LocalHandle,
    batch: RefCell<Batch>,
    batches_filled: Cell<u8>,
}

impl Local {
    /// One for each that is retired, and now and then one more, so that a backlog goes in time.
    fn batches_to_draw(&self) -> usize {
        self.batches_filled.update(|count| count.wrapping_add(1));
        if self.batches_filled.get().is_multiple_of(8) { 2 } else { 1 }
    }
}

impl Drop for Local {
    fn drop(&mut self) {
        if !self.batch.get_mut().nodes.is_empty() {
            self.batch.take().hand_over(&self.handle.pin());
            depot::draw(2);
        }
    }
}

per_thread! {
    static LOCAL: Local = Local {
        handle: crossbeam_epoch::default_collector().register(),
        batch: RefCell::default(),
        batches_filled: Cell::new(0),
    };
}

#[inline]
fn pin() -> Guard {
    LOCAL.try_with(|local| local.handle.pin()).unwrap_or_else(|_| crossbeam_epoch::pin())
}

// SAFETY: a node that was reachable while a guard was pinned is not recycled, so neither is its
// address reused, until that guard is dropped. `allocate` returns only fresh nodes.
unsafe impl Scheme for Epoch {
    type Root<T> = AtomicPtr<Node<T>>;
    type Heap<T> = Maker;
    type Guard = Guard;

    #[inline]
    fn enter<T>(maker: &Maker) -> Guard {
        maker.check();
        pin()
    }

    #[inline]
    fn allocate<T>(maker: &Maker) -> *mut Node<T> {
        maker.check();
        spares::allocate()
    }

    #[inline]
    unsafe fn retire<T>(_: &Maker, guard: Guard, node: *mut Node<T>) {
        let add = |local: &Local| {
            let mut batch = local.batch.borrow_mut();
            if batch.nodes.capacity() == 0 {
                batch.nodes.reserve_exact(BATCH_NODES);
            }
            batch.nodes.push(Retired::new(node));
            batch.bytes += size_of::<Node<T>>();
            let is_full = batch.nodes.len() == BATCH_NODES || batch.bytes >= BATCH_BYTES;
            is_full.then(|| (std::mem::take(&mut *batch), local.batches_to_draw()))
        };
        // An exiting thread has no batch to add to.
        let alone =
            |_| Some((Batch { nodes: vec![Retired::new(node)], bytes: size_of::<Node<T>>() }, 1));
        if let Some((batch, to_draw)) = LOCAL.try_with(add).unwrap_or_else(alone) {
            batch.hand_over(&guard);
            guard.flush();
            drop(guard);
            depot::draw(to_draw);
        }
    }
}
