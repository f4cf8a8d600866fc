//! Batches that no thread can reach any more, waiting to be recycled.
//!
//! With more threads than cores, one is nearly always preempted while pinned, so the collector releases
//! nothing for milliseconds and then thousands of batches. Recycling those at once would send nearly every
//! node through the allocator. Here they wait, and are drawn about as fast as new ones are retired.
//!
//! A thread takes the whole list out to change it. Others then find the depot empty, and do not wait.

use crate::reclaim::{Node, spares};
use crate::sync::tuned;
use std::ptr;
// Not from the shim: the depot is part of the collector's work, whose timing the harness cannot repeat.
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::AcqRel;

/// An unreachable node of any type. It has no destructor, so one that a panic strands is only leaked.
pub(super) struct Retired {
    node: *mut (),
    recycle: unsafe fn(*mut ()),
}

// SAFETY: recycling runs no code of the element, so it may happen on any thread, and after the element's
// borrows have ended.
unsafe impl Send for Retired {}

impl Retired {
    #[inline]
    pub(super) fn new<T>(node: *mut Node<T>) -> Self {
        // SAFETY: it is called only with this node, as `deposit`'s caller allows.
        Self { node: node.cast(), recycle: |node| unsafe { spares::recycle::<T>(node.cast()) } }
    }
}

#[derive(Default)]
pub(super) struct Batch {
    pub(super) nodes: Vec<Retired>,
    pub(super) bytes: usize,
}

impl Batch {
    /// With the list itself, which for a short batch is most of it.
    fn all_bytes(&self) -> usize {
        self.bytes + self.nodes.capacity() * size_of::<Retired>()
    }

    /// # Safety
    /// As for `deposit`.
    unsafe fn recycle(self) {
        for Retired { node, recycle } in self.nodes {
            // SAFETY: the function is for this node's type.
            unsafe { recycle(node) };
        }
    }
}

/// The garbage of some tens of milliseconds. The checkers keep none, as it would outlive the model.
const MOST_BYTES: usize = tuned(12 << 20, 0);

#[derive(Default)]
struct Depot {
    batches: Vec<Batch>,
    bytes: usize,
}

/// Swaps `new` for the depot that no thread has taken out, if there is one.
fn exchange(new: Option<Box<Depot>>) -> Option<Box<Depot>> {
    static DEPOT: AtomicPtr<Depot> = AtomicPtr::new(ptr::null_mut());
    // AcqRel: each swap pairs with the one before, whose box it takes.
    let old = DEPOT.swap(new.map_or(ptr::null_mut(), Box::into_raw), AcqRel);
    // SAFETY: the swap gave this thread the box.
    (!old.is_null()).then(|| unsafe { Box::from_raw(old) })
}

/// # Safety
/// No thread will use these nodes again.
pub(super) unsafe fn deposit(batch: Batch) {
    let mut depot = exchange(None).unwrap_or_default();
    depot.bytes += batch.all_bytes();
    depot.batches.push(batch);
    put_back(depot, 0);
}

/// Moves up to `count` batches to this thread's spares, or frees what does not fit there.
pub(super) fn draw(count: usize) {
    if let Some(depot) = exchange(None) {
        put_back(depot, count);
    }
}

/// Puts it back less `count` batches, and less any that there is no room for. Those are recycled.
///
/// It repeats only while other threads keep putting depots of their own in.
fn put_back(mut depot: Box<Depot>, count: usize) {
    let mut drawn = Vec::new();
    loop {
        while (drawn.len() < count || depot.bytes > MOST_BYTES)
            && let Some(batch) = depot.batches.pop()
        {
            depot.bytes -= batch.all_bytes();
            drawn.push(batch);
        }
        if depot.batches.is_empty() {
            break;
        }
        let Some(mut other) = exchange(Some(depot)) else { break };
        depot = exchange(None).unwrap_or_default();
        depot.bytes += other.bytes;
        depot.batches.append(&mut other.batches);
    }
    for batch in drawn {
        // SAFETY: as `deposit`'s caller said.
        unsafe { batch.recycle() };
    }
}
