//! A copy of an atomic's value, kept after the cell has moved on.

use smallvec::SmallVec;
use std::any::{TypeId, type_name};
use std::mem::MaybeUninit;

#[derive(Clone)]
pub(crate) struct Stored {
    ty: TypeId,
    bytes: SmallVec<[MaybeUninit<u8>; 16]>,
}

/// Whether a `T` may stop being valid. The harness cannot see an atomic end, and would then give its old value
/// to the next one at that address. A type's name shows each lifetime, but for those that a closure hides.
fn may_borrow<T>() -> bool {
    let name = type_name::<T>();
    !name.starts_with("*mut ") && name.bytes().any(|byte| matches!(byte, b'&' | b'\'' | b'{'))
}

impl Stored {
    /// `None` if the value may borrow.
    pub(crate) fn of<T: Copy>(value: T) -> Option<Self> {
        // SAFETY: any bytes may be viewed as `MaybeUninit`, which also keeps a pointer's provenance.
        let bytes =
            unsafe { std::slice::from_raw_parts((&raw const value).cast(), size_of::<T>()) };
        (!may_borrow::<T>())
            .then(|| Self { ty: typeid::of::<T>(), bytes: SmallVec::from_slice(bytes) })
    }

    /// `None` if it is of another type.
    pub(crate) fn get<T: Copy>(&self) -> Option<T> {
        // SAFETY: the bytes are a `T` up to lifetimes, and a raw pointer is the only type here that has any.
        (self.ty == typeid::of::<T>())
            .then(|| unsafe { self.bytes.as_ptr().cast::<T>().read_unaligned() })
    }
}

#[test]
fn only_what_cannot_borrow_is_kept() {
    #[derive(Clone, Copy)]
    struct Wrapped<'a>(#[expect(dead_code, reason = "only its lifetime matters")] &'a u8);

    let local = 7;
    assert!(Stored::of(&local).is_none() && Stored::of(Some(Wrapped(&local))).is_none());
    assert!(Stored::of(|| local).is_none());
    assert!(Stored::of(std::ptr::null_mut::<&u8>()).is_some());
    let pair = Stored::of((1u8, [2u64; 4])).unwrap();
    assert_eq!((pair.get(), pair.get::<u8>()), (Some((1u8, [2u64; 4])), None));
}
