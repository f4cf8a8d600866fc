//! Asks whether a type has a trait, which no signature can do without requiring it.
//!
//! A `Fuse` stops at the first `None`, but may leave that to an iterator that claims to do so by itself. `Probe` claims
//! it only if `T` has the trait, and then goes on. So a yes is always true. Should `std` stop relying on the claim, the
//! answer is always no, which is safe, and which tests would show. The optimiser reduces each call to a constant.

use std::iter::FusedIterator;
use std::marker::PhantomData;

macro_rules! implements {
    ($ty:ty: $bound:path) => {{
        struct Probe<P>(bool, PhantomData<P>);

        impl<P> Iterator for Probe<P> {
            type Item = ();

            #[inline(always)]
            fn next(&mut self) -> Option<()> {
                std::mem::replace(&mut self.0, true).then_some(())
            }
        }

        impl<P: $bound> FusedIterator for Probe<P> {}

        let mut probe = Probe::<$ty>(false, PhantomData).fuse();
        probe.next().is_some() | probe.next().is_some()
    }};
}

pub(crate) fn is_send<T: 'static>(_: &T) -> bool {
    implements!(T: Send)
}

/// Such a type has no destructor and no interior mutability, so a copy of its bytes is as good as the original.
#[inline(always)]
pub(crate) fn is_copy<T: 'static>() -> bool {
    !std::mem::needs_drop::<T>() && implements!(T: Copy)
}
