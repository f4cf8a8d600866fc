//! One array of slots, each of which is used once.
//!
//! Every function here that takes a pointer needs a live segment, and an index below `LEN`. It is a
//! pointer and not a reference because the slots follow the header in the same allocation.

use crate::atomic::wait_out_burst;
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{self, AtomicPtr, AtomicU8, AtomicUsize, UnsafeCell, array_of, tuned};
use crossbeam_utils::CachePadded;
use std::alloc::{self, Layout};
use std::mem::MaybeUninit;
use std::ptr;

/// A slot goes from `Empty` to one of the others, and from `Filled` to `Settled`.
///
/// States are written with `Release` and read with `Acquire`, each the other's partner. That passes
/// on the element, and for `Settled` the states of the earlier slots.
#[derive(Clone, Copy, PartialEq)]
#[repr(u8)]
pub(super) enum State {
    Empty,
    /// Others gave up waiting for its producer.
    Skipped,
    Filled,
    /// Filled, and no earlier slot is empty.
    Settled,
}

/// States are kept in runs, so that a small element is not padded out for one byte.
const GROUP: usize = tuned(8, 1);
/// Spin hints for which a push waits for the one before it, before it skips that one's slot.
const PATIENCE: usize = tuned(16, 0);

#[repr(C)]
struct Group<T> {
    states: [AtomicU8; GROUP],
    values: [UnsafeCell<MaybeUninit<T>>; GROUP],
}

#[repr(C)]
pub(super) struct Segment<T> {
    /// Slots given to producers. It runs past `LEN`. Relaxed: it only has to hand each out once.
    drawn: CachePadded<AtomicUsize>,
    /// Slots that consumers have taken or passed. A pop advances it with `Release` and reads it with
    /// `Acquire`: one that sees another's pop must see that thread's earlier pushes too. Otherwise it could
    /// call the queue empty when it never was, or its own next push could get ahead of those.
    pub(super) taken: CachePadded<AtomicUsize>,
    pub(super) next: AtomicPtr<Self>,
    /// The link in the list of retired segments. Relaxed: that list's head publishes it.
    next_retired: AtomicPtr<Self>,
    /// On a cache line of its own, since consumers of an empty queue keep reading `next`.
    groups: CachePadded<[Group<T>; 0]>,
}

impl<T> Segment<T> {
    const GROUPS: usize = match 16 * 1024 / size_of::<Group<T>>() {
        0 => tuned(1, 3),
        fit => tuned(fit, 3),
    };
    pub(super) const LEN: usize = Self::GROUPS * GROUP;

    fn layout() -> Layout {
        let size = size_of::<Self>() + Self::GROUPS * size_of::<Group<T>>();
        Layout::from_size_align(size, align_of::<Self>()).expect("the element type is too large")
    }

    /// Makes a segment whose first slot holds a copy of `value`, in the memory of `spare` if there is one.
    ///
    /// # Safety
    /// The caller owns `spare`, which holds no element. `value` points to a valid `T`.
    pub(super) unsafe fn starting_with(value: *const T, spare: Option<*mut Self>) -> *mut Self {
        // SAFETY: the layout is not empty, and has room for the header and the groups, all of which
        // are initialised before use.
        unsafe {
            let this = spare
                .inspect(|&spare| Self::end_use(spare))
                .unwrap_or_else(|| alloc::alloc(Self::layout()).cast());
            if this.is_null() {
                alloc::handle_alloc_error(Self::layout());
            }
            let ([drawn, taken], null) =
                ([1, 0].map(|count| AtomicUsize::new(count).into()), || {
                    AtomicPtr::new(ptr::null_mut())
                });
            this.write(Self {
                drawn,
                taken,
                next: null(),
                next_retired: null(),
                groups: [].into(),
            });
            for group in (0..Self::GROUPS).map(|group| this.add(1).cast::<Group<T>>().add(group)) {
                (&raw mut (*group).states)
                    .write(array_of![AtomicU8::new(State::Empty as u8); GROUP]);
                for index in 0..GROUP {
                    (&raw mut (*group).values[index]).write(UnsafeCell::new(MaybeUninit::uninit()));
                }
            }
            Self::slot(this, 0).0.write(AtomicU8::new(State::Settled as u8));
            Self::put(this, 0, value);
            this
        }
    }

    /// Frees the memory, and drops no element. The caller must own the segment.
    pub(super) unsafe fn free(this: *mut Self) {
        // SAFETY: the caller owns the segment, which `starting_with` made.
        unsafe {
            Self::end_use(this);
            alloc::dealloc(this.cast(), Self::layout());
        }
    }

    /// Makes loom report any access that is not ordered before this.
    pub(super) unsafe fn end_use(_this: *mut Self) {
        #[cfg(loom)]
        // SAFETY: the caller owns the segment.
        unsafe {
            (*_this).drawn.with_mut(|_| ());
            (*_this).taken.with_mut(|_| ());
            (*_this).next.with_mut(|_| ());
            (*_this).next_retired.with_mut(|_| ());
            (0..Self::LEN).for_each(|index| (*Self::slot(_this, index).0).with_mut(|_| ()));
            (0..Self::LEN).for_each(|index| (*Self::slot(_this, index).1).with_mut(|_| ()));
        }
    }

    /// Retired segments expose their addresses. The one linked to may have been freed and its address
    /// reused before the link was published, so the stored pointer's own provenance will not do.
    pub(super) fn next_retired(&self) -> *mut Self {
        ptr::with_exposed_provenance_mut(self.next_retired.load(Relaxed).addr())
    }

