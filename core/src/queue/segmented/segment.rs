//! One array of slots, each of which is used once.
//!
//! ```text
//! | header | 8 states | 8 elements | 8 states | 8 elements | ...
//! ```
//!
//! The slots follow the header in the same allocation, so functions that reach them take a pointer and
//! not a reference. States are kept in runs, so that a small element is not padded out for one byte.
//! Slots are used from the highest address down, so that a position gives its slot with no read of the header.

use super::position::Position;
use crate::sync::Ordering::{Acquire, Release};
use crate::sync::{AtomicPtr, AtomicU8, UnsafeCell, array_of, tuned};
use alloc::alloc::{Layout, alloc, dealloc, handle_alloc_error};
use core::mem::{MaybeUninit, offset_of};
use core::ptr::{self, NonNull};

/// A slot's producer and its consumer race to change it first, and the loser says when both are done.
///
/// ```text
/// Empty --producer--> Filled  --consumer--> Done
///       --consumer--> Skipped --producer--> Done
/// ```
///
/// States are written with `Release` and read with `Acquire`, each the other's partner. That passes on
/// the element, and puts both threads' use of the segment before its reuse.
#[derive(Clone, Copy, PartialEq)]
#[repr(u8)]
pub(super) enum State {
    Empty,
    Filled,
    Skipped,
    Done,
}

const GROUP: usize = tuned(8, 1);

#[repr(C)]
struct Group<T> {
    states: [AtomicU8; GROUP],
    values: [UnsafeCell<MaybeUninit<T>>; GROUP],
}

#[repr(C)]
pub(super) struct Segment<T> {
    /// The position of the first slot, which also tells the length. Fixed while the segment is shared.
    start: UnsafeCell<Position>,
    pub(super) next: AtomicPtr<Self>,
    /// The link in the list of retired segments. Relaxed: that list's head publishes it.
    pub(super) next_retired: AtomicPtr<Self>,
    groups: [Group<T>; 0],
}

impl<T> Segment<T> {
    /// The slots in a queue's first segment. For a `u64` the three lengths are 16, 64 and 2,048.
    pub(super) const FIRST_LEN: usize = tuned(Self::fitting(128, 16), 3);
    /// What traffic alone makes them grow to. A change of segment is then a small part of the work.
    pub(super) const STEADY_LEN: usize =
        tuned(Self::fitting(16 * 1024, if size_of::<T>() > 32 { 32 } else { 64 }), 3);
    /// What a backlog makes them grow to. With glibc, each new one may cost a system call.
    pub(super) const MOST_LEN: usize = tuned(Self::fitting(16 * 1024, 2048), 3);

    /// A power of two of elements that fit in `bytes`, from 1 to `most`.
    const fn fitting(bytes: usize, most: usize) -> usize {
        assert!(most <= Position::MOST_LEFT);
        match bytes.checked_div(size_of::<T>()) {
            Some(0) => 1,
            Some(fit) if fit < most => 1 << fit.ilog2(),
            _ => most,
        }
    }

    /// A segment shorter than a group ends after its last element.
    fn layout(len: usize) -> Layout {
        let groups = match len / GROUP {
            0 => offset_of!(Group<T>, values) + len * size_of::<T>(),
            _ => len.div_ceil(GROUP) * size_of::<Group<T>>(),
        };
        Layout::from_size_align(size_of::<Self>() + groups, align_of::<Self>())
            .expect("the element type is too large")
    }

    /// Allocates room for `len` slots, to be passed to `init`.
    pub(super) fn allocate(len: usize) -> *mut Self {
        // SAFETY: the layout has a header, so it is not empty.
        let this = unsafe { alloc(Self::layout(len)) };
        if this.is_null() {
            handle_alloc_error(Self::layout(len));
        }
        this.cast()
    }

    /// Makes a segment that begins at `start`, with a copy of `value` in its first slot.
    ///
    /// # Safety
    /// The caller owns `this`, which has room for exactly `start.left()` slots and holds no element.
    /// `value` points to a valid `T`.
    pub(super) unsafe fn init(this: *mut Self, start: Position, value: *const T) {
        let null = || AtomicPtr::new(ptr::null_mut());
        // SAFETY: there is room for the header, for each group's states, and for so many elements.
        unsafe {
            (&raw mut (*this).start).write(UnsafeCell::new(start));
            (&raw mut (*this).next).write(null());
            (&raw mut (*this).next_retired).write(null());
            for group in 0..start.left().div_ceil(GROUP) {
                let states = Self::slot(this, group * GROUP).state.cast::<[AtomicU8; GROUP]>();
                states.write(array_of![AtomicU8::new(State::Empty as u8); GROUP]);
            }
            // A checker's cell has state of its own.
            #[cfg(any(loom, latchless_check))]
            for index in 0..start.left() {
                Self::slot(this, index).value.write(UnsafeCell::new(MaybeUninit::uninit()));
            }
            Self::slot(this, start.left() - 1).fill_unshared(value);
        }
    }

    /// Frees the memory, and drops no element.
    ///
    /// # Safety
    /// The caller owns the segment, which has been through `init`.
    pub(super) unsafe fn free(this: *mut Self) {
        // SAFETY: `allocate` made it with this length.
        unsafe {
            Self::end_use(this);
            dealloc(this.cast(), Self::layout((*this).len()));
        }
    }

