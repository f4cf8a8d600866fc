//! When one queue's segments may be reused or freed.
//!
//! A thread that has claimed a slot keeps the segment by that alone, until the slot is `Done`. Only a
//! change of segment and `is_empty` read one without a claim. They borrow a hazard pointer (Michael,
//! 2004) for that moment, so the queue keeps nothing for a thread that is not inside an operation.
//!
//! ```text
//! the head leaves it --> all done, and no hazard? --yes--> the spare, or freed if there is one
//!                            ^             | no
//!                            '--- retired <'        looked at again when the next one is left
//! ```
//!
//! So a stalled thread holds back one segment.

use super::segment::Segment;
use crate::sync::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::{AtomicPtr, AtomicUsize, const_fn, fence, fence_after_rmw};
use crate::util::grow_list::GrowList;
use core::ptr;

/// Null while nobody has borrowed it. It is given back with `Release`, and borrowed and scanned with
/// `Acquire`: every use of a segment comes before its reuse.
type Hazard<T> = AtomicPtr<Segment<T>>;

pub(super) struct Recycler<T> {
    hazard: Hazard<T>,
    /// For threads that find `hazard` borrowed.
    more_hazards: GrowList<Hazard<T>>,
    /// How many use those now, so that a list which a crowd once made long costs nothing later. It
    /// falls with `Release`, and is read with `Acquire` in place of the list.
    more_in_use: AtomicUsize,
    /// Segments go into these two with `Release`, and come out with `Acquire`.
    retired: AtomicPtr<Segment<T>>,
    /// It keeps a steady queue out of the allocator and its locks.
    spare: AtomicPtr<Segment<T>>,
}

/// Keeps a segment from being reused or freed.
pub(super) struct Protected<'a, T> {
    pub(super) segment: *mut Segment<T>,
    hazard: &'a Hazard<T>,
    counted_in: Option<&'a AtomicUsize>,
}

impl<T> core::ops::Deref for Protected<'_, T> {
    type Target = Segment<T>;

    fn deref(&self) -> &Segment<T> {
        // SAFETY: `protect` returns only a segment that it saw in use after publishing the hazard.
        unsafe { &*self.segment }
    }
}

impl<T> Drop for Protected<'_, T> {
    fn drop(&mut self) {
        self.hazard.store(ptr::null_mut(), Release);
        if let Some(count) = self.counted_in {
            count.fetch_sub(1, Release);
        }
    }
}

impl<T> Recycler<T> {
    const_fn! {
        pub(super) const fn new() -> Self {
            Self {
                hazard: AtomicPtr::new(ptr::null_mut()),
                more_hazards: GrowList::new(),
                more_in_use: AtomicUsize::new(0),
                retired: AtomicPtr::new(ptr::null_mut()),
                spare: AtomicPtr::new(ptr::null_mut()),
            }
        }
    }

