//! What a map's nodes hold. A small value that is `Copy` lies in its node, and any other in an `Arc` that nodes share.
//!
//! A write copies its node, and keys need not be `Clone`. So nothing else can be in a node itself. Either form is called
//! a *slot*: a `T` if `is_in_place`, and otherwise an `Arc<T>`.

use crate::probe::is_copy;
use latchless::sync::prefetch_for_read;
use latchless::wait::contain;
use std::alloc::Layout;
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ops::{Deref, Range};
use std::ptr::NonNull;
use std::slice;
use std::sync::Arc;

/// No slot needs more.
pub(crate) const SLOT_ALIGN: usize = align_of::<Room>();

/// Room for the largest value that is kept in place.
#[derive(Clone, Copy)]
#[repr(C, align(16))]
struct Room([MaybeUninit<u8>; 64]);

#[inline(always)]
pub(crate) fn is_in_place<T: 'static>() -> bool {
    size_of::<T>() <= size_of::<Room>() && align_of::<T>() <= SLOT_ALIGN && is_copy::<T>()
}

#[inline(always)]
pub(crate) fn slot<T: 'static>() -> Layout {
    if is_in_place::<T>() { Layout::new::<T>() } else { Layout::new::<Arc<T>>() }
}

/// A slot outside any node. It is small however large the value is, so a debug build can pass it around.
pub(crate) struct Item<T>(Form<T>);

enum Form<T> {
    InPlace(Room),
    Shared(Arc<T>),
}

impl<T: 'static> Item<T> {
    #[inline(always)]
    pub(crate) fn new(value: T) -> Self {
        if !is_in_place::<T>() {
            return Self(Form::Shared(Arc::new(value)));
        }
        let mut room = Room([MaybeUninit::uninit(); _]);
        // SAFETY: it fits.
        unsafe { (&raw mut room).cast::<T>().write(value) };
        Self(Form::InPlace(room))
    }

    #[inline(always)]
    pub(crate) fn as_items(&self) -> Items<'_, T> {
        match &self.0 {
            Form::InPlace(_) => Items::of_copies(slice::from_ref(&**self)),
            Form::Shared(shared) => Items::of_shared(slice::from_ref(shared)),
        }
    }

    /// # Safety
    /// `to` is writable, and has the layout of a slot.
    #[inline(always)]
    pub(crate) unsafe fn move_to(self, to: NonNull<u8>) {
        // SAFETY: as the caller says. That slot takes over this one's count.
        unsafe { self.as_items().first.copy_to_nonoverlapping(to, slot::<T>().size()) };
        std::mem::forget(self);
    }

    #[inline(always)]
    pub(crate) fn into_shared(self) -> Result<Arc<T>, Self> {
        if let Form::Shared(shared) = self.0 { Ok(shared) } else { Err(self) }
    }

    /// Shows `f` a value that is in place. It is apart, since a debug build gives it stack for a value of any size.
    pub(crate) fn with_copy(self, f: impl FnOnce(T)) {
        assert!(is_in_place::<T>());
        // SAFETY: such a value is `Copy`.
        f(unsafe { std::ptr::read(&*self) });
    }
}

impl<T> Deref for Item<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        match &self.0 {
            // SAFETY: it holds one.
            Form::InPlace(room) => unsafe { NonNull::from(room).cast().as_ref() },
            Form::Shared(shared) => shared,
        }
    }
}

/// A borrowed array of slots.
pub(crate) struct Items<'a, T> {
    first: NonNull<u8>,
    len: usize,
    borrow: PhantomData<&'a T>,
}

impl<T> Clone for Items<'_, T> {
    #[inline(always)]
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Items<'_, T> {}

