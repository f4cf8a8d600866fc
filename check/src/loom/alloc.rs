//! Allocations that a [`model`](fn@super::model) must not leak.
//!
//! ```should_panic
//! use latchless_check::loom;
//!
//! loom::model(|| std::mem::forget(loom::alloc::Track::new(7)));
//! ```

pub use std::alloc::Layout;

use crate::engine::{Context, track, untrack};
use crate::identity::Identity;
use crate::record::Object;

/// What a leak is called.
const WHAT: &str = "Allocation";

#[track_caller]
fn tracked(pointer: *mut u8, layout: Layout) -> *mut u8 {
    if !pointer.is_null() {
        track(Object::Cell(pointer.addr()), WHAT);
        if let Some(context) = Context::current() {
            context.add_block(pointer.addr()..pointer.addr() + layout.size());
        }
    }
    pointer
}

/// `std`'s `alloc`, tracked.
///
/// # Safety
/// As in `std`.
#[track_caller]
pub unsafe fn alloc(layout: Layout) -> *mut u8 {
    // SAFETY: the caller's promise is passed on.
    tracked(unsafe { std::alloc::alloc(layout) }, layout)
}

/// `std`'s `alloc_zeroed`, tracked.
///
/// # Safety
/// As in `std`.
#[track_caller]
pub unsafe fn alloc_zeroed(layout: Layout) -> *mut u8 {
    // SAFETY: the caller's promise is passed on.
    tracked(unsafe { std::alloc::alloc_zeroed(layout) }, layout)
}

/// `std`'s `dealloc`, tracked.
///
/// # Safety
/// As in `std`.
pub unsafe fn dealloc(pointer: *mut u8, layout: Layout) {
    untrack(Object::Cell(pointer.addr()));
    Context::current()
        .inspect(|context| context.remove_block(pointer.addr()..pointer.addr() + layout.size()));
    // SAFETY: the caller's promise is passed on.
    unsafe { std::alloc::dealloc(pointer, layout) }
}

/// A value that must be dropped. The [module](self) has an example.
#[derive(Debug)]
pub struct Track<T> {
    value: T,
    _token: Token,
}

#[derive(Debug)]
struct Token(Object);

impl Drop for Token {
    fn drop(&mut self) {
        untrack(self.0);
    }
}

impl<T> Track<T> {
    /// Starts tracking `value`.
    #[track_caller]
    pub fn new(value: T) -> Self {
        let object = Object::Id(Identity::new().id());
        track(object, WHAT);
        Self { value, _token: Token(object) }
    }

    /// The value.
    pub fn get_ref(&self) -> &T {
        &self.value
    }

    /// The value.
    pub fn get_mut(&mut self) -> &mut T {
        &mut self.value
    }

    /// Returns the value, which is tracked no longer.
    pub fn into_inner(self) -> T {
        self.value
    }
}
