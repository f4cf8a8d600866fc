//! Taking all that is in a channel.

use super::receiver::Receiver;
use super::shared::Flavor;
use std::fmt;
use std::iter::FusedIterator;
use std::marker::PhantomData;

impl<T> Receiver<T> {
    /// Takes the messages that are inside now, all before it returns. Unlike [`try_iter`](Self::try_iter), it ends however
    /// fast the senders are. Other receivers may get some meanwhile.
    ///
    /// ```
    /// let (sender, receiver) = latchless::channel::unbounded();
    /// (1..=3).for_each(|n| sender.send(n).unwrap());
    /// let batch = receiver.drain();
    /// sender.send(4).unwrap();
    /// assert!(batch.len() == 3 && batch.eq(1..=3));
    /// ```
    pub fn drain(&self) -> Drain<'_, T> {
        let len = match &self.shared.flavor {
            Flavor::Rendezvous(meeting) => meeting.handed_len(),
            _ => self.len(),
        };
        let mut messages = Vec::with_capacity(len);
        messages.extend(self.try_iter().take(len));
        Drain(messages.into_iter(), PhantomData)
    }
}

/// The messages of [`Receiver::drain`], which has an example. Dropping it drops those that are left.
pub struct Drain<'a, T>(std::vec::IntoIter<T>, PhantomData<&'a Receiver<T>>);

impl<T> Iterator for Drain<'_, T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        self.0.next()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}

impl<T> ExactSizeIterator for Drain<'_, T> {}
impl<T> FusedIterator for Drain<'_, T> {}

impl<T> fmt::Debug for Drain<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Drain").field("len", &self.len()).finish_non_exhaustive()
    }
}
