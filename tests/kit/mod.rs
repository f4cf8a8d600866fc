//! What the tests share: one trait over every structure, and a check of concurrent histories.

// Each test program uses its own part of the kit.
#![allow(dead_code, unused_macros, unused_imports)]

pub mod heap;
pub mod history;
pub mod threads;

use latchless::reclaim::{Epoch, Hazard, Reclaim, Tagged};
use latchless::{MsQueue, Stack};
use std::marker::PhantomData;

/// A stack or a queue of `T`.
pub trait Structure<T>:
    Default + Send + Sync + Extend<T> + FromIterator<T> + IntoIterator<Item = T> + std::fmt::Debug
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

pub trait Scheme: Reclaim {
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
    ($kind:ident, $structure:ident, fifo: $fifo:literal) => {
        pub struct $kind<R>(PhantomData<R>);

        impl<R: Scheme> Kind for $kind<R> {
            type Of<T: Send> = $structure<T, R>;
            type Scheme = R;
            const FIFO: bool = $fifo;
        }

        impl<T: Send, R: Reclaim> Structure<T> for $structure<T, R> {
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

kind!(Stacks, Stack, fifo: false);
kind!(Queues, MsQueue, fifo: true);

/// Makes a test of each named `fn<K: Kind>()` for every structure under every scheme.
macro_rules! for_every_kind {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            $crate::kit::for_every_kind!(@tests $test:
                stack_tagged Stacks Tagged, stack_epoch Stacks Epoch, stack_hazard Stacks Hazard,
                queue_tagged Queues Tagged, queue_epoch Queues Epoch, queue_hazard Queues Hazard);
        }
    )*};
    (@tests $test:ident: $($name:ident $kind:ident $scheme:ident),*) => {$(
        #[test]
        fn $name() {
            super::$test::<$crate::kit::$kind<latchless::reclaim::$scheme>>();
        }
    )*};
}
pub(crate) use for_every_kind;
