//! The wait-free types as two kinds: the queue, and an `Object` that is a stack.
//!
//! Each operation takes a handle. Every other one of those that run at once asks for help without trying
//! alone, so that the helping really runs. Under the checkers the library does that by itself.

use super::{Kind, ROOM, Structure};
use latchless::reclaim::Tagged;
use latchless::wait_free::{Object, Queue};
use std::fmt::{self, Debug};
use std::marker::PhantomData;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

const IS_CHECKED: bool = cfg!(any(loom, latchless_check));
/// More than any shared test has at once.
const THREADS: usize = if IS_CHECKED { 4 } else { super::threads::CROWD + 48 };

pub struct WaitFree;
pub struct Universal;

impl Kind for WaitFree {
    type Of<T: Send> = Handled<Queue<T>>;
    /// It needs no collection, as `Tagged` does not.
    type Scheme = Tagged;
    const FIFO: bool = true;
    const HAS_LONG_OPERATIONS: bool = true;
}

impl Kind for Universal {
    type Of<T: Send> = Handled<ObjectStack<T>>;
    type Scheme = Tagged;
    const FIFO: bool = false;
    const HAS_LONG_OPERATIONS: bool = true;
}

/// What differs between the two. A handle keeps its own patience if it is given `None`.
pub trait Core: Send + Sync {
    type Item;

    fn new(room: usize) -> Self;
    fn push(&self, patience: Option<u8>, value: Self::Item);
    fn pop(&self, patience: Option<u8>) -> Option<Self::Item>;
    fn is_empty(&self) -> bool;
}

macro_rules! handle {
    ($of:expr, $patience:expr) => {{
        let mut handle = $of.handle().expect("there is a handle for each thread");
        $patience.into_iter().for_each(|tries| handle.set_patience(tries));
        handle
    }};
}

impl<T: Send> Core for Queue<T> {
    type Item = T;

    fn new(room: usize) -> Self {
        Self::new(room, THREADS)
    }

    fn push(&self, patience: Option<u8>, value: T) {
        let result = handle!(self, patience).push(value);
        assert!(result.is_ok(), "it refused an element although there was room");
    }

    fn pop(&self, patience: Option<u8>) -> Option<T> {
        handle!(self, patience).pop()
    }

    fn is_empty(&self) -> bool {
        self.is_empty()
    }
}

/// A list whose clones share their links. It holds the addresses of boxes, so an operation that took effect
/// twice, or returned another's result, would free one twice.
#[derive(Clone, Default)]
struct List(Option<Arc<(usize, List)>>);

/// In a loop, since a stalled thread may be left with a long one.
impl Drop for List {
    fn drop(&mut self) {
        let mut rest = self.0.take();
        while let Some((_, mut below)) = rest.and_then(Arc::into_inner) {
            rest = below.0.take();
        }
    }
}

pub struct ObjectStack<T>(Object<List>, PhantomData<std::sync::Mutex<T>>);

impl<T> ObjectStack<T> {
    fn take(&self, patience: Option<u8>) -> Option<T> {
        let address = handle!(self.0, patience).apply(|list| {
            let top = list.0.take()?;
            *list = top.1.clone();
            Some(top.0)
        });
        // SAFETY: `push` gave up this box, and only one pop gets it.
        Some(*unsafe { Box::from_raw(ptr::with_exposed_provenance_mut(address?)) })
    }
}

impl<T: Send> Core for ObjectStack<T> {
    type Item = T;

    fn new(_: usize) -> Self {
        Self(Object::new(List::default(), THREADS), PhantomData)
    }

    fn push(&self, patience: Option<u8>, value: T) {
        let address = Box::into_raw(Box::new(value)).expose_provenance();
        handle!(self.0, patience)
            .apply(move |list| list.0 = Some(Arc::new((address, list.clone()))));
    }

    fn pop(&self, patience: Option<u8>) -> Option<T> {
        self.take(patience)
    }

    fn is_empty(&self) -> bool {
        self.0.handle().unwrap().read(|list| list.0.is_none())
    }
}

impl<T> Drop for ObjectStack<T> {
    fn drop(&mut self) {
        // A vector goes on dropping after one element has panicked.
        drop(Vec::from_iter(std::iter::from_fn(|| self.take(Some(1)))));
    }
}

pub struct Handled<C> {
    core: C,
    /// Operations under way. `Relaxed`, so that it hides no missing ordering.
    running: AtomicU8,
}

impl<C: Core> Handled<C> {
    fn with_room(room: usize) -> Self {
        Self { core: C::new(room), running: AtomicU8::new(0) }
    }

    fn with_patience<R>(&self, operation: impl FnOnce(Option<u8>) -> R) -> R {
        if IS_CHECKED {
            return operation(None);
        }
        let result = operation(Some(self.running.fetch_add(1, Relaxed) % 2));
        self.running.fetch_sub(1, Relaxed);
        result
    }
}

impl<T, C: Core<Item = T>> Structure<T> for Handled<C> {
    fn push(&self, value: T) {
        self.with_patience(|patience| self.core.push(patience, value));
    }

    fn pop(&self) -> Option<T> {
        self.with_patience(|patience| self.core.pop(patience))
    }

    fn is_empty(&self) -> bool {
        self.core.is_empty()
    }
}

impl<C: Core> Default for Handled<C> {
    fn default() -> Self {
        Self::with_room(ROOM.get())
    }
}

impl<C: Core> Extend<C::Item> for Handled<C> {
    fn extend<I: IntoIterator<Item = C::Item>>(&mut self, values: I) {
        values.into_iter().for_each(|value| self.core.push(None, value));
    }
}

impl<C: Core> FromIterator<C::Item> for Handled<C> {
    fn from_iter<I: IntoIterator<Item = C::Item>>(values: I) -> Self {
        let values = Vec::from_iter(values);
        let mut handled = Self::with_room(ROOM.get() + values.len());
        handled.extend(values);
        handled
    }
}

impl<C: Core> Iterator for Handled<C> {
    type Item = C::Item;

    fn next(&mut self) -> Option<C::Item> {
        self.core.pop(None)
    }
}

impl<C: Core> Debug for Handled<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handled").field("is_empty", &self.core.is_empty()).finish_non_exhaustive()
    }
}
