//! An `Arc` that is cheap to make for a value that is aligned to a cache line.
//!
//! The system's allocator is slow at large alignments: glibc passes its per-thread cache by, and splits a chunk. That
//! was half the cost of a channel for one reply. So this asks for an ordinary, longer block, and aligns the value in it.
//! The count takes the place of the padding that `Arc` would put before the value.
//!
//! ```text
//! | unused | header | value | unused |
//! ```

use crate::sync::AtomicUsize;
use crate::sync::Ordering::{AcqRel, Acquire, Relaxed};
use std::alloc::{Layout, alloc, dealloc, handle_alloc_error};
use std::marker::PhantomData;
use std::ptr::NonNull;

pub(crate) struct AlignedArc<T>(NonNull<T>, PhantomData<T>);

struct Header {
    /// It rises with `Relaxed`, through a pointer that is counted. It falls with `AcqRel`, each the partner of the next,
    /// so that every use of the value comes before its drop.
    count: AtomicUsize,
    block: *mut u8,
}

/// Frees the block, also if the value's destructor panics.
struct Block<T>(*mut u8, PhantomData<T>);

impl<T> Block<T> {
    const LAYOUT: Layout = {
        assert!(align_of::<T>() >= align_of::<Header>());
        let most_unused = align_of::<T>() - align_of::<Header>();
        match Layout::from_size_align(
            most_unused + size_of::<Header>() + size_of::<T>(),
            align_of::<Header>(),
        ) {
            Ok(layout) => layout,
            Err(_) => panic!("the value is too large"),
        }
    };
}

impl<T> Drop for Block<T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: `AlignedArc::new` allocated it with this layout, and only one `Block` is ever dropped for it.
        unsafe { dealloc(self.0, Self::LAYOUT) }
    }
}

impl<T> AlignedArc<T> {
    /// Returns `N` pointers to one value. That is made once there is room, and `finish` adds to it there, so that
    /// little has to be copied.
    #[inline(always)]
    pub(crate) fn new<const N: usize>(
        value: impl FnOnce() -> T,
        finish: impl FnOnce(&mut T),
    ) -> [Self; N] {
        // SAFETY: the layout has a header, so it is not empty.
        let block = Block::<T>(unsafe { alloc(Block::<T>::LAYOUT) }, PhantomData);
        if block.0.is_null() {
            handle_alloc_error(Block::<T>::LAYOUT);
        }
        // SAFETY: the block is aligned for a header, so the value starts at most `most_unused` after one. The header ends
        // where the value starts, which is aligned for both.
        let place = unsafe {
            let earliest = block.0.add(size_of::<Header>());
            let place = earliest.add(earliest.addr().wrapping_neg() % align_of::<T>()).cast::<T>();
            place.write(value());
            place
                .cast::<Header>()
                .sub(1)
                .write(Header { count: AtomicUsize::new(N), block: block.0 });
            NonNull::new_unchecked(place)
        };
        std::mem::forget(block);
        let pointers = [(); N].map(|()| Self(place, PhantomData));
        // SAFETY: nothing else uses the value yet.
        finish(unsafe { &mut *place.as_ptr() });
        pointers
    }

    #[inline]
    fn header(&self) -> *mut Header {
        self.0.as_ptr().cast::<Header>().wrapping_sub(1)
    }
}

impl<T> std::ops::Deref for AlignedArc<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: this pointer's count keeps the value.
        unsafe { self.0.as_ref() }
    }
}

impl<T> Clone for AlignedArc<T> {
    #[inline]
    fn clone(&self) -> Self {
        // SAFETY: this pointer's count keeps the header.
        if unsafe { (*self.header()).count.fetch_add(1, Relaxed) } > isize::MAX as usize {
            // Only forgotten clones get here. The count must not wrap, whatever a panic's handler does.
            std::process::abort();
        }
        Self(self.0, PhantomData)
    }
}

impl<T> Drop for AlignedArc<T> {
    #[inline]
    fn drop(&mut self) {
        let header = self.header();
        // SAFETY: this pointer's count keeps the header up to its fall. If it is the last, no other can be made, so the
        // count need not be written, and the value and the block are this thread's.
        unsafe {
            if (*header).count.load(Acquire) == 1 || (*header).count.fetch_sub(1, AcqRel) == 1 {
                let _block = Block::<T>((*header).block, PhantomData);
                header.drop_in_place();
                self.0.drop_in_place();
            }
        }
    }
}

// SAFETY: as for `Arc`: any thread may use the value, and any may drop it.
unsafe impl<T: Send + Sync> Send for AlignedArc<T> {}
// SAFETY: as for `Send`.
unsafe impl<T: Send + Sync> Sync for AlignedArc<T> {}

// The value never moves.
impl<T> Unpin for AlignedArc<T> {}
