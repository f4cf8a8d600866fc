//! Hazard pointers for one queue's segments, which stay published between operations.
//!
//! Publishing a hazard costs a full fence, as much as the rest of an operation. But a thread uses one
//! segment hundreds of times in a row, so it pays only when a root has moved. The price is that an idle
//! thread keeps two segments. `haphazard` has no such mode, and takes a lock to hand out a record.
//!
//! Invariants: a record has one user at a time, and records are freed only with the queue.

use super::segment::Segment;
use crate::sync::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::{AtomicBool, AtomicPtr, array_of, const_fn, fence, tuned};
use crate::util::thread_slot::{self, SLOTS, Slot};
use crossbeam_utils::CachePadded;
use std::ops::Deref;
use std::ptr;

const SPARES: usize = tuned(4, 1);

#[derive(Clone, Copy)]
pub(super) enum End {
    Head,
    Tail,
}

pub(super) struct Record<T> {
    /// Stored with `Release` and scanned with `Acquire`: a segment's last use comes before its free.
    segments: CachePadded<[AtomicPtr<Segment<T>>; 2]>,
    /// Always set for a slot's record. For the others, `Acquire` and `Release` pass it between threads.
    is_taken: AtomicBool,
    next: *mut Self,
}

impl<T> Record<T> {
    /// Reads `root`, and keeps its segment from being freed until the next call for this end or of
    /// `retire`. The allocator may use the queue, so a call of that counts as both.
    #[inline]
    pub(super) fn protect(&self, end: End, root: &AtomicPtr<Segment<T>>) -> *mut Segment<T> {
        let hazard = &self.segments[end as usize];
        loop {
            let segment = root.load(Acquire);
            // Relaxed: only this record's user writes it.
            if segment == hazard.load(Relaxed) {
                return segment;
            }
            hazard.store(segment, Release);
            // Pairs with the fence in `retire`: either that scan sees the hazard, or every later read
            // of the root sees that the segment has left it.
            fence(SeqCst);
        }
    }
}

pub(super) struct Hazards<T> {
    /// Each slot's record. Relaxed: the hand-over of the slot orders its owners.
    owned: [AtomicPtr<Record<T>>; SLOTS],
    /// All records, and the retired segments. Pushes are `Release` and the readers `Acquire`.
    records: AtomicPtr<Record<T>>,
    retired: AtomicPtr<Segment<T>>,
    /// Unused segments, which keep a steady queue out of the allocator and its locks. They go in with
    /// `Release` and come out with `Acquire`.
    spares: [AtomicPtr<Segment<T>>; SPARES],
}

/// A record, for one operation.
pub(super) struct Lease<'a, T> {
    record: &'a Record<T>,
    is_borrowed: bool,
}

impl<T> Deref for Lease<'_, T> {
    type Target = Record<T>;

    #[inline]
    fn deref(&self) -> &Record<T> {
        self.record
    }
}

impl<T> Drop for Lease<'_, T> {
    #[inline]
    fn drop(&mut self) {
        if self.is_borrowed {
            self.record.is_taken.store(false, Release);
        }
    }
}

impl<T> Hazards<T> {
    const_fn! {
        pub(super) const fn new() -> Self {
            Self {
                owned: array_of![AtomicPtr::new(ptr::null_mut()); SLOTS],
                records: AtomicPtr::new(ptr::null_mut()),
                retired: AtomicPtr::new(ptr::null_mut()),
                spares: array_of![AtomicPtr::new(ptr::null_mut()); SPARES],
            }
        }
    }

