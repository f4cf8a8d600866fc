//! Hazard pointers (Michael, "Hazard Pointers: Safe Memory Reclamation for Lock-Free Objects",
//! 2004), by `haphazard`.

use super::scheme::{Root, Scheme};
use super::{Node, spares};
use crate::sync::{AtomicPtr, Ordering, fence, global, per_thread};
use crate::util::crate_copy::Maker;
use haphazard::raw::Pointer;
use haphazard::{Domain, HazardPointer};
use std::cell::Cell;

/// Hazard pointers, on a private `haphazard` domain.
///
/// **Progress:** the algorithms are lock-free. The exceptions are the allocator, which every pop
/// calls, and `haphazard`'s own code: it takes a spin lock when a thread gets its hazard
/// records (first use) and returns them (exit), and its scan repeats for as long as other threads
/// add to the retired list. It also reads the system clock on every pop.
///
/// **Memory:** follows the current length, plus retired nodes. Those are freed in batches of about a
/// thousand, or of four for each thread at the most that there have been at once, if that is more. One
/// batch is being gathered in the process, and each thread may be scanning one. So threads that are
/// preempted in a scan can hold back a batch each; any other that stalls holds back two nodes. A thread
/// also keeps up to 32 KiB of spare nodes, for all structures together.
///
/// **Panics:** if a structure is used by another copy of this crate than the one that made it, such as
/// a plug-in's, which would have a domain of its own.
///
/// ```
/// use latchless::{Stack, reclaim::Hazard};
///
/// let stack: Stack<u32, Hazard> = (0..1000).collect();
/// while stack.pop().is_some() {}
/// Hazard::collect();
/// ```
#[derive(Clone, Copy, Debug)]
pub enum Hazard {}

impl Hazard {
    /// Frees every retired node that no other thread protects or is scanning, and this thread's spare
    /// nodes. Operations otherwise scan once a batch.
    pub fn collect() {
        domain().eager_reclaim();
        spares::clear();
    }
}

/// Private, so that a scan never runs another library's destructors.
struct Family;

global! {
    fn domain() -> &Domain<Family> = Domain::new(&Family);
}

struct Records {
    root: HazardPointer<'static, Family>,
    next: HazardPointer<'static, Family>,
}

per_thread! {
    /// Kept between operations, because getting a record from the domain takes a spin lock.
    static IDLE: Cell<Option<Box<Records>>> = const { Cell::new(None) };
}

/// This thread's hazard records, out of `IDLE` for one operation. `None` only during drop.
pub struct Guard(Option<Box<Records>>);

impl Guard {
    #[cold]
    fn new_records() -> Box<Records> {
        let record = || HazardPointer::new_in_domain(domain());
        Box::new(Records { root: record(), next: record() })
    }

    #[inline]
    fn records(&mut self) -> &mut Records {
        self.0.as_mut().expect("a live guard has its records")
    }
}

impl Drop for Guard {
    #[inline]
    fn drop(&mut self) {
        let records = self.records();
        records.root.reset_protection();
        records.next.reset_protection();
        // During thread exit this fails, and the records go back to the domain instead.
        let _ = IDLE.try_with(|idle| idle.set(self.0.take()));
    }
}

// SAFETY: a node is freed only by a scan that finds it in no record, and `protect` returns a node
// only after publishing it and seeing it still reachable. For `protect_next`, the swing shows that.
// `allocate` returns only fresh nodes.
unsafe impl Scheme for Hazard {
    type Root<T> = AtomicPtr<Node<T>>;
    type Heap<T> = Maker;
    type Guard = Guard;

    #[inline]
    fn enter<T>(maker: &Maker) -> Guard {
        maker.check();
        let idle = IDLE.try_with(Cell::take).ok().flatten();
        Guard(Some(idle.unwrap_or_else(Guard::new_records)))
    }

    #[inline]
    fn protect<T>(guard: &mut Guard, root: &AtomicPtr<Node<T>>) -> *mut Node<T> {
        let mut node = root.read();
        loop {
            guard.records().root.protect_raw(node);
            // Pairs with the fence that the pinned version has before its scan: either the scan sees
            // this record, or the read below sees that the node has been unlinked.
            fence(Ordering::SeqCst);
            let again = root.read();
            if again == node {
                // Not `node`: the address may have been reused, and `again` has its provenance.
                return again;
            }
            node = again;
        }
    }

    /// Needs no fence: whoever retires `node` first acquires the caller's swing, and this with it.
    #[inline]
    fn protect_next<T>(guard: &mut Guard, node: *mut Node<T>) {
        guard.records().next.protect_raw(node);
    }

    #[inline]
    fn allocate<T>(maker: &Maker) -> *mut Node<T> {
        maker.check();
        spares::allocate()
    }

    #[inline]
    unsafe fn retire<T>(_: &Maker, guard: Guard, node: *mut Node<T>) {
        // First, so that a scan started below is not held back by this thread's own records.
        drop(guard);
        // SAFETY: the node is unreachable and retired once, and `Retired` has its layout.
        // `retire_ptr` also asks that `T`'s borrows outlive the domain, and that no record name the
        // node from now on. The pinned version needs neither: it compares addresses and drops the owner.
        unsafe { domain().retire_ptr::<_, Owner<T>>(node.cast()) };
    }
}

#[repr(transparent)]
struct Retired<T>(Node<T>);

// SAFETY: the domain only frees the node, which runs no code of `T` and reads no `T`. So that may
// happen on any thread, and after `T`'s borrows have ended.
unsafe impl<T> Send for Retired<T> {}

/// What the domain makes of a retired node once no record names it. Like a `Box`, but it recycles.
struct Owner<T>(*mut Retired<T>);

impl<T> std::ops::Deref for Owner<T> {
    type Target = Retired<T>;

    fn deref(&self) -> &Retired<T> {
        // SAFETY: it owns a live node.
        unsafe { &*self.0 }
    }
}

// SAFETY: the pointer passes through unchanged, and stays valid until its owner is dropped.
unsafe impl<T> Pointer<Retired<T>> for Owner<T> {
    fn into_raw(self) -> *mut Retired<T> {
        std::mem::ManuallyDrop::new(self).0
    }

    unsafe fn from_raw(node: *mut Retired<T>) -> Self {
        Self(node)
    }
}

impl<T> Drop for Owner<T> {
    fn drop(&mut self) {
        // SAFETY: it owns the node, which no thread will use again.
        unsafe { spares::recycle(self.0.cast::<Node<T>>()) }
    }
}
