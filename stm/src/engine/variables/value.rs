//! A value of any type as words: its own bytes, or the address of a box.

use super::blocks::Class;
use crate::probe::is_copy;
use latchless::sync::word;
use std::alloc::{self, Layout};
use std::any::TypeId;
use std::mem::{MaybeUninit, needs_drop};
use std::ptr::{self, NonNull};

/// The most words of an inline value, after its first.
pub(crate) const LONGEST_TAIL: usize = 15;
const LARGEST_PLAIN: usize = 256;

/// How a value is kept. The optimiser reduces a type's kind to a constant.
///
/// | kind | is | once replaced, it is |
/// |---|---|---|
/// | inline | a `Copy` value of up to 128 bytes, in the variable itself; readers take copies | gone |
/// | plain | any other small value with no destructor, in a box | freed in a batch, which nobody can observe |
/// | prompt | anything else, in a box | dropped as soon as nobody can read it |
#[derive(Clone, Copy)]
pub(crate) struct Kind(u8);

impl Kind {
    /// Up to `LONGEST_TAIL`, a kind is the number of words after the first.
    pub(crate) const WORD: Self = Self(0);
    const PLAIN: Self = Self(LONGEST_TAIL as u8 + 1);
    pub(crate) const PROMPT: Self = Self(2 * Self::PLAIN.0);
    /// No variable's kind, but that of a write which adds to a word.
    pub(crate) const ADDITION: Self = Self(4 * Self::PLAIN.0);

    /// For a variable in an allocation of its own.
    #[inline(always)]
    pub(crate) fn of<T: 'static>() -> Self {
        let tail = size_of::<T>().saturating_sub(1) / 8;
        let fits = tail <= LONGEST_TAIL && align_of::<T>() <= if tail == 0 { 8 } else { 16 };
        if fits && word::HAS_ASSEMBLY && is_copy::<T>() {
            Self(tail as u8)
        } else {
            Self::in_row::<T>()
        }
    }

    /// For a variable in a row, which has no tail, and whose zero must be a valid value or no box.
    #[inline(always)]
    pub(crate) fn in_row<T: 'static>() -> Self {
        let boxed = if needs_drop::<T>() || size_of::<T>() > LARGEST_PLAIN {
            Self::PROMPT
        } else {
            Self::PLAIN
        };
        if is_primitive::<T>() { Self::WORD } else { boxed }
    }

    #[inline(always)]
    pub(crate) const fn tail_len(self) -> usize {
        (self.0 % Self::PLAIN.0) as usize
    }

    #[inline(always)]
    pub(crate) const fn is_boxed(self) -> bool {
        self.0 & (Self::PLAIN.0 | Self::PROMPT.0) != 0
    }

    #[inline(always)]
    pub(crate) const fn is_addition(self) -> bool {
        self.0 == Self::ADDITION.0
    }

    /// Whether it is boxed or an addition: a commit has to load the word that it replaces.
    #[inline(always)]
    pub(crate) const fn needs_old(self) -> bool {
        self.0 >= Self::PLAIN.0
    }

    #[inline(always)]
    pub(crate) fn is_prompt(self) -> bool {
        self.0 == Self::PROMPT.0
    }
}

/// Calls `f` with each index below `len`, which is at most a value's words. It is no loop, so that words stay in
/// registers if `len` is a constant, and a short tail is quick if it is not.
#[inline(always)]
pub(crate) fn each_word(len: usize, mut f: impl FnMut(usize)) {
    macro_rules! unrolled {
        ($($index:literal)*) => { $(if len == $index { return } f($index);)* };
    }
    unrolled!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15);
}

/// These have no padding and no pointer, and so are words on any processor.
#[inline(always)]
fn is_primitive<T: 'static>() -> bool {
    macro_rules! one_of {
        ($($ty:ty),*) => { $(TypeId::of::<T>() == TypeId::of::<$ty>())||* };
    }
    one_of!(u8, u16, u32, u64, usize, i8, i16, i32, i64, isize, f32, f64, bool, char, ())
}

/// Room for one value's words, on their way between a variable and the user's code.
#[repr(C, align(16))]
pub(crate) struct Words([u64; 1 + LONGEST_TAIL]);

impl Words {
    #[inline(always)]
    pub(crate) fn new() -> Self {
        Self([0; 1 + LONGEST_TAIL])
    }

    #[inline(always)]
    pub(crate) fn tail(&mut self, kind: Kind) -> &mut [u64] {
        &mut self.0[1..1 + kind.tail_len()]
    }

