//! The algorithm of `Queue`: array segments on a Michael-Scott list, after Ramalhete and Correia's
//! FAAArrayQueue (2016). Unlike theirs, the counts are in the two ends and not in the segments, so an
//! operation claims its slot before it touches a segment, and needs no hazard pointer for that.
//!
//! ```text
//!              head: 2 passed, 1 left            tail: 5 passed, 1 left
//!                      v                                   v
//!     [ Done | Done | Filled ]  --next-->  [ Filled | Empty | Empty ]
//!                                                       ^ claimed by a push that is under way
//! ```
//!
//! A push claims the tail's slot by a CAS on the tail's position, copies its element in, and marks the
//! slot `Filled`. A pop that finds the tail ahead claims the head's slot in the same way, and takes the
//! element. If the slot is still `Empty` its producer may have stalled, so after a short wait the pop marks
//! it `Skipped`, and both try again further on.
//!
//! An end with no slot left is at a boundary. It then moves its segment pointer, and after that its
//! position. Any thread that finds it between the two finishes the move.
//!
//! A channel closes its queue by *sealing* the tail, as the CRQ of Morrison and Afek (2013) does. No slot is claimed after
//! that. So once a later pop has found the queue empty, every push that succeeds has had its element popped.
//!
//! Invariants:
//! - An end's segment pointer changes only while its position is at a boundary. Positions never repeat,
//!   so a claim that succeeds has read the right pointer.
//! - The head is never ahead of the tail.
//! - A segment is linked with its first slot filled, and the tail enters it after that slot.
//!
//! Linearization points: for `push`, the first instant at which its slot or a later one is filled and
//! behind the tail; for `pop`, its claim, or just after its element's push if that is later; for an empty
//! `pop`, its read of the tail.
//!
//! Progress: lock-free. Skips use a segment up, and the push that links the next one cannot be skipped.

use super::position::Position;
use super::recycler::Recycler;
use super::segment::{Segment, Slot, State};
use crate::atomic::backoff::{LONGEST_WAIT, wait_briefly, wait_out_burst};
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicPtr, AtomicU64, const_fn};
use crate::util::length::length;
use core::ptr;
use crossbeam_utils::CachePadded;

/// Whether other threads can be using the queue. If not, stores do for the CASes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Access {
    Shared,
    /// Shared, by a consumer that would rather let a busy producer get ahead than take each element at once.
    Patient,
    Exclusive,
}

/// Both words, and each segment's `next`, are written with `Release` and read with `Acquire`, each the
/// other's partner. So whoever reads a position finds its segment, initialised. And a claim's read of the
/// pointer comes before the move of a thread that has seen the boundary.
struct End<T> {
    position: AtomicU64,
    /// Null until the first push.
    segment: AtomicPtr<Segment<T>>,
}

impl<T> End<T> {
    const_fn! {
        const fn new() -> Self {
            Self { position: AtomicU64::new(0), segment: AtomicPtr::new(ptr::null_mut()) }
        }
    }

    #[inline]
    fn position(&self) -> Position {
        Position(self.position.load(Acquire))
    }

    #[inline]
    fn move_position(&self, from: Position, to: Position) -> bool {
        self.position.compare_exchange(from.0, to.0, Release, Relaxed).is_ok()
    }

    /// Claims the slot at `position`, unless another thread is first.
    ///
    /// # Safety
    /// `position` was read from this end, and has a slot left. `access` is true.
    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn claim(&self, position: Position, access: Access) -> Option<Slot<T>> {
        // Relaxed: reading the position has acquired it.
        let segment = self.segment.load(Relaxed);
        if access == Access::Exclusive {
            self.position.store(position.next().0, Relaxed);
        } else if !self.move_position(position, position.next()) {
            self.wait_out_rivals();
            return None;
        }
        // SAFETY: by the first invariant this is the position's segment, and the claim keeps it.
        Some(unsafe { Segment::slot_at(segment, position) })
    }

    /// Waits a little, and longer while others run flat out here, which is slower for large elements.
    #[cold]
    fn wait_out_rivals(&self) {
        let weight = 1 + size_of::<T>() as u64 / 32;
        // Relaxed: any value will do.
        let passed = || Position(self.position.load(Relaxed)).count();
        wait_out_burst(LONGEST_WAIT, || passed().wrapping_mul(weight));
    }
}

