//! A value of any type as one word: the value itself, or the address of a box.

use super::blocks;
use std::any::TypeId;
use std::ptr;

/// Whether a `T` is kept in the word itself. The compiler reduces this to a constant.
///
/// Readers get bitwise copies of such a value, so it must have no padding, no destructor and no
/// interior mutability. Stable Rust cannot ask that of a generic type, hence the list: a small
/// cell holding a `&mut` could otherwise be emptied once for each copy.
#[inline]
fn is_inline<T: 'static>() -> bool {
    macro_rules! one_of {
        ($($ty:ty),*) => { $(TypeId::of::<T>() == TypeId::of::<$ty>())||* };
    }
    one_of!(u8, u16, u32, u64, usize, i8, i16, i32, i64, isize, f32, f64, bool, char, ())
}

/// A boxed value that knows how to drop itself, so that logs need no types.
#[repr(C)]
struct Boxed<T> {
    destroy: unsafe fn(*mut ()),
    value: T,
}

/// A value whose type has been erased. Like a raw pointer, it does not say who owns it.
#[derive(Clone, Copy)]
pub(crate) struct Value {
    pub(super) bits: u64,
    /// Whether `bits` is the address of a `Boxed`, or zero for none.
    pub(super) boxed: bool,
}

impl Value {
    #[inline]
    pub(super) fn new<T: Send + Sync + 'static>(value: T) -> Self {
        /// # Safety
        /// `boxed` came from `new::<T>`, and the caller owns it.
        unsafe fn destroy<T>(boxed: *mut ()) {
            // SAFETY: this undoes `new`.
            unsafe {
                if blocks::fits::<Boxed<T>>() {
                    destroy_in_block::<T>(boxed);
                } else {
                    drop(Box::from_raw(boxed.cast::<Boxed<T>>()));
                }
            }
        }

        /// # Safety
        /// As for `destroy`, and the value is in a block.
        #[inline]
        unsafe fn destroy_in_block<T>(boxed: *mut ()) {
            // SAFETY: the block holds a `Boxed<T>`, which is dropped once. If that panics, the box
            // frees the block.
            unsafe {
                let mut block: Box<blocks::Block> = Box::from_raw(boxed.cast());
                // In place: a build that kept this branch for a large `T` would reserve stack for a move.
                block.as_mut_ptr().cast::<Boxed<T>>().drop_in_place();
                blocks::put(block);
            }
        }

        if is_inline::<T>() {
            let mut bits = 0u64;
            // SAFETY: an inline type fits in the word and has no padding.
            unsafe { (&raw mut bits).cast::<T>().write(value) };
            Self { bits, boxed: false }
        } else {
            let boxed: *mut Boxed<T> = if blocks::fits::<Boxed<T>>() {
                Box::into_raw(blocks::get()).cast()
            } else {
                Box::into_raw(Box::<Boxed<T>>::new_uninit()).cast()
            };
            // SAFETY: either block is large and aligned enough. It is filled field by field, since a
            // debug build would make a whole `Boxed` on the stack first.
            unsafe {
                (&raw mut (*boxed).destroy).write(destroy::<T>);
                (&raw mut (*boxed).value).write(value);
            }
            Self { bits: boxed.expose_provenance() as u64, boxed: true }
        }
    }

    /// Borrows the `T` that `bits` stands for. `keep` gives an inline value a home.
    ///
    /// # Safety
    /// `bits` came from `new::<T>`, and the value is not destroyed during `'a`. `keep` returns a word
    /// equal to its argument.
    #[inline]
    pub(super) unsafe fn borrow<'a, T: 'static>(
        bits: u64,
        keep: impl FnOnce(u64) -> &'a u64,
    ) -> &'a T {
        // SAFETY: this undoes `new`, and the caller keeps a box alive.
        unsafe {
            if is_inline::<T>() {
                &*ptr::from_ref(keep(bits)).cast()
            } else {
                &(*ptr::with_exposed_provenance::<Boxed<T>>(bits as usize)).value
            }
        }
    }

    /// Whether there is a box to destroy.
    #[inline]
    pub(super) fn needs_destroying(self) -> bool {
        self.boxed && self.bits != 0
    }

    /// Runs the value's destructor, which may panic or start a transaction.
    ///
    /// # Safety
    /// The caller owns the value, and nothing borrows it.
    pub(super) unsafe fn destroy(self) {
        if self.needs_destroying() {
            let boxed = ptr::with_exposed_provenance_mut::<Boxed<()>>(self.bits as usize);
            // SAFETY: every `Boxed` starts with the function that destroys it.
            unsafe { ((*boxed).destroy)(boxed.cast()) }
        }
    }
}
