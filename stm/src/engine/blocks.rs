//! Memory for small boxed values, such as a `String`, a `Vec` or an `Arc`.
//!
//! A busy thread frees an old value for each new one that it writes, so a few spare blocks take the
//! allocator out of that exchange.

use std::cell::RefCell;
use std::mem::MaybeUninit;

pub(super) type Block = MaybeUninit<[usize; 4]>;

const MOST_SPARES: usize = 16;

thread_local! {
    // Not from the shim: no other thread can see it, so it is no part of any model.
    #[allow(clippy::vec_box, reason = "the boxes are what is kept")]
    static SPARES: RefCell<Vec<Box<Block>>> = const { RefCell::new(Vec::new()) };
}

/// Whether a block can hold a `T`.
pub(super) const fn fits<T>() -> bool {
    size_of::<T>() <= size_of::<Block>() && align_of::<T>() <= align_of::<Block>()
}

#[inline]
pub(super) fn get() -> Box<Block> {
    SPARES
        .try_with(|spares| spares.borrow_mut().pop())
        .ok()
        .flatten()
        .unwrap_or_else(Box::new_uninit)
}

#[inline]
pub(super) fn put(block: Box<Block>) {
    let _ = SPARES.try_with(|spares| {
        let mut spares = spares.borrow_mut();
        if spares.len() < MOST_SPARES {
            spares.push(block);
        }
    });
}