    /// Returns the first word of `value`, and keeps its tail.
    ///
    /// # Safety
    /// `kind` is one of `T`'s.
    #[inline(always)]
    pub(crate) unsafe fn pack<T: Send + Sync + 'static>(&mut self, value: T, kind: Kind) -> Value {
        if kind.is_boxed() {
            return Value { bits: AnyBox::new(value).0 as u64, kind };
        }
        let words = self.0.as_mut_ptr();
        // SAFETY: an inline value fits. A primitive leaves the other bytes as they were, and for any other type `pack`
        // gives each byte a value again.
        unsafe {
            words.cast::<T>().write(value);
            each_word(if is_primitive::<T>() { 0 } else { 1 + kind.tail_len() }, |index| {
                words.add(index).write(word::pack(words.add(index).cast::<MaybeUninit<u64>>()));
            });
        }
        Value { bits: self.0[0], kind }
    }

    /// Borrows the value of which this has the tail.
    ///
    /// # Safety
    /// The words are from `pack::<T>`, and a box is not destroyed during the borrow. These words are not used again.
    #[inline(always)]
    pub(crate) unsafe fn unpack<T: 'static>(&mut self, bits: u64, kind: Kind) -> &T {
        // SAFETY: this undoes `pack`, as the caller says.
        unsafe {
            self.unpack_at(bits, kind, |words| {
                let start = words.as_mut_ptr();
                each_word(if is_primitive::<T>() { 0 } else { words.len() }, |index| {
                    start
                        .add(index)
                        .cast::<MaybeUninit<u64>>()
                        .write(word::unpack(*start.add(index)));
                });
                start.cast_const()
            })
        }
    }

    /// Like `unpack`, but an inline value is borrowed from where `place` puts its words.
    ///
    /// # Safety
    /// As for `unpack`. `place` passes each word through `word::unpack`, to where they are aligned and stay for `'a`.
    #[inline(always)]
    pub(crate) unsafe fn unpack_at<'a, T>(
        &mut self,
        bits: u64,
        kind: Kind,
        place: impl FnOnce(&mut [u64]) -> *const u64,
    ) -> &'a T {
        self.0[0] = bits;
        // SAFETY: this undoes `pack`, as the caller says.
        unsafe {
            if kind.is_boxed() {
                &*AnyBox(bits as usize).value()
            } else {
                &*place(&mut self.0[..1 + kind.tail_len()]).cast()
            }
        }
    }
}

pub(crate) type Destroy = unsafe fn(AnyBox);

/// A boxed value that knows how to drop itself, so that logs need no types.
#[repr(C)]
struct Boxed<T> {
    destroy: Destroy,
    value: T,
}

/// In place of a box: a cell that holds nothing.
pub(crate) const EMPTY: u64 = 0;
/// In place of a box: the last handle has taken the value.
pub(crate) const TAKEN: u64 = 1;

/// The first word of a value whose type has been erased. Like a raw pointer, it does not say who owns the value.
#[derive(Clone, Copy)]
pub(crate) struct Value {
    /// If it is boxed: the address of a `Boxed`, `EMPTY` or `TAKEN`.
    pub(crate) bits: u64,
    pub(crate) kind: Kind,
}

impl Value {
    #[inline]
    pub(crate) fn into_box(self) -> Option<AnyBox> {
        (self.kind.is_boxed() && self.bits > TAKEN).then_some(AnyBox(self.bits as usize))
    }
}

/// The exposed address of a box of any type, which begins with the function that destroys it. Like a raw pointer, it
/// does not say who owns the box.
#[derive(Clone, Copy)]
pub(crate) struct AnyBox(pub(crate) usize);

impl AnyBox {
    #[inline]
    pub(crate) fn new<T: Send + Sync + 'static>(value: T) -> Self {
        /// # Safety
        /// `boxed` came from `new::<T>`, and the caller owns it.
        unsafe fn destroy<T>(boxed: AnyBox) {
            // SAFETY: this undoes `new`. It does not move the value, which may be larger than the stack.
            unsafe {
                boxed.free_after(Layout::new::<Boxed<T>>(), || boxed.value::<T>().drop_in_place())
            }
        }

        // SAFETY: a `Boxed` begins with the function, and has room for the value.
        unsafe {
            let this = Self::allocate(Layout::new::<Boxed<T>>(), destroy::<T>);
            this.value::<T>().write(value);
            this
        }
    }

    /// Makes a box that holds only `destroy`, for the caller to fill.
    ///
    /// # Safety
    /// `layout` begins with room for `destroy`.
    #[inline(always)]
    pub(crate) unsafe fn allocate(layout: Layout, destroy: Destroy) -> Self {
        // SAFETY: as the caller says, so it has a size.
        unsafe {
            let block =
                Class::of(layout).map(Class::get).or_else(|| NonNull::new(alloc::alloc(layout)));
            let block = block.unwrap_or_else(|| alloc::handle_alloc_error(layout));
            block.cast().write(destroy);
            Self(block.as_ptr().expose_provenance())
        }
    }

    /// Frees the box, also if `drop_contents` panics.
    ///
    /// # Safety
    /// The caller owns it, and it was allocated with `layout`.
    #[inline(always)]
    pub(crate) unsafe fn free_after(self, layout: Layout, drop_contents: impl FnOnce()) {
        struct Block(*mut u8, Layout);

        impl Drop for Block {
            #[inline(always)]
            fn drop(&mut self) {
                // SAFETY: this undoes `allocate`.
                unsafe {
                    match Class::of(self.1) {
                        Some(class) => class.put(NonNull::new_unchecked(self.0)),
                        None => alloc::dealloc(self.0, self.1),
                    }
                }
            }
        }

        let _block = Block(self.as_ptr().cast(), layout);
        drop_contents();
    }

    /// # Safety
    /// It is from `new::<T>`, and has not been destroyed.
    #[inline]
    pub(crate) unsafe fn value<T>(self) -> *mut T {
        // SAFETY: as the caller says.
        unsafe { &raw mut (*self.as_ptr().cast::<Boxed<T>>()).value }
    }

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
        // SAFETY: every box begins with the function that destroys it.
        unsafe { self.as_ptr().cast::<Destroy>().read()(self) }
    }
}
