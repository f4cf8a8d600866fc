//! What `Sender` and `Receiver` have in common.

/// Implements the questions that either handle answers, and its standard traits.
macro_rules! handle {
    ($name:ident, $add:ident, $remove:ident, $is_closed:ident) => {
        impl<T> $name<T> {
            /// How many messages are inside: exactly, while nothing else uses the channel. A rendezvous
            /// has none.
            ///
            /// ```
            /// let (sender, receiver) = latchless::channel::bounded(1);
            /// assert!(sender.is_empty() && sender.same_channel(&sender.clone()));
            /// sender.send('a').unwrap();
            /// assert_eq!((receiver.len(), receiver.capacity(), receiver.is_full()), (1, Some(1), true));
            /// ```
            #[must_use]
            pub fn len(&self) -> usize {
                self.shared.len()
            }

            /// Whether no message was inside at some instant of the call. A rendezvous is always empty.
            #[must_use]
            pub fn is_empty(&self) -> bool {
                self.shared.is_empty()
            }

            /// Whether there was no room at some instant of the call. A rendezvous is always full.
            #[must_use]
            pub fn is_full(&self) -> bool {
                self.shared.is_full()
            }

            /// The most messages that the channel holds, or `None` if it is unbounded.
            #[must_use]
            pub fn capacity(&self) -> Option<usize> {
                self.shared.capacity()
            }

            /// Whether both are handles of one channel.
            #[must_use]
            pub fn same_channel(&self, other: &Self) -> bool {
                self.shared.is_same(&other.shared)
            }

            /// Closes the channel for every handle, and says whether it was open. Sends fail from now on, also those
            /// that wait. Receivers get the message of every send that has succeeded, and then an error.
            ///
            /// ```
            /// let (sender, receiver) = latchless::channel::unbounded();
            /// sender.send('a').unwrap();
            /// assert!(receiver.close() && !sender.close() && sender.is_closed());
            /// assert!(sender.send('b').is_err() && receiver.iter().eq(['a']));
            /// ```
            pub fn close(&self) -> bool {
                self.shared.close()
            }

            /// Whether the channel has been [closed](Self::close), or the other side's handles are all gone. Messages may
            /// still be inside.
            #[inline]
            #[must_use]
            pub fn is_closed(&self) -> bool {
                self.shared.gate.$is_closed()
            }

            /// [`is_closed`](Self::is_closed), by its name in flume.
            #[must_use]
            pub fn is_disconnected(&self) -> bool {
                self.is_closed()
            }

            /// How many senders there are, weak ones apart. A timer counts as having one.
            ///
            /// ```
            /// let (sender, receiver) = latchless::channel::unbounded::<u8>();
            /// assert_eq!((sender.clone().sender_count(), receiver.receiver_count()), (2, 1));
            /// ```
            #[must_use]
            pub fn sender_count(&self) -> usize {
                self.shared.sender_count()
            }

            /// How many receivers there are. [`sender_count`](Self::sender_count) has an example.
            #[must_use]
            pub fn receiver_count(&self) -> usize {
                self.shared.receiver_count()
            }
        }

        impl<T> Clone for $name<T> {
            fn clone(&self) -> Self {
                let shared = self.shared.clone();
                shared.$add();
                Self { shared }
            }
        }

        impl<T> Drop for $name<T> {
            fn drop(&mut self) {
                self.shared.$remove();
            }
        }

        impl<T> std::fmt::Debug for $name<T> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }

        // A message is never left half-changed inside: it is only moved in and out.
        impl<T> std::panic::UnwindSafe for $name<T> {}
        impl<T> std::panic::RefUnwindSafe for $name<T> {}
    };
}
pub(super) use handle;
