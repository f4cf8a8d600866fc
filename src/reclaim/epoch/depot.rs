//! Batches that no thread can reach any more, waiting to be recycled.
//!
//! With more threads than cores, one is nearly always preempted while pinned, so the collector releases
//! nothing for milliseconds and then thousands of batches. Recycling those at once would send nearly every
//! node through the allocator. Here they wait, and are drawn about as fast as new ones are retired.
//!
//! A thread takes the whole list out to change it. Others then find the depot empty, and do not wait.

use crate::reclaim::{Node, spares};
use crossbeam_utils::atomic::AtomicCell;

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
    /// # Safety
    /// As for `deposit`.
    unsafe fn recycle(self) {
        for Retired { node, recycle } in self.nodes {
            // SAFETY: the function is for this node's type.
            unsafe { recycle(node) };
        }
    }
}

/// The garbage of some tens of milliseconds. Under loom there is no depot, as it would outlive the model.
const MOST_BYTES: usize = 8 << 20;

#[derive(Default)]
struct Depot {
    batches: Vec<Batch>,
    bytes: usize,
}

/// Not from the shim: it is part of the collector's work, whose timing the harness cannot repeat.
static DEPOT: AtomicCell<Option<Box<Depot>>> = AtomicCell::new(None);

/// # Safety
/// No thread will use these nodes again.
pub(super) unsafe fn deposit(batch: Batch) {
    let mut depot = DEPOT.take().unwrap_or_default();
    if cfg!(loom) || depot.bytes + batch.bytes > MOST_BYTES {
        put_back(depot);
        // SAFETY: as the caller says.
        return unsafe { batch.recycle() };
    }
    depot.bytes += batch.bytes;
    depot.batches.push(batch);
    put_back(depot);
}

/// Moves up to `count` batches to this thread's spares, or frees what does not fit there.
pub(super) fn draw(count: usize) {
    let Some(mut depot) = DEPOT.take() else { return };
    let drawn = depot.batches.split_off(depot.batches.len().saturating_sub(count));
    depot.bytes -= drawn.iter().map(|batch| batch.bytes).sum::<usize>();
    put_back(depot);
    for batch in drawn {
        // SAFETY: as `deposit`'s caller said.
        unsafe { batch.recycle() };
    }
}

/// Repeats only while other threads keep putting lists of their own in.
fn put_back(mut depot: Box<Depot>) {
    while !depot.batches.is_empty()
        && let Some(mut other) = DEPOT.swap(Some(depot))
    {
        depot = DEPOT.take().unwrap_or_default();
        depot.bytes += other.bytes;
        depot.batches.append(&mut other.batches);
    }
}
