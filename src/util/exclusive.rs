//! What the stacks and queues share once one thread has them to itself: iteration and dropping.

use std::iter::FusedIterator;

/// A structure that can be emptied through `&mut`, as the last use of it.
///
/// No push or pop may follow: it frees memory to which a tail or a pooled node may still point.
pub trait PopExclusive {
    type Item;

    fn pop_exclusive(&mut self) -> Option<Self::Item>;
}

/// Drops every element, in a loop and not by recursion. If one panics the rest are still dropped.
pub(crate) fn drop_elements<S: PopExclusive>(structure: &mut S) {
    struct Rest<'a, S: PopExclusive>(&'a mut S);

    impl<S: PopExclusive> Drop for Rest<'_, S> {
        fn drop(&mut self) {
            while self.0.pop_exclusive().is_some() {}
        }
    }

    let rest = Rest(structure);
    while rest.0.pop_exclusive().is_some() {}
}

/// An iterator that consumes a stack or a queue, in the order of `pop`.
///
/// ```
/// let stack: latchless::Stack<u32> = (1..=3).collect();
/// assert_eq!(Vec::from_iter(stack), [3, 2, 1]);
/// ```
#[derive(Debug)]
pub struct IntoIter<S>(pub(crate) S);

impl<S: PopExclusive> Iterator for IntoIter<S> {
    type Item = S::Item;

    fn next(&mut self) -> Option<S::Item> {
        self.0.pop_exclusive()
    }
}

impl<S: PopExclusive> FusedIterator for IntoIter<S> {}

/// Implements the standard traits of a collection for a structure with `push` and `is_empty`.
macro_rules! collection_traits {
    ($name:ident<T $(, $scheme:ident)?>) => {
        // SAFETY: the structure owns its elements, and its nodes are tied to no thread.
        unsafe impl<T: Send $(, $scheme: Reclaim)?> Send for $name<T $(, $scheme)?> {}
        // SAFETY: each element moves from one thread to one other; no `&T` is ever shared.
        unsafe impl<T: Send $(, $scheme: Reclaim)?> Sync for $name<T $(, $scheme)?> {}

        // An element is never left half-changed inside: it is only moved in and out.
        impl<T $(, $scheme: Reclaim)?> std::panic::UnwindSafe for $name<T $(, $scheme)?> {}
        impl<T $(, $scheme: Reclaim)?> std::panic::RefUnwindSafe for $name<T $(, $scheme)?> {}

        impl<T $(, $scheme: Reclaim)?> Extend<T> for $name<T $(, $scheme)?> {
            fn extend<I: IntoIterator<Item = T>>(&mut self, values: I) {
                for value in values {
                    self.push(value);
                }
            }
        }

        impl<T $(, $scheme: Reclaim)?> FromIterator<T> for $name<T $(, $scheme)?> {
            fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
                let mut structure = Self::default();
                structure.extend(values);
                structure
            }
        }

        impl<T $(, $scheme: Reclaim)?> IntoIterator for $name<T $(, $scheme)?> {
            type Item = T;
            type IntoIter = $crate::IntoIter<Self>;

            fn into_iter(self) -> Self::IntoIter {
                $crate::IntoIter(self)
            }
        }

        /// Shows no elements, since another thread may be taking them.
        impl<T $(, $scheme: Reclaim)?> std::fmt::Debug for $name<T $(, $scheme)?> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct(stringify!($name))
                    .field("is_empty", &self.is_empty())
                    .finish_non_exhaustive()
            }
        }
    };
}
pub(crate) use collection_traits;
