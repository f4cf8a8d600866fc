//! Statics that start afresh in each schedule.

pub use std::thread::AccessError;

use crate::engine::{Context, as_a_static};

/// A static of `lazy_static!`, for use in a model.
///
/// A reference to it may be kept for ever, so each schedule's value is leaked. A model that uses one is
/// therefore not checked for leaks.
///
/// ```
/// use latchless_check::loom::{self, sync::atomic::{AtomicU8, Ordering::SeqCst}};
///
/// loom::lazy_static! {
///     static ref USES: AtomicU8 = AtomicU8::new(0);
/// }
/// for _ in 0..2 {
///     loom::model(|| assert_eq!(USES.fetch_add(1, SeqCst), 0));
/// }
/// ```
pub struct Lazy<T>(fn() -> T);

impl<T: Sync + 'static> Lazy<T> {
    /// Makes one whose value `init` gives.
    pub const fn new(init: fn() -> T) -> Self {
        Self(init)
    }

    /// This schedule's value.
    ///
    /// # Panics
    /// Outside a model.
    #[track_caller]
    pub fn get(&self) -> &'static T {
        let init = || -> &'static T {
            Context::current().inspect(|context| context.execution.lock().undropped = None);
            Box::leak(Box::new(self.0()))
        };
        *as_a_static(std::ptr::from_ref(self).addr(), init)
            .expect("a `lazy_static!` is used outside a model")
    }
}

impl<T: Sync + 'static> std::ops::Deref for Lazy<T> {
    type Target = T;

    #[track_caller]
    fn deref(&self) -> &T {
        self.get()
    }
}

opaque_debug!(sized Lazy);

/// Declares statics that start afresh in each schedule. [`Lazy`] has an example.
#[doc(hidden)]
#[macro_export]
macro_rules! __lazy_static {
    ($($(#[$attr:meta])* $vis:vis static ref $name:ident: $ty:ty = $init:expr;)*) => {$(
        $(#[$attr])*
        $vis static $name: $crate::loom::lazy_static::Lazy<$ty> =
            $crate::loom::lazy_static::Lazy::new(|| $init);
    )*};
}
