//! Hazard pointers (Michael, "Hazard Pointers: Safe Memory Reclamation for Lock-Free Objects",
//! 2004), by `haphazard`.

use super::Node;
use super::scheme::{Root, Scheme};
use crate::sync::{AtomicPtr, Ordering, fence, global, per_thread};
use haphazard::{Domain, HazardPointer};
use std::cell::Cell;

/// Hazard pointers, on a private `haphazard` domain.
///
/// **Progress:** the algorithms are lock-free. The exceptions are the allocator, which every push
/// and pop calls, and `haphazard`'s own code: it takes a spin lock when a thread gets its hazard
/// records (first use) and returns them (exit), and its scan repeats for as long as other threads
/// add to the retired list. It also reads the system clock on every pop.
///
/// **Memory:** follows the current length, plus about a thousand retired nodes in the process. A
/// stalled thread holds back two nodes, or the batch of about a thousand that it is scanning.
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
    /// Frees every retired node that no other thread protects or is scanning. Operations otherwise
    /// do this after about a thousand retirements.
    pub fn collect() {
        domain().eager_reclaim();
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
    type Heap<T> = ();
    type Guard = Guard;

    #[inline]
    fn enter() -> Guard {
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
    unsafe fn retire<T>((): &(), guard: Guard, node: *mut Node<T>) {
        // First, so that a scan started below is not held back by this thread's own records.
        drop(guard);
        // SAFETY: the node is an unreachable box, retired once, and `Retired` has its layout.
        // `retire_ptr` also asks that `T`'s borrows outlive the domain, and that no record name the
        // node from now on. The pinned version needs neither: it compares addresses and drops the box.
        unsafe { domain().retire_ptr::<_, Box<Retired<T>>>(node.cast()) };
    }
}

#[repr(transparent)]
struct Retired<T>(Node<T>);

// SAFETY: the domain only frees the node, which runs no code of `T` and reads no `T`. So that may
// happen on any thread, and after `T`'s borrows have ended.
unsafe impl<T> Send for Retired<T> {}
