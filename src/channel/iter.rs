//! A receiver's iterators.

use super::Receiver;
use std::fmt;
use std::iter::FusedIterator;

/// Waits for each message, and ends at the hang-up. [`Receiver::iter`] has an example.
pub struct Iter<'a, T>(&'a Receiver<T>);

/// Gives the messages that are there, and never waits. [`Receiver::try_iter`] has an example.
pub struct TryIter<'a, T>(&'a Receiver<T>);

/// Like [`Iter`], but owns its receiver.
///
/// ```
/// let (sender, receiver) = latchless::channel::unbounded();
/// std::thread::spawn(move || sender.send('a'));
/// assert_eq!(String::from_iter(receiver), "a");
/// ```
pub struct IntoIter<T>(Receiver<T>);

impl<T> Receiver<T> {
    /// Calls [`recv`](Self::recv) until every sender is gone.
    ///
    /// ```
    /// let (sender, receiver) = latchless::channel::bounded(0);
    /// std::thread::spawn(move || (1..=3).try_for_each(|n| sender.send(n)));
    /// assert!(receiver.iter().eq(1..=3));
    /// ```
    pub fn iter(&self) -> Iter<'_, T> {
        Iter(self)
    }

    /// Calls [`try_recv`](Self::try_recv) until that fails.
    ///
    /// ```
    /// let (sender, receiver) = latchless::channel::unbounded();
    /// sender.send(1).unwrap();
    /// assert!(receiver.try_iter().eq([1]));
    /// ```
    pub fn try_iter(&self) -> TryIter<'_, T> {
        TryIter(self)
    }
}

macro_rules! iterator {
    ($name:ident<$($life:lifetime,)? T>, $next:ident) => {
        impl<T> Iterator for $name<$($life,)? T> {
            type Item = T;

            #[inline]
            fn next(&mut self) -> Option<T> {
                self.0.$next().ok()
            }
        }

        impl<T> fmt::Debug for $name<$($life,)? T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    };
}

iterator!(Iter<'_, T>, recv);
iterator!(TryIter<'_, T>, try_recv);
iterator!(IntoIter<T>, recv);

impl<T> FusedIterator for Iter<'_, T> {}
impl<T> FusedIterator for IntoIter<T> {}

impl<'a, T> IntoIterator for &'a Receiver<T> {
    type Item = T;
    type IntoIter = Iter<'a, T>;

    fn into_iter(self) -> Iter<'a, T> {
        self.iter()
    }
}

impl<T> IntoIterator for Receiver<T> {
    type Item = T;
    type IntoIter = IntoIter<T>;

    fn into_iter(self) -> IntoIter<T> {
        IntoIter(self)
    }
}