    #[inline]
    pub(super) fn enter(&self) -> Lease<'_, T> {
        let slot = thread_slot::current();
        if let Slot::Owned(index) = slot {
            // SAFETY: a record lives as long as `self`.
            if let Some(record) = unsafe { self.owned[index].load(Relaxed).as_ref() } {
                return Lease { record, is_borrowed: false };
            }
        }
        Lease { record: self.take_record(slot), is_borrowed: matches!(slot, Slot::Shared(_)) }
    }

    #[cold]
    fn take_record(&self, slot: Slot) -> &Record<T> {
        let free = self
            .records()
            .find(|record| !record.is_taken.load(Relaxed) && !record.is_taken.swap(true, Acquire));
        let record = free.unwrap_or_else(|| self.add_record());
        if let Slot::Owned(index) = slot {
            self.owned[index].store(ptr::from_ref(record).cast_mut(), Relaxed);
        }
        record
    }

    fn add_record(&self) -> &Record<T> {
        let segments = [(); 2].map(|()| AtomicPtr::new(ptr::null_mut())).into();
        let record = Box::into_raw(Box::new(Record {
            segments,
            is_taken: AtomicBool::new(true),
            next: ptr::null_mut(),
        }));
        // SAFETY: the record is this thread's until the CAS succeeds, and then lives as long as `self`.
        unsafe {
            let _ = self.records.fetch_update(Release, Relaxed, |first| {
                (*record).next = first;
                Some(record)
            });
            &*record
        }
    }

    fn records(&self) -> impl Iterator<Item = &Record<T>> {
        // SAFETY: records live as long as `self`, and `next` is fixed before one is published.
        unsafe {
            std::iter::successors(self.records.load(Acquire).as_ref(), |record| {
                record.next.as_ref()
            })
        }
    }

    /// Returns an unused segment that the caller then owns, if there is one.
    pub(super) fn take_spare(&self) -> Option<*mut Segment<T>> {
        self.spares
            .iter()
            .map(|spare| spare.swap(ptr::null_mut(), Acquire))
            .find(|spare| !spare.is_null())
    }

    /// # Safety
    /// The caller owns `segment`, which holds no element.
    pub(super) unsafe fn recycle(&self, segment: *mut Segment<T>) {
        // SAFETY: as the caller says.
        unsafe { Segment::end_use(segment) };
        if !self
            .spares
            .iter()
            .any(|spare| spare.compare_exchange(ptr::null_mut(), segment, Release, Relaxed).is_ok())
        {
            // SAFETY: as the caller says.
            unsafe { Segment::free(segment) };
        }
    }

    /// Recycles `segment` and the earlier retired ones, except those that some record still names.
    ///
    /// # Safety
    /// The caller moved the head off `segment`, after the tail had left it. Any element still in it is
    /// being moved out, by a thread that protects it.
    pub(super) unsafe fn retire(&self, own: &Record<T>, segment: *mut Segment<T>) {
        own.segments[End::Head as usize].store(ptr::null_mut(), Release);
        // A thread that pushed once and has only popped since need not keep that segment.
        own.segments[End::Tail as usize].store(ptr::null_mut(), Release);
        let (mut current, mut rest) = (segment, self.retired.swap(ptr::null_mut(), Acquire));
        // Pairs with the fence in `protect`.
        fence(SeqCst);
        while !current.is_null() {
            let is_named = self
                .records()
                .flat_map(|record| &*record.segments)
                .any(|hazard| hazard.load(Acquire) == current);
            // SAFETY: this thread owns the retired segments that it has taken. One that no record
            // names is out of every thread's reach.
            unsafe {
                if is_named {
                    current.expose_provenance();
                    let _ = self.retired.fetch_update(Release, Relaxed, |first| {
                        (*current).set_next_retired(first);
                        Some(current)
                    });
                } else {
                    self.recycle(current);
                }
                (current, rest) = (rest, rest.as_ref().map_or(rest, |next| next.next_retired()));
            }
        }
    }
}

impl<T> Drop for Hazards<T> {
    fn drop(&mut self) {
        let (mut segment, mut record) = (self.retired.load(Relaxed), self.records.load(Relaxed));
        // SAFETY: no operation is running, and the lists own their members.
        unsafe {
            while let Some(next) = segment.as_ref().map(|segment| segment.next_retired()) {
                Segment::free(std::mem::replace(&mut segment, next));
            }
            std::iter::from_fn(|| self.take_spare()).for_each(|spare| Segment::free(spare));
            while !record.is_null() {
                record = Box::from_raw(record).next;
            }
        }
    }
}
