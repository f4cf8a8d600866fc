//! A copy of an atomic's value, kept after the cell has moved on.

use smallvec::SmallVec;
use std::any::{TypeId, type_name};
use std::mem::MaybeUninit;

#[derive(Clone)]
pub(crate) struct Stored {
    ty: TypeId,
    bytes: SmallVec<[MaybeUninit<u8>; 16]>,
}

/// Whether a `T` may stop being valid. The harness cannot see an atomic end, and would then give its old value to
/// the next one at that address.
///
/// Only a type's name tells. A lifetime is in a reference, an argument, a closure or a trait object, and the name shows
/// each of those. That is the compiler's practice, so one that stops showing arguments is not trusted at all.
fn may_borrow<T>() -> bool {
    let shows_lifetime =
        |name: &str| name.bytes().any(|byte| b"&'{".contains(&byte)) || name.contains("dyn ");
    let name = type_name::<T>();
    let is_plain_word = name.bytes().all(|byte| byte.is_ascii_alphanumeric());
    !is_plain_word
        && !name.starts_with("*mut ")
        && (shows_lifetime(name) || !shows_lifetime(type_name::<std::fmt::Arguments<'static>>()))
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
    assert!(Stored::of::<&u8>(&local).is_none() && Stored::of(Some(Wrapped(&local))).is_none());
    assert!(Stored::of(|| local).is_none());
    // Either could carry a lifetime to an associated type.
    fn early<'a: 'a>() -> &'a u8 {
        &0
    }
    assert!(
        Stored::of(early).is_none() && Stored::of(std::marker::PhantomData::<dyn Send>).is_none()
    );
    assert!(Stored::of(std::ptr::null_mut::<&u8>()).is_some());
    let pair = Stored::of((1u8, [2u64; 4])).unwrap();
    assert_eq!((pair.get(), pair.get::<u8>()), (Some((1u8, [2u64; 4])), None));
}