enum Slice<'a, T> {
    InPlace(&'a [T]),
    Shared(&'a [Arc<T>]),
}

impl<'a, T: 'static> Items<'a, T> {
    pub(crate) const NONE: Self =
        Self { first: NonNull::<Room>::dangling().cast(), len: 0, borrow: PhantomData };

    /// # Safety
    /// So many slots have been filled from `first` on, and stay so for `'a`.
    #[inline(always)]
    pub(crate) unsafe fn at(first: NonNull<u8>, len: usize) -> Self {
        Self { first, len, borrow: PhantomData }
    }

    #[inline(always)]
    pub(crate) fn of_copies(copies: &'a [T]) -> Self {
        assert!(is_in_place::<T>());
        Self { first: NonNull::from(copies).cast(), len: copies.len(), borrow: PhantomData }
    }

    #[inline(always)]
    pub(crate) fn of_shared(shared: &'a [Arc<T>]) -> Self {
        assert!(!is_in_place::<T>());
        Self { first: NonNull::from(shared).cast(), len: shared.len(), borrow: PhantomData }
    }

    #[inline(always)]
    fn as_slice(self) -> Slice<'a, T> {
        // SAFETY: that is what the slots are.
        unsafe {
            if is_in_place::<T>() {
                Slice::InPlace(slice::from_raw_parts(self.first.cast().as_ptr(), self.len))
            } else {
                Slice::Shared(slice::from_raw_parts(self.first.cast().as_ptr(), self.len))
            }
        }
    }

    #[inline(always)]
    pub(crate) fn len(self) -> usize {
        self.len
    }

    #[inline(always)]
    pub(crate) fn get(self, index: usize) -> &'a T {
        match self.as_slice() {
            Slice::InPlace(copies) => &copies[index],
            Slice::Shared(shared) => &shared[index],
        }
    }

    #[inline(always)]
    pub(crate) fn part(self, range: Range<usize>) -> Self {
        match self.as_slice() {
            Slice::InPlace(copies) => Self::of_copies(&copies[range]),
            Slice::Shared(shared) => Self::of_shared(&shared[range]),
        }
    }

    /// As a slice's.
    #[inline(always)]
    pub(crate) fn partition_point(self, is_before: impl Fn(&T) -> bool) -> usize {
        match self.as_slice() {
            Slice::InPlace(copies) => copies.partition_point(is_before),
            Slice::Shared(shared) => search_shared(shared, is_before),
        }
    }

    /// Another owner of the value at `index`.
    #[inline(always)]
    pub(crate) fn item(self, index: usize) -> Item<T> {
        if let Slice::Shared(shared) = self.as_slice() {
            return Item(Form::Shared(shared[index].clone()));
        }
        let mut room = Room([MaybeUninit::uninit(); _]);
        // SAFETY: a value in place fits.
        unsafe { self.part(index..index + 1).clone_to(NonNull::from(&mut room).cast()) };
        Item(Form::InPlace(room))
    }

    /// Returns the end of what it has filled. It runs no user code.
    ///
    /// # Safety
    /// `to` is writable, and has the layout of so many slots.
    #[inline(always)]
    pub(crate) unsafe fn clone_to(self, to: NonNull<u8>) -> NonNull<u8> {
        let bytes = self.len * slot::<T>().size();
        // SAFETY: as the caller says, and a value in place is `Copy`.
        unsafe {
            match self.as_slice() {
                Slice::InPlace(_) => self.first.copy_to_nonoverlapping(to, bytes),
                Slice::Shared(shared) => {
                    (0..self.len).for_each(|at| to.cast().add(at).write(Arc::clone(&shared[at])))
                }
            }
            to.add(bytes)
        }
    }

    /// Goes on after a destructor that panics, as after that of any replaced value.
    ///
    /// # Safety
    /// The caller owns the slots, and does not use them again.
    #[inline(always)]
    pub(crate) unsafe fn drop_all(self) {
        if !is_in_place::<T>() {
            for at in 0..self.len {
                // SAFETY: as the caller says.
                contain(|| drop(unsafe { self.first.cast::<Arc<T>>().add(at).read() }));
            }
        }
    }
}

/// Each comparison is likely to miss the cache. `std`'s search has no branches, and so would wait for each miss in turn,
/// where a branch lets the processor guess ahead.
#[inline]
fn search_shared<T>(shared: &[Arc<T>], is_before: impl Fn(&T) -> bool) -> usize {
    shared.iter().for_each(|it| prefetch_for_read(Arc::as_ptr(it).addr()));
    let (mut start, mut end) = (0, shared.len());
    while start < end {
        let middle = start.midpoint(end);
        if is_before(&shared[middle]) {
            start = middle + 1;
        } else {
            // This keeps the branch.
            std::hint::black_box(());
            end = middle;
        }
    }
    start
}

/// A growing array of slots. One of the lists stays empty.
pub(crate) struct ItemVec<T> {
    copies: Vec<T>,
    shared: Vec<Arc<T>>,
}

impl<T: 'static> ItemVec<T> {
    pub(crate) fn new() -> Self {
        Self { copies: Vec::new(), shared: Vec::new() }
    }

    #[inline]
    pub(crate) fn push(&mut self, item: Item<T>) {
        match item.into_shared() {
            Ok(shared) => self.shared.push(shared),
            Err(item) => item.with_copy(|copy| self.copies.push(copy)),
        }
    }

    #[inline(always)]
    pub(crate) fn as_items(&self) -> Items<'_, T> {
        if is_in_place::<T>() {
            Items::of_copies(&self.copies)
        } else {
            Items::of_shared(&self.shared)
        }
    }
}