    /// Protects the segment of `root`, which is an end of this queue, unless that is null.
    pub(super) fn protect(&self, root: &AtomicPtr<Segment<T>>) -> Option<Protected<'_, T>> {
        loop {
            // Relaxed: only its address is used.
            let seen = root.load(Relaxed);
            if seen.is_null() {
                return None;
            }
            let mut protected = self.publish(seen);
            // Pairs with the fence in `retire`: either that scan sees the hazard, or the read below
            // sees that the root has left the segment.
            fence_after_rmw();
            // Acquire: pairs with the CAS that moved the root. The address may have been reused, and
            // this pointer has the right provenance.
            protected.segment = root.load(Acquire);
            if protected.segment == seen {
                return Some(protected);
            }
        }
    }

    fn publish(&self, segment: *mut Segment<T>) -> Protected<'_, T> {
        let borrow = |hazard: &&Hazard<T>| {
            hazard.load(Relaxed).is_null()
                && hazard.compare_exchange(ptr::null_mut(), segment, Acquire, Relaxed).is_ok()
        };
        if borrow(&&self.hazard) {
            return Protected { segment, hazard: &self.hazard, counted_in: None };
        }
        // Relaxed: the fence in `protect` orders it, as it does the hazard.
        self.more_in_use.fetch_add(1, Relaxed);
        let free = self.more_hazards.iter().find(borrow);
        let hazard = free.unwrap_or_else(|| self.more_hazards.add(AtomicPtr::new(segment)));
        Protected { segment, hazard, counted_in: Some(&self.more_in_use) }
    }

    fn is_protected(&self, segment: *mut Segment<T>) -> bool {
        let names_it = |hazard: &Hazard<T>| hazard.load(Acquire) == segment;
        names_it(&self.hazard)
            || self.more_in_use.load(Acquire) > 0 && self.more_hazards.iter().any(names_it)
    }

    /// Returns room for at least `len` slots, which the caller then owns, and the number of slots.
    pub(super) fn room_for(&self, len: usize) -> (*mut Segment<T>, usize) {
        let spare = take(&self.spare);
        if !spare.is_null() {
            // SAFETY: the swap gave this thread the segment.
            unsafe {
                // A little too long will do, or a backlog between two lengths would keep allocating.
                if (len..=2 * len).contains(&(*spare).len()) {
                    Segment::end_use(spare);
                    return (spare, (*spare).len());
                }
                Segment::free(spare);
            }
        }
        (Segment::allocate(len), len)
    }

    /// # Safety
    /// The caller owns `segment`, and no element in it.
    pub(super) unsafe fn recycle(&self, segment: *mut Segment<T>) {
        // SAFETY: as the caller says.
        unsafe {
            Segment::end_use(segment);
            if self.spare.compare_exchange(ptr::null_mut(), segment, Release, Relaxed).is_err() {
                Segment::free(segment);
            }
        }
    }

    /// Recycles `segment` and the earlier retired ones, except those that are still in use.
    ///
    /// # Safety
    /// The caller moved the head off `segment`, after the tail had left it.
    pub(super) unsafe fn retire(&self, mut segment: *mut Segment<T>) {
        let mut earlier = take(&self.retired);
        // Pairs with the fence in `protect`.
        fence(SeqCst);
        // SAFETY: this thread owns the retired segments that it has taken. No end leads to them, so one
        // that is done and not protected is out of every other thread's reach.
        unsafe {
            while !segment.is_null() {
                if Segment::is_done(segment) && !self.is_protected(segment) {
                    self.recycle(segment);
                } else {
                    self.put_off(segment);
                }
                segment = pop(&mut earlier);
            }
        }
    }

    /// # Safety
    /// The caller has retired `segment`, and gives it to the list.
    #[cold]
    unsafe fn put_off(&self, segment: *mut Segment<T>) {
        // For `pop`.
        segment.expose_provenance();
        let _ = self.retired.fetch_update(Release, Relaxed, |first| {
            // SAFETY: the segment is the caller's until the CAS succeeds.
            unsafe { (*segment).next_retired.store(first, Relaxed) };
            Some(segment)
        });
    }
}

/// Leaves null in `spare` or `retired`, and returns what was there.
fn take<T>(place: &AtomicPtr<Segment<T>>) -> *mut Segment<T> {
    // The load only saves a write.
    let seen = place.load(Relaxed);
    if seen.is_null() { seen } else { place.swap(ptr::null_mut(), Acquire) }
}

/// Takes the first segment, or null, off a list of retired ones.
///
/// # Safety
/// The caller owns the list.
unsafe fn pop<T>(list: &mut *mut Segment<T>) -> *mut Segment<T> {
    // SAFETY: as the caller says.
    let Some(first) = (unsafe { list.as_ref() }) else { return ptr::null_mut() };
    // The one linked to may have been freed and its address reused before the link was published, so
    // the stored pointer's own provenance will not do.
    let next = ptr::with_exposed_provenance_mut(first.next_retired.load(Relaxed).addr());
    core::mem::replace(list, next)
}

impl<T> Drop for Recycler<T> {
    fn drop(&mut self) {
        // Relaxed: no other thread can reach the queue.
        let (mut retired, spare) = (self.retired.load(Relaxed), self.spare.load(Relaxed));
        // SAFETY: no operation is running, so this owns them all, and they hold no element.
        unsafe {
            while !retired.is_null() {
                Segment::free(pop(&mut retired));
            }
            if !spare.is_null() {
                Segment::free(spare);
            }
        }
    }
}

#[cfg(all(test, latchless_check))]
mod models {
    use super::*;
    use latchless_check::cell::Cell;
    use latchless_check::{Scenario, Search};

    /// The cell stands for the contents of the segment at `FIRST`. No pointer is followed.
    struct Shared(Recycler<u8>, AtomicPtr<Segment<u8>>, Cell<u8>);

    // SAFETY: the harness runs one thread at a time, and reports a race on the cell.
    unsafe impl Send for Shared {}
    // SAFETY: the same.
    unsafe impl Sync for Shared {}

    const FIRST: *mut Segment<u8> = ptr::without_provenance_mut(64);

    #[test]
    fn a_segment_that_returns_to_the_root_is_seen_as_it_is_now() {
        Scenario::new(|| Shared(Recycler::new(), AtomicPtr::new(FIRST), Cell::new(0)))
            .thread("reader", |Shared(recycler, root, contents)| {
                let protected = recycler.protect(root).unwrap();
                (protected.segment == FIRST).then(|| contents.get());
            })
            .thread("reuser", |Shared(recycler, root, contents)| {
                root.store(FIRST.wrapping_byte_add(64), Release);
                fence(SeqCst);
                if !recycler.is_protected(FIRST) {
                    contents.set(1);
                    root.store(FIRST, Release);
                }
            })
            .weak_memory()
            .check(Search::complete())
            .unwrap();
    }
}