    pub(super) fn set_next_retired(&self, next: *mut Self) {
        self.next_retired.store(next, Relaxed);
    }

    pub(super) fn is_used_up(&self) -> bool {
        self.drawn() >= Self::LEN
    }

    #[inline]
    pub(super) fn drawn(&self) -> usize {
        self.drawn.load(Relaxed)
    }

    pub(super) fn wait_out_producers(&self) {
        Self::wait_out(&self.drawn);
    }

    /// Waits a little, and longer while rivals run flat out, which is slower for large elements.
    #[inline]
    fn wait_out(count: &AtomicUsize) {
        wait_out_burst(|| count.load(Relaxed) as u64 * (1 + size_of::<T>() as u64 / 32));
    }

    /// Adds a copy of `value`, unless the segment is used up or its slot was skipped, and says whether it
    /// did. Nobody reads the copy in a skipped slot.
    ///
    /// # Safety
    /// `value` points to a valid `T` that the caller owns, and gives up if this succeeds.
    #[inline]
    pub(super) unsafe fn push(this: *mut Self, value: *const T) -> bool {
        // SAFETY: the index is checked, and is at least 1 since the first slot is never drawn. Until it
        // is published, only this thread uses the slot's value.
        unsafe {
            let index = (*this).drawn.fetch_add(1, Relaxed);
            if index >= Self::LEN {
                return false;
            }
            Self::put(this, index, value);
            match Self::state(this, index - 1) {
                State::Settled => Self::leave_empty(this, index, State::Settled),
                _ => Self::publish_out_of_turn(this, index),
            }
        }
    }

    /// Publishes a slot that the caller has drawn and filled, and then makes sure that no earlier one
    /// is empty.
    #[cold]
    unsafe fn publish_out_of_turn(this: *mut Self, index: usize) -> bool {
        // SAFETY: all indices are at most `index`, and only its producer writes a filled slot's state.
        unsafe {
            if !Self::leave_empty(this, index, State::Filled) {
                return false;
            }
            for earlier in (0..index).rev() {
                (0..PATIENCE)
                    .take_while(|_| Self::state(this, earlier) == State::Empty)
                    .for_each(|_| sync::pause(1));
                if Self::skip(this, earlier) == State::Settled {
                    break;
                }
            }
            (*Self::slot(this, index).0).store(State::Settled as u8, Release);
            // Another producer is running at this very moment.
            (*this).wait_out_producers();
            true
        }
    }

    /// Skips a slot if it is empty, and returns the state that it then has.
    pub(super) unsafe fn skip(this: *mut Self, index: usize) -> State {
        // SAFETY: as the caller says.
        unsafe {
            if Self::state(this, index) == State::Empty {
                Self::leave_empty(this, index, State::Skipped);
            }
            Self::state(this, index)
        }
    }

    #[inline]
    pub(super) unsafe fn state(this: *mut Self, index: usize) -> State {
        // SAFETY: as the caller says.
        decode(unsafe { (*Self::slot(this, index).0).load(Acquire) })
    }

    /// Takes a slot that the caller has seen filled, unless another consumer is first.
    #[inline]
    pub(super) unsafe fn try_take(this: *mut Self, index: usize) -> Option<T> {
        // SAFETY: the CAS gives the slot to one thread. The caller has acquired the element.
        unsafe {
            let taken = &(*this).taken;
            if taken.compare_exchange(index, index + 1, Release, Relaxed).is_ok() {
                return Some(Self::take(this, index));
            }
            Self::wait_out(taken);
            None
        }
    }

    /// Moves the element out. The caller must be the one thread that has won it.
    #[inline]
    pub(super) unsafe fn take(this: *mut Self, index: usize) -> T {
        // SAFETY: as the caller says.
        unsafe { (*Self::slot(this, index).1).with_mut(|value| value.cast::<T>().read()) }
    }

    /// Copies the element in. The caller must have drawn the slot.
    #[inline]
    unsafe fn put(this: *mut Self, index: usize, value: *const T) {
        // SAFETY: the caller has drawn the slot, and `value` points to a valid `T`.
        unsafe {
            (*Self::slot(this, index).1)
                .with_mut(|slot| slot.cast::<T>().copy_from_nonoverlapping(value, 1))
        }
    }

    /// Gives an empty slot its next state, and says whether it was empty.
    #[inline]
    unsafe fn leave_empty(this: *mut Self, index: usize, new: State) -> bool {
        // SAFETY: as the caller says.
        let state = unsafe { &*Self::slot(this, index).0 };
        state.compare_exchange(State::Empty as u8, new as u8, Release, Relaxed).is_ok()
    }

    #[inline]
    #[allow(clippy::modulo_one, reason = "the models use groups of one")]
    unsafe fn slot(
        this: *mut Self,
        index: usize,
    ) -> (*mut AtomicU8, *mut UnsafeCell<MaybeUninit<T>>) {
        // SAFETY: the groups start where the header ends, which is aligned for them.
        unsafe {
            let group = this.add(1).cast::<Group<T>>().add(index / GROUP);
            (&raw mut (*group).states[index % GROUP], &raw mut (*group).values[index % GROUP])
        }
    }
}

#[inline]
fn decode(state: u8) -> State {
    match state & 3 {
        0 => State::Empty,
        1 => State::Skipped,
        2 => State::Filled,
        _ => State::Settled,
    }
}