    /// Makes a checker report any access that is not ordered before this.
    ///
    /// # Safety
    /// As for `free`.
    pub(super) unsafe fn end_use(_this: *mut Self) {
        #[cfg(any(loom, latchless_check))]
        // SAFETY: the caller owns the segment.
        unsafe {
            (*_this).start.with_mut(|_| ());
            (*_this).next.with_mut(|_| ());
            (*_this).next_retired.with_mut(|_| ());
            for slot in (0..(*_this).len()).map(|index| Self::slot(_this, index)) {
                (*slot.state.as_ptr()).with_mut(|_| ());
                (*slot.value).with_mut(|_| ());
            }
        }
    }

    #[inline]
    pub(super) fn start(&self) -> Position {
        // SAFETY: only `init` writes it, while no other thread has the segment.
        self.start.with(|start| unsafe { *start })
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.start().left()
    }

    /// Whether every producer and consumer that had a slot here has finished with it.
    ///
    /// # Safety
    /// The segment is live.
    pub(super) unsafe fn is_done(this: *mut Self) -> bool {
        // SAFETY: each index is below the length: one that fills a group is a multiple of it.
        unsafe {
            let is_done = |index| Self::slot(this, index).state() == State::Done;
            match (*this).len() {
                len if len < GROUP => (0..len).all(is_done),
                len => (0..len / GROUP).all(|at| (0..GROUP).all(|i| is_done(at * GROUP + i))),
            }
        }
    }

    /// The slot at `position`.
    ///
    /// # Safety
    /// The segment is live, and `position` is in it, before its end.
    #[inline]
    pub(super) unsafe fn slot_at(this: *mut Self, position: Position) -> Slot<T> {
        // SAFETY: as the caller says.
        unsafe { Self::slot(this, position.left() - 1) }
    }

    /// # Safety
    /// `this` has room for more than `index` slots.
    #[inline]
    #[allow(clippy::modulo_one, reason = "the models use groups of one")]
    unsafe fn slot(this: *mut Self, index: usize) -> Slot<T> {
        // SAFETY: the groups start where the header ends, which is aligned for them.
        unsafe {
            let group = this.add(1).cast::<Group<T>>().add(index / GROUP);
            let values = group.byte_add(offset_of!(Group<T>, values));
            Slot {
                state: NonNull::new_unchecked(group.cast::<AtomicU8>().add(index % GROUP)),
                value: values.cast::<UnsafeCell<MaybeUninit<T>>>().add(index % GROUP),
            }
        }
    }
}

/// One slot of a segment. Each method needs the segment to be live, which it is for a thread that has
/// claimed the slot, up to that thread's change of the state.
pub(super) struct Slot<T> {
    /// Never null, so that an `Option<Slot>` is returned in registers.
    state: NonNull<AtomicU8>,
    value: *mut UnsafeCell<MaybeUninit<T>>,
}

impl<T> Slot<T> {
    /// # Safety
    /// The segment is live.
    #[inline]
    pub(super) unsafe fn state(&self) -> State {
        // SAFETY: as the caller says.
        match unsafe { self.state.as_ref().load(Acquire) } & 3 {
            0 => State::Empty,
            1 => State::Filled,
            2 => State::Skipped,
            _ => State::Done,
        }
    }

    /// Puts a copy of `value` in, and says whether that was in time. Nobody reads a copy that was late.
    ///
    /// # Safety
    /// The caller is the slot's producer. It owns the `T` at `value`, and gives it up if this succeeds.
    #[inline]
    pub(super) unsafe fn fill(self, value: *const T) -> bool {
        // SAFETY: until the state says so, no other thread uses the value.
        unsafe {
            self.write(value);
            let was_in_time = self.leave_empty(State::Filled);
            if !was_in_time {
                self.set(State::Done);
            }
            was_in_time
        }
    }

    /// # Safety
    /// As for `fill`, and no consumer can come meanwhile.
    #[inline]
    pub(super) unsafe fn fill_unshared(self, value: *const T) {
        // SAFETY: as the caller says.
        unsafe {
            self.write(value);
            self.set(State::Filled);
        }
    }

    /// Gives the slot up unless it is filled, and says whether it did.
    ///
    /// # Safety
    /// The caller is the slot's consumer, and does not use it after a success.
    pub(super) unsafe fn skip(&self) -> bool {
        // SAFETY: as the caller says.
        unsafe { self.leave_empty(State::Skipped) }
    }

    /// Moves the element out.
    ///
    /// # Safety
    /// The caller is the slot's consumer, and has seen it filled.
    #[inline]
    pub(super) unsafe fn take(self) -> T {
        // SAFETY: the element is there, and is this thread's.
        unsafe {
            let value = (*self.value).with_mut(|value| value.cast::<T>().read());
            self.set(State::Done);
            value
        }
    }

    #[inline]
    unsafe fn write(&self, value: *const T) {
        // SAFETY: the caller is the producer, and `value` points to a valid `T` elsewhere.
        unsafe {
            (*self.value).with_mut(|slot| slot.cast::<T>().copy_from_nonoverlapping(value, 1))
        }
    }

    #[inline]
    unsafe fn set(&self, new: State) {
        // SAFETY: the segment is live up to this store.
        unsafe { self.state.as_ref().store(new as u8, Release) }
    }

    /// Says whether the slot was empty. The loser of the race acquires the winner's change.
    #[inline]
    unsafe fn leave_empty(&self, new: State) -> bool {
        // SAFETY: the segment is live up to this CAS.
        unsafe {
            self.state.as_ref().compare_exchange(State::Empty as u8, new as u8, Release, Acquire)
        }
        .is_ok()
    }
}
