//! Macros that many of the instrumented types share.

/// `Default` and `From`, by way of `new`, which notes the caller's place.
macro_rules! made_from_a_value {
    ($($name:ident),*) => {$(
        impl<T: Default> Default for $name<T> {
            #[track_caller]
            fn default() -> Self {
                Self::new(T::default())
            }
        }

        impl<T> From<T> for $name<T> {
            #[track_caller]
            fn from(value: T) -> Self {
                Self::new(value)
            }
        }
    )*};
}

/// A `Debug` that prints only the name.
macro_rules! opaque_debug {
    (@ $name:ident [$($generics:tt)*] [$($param:tt)*]) => {
        impl<$($generics)*> std::fmt::Debug for $name<$($param)*> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    };
    (sized $($name:ident),*) => {$(opaque_debug!(@ $name [T] [T]);)*};
    ($($name:ident $(<$param:ident>)?),*) => {$(opaque_debug!(@ $name [$($param: ?Sized)?] [$($param)?]);)*};
}

/// `Deref`, `Debug` and `Display` for a guard whose `inner` is `Some` until it is dropped.
macro_rules! guard {
    ($name:ident) => {
        impl<T: ?Sized> std::ops::Deref for $name<'_, T> {
            type Target = T;

            fn deref(&self) -> &T {
                self.inner.as_ref().expect("a live guard holds the lock")
            }
        }

        impl<T: ?Sized + std::fmt::Debug> std::fmt::Debug for $name<'_, T> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                T::fmt(self, f)
            }
        }

        impl<T: ?Sized + std::fmt::Display> std::fmt::Display for $name<'_, T> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                T::fmt(self, f)
            }
        }
    };
    (mut $name:ident) => {
        guard!($name);

        impl<T: ?Sized> std::ops::DerefMut for $name<'_, T> {
            fn deref_mut(&mut self) -> &mut T {
                self.inner.as_mut().expect("a live guard holds the lock")
            }
        }
    };
}

/// A `Text`, from a template with a `{}` for each piece.
macro_rules! text {
    ($template:literal $(, $piece:expr)*) => {
        $crate::record::Text::new($template, [$($piece.into()),*])
    };
}