/// What consumers write, and what is written too seldom to need a cache line of its own.
struct Front<T> {
    head: End<T>,
    /// A position that the tail once had, which saves most pops a read of the producers' cache line.
    /// Stored with `Release` and read with `Acquire`, so it is as good as a read of the tail.
    known_tail: AtomicU64,
    recycler: Recycler<T>,
}

/// What producers write.
struct Back<T> {
    tail: End<T>,
    /// The position after a slot that was filled lately, which saves most calls of `is_empty` a hazard
    /// pointer. Stored with `Release` and read with `Acquire`, so it is as good as a read of that slot.
    known_filled: AtomicU64,
}

/// It drops no element, and frees only the last segment that held any: drain it first.
pub(super) struct Chain<T> {
    front: CachePadded<Front<T>>,
    back: CachePadded<Back<T>>,
}

impl<T> Chain<T> {
    const_fn! {
        pub(super) const fn new() -> Self {
            let front = Front { head: End::new(), known_tail: AtomicU64::new(0), recycler: Recycler::new() };
            Self {
                front: CachePadded::new(front),
                back: CachePadded::new(Back { tail: End::new(), known_filled: AtomicU64::new(0) }),
            }
        }
    }

    /// Adds the element at `value`, and says whether it did, which it does unless the tail is sealed. It is passed by
    /// address since each attempt makes a copy, and moving a large one to and fro would overflow a debug build's stack.
    ///
    /// # Safety
    /// The caller owns the `T` at `value`, and gives it up if this succeeds. `access` is true.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) unsafe fn push(&self, value: *const T, access: Access) -> bool {
        // SAFETY: as the caller says.
        unsafe {
            self.try_push(self.back.tail.position(), value, access)
                || self.push_slowly(value, access)
        }
    }

    /// # Safety
    /// As for `push`.
    #[inline(never)]
    unsafe fn push_slowly(&self, value: *const T, access: Access) -> bool {
        loop {
            let tail = self.back.tail.position();
            // SAFETY: as the caller says. Only the copy that succeeds is ever read.
            unsafe {
                if tail.is_sealed() {
                    return false;
                } else if tail.left() == 0 && self.push_at_boundary(tail, value)
                    || self.try_push(tail, value, access)
                {
                    return true;
                }
            }
        }
    }

    /// Claims the slot at `tail` and fills it, if there is one and no other thread is first.
    ///
    /// # Safety
    /// As for `push`, and `tail` was read from the tail.
    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn try_push(&self, tail: Position, value: *const T, access: Access) -> bool {
        if !tail.has_slot() {
            return false;
        }
        // SAFETY: the position has a slot left, and the claim makes this thread its producer.
        unsafe {
            let Some(slot) = self.back.tail.claim(tail, access) else { return false };
            if access == Access::Exclusive {
                slot.fill_unshared(value);
            } else if !slot.fill(value) {
                return false;
            }
        }
        self.back.known_filled.store(tail.next().0, Release);
        true
    }

    pub(super) fn seal(&self) {
        let seal = |tail| Some(Position(tail).sealed().0);
        // Release: pairs with the load of a push that is refused. A pop acquires the claims from this same word.
        _ = self.back.tail.position.fetch_update(Release, Relaxed, seal);
    }

    /// Takes the tail a step past `boundary`. It says whether that was by linking a segment with `value`.
    ///
    /// # Safety
    /// As for `Slot::fill`, and `boundary` was read from the tail.
    #[cold]
    unsafe fn push_at_boundary(&self, boundary: Position, value: *const T) -> bool {
        let Front { head, recycler, .. } = &*self.front;
        let last = recycler.protect(&self.back.tail.segment);
        let (from, link, last_len) = match &last {
            // The head cannot move while the tail has no segment.
            None => (ptr::null_mut(), &head.segment, 0),
            Some(last) if last.start().end() == boundary => (last.segment, &last.next, last.len()),
            Some(last) => {
                if boundary.slots_to(last.start()) == 0 {
                    self.back.tail.move_position(boundary, last.start().next());
                }
                return false;
            }
        };
        let next = link.load(Acquire);
        if !next.is_null() {
            advance(&self.back.tail.segment, from, next);
            return false;
        }
        let (new, len) = recycler.room_for(self.next_len(boundary, last_len));
        let start = boundary.with_left(len);
        // SAFETY: this thread owns `new` unless it links it, and until then the caller owns the element.
        unsafe {
            Segment::init(new, start, value);
            if !advance(link, ptr::null_mut(), new) {
                recycler.recycle(new);
                return false;
            }
        }
        // Either step fails only if another thread has taken it, or has sealed the tail at the boundary. Then no pop
        // comes to the new segment, and the element is still the caller's.
        advance(&self.back.tail.segment, from, new);
        let has_entered = self.back.tail.move_position(boundary, start.next())
            || self.back.tail.position() != boundary.sealed();
        if has_entered {
            self.back.known_filled.store(start.next().0, Release);
        }
        if has_entered && from.is_null() {
            // The first pop would need a hazard pointer for this.
            head.move_position(boundary, start);
        }
        has_entered
    }

    /// Segments double up to a steady length, and are longer only while there is a backlog.
    fn next_len(&self, boundary: Position, last_len: usize) -> usize {
        // Relaxed: any value will do.
        let backlog = Position(self.front.head.position.load(Relaxed)).slots_to(boundary);
        // The last segment outlives its backlog. So it takes a very long backlog to get over 512 slots.
        let for_backlog =
            backlog.min(512).max(backlog / 32).clamp(0, Position::MOST_LEFT as i64) as usize;
        let for_traffic = (2 * last_len).clamp(Segment::<T>::FIRST_LEN, Segment::<T>::STEADY_LEN);
        for_backlog.next_power_of_two().clamp(for_traffic, Segment::<T>::MOST_LEN)
    }

    /// Claims the first filled slot, or returns `None` if the queue is empty.
    ///
    /// # Safety
    /// `access` is true.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) unsafe fn claim_front(&self, access: Access) -> Option<Slot<T>> {
        let head = self.head_behind_tail(access)?;
        // SAFETY: as the caller says.
        unsafe {
            match self.try_claim_front(head, access) {
                None => self.claim_front_slowly(access),
                slot => slot,
            }
        }
    }

    /// # Safety
    /// As for `claim_front`.
    #[inline(never)]
    unsafe fn claim_front_slowly(&self, access: Access) -> Option<Slot<T>> {
        loop {
            let head = self.head_behind_tail(access)?;
            if head.left() == 0 {
                self.pop_at_boundary(head);
            }
            // SAFETY: as the caller says.
            if let slot @ Some(_) = unsafe { self.try_claim_front(head, access) } {
                return slot;
            }
        }
    }

    /// Reads the head, and returns it if the tail is ahead.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn head_behind_tail(&self, access: Access) -> Option<Position> {
        let head = self.front.head.position();
        if head.slots_to(Position(self.front.known_tail.load(Acquire))) <= 0 {
            let tail = self.back.tail.position();
            if head.slots_to(tail) <= 0 {
                return None;
            }
            self.front.known_tail.store(tail.0, Release);
            self.keep_off_a_producers_heels(head, tail, access);
        }
        Some(head)
    }

    /// Claims the slot at `head`, if there is one, no other thread is first, and its producer is in time.
    ///
    /// # Safety
    /// `head` came from `head_behind_tail`, and `access` is true.
    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn try_claim_front(&self, head: Position, access: Access) -> Option<Slot<T>> {
        if head.left() == 0 {
            return None;
        }
        // SAFETY: the position has a slot left, and the claim makes this thread its consumer.
        unsafe {
            let slot = self.front.head.claim(head, access)?;
            if slot.state() == State::Filled { Some(slot) } else { self.wait_or_skip(slot) }
        }
    }

    /// A large element is in its slot by the time that a consumer close behind has copied the one before, so
    /// that consumer would never come to `wait_or_skip`. But it slows the producer just as much. Between distant
    /// cores, so does a consumer of small ones. A lone small one may be a request, and is never kept waiting.
    #[inline]
    fn keep_off_a_producers_heels(&self, head: Position, tail: Position, access: Access) {
        // Relaxed: it only tells whether a push is likely to be under way.
        let is_pushing = || self.back.known_filled.load(Relaxed) != tail.0;
        let backlog = head.slots_to(tail);
        let may_wait = size_of::<T>() > 32 || access == Access::Patient && backlog > 1;
        if may_wait && backlog < 32 && is_pushing() {
            self.back.tail.wait_out_rivals();
        }
    }

    /// Returns `slot` if its producer fills it in time.
    ///
    /// # Safety
    /// The caller is its consumer.
    #[cold]
    unsafe fn wait_or_skip(&self, slot: Slot<T>) -> Option<Slot<T>> {
        // SAFETY: the claim keeps the segment until the slot is skipped.
        unsafe {
            if !wait_briefly(size_of::<T>(), || slot.state() == State::Filled) && slot.skip() {
                return None;
            }
        }
        // A consumer on a producer's heels takes cache lines from it for every element, so it pays to
        // let a busy one get ahead.
        self.back.tail.wait_out_rivals();
        Some(slot)
    }

    /// Takes the head a step past `boundary`, beyond which the tail has been seen.
    #[cold]
    fn pop_at_boundary(&self, boundary: Position) {
        let Front { head, recycler, .. } = &*self.front;
        let first = recycler.protect(&head.segment).expect("the tail has passed a slot");
        let (start, from) = (first.start(), first.segment);
        if boundary.slots_to(start) == 0 {
            head.move_position(boundary, start);
        } else if start.end() == boundary
            // Relaxed: the tail has been there, and reading its position has acquired the link.
            && advance(&head.segment, from, first.next.load(Relaxed))
        {
            drop(first);
            // SAFETY: this thread moved the head off the segment, which the tail had left.
            unsafe { recycler.retire(from) };
        }
    }

    /// A claimed slot is no element yet: a pop that came now would skip it.
    pub(super) fn is_empty(&self) -> bool {
        'again: loop {
            let head = self.front.head.position();
            if head.slots_to(Position(self.back.known_filled.load(Acquire))) > 0 {
                return false;
            }
            let claimed = head.slots_to(self.back.tail.position());
            if claimed <= 0 {
                return true;
            }
            if claimed > head.left() as i64 {
                // A later segment's first slot is among them.
                return false;
            }
            let first = self.front.recycler.protect(&self.front.head.segment);
            let Some(first) = first.filter(|first| first.start().end() == head.end()) else {
                continue;
            };
            let mut position = head;
            for _ in 0..claimed {
                // SAFETY: the segment is protected, and the position is one of those left in it.
                match unsafe { Segment::slot_at(first.segment, position).state() } {
                    State::Filled => return false,
                    State::Done => continue 'again,
                    State::Empty | State::Skipped => position = position.next(),
                }
            }
            return true;
        }
    }

    pub(super) fn len(&self) -> usize {
        // Counted from here, since positions wrap.
        let origin = self.front.head.position();
        let passed = |end: &End<T>| origin.slots_to(end.position()).max(0) as u64;
        length(|| passed(&self.back.tail), || passed(&self.front.head))
    }

    pub(super) fn pops(&self) -> u64 {
        self.front.head.position().count()
    }

    /// Frees the segments that are not in the list.
    pub(super) fn free_spares(&mut self) {
        self.front.recycler = Recycler::new();
    }
}

/// Points an end or a link at `to` if it is still at `from`, and says whether it did. Nothing that it
/// reads is followed, so it need not acquire.
fn advance<T>(link: &AtomicPtr<Segment<T>>, from: *mut Segment<T>, to: *mut Segment<T>) -> bool {
    link.compare_exchange(from, to, Release, Relaxed).is_ok()
}

impl<T> Drop for Chain<T> {
    fn drop(&mut self) {
        // Relaxed: no other thread can reach the queue.
        let last = self.front.head.segment.load(Relaxed);
        if !last.is_null() {
            // SAFETY: no operation is running, and the head's segment has not been retired. Nor has one behind it, which
            // a seal has kept the tail from entering.
            unsafe {
                let unused = (*last).next.load(Relaxed);
                Segment::free(last);
                if !unused.is_null() {
                    Segment::free(unused);
                }
            }
        }
    }
}
