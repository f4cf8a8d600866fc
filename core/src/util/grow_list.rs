//! A list that threads add to and walk, and from which nothing is removed while it is shared.
//!
//! Progress: lock-free, apart from the allocator.

use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicPtr, const_fn};
use alloc::boxed::Box;
use core::ptr;

/// It shares its items between threads, so whoever holds one must see to `Send` and `Sync`.
pub struct GrowList<T> {
    /// Written with `Release` and read with `Acquire`, each the other's partner. Every write is a CAS,
    /// so a read acquires all the older links too.
    newest: AtomicPtr<Link<T>>,
}

struct Link<T> {
    item: T,
    older: *mut Self,
}

impl<T> GrowList<T> {
    const_fn! {
        /// An empty list.
        #[must_use]
        pub const fn new() -> Self {
            Self { newest: AtomicPtr::new(ptr::null_mut()) }
        }
    }

    /// Puts `item` first.
    pub fn add(&self, item: T) -> &T {
        let link = Box::into_raw(Box::new(Link { item, older: ptr::null_mut() }));
        // SAFETY: the link is this thread's until the CAS succeeds, and then lives as long as `self`.
        unsafe {
            let _ = self.newest.fetch_update(Release, Relaxed, |older| {
                (*link).older = older;
                Some(link)
            });
            &(*link).item
        }
    }

    /// The items, newest first.
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        // SAFETY: links live as long as `self`, and do not change once they are published.
        let links = unsafe {
            core::iter::successors(self.newest.load(Acquire).as_ref(), |link| link.older.as_ref())
        };
        links.map(|link| &link.item)
    }
}

impl<T> Default for GrowList<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> Drop for GrowList<T> {
    fn drop(&mut self) {
        // Relaxed: no other thread can reach the list.
        let mut link = self.newest.load(Relaxed);
        while !link.is_null() {
            // SAFETY: `add` made the box, and the list owns it.
            link = unsafe { Box::from_raw(link) }.older;
        }
    }
}
