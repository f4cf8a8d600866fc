//! A key with its value. A small pair that is `Copy` lies in its leaf, and any other in an `Arc` that leaves share.
//!
//! A write copies its leaf, and keys need not be `Clone`. So nothing else can be in a leaf itself.

use crate::probe::is_copy;
use std::alloc::Layout;
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::Arc;

/// Room for the largest pair that is kept in place.
#[derive(Clone, Copy)]
#[repr(C, align(16))]
struct Room([MaybeUninit<u8>; 64]);

#[inline(always)]
pub(super) fn is_in_place<K: 'static, V: 'static>() -> bool {
    size_of::<(K, V)>() <= size_of::<Room>()
        && align_of::<(K, V)>() <= align_of::<Room>()
        && is_copy::<(K, V)>()
}

/// A pair outside any leaf. It is small however large the pair is, so a debug build can pass it around.
pub(crate) struct Pair<K, V>(Form<K, V>);

enum Form<K, V> {
    /// It holds a pair for which `is_in_place`.
    InPlace(Room),
    Shared(Arc<(K, V)>),
}

impl<K: 'static, V: 'static> Pair<K, V> {
    #[inline(always)]
    pub(crate) fn new(pair: (K, V)) -> Self {
        if !is_in_place::<K, V>() {
            return Self(Form::Shared(Arc::new(pair)));
        }
        let mut room = Room([MaybeUninit::uninit(); _]);
        // SAFETY: it fits.
        unsafe { (&raw mut room).cast::<(K, V)>().write(pair) };
        Self(Form::InPlace(room))
    }

    pub(super) fn into_shared(self) -> Result<Arc<(K, V)>, Self> {
        if let Form::Shared(shared) = self.0 { Ok(shared) } else { Err(self) }
    }

    /// Gives it to a slot of a leaf.
    ///
    /// # Safety
    /// `slot` is writable, and has the layout of `Entry::slot`.
    #[inline(always)]
    pub(super) unsafe fn move_to(self, hash: u64, slot: NonNull<u8>) {
        let entry = self.entry(hash);
        // SAFETY: as the caller says. The slot takes over this count.
        unsafe { entry.write_to(slot) };
        std::mem::forget(self);
    }

    #[inline(always)]
    fn entry(&self, hash: u64) -> Entry<'_, K, V> {
        match &self.0 {
            Form::InPlace(_) => Entry { hash, pair: NonNull::from(&**self), borrow: PhantomData },
            Form::Shared(pair) => Entry::of_shared(hash, pair),
        }
    }
}

impl<K, V> Deref for Pair<K, V> {
    type Target = (K, V);

    #[inline(always)]
    fn deref(&self) -> &(K, V) {
        match &self.0 {
            // SAFETY: it holds one.
            Form::InPlace(room) => unsafe { NonNull::from(room).cast().as_ref() },
            Form::Shared(pair) => pair,
        }
    }
}

/// A borrowed pair with its hash. A leaf keeps that too, so that a search follows only a pointer that is likely to match.
pub(crate) struct Entry<'a, K, V> {
    pub(super) hash: u64,
    /// Unless the pair `is_in_place`, it is from `Arc::as_ptr`.
    pair: NonNull<(K, V)>,
    borrow: PhantomData<&'a (K, V)>,
}

impl<K, V> Clone for Entry<'_, K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for Entry<'_, K, V> {}

#[repr(C)]
struct Slot<P> {
    hash: u64,
    pair: P,
}

impl<'a, K: 'static, V: 'static> Entry<'a, K, V> {
    #[inline(always)]
    pub(super) fn of_shared(hash: u64, pair: &'a Arc<(K, V)>) -> Self {
        Self {
            hash,
            pair: NonNull::new(Arc::as_ptr(pair).cast_mut()).expect("it is allocated"),
            borrow: PhantomData,
        }
    }

    pub(super) fn of_copy(hash: u64, pair: &'a (K, V)) -> Self {
        assert!(is_in_place::<K, V>());
        Self { hash, pair: pair.into(), borrow: PhantomData }
    }

