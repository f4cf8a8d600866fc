//! What the tests share: one trait over every structure, and a check of concurrent histories.

// Each test program uses its own part of the kit.
#![allow(dead_code, unused_macros, unused_imports)]

pub mod heap;
pub mod history;
pub mod threads;

use latchless::reclaim::{Epoch, Hazard, Reclaim, Tagged};
use latchless::{BoundedQueue, MsQueue, Queue, Stack};
use std::fmt::Debug;
use std::marker::PhantomData;

/// A stack or a queue of `T`.
pub trait Structure<T>:
    Default
    + Send
    + Sync
    + Extend<T>
    + FromIterator<T>
    + IntoIterator<Item = T, IntoIter: Debug>
    + Debug
{
    fn push(&self, value: T);
    fn pop(&self) -> Option<T>;
    fn is_empty(&self) -> bool;
}

/// A structure under a scheme, for any element type.
pub trait Kind: 'static {
    type Of<T: Send>: Structure<T>;
    type Scheme: Scheme;
    const FIFO: bool;
}

pub trait Scheme {
    /// Whether memory stays bounded behind a stalled thread.
    const BOUNDED: bool = true;

    /// One round of collection.
    fn collect() {}
}

impl Scheme for Tagged {}

impl Scheme for Epoch {
    const BOUNDED: bool = false;

    fn collect() {
        Epoch::collect();
    }
}

impl Scheme for Hazard {
    fn collect() {
        Hazard::collect();
    }
}

macro_rules! kind {
    ($kind:ident$(<$scheme:ident>)? = $structure:ident under $under:ty, fifo: $fifo:literal) => {
        pub struct $kind$(<$scheme>(PhantomData<$scheme>))?;

        impl$(<$scheme: Reclaim + Scheme>)? Kind for $kind$(<$scheme>)? {
            type Of<T: Send> = $structure<T $(, $scheme)?>;
            type Scheme = $under;
            const FIFO: bool = $fifo;
        }

        impl<T: Send $(, $scheme: Reclaim)?> Structure<T> for $structure<T $(, $scheme)?> {
            fn push(&self, value: T) {
                self.push(value);
            }

            fn pop(&self) -> Option<T> {
                self.pop()
            }

            fn is_empty(&self) -> bool {
                self.is_empty()
            }
        }
    };
}

kind!(Stacks<R> = Stack under R, fifo: false);
kind!(Queues<R> = MsQueue under R, fifo: true);
// These two need no collection, as `Tagged` does not.
kind!(Segmented = Queue under Tagged, fifo: true);
kind!(Bounded = Roomy under Tagged, fifo: true);

/// A `BoundedQueue` that the shared tests never fill. Its own tests do that.
pub struct Roomy<T>(BoundedQueue<T>);

thread_local! {
    /// The capacity of this thread's next `Roomy`.
    pub static ROOM: std::cell::Cell<usize> = const { std::cell::Cell::new(if cfg!(any(loom, latchless_check)) { 6 } else { 300 }) };
}

impl<T> Roomy<T> {
    fn push(&self, value: T) {
        assert!(self.0.push(value).is_ok(), "it refused an element although there was room");
    }

    fn pop(&self) -> Option<T> {
        self.0.pop()
    }

    fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl<T> Default for Roomy<T> {
    fn default() -> Self {
        Self(BoundedQueue::new(ROOM.get()))
    }
}

impl<T> Extend<T> for Roomy<T> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, values: I) {
        values.into_iter().for_each(|value| Roomy::push(self, value));
    }
}

impl<T> FromIterator<T> for Roomy<T> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        let values = Vec::from_iter(values);
        let mut roomy = Self(BoundedQueue::new(ROOM.get() + values.len()));
        roomy.extend(values);
        roomy
    }
}

impl<T> IntoIterator for Roomy<T> {
    type Item = T;
    type IntoIter = latchless::IntoIter<BoundedQueue<T>>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

impl<T> Debug for Roomy<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

/// Makes a test of each named `fn<K: Kind>()` for every structure under every scheme.
macro_rules! for_every_kind {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            use $crate::kit::{Bounded, Queues, Segmented, Stacks};
            use latchless::reclaim::{Epoch, Hazard, Tagged};

            $crate::kit::for_every_kind!(@tests $test:
                stack_tagged Stacks<Tagged>, stack_epoch Stacks<Epoch>, stack_hazard Stacks<Hazard>,
                queue_tagged Queues<Tagged>, queue_epoch Queues<Epoch>, queue_hazard Queues<Hazard>,
                segmented Segmented, bounded Bounded);
        }
    )*};
    (@tests $test:ident: $($name:ident $kind:ty),*) => {$(
        #[test]
        fn $name() {
            super::$test::<$kind>();
        }
    )*};
}
pub(crate) use for_every_kind;
