//! A value of any type as one word: the value itself, or the address of a box.

use super::blocks::Class;
use std::any::TypeId;
use std::ptr::{self, NonNull};

/// Whether a `T` is kept in the word itself. The compiler reduces this to a constant.
///
/// Readers get bitwise copies of such a value, so it must have no padding, no destructor and no
/// interior mutability. Stable Rust cannot ask that of a generic type, hence the list: a small
/// cell holding a `&mut` could otherwise be emptied once for each copy.
#[inline]
pub(crate) fn is_inline<T: 'static>() -> bool {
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

/// In place of a box: a cell that holds nothing.
pub(crate) const EMPTY: u64 = 0;
/// In place of a box: the last handle has taken the value.
pub(crate) const TAKEN: u64 = 1;

/// A value whose type has been erased. Like a raw pointer, it does not say who owns it.
#[derive(Clone, Copy)]
pub(crate) struct Value {
    pub(crate) bits: u64,
    /// Whether `bits` is the address of a `Boxed`, `EMPTY` or `TAKEN`.
    pub(crate) boxed: bool,
}

impl Value {
    #[inline]
    pub(crate) fn new<T: Send + Sync + 'static>(value: T) -> Self {
        /// # Safety
        /// `boxed` came from `new::<T>`, and the caller owns it.
        unsafe fn destroy<T>(boxed: *mut ()) {
            /// Gives a block back, also if its value's destructor panics.
            struct Block<T>(NonNull<Boxed<T>>);

            impl<T> Drop for Block<T> {
                #[inline(always)]
                fn drop(&mut self) {
                    if let Some(class) = const { Class::of::<Boxed<T>>() } {
                        // SAFETY: `new` got it from this class, and its value is gone.
                        unsafe { class.put(self.0.cast()) }
                    }
                }
            }

            let boxed = boxed.cast::<Boxed<T>>();
            // SAFETY: this undoes `new`. Neither way moves the value, which may be larger than the stack.
            unsafe {
                if const { Class::of::<Boxed<T>>().is_some() } {
                    let _block = Block(NonNull::new_unchecked(boxed));
                    boxed.drop_in_place();
                } else {
                    drop(Box::from_raw(boxed));
                }
            }
        }

        if is_inline::<T>() {
            let mut bits = 0u64;
            // SAFETY: an inline type fits in the word and has no padding.
            unsafe { (&raw mut bits).cast::<T>().write(value) };
            Self { bits, boxed: false }
        } else {
            let boxed: *mut Boxed<T> = match const { Class::of::<Boxed<T>>() } {
                Some(class) => class.get().as_ptr().cast(),
                None => Box::into_raw(Box::<Boxed<T>>::new_uninit()).cast(),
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

    /// What an empty cell holds. Every inline type has a value whose bits are zero.
    #[inline]
    pub(crate) fn empty<T: 'static>() -> Self {
        Self { bits: EMPTY, boxed: !is_inline::<T>() }
    }

    /// Borrows the `T` that `bits` stands for. `keep` gives an inline value a home.
    ///
    /// # Safety
    /// `bits` came from `new::<T>`, and the value is not destroyed during `'a`. `keep` returns a word
    /// equal to its argument.
    #[inline]
    pub(crate) unsafe fn borrow<'a, T: 'static>(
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

    /// # Safety
    /// This came from `new::<T>` and is boxed, and nothing else uses or destroys it during `'a`.
    #[inline]
    pub(crate) unsafe fn borrow_mut<'a, T>(self) -> &'a mut T {
        // SAFETY: as the caller says.
        unsafe { &mut (*ptr::with_exposed_provenance_mut::<Boxed<T>>(self.bits as usize)).value }
    }

    /// Its box, if it has one.
    #[inline]
    pub(crate) fn into_box(self) -> Option<AnyBox> {
        (self.boxed && self.bits > TAKEN).then_some(AnyBox(self.bits as usize))
    }
}

/// The exposed address of a `Boxed` of any type. Like a raw pointer, it does not say who owns it.
#[derive(Clone, Copy)]
pub(crate) struct AnyBox(usize);

impl AnyBox {
    #[inline]
    pub(crate) fn as_ptr(self) -> *mut () {
        ptr::with_exposed_provenance_mut(self.0)
    }

    /// Runs the value's destructor, which may panic or start a transaction.
    ///
    /// # Safety
    /// The caller owns the box, and nothing borrows it.
    #[inline]
    pub(crate) unsafe fn destroy(self) {
        // SAFETY: every `Boxed` starts with the function that destroys it.
        unsafe { ((*self.as_ptr().cast::<Boxed<()>>()).destroy)(self.as_ptr()) }
    }
}
