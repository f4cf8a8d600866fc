//! What the tests of all crates share: one trait over every stack and queue, the tests that are written on that
//! trait, and helpers for threads, futures and memory.

#![allow(missing_docs)]

mod bounded;
pub mod channel;
#[cfg(latchless_check)]
pub mod checked;
pub mod heap;
pub mod history;
pub mod hooked;
#[cfg(any(loom, latchless_check))]
pub mod loom_model;
#[cfg(not(any(loom, latchless_check, latchless_stall)))]
pub mod shared;
pub mod sizes;
pub mod threads;
mod wait_free;

pub use bounded::{Bounded, Buffered, ROOM};
pub use wait_free::{Universal, WaitFree};

use latchless::reclaim::{Epoch, Hazard, Reclaim, Tagged};
use latchless::{MsQueue, Queue, Stack};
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
    /// Whether an operation takes so many steps that a search must make do with fewer preemptions.
    const HAS_LONG_OPERATIONS: bool = false;
}

pub trait Scheme {
    /// Whether memory stays bounded behind a stalled thread.
    const BOUNDED: bool = true;

    /// Whether its atomics are the shim's, so that the harness sees what they order.
    const IS_OURS: bool = false;

    /// One round of collection.
    fn collect() {}
}

impl Scheme for Tagged {
    const IS_OURS: bool = true;
}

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
// It needs no collection, as `Tagged` does not.
kind!(Segmented = Queue under Tagged, fifo: true);

/// Makes a test of each named `fn<K: Kind>()` for every structure under every scheme. An attribute in front goes
/// on those whose scheme is another crate's.
#[macro_export]
macro_rules! for_every_kind {
    ($($test:ident),* $(,)?) => {
        $crate::for_every_kind!(#[cfg(all())] $($test),*);
    };
    (#[$foreign:meta] $($test:ident),* $(,)?) => {$(
        mod $test {
            use $crate::{Bounded, Buffered, Queues, Segmented, Stacks, Universal, WaitFree};
            use latchless::reclaim::Tagged;
            #[$foreign]
            use latchless::reclaim::{Epoch, Hazard};

            #[$foreign]
            $crate::for_every_kind!(@tests $test:
                stack_epoch Stacks<Epoch>, stack_hazard Stacks<Hazard>,
                queue_epoch Queues<Epoch>, queue_hazard Queues<Hazard>);
            $crate::for_every_kind!(@tests $test:
                stack_tagged Stacks<Tagged>, queue_tagged Queues<Tagged>,
                segmented Segmented, bounded Bounded, bounded_buffered Buffered,
                wait_free_queue WaitFree, wait_free_object Universal);
        }
    )*};
    (@tests $test:ident: $($name:ident $kind:ty),*) => {$(
        #[test]
        fn $name() {
            super::$test::<$kind>();
        }
    )*};
}

/// For `stm/tests/store.rs`, which cannot see this crate's features.
#[cfg(not(feature = "durable-tests-apart"))]
#[macro_export]
macro_rules! unless_durable_tests_are_apart {
    ($item:item) => {
        $item
    };
}

#[cfg(feature = "durable-tests-apart")]
#[macro_export]
macro_rules! unless_durable_tests_are_apart {
    ($item:item) => {};
}
