//! The atomic integers and `bool`.

use super::{Atomic, Ordering};

macro_rules! fetch_methods {
    ($ty:ty: $($method:ident $verb:literal $operation:expr),*) => {
        impl Atomic<$ty> {$(
            #[doc = concat!("Applies `", $verb, "` in one step, as in `std`, and returns the old value.")]
            #[track_caller]
            pub fn $method(&self, operand: $ty, order: Ordering) -> $ty {
                self.modify(concat!("fetch-", $verb), order, |old| $operation(old, operand))
            }
        )*}
    };
}

macro_rules! aliases {
    ($($alias:ident $ty:ty),*) => {$(
        #[doc = concat!("An [`Atomic`] of `", stringify!($ty), "`.")]
        pub type $alias = Atomic<$ty>;

        fetch_methods!($ty: fetch_and "and" |a, b| a & b, fetch_nand "nand" |a: $ty, b: $ty| !(a & b));
        fetch_methods!($ty: fetch_or "or" |a, b| a | b, fetch_xor "xor" |a, b| a ^ b);
    )*};
}

macro_rules! integers {
    ($($alias:ident $ty:ty),*) => {$(
        aliases!($alias $ty);
        fetch_methods!($ty: fetch_add "add" <$ty>::wrapping_add, fetch_sub "sub" <$ty>::wrapping_sub);
        fetch_methods!($ty: fetch_max "max" <$ty>::max, fetch_min "min" <$ty>::min);
    )*};
}

aliases!(AtomicBool bool);
integers!(AtomicU8 u8, AtomicU16 u16, AtomicU32 u32, AtomicU64 u64, AtomicUsize usize);
integers!(AtomicI8 i8, AtomicI16 i16, AtomicI32 i32, AtomicI64 i64, AtomicIsize isize);

impl Atomic<bool> {
    /// Inverts the value in one step, and returns the old one.
    #[track_caller]
    pub fn fetch_not(&self, order: Ordering) -> bool {
        self.modify("fetch-not", order, |old| !old)
    }
}