    #[inline(always)]
    pub(crate) fn pair(self) -> &'a (K, V) {
        // SAFETY: it is borrowed for `'a`.
        unsafe { self.pair.as_ref() }
    }

    /// Another owner of the pair.
    #[cfg(feature = "durable")]
    pub(crate) fn to_pair(self) -> Pair<K, V> {
        if is_in_place::<K, V>() {
            let mut room = Room([MaybeUninit::uninit(); _]);
            // SAFETY: it fits, and is `Copy`.
            unsafe { self.pair.copy_to_nonoverlapping(NonNull::from(&mut room).cast(), 1) };
            return Pair(Form::InPlace(room));
        }
        // SAFETY: it is from an `Arc` that is alive.
        unsafe {
            Arc::increment_strong_count(self.pair.as_ptr());
            Pair(Form::Shared(Arc::from_raw(self.pair.as_ptr())))
        }
    }

    /// What an entry takes in a leaf.
    #[inline(always)]
    pub(super) fn slot() -> Layout {
        if is_in_place::<K, V>() {
            Layout::new::<Slot<(K, V)>>()
        } else {
            Layout::new::<Slot<NonNull<(K, V)>>>()
        }
    }

    /// # Safety
    /// `slot` has been filled with such an entry, and stays so for `'a`.
    #[inline(always)]
    pub(super) unsafe fn in_slot(slot: NonNull<u8>) -> Self {
        // SAFETY: this undoes `write_to`.
        unsafe {
            let pair = if is_in_place::<K, V>() {
                NonNull::new_unchecked(&raw mut (*slot.cast::<Slot<(K, V)>>().as_ptr()).pair)
            } else {
                slot.cast::<Slot<NonNull<(K, V)>>>().as_ref().pair
            };
            Self { hash: slot.cast().read(), pair, borrow: PhantomData }
        }
    }

    /// # Safety
    /// As for `Pair::move_to`.
    #[inline(always)]
    pub(super) unsafe fn copy_to(self, slot: NonNull<u8>) {
        // SAFETY: as the caller says, and a pair that is not in place is in an `Arc` that is alive.
        unsafe {
            if !is_in_place::<K, V>() {
                Arc::increment_strong_count(self.pair.as_ptr());
            }
            self.write_to(slot);
        }
    }

    /// # Safety
    /// As for `Pair::move_to`. The slot gets a count of the `Arc`, if there is one, which the caller provides.
    #[inline(always)]
    unsafe fn write_to(self, slot: NonNull<u8>) {
        // SAFETY: as the caller says, and a pair in place is `Copy`.
        unsafe {
            if is_in_place::<K, V>() {
                slot.cast().write(self.hash);
                self.pair.as_ptr().copy_to_nonoverlapping(
                    &raw mut (*slot.cast::<Slot<(K, V)>>().as_ptr()).pair,
                    1,
                );
            } else {
                slot.cast().write(Slot { hash: self.hash, pair: self.pair });
            }
        }
    }

    /// Drops the entries of `len` slots, all of them even if a destructor panics.
    ///
    /// # Safety
    /// The caller owns those slots, which have been filled with such entries.
    #[inline(always)]
    pub(super) unsafe fn drop_slots(first: NonNull<u8>, len: usize) {
        #[repr(transparent)]
        struct Count<K, V>(NonNull<(K, V)>);

        impl<K, V> Drop for Count<K, V> {
            fn drop(&mut self) {
                // SAFETY: the slot has owned a count of this `Arc`.
                unsafe { Arc::decrement_strong_count(self.0.as_ptr()) }
            }
        }

        if !is_in_place::<K, V>() {
            // SAFETY: as the caller says, and a `Count` is only the pointer.
            unsafe {
                NonNull::slice_from_raw_parts(first.cast::<Slot<Count<K, V>>>(), len)
                    .drop_in_place()
            }
        }
    }
}
