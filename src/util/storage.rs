//! Fixed arrays whose length the user chose.

use std::mem::MaybeUninit;

/// Allocates `len` items.
///
/// # Panics
/// If that cannot be done, naming the caller's `capacity` instead of aborting the process.
#[track_caller]
pub(crate) fn boxed_slice<T>(len: usize, item: impl FnMut(usize) -> T) -> Box<[T]> {
    let mut items = with_room_for(len);
    items.extend((0..len).map(item));
    items.into_boxed_slice()
}

/// Allocates room for `len` items, and panics as `boxed_slice` does.
///
/// It does not visit them. The optimiser removes such a loop, but a debug build would run it.
#[track_caller]
pub(crate) fn uninit_slice<T>(len: usize) -> Box<[MaybeUninit<T>]> {
    let mut room = with_room_for(len);
    // SAFETY: there is room for so many, and they need no value.
    unsafe { room.set_len(len) };
    room.into_boxed_slice()
}

#[track_caller]
fn with_room_for<T>(len: usize) -> Vec<T> {
    let mut items = Vec::new();
    assert!(
        len <= usize::MAX / 16 && items.try_reserve_exact(len).is_ok(),
        "`capacity` is too large"
    );
    items
}
