//! Fixed arrays whose length the user chose.

/// Allocates `len` items.
///
/// # Panics
/// If that cannot be done, naming the caller's `capacity` instead of aborting the process.
#[track_caller]
pub(crate) fn boxed_slice<T>(len: usize, item: impl FnMut(usize) -> T) -> Box<[T]> {
    let mut items = Vec::new();
    assert!(
        len <= usize::MAX / 16 && items.try_reserve_exact(len).is_ok(),
        "`capacity` is too large"
    );
    items.extend((0..len).map(item));
    items.into_boxed_slice()
}
