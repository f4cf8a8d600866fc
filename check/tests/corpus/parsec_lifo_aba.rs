//! PaRSEC, issue 21, reported by Thomas Herault: <https://github.com/ICLDisco/parsec/issues/21>.
//!
//! A pop read the top element and its successor, then swapped one for the other. In between,
//! another thread could pop and free both, and push a new element that the allocator placed at the
//! old top's address. The swap then succeeded and put freed memory on top of the stack. The fix
//! that the report proposes is a lock round each operation: a spin lock there, a mutex here.

use std::ptr;

use crate::Version;
use crate::loom::sync::atomic::AtomicPtr;
use crate::loom::sync::atomic::Ordering::{AcqRel, Acquire};
use crate::loom::sync::{Arc, Mutex};
use crate::loom::thread;

struct Element {
    next: *mut Element,
    value: u32,
}

struct Lifo {
    top: AtomicPtr<Element>,
    lock: Option<Mutex<()>>,
}

impl Lifo {
    fn push(&self, value: u32) {
        let element = Box::into_raw(Box::new(Element { next: ptr::null_mut(), value }));
        let _guard = self.lock.as_ref().map(|lock| lock.lock().unwrap());
        loop {
            let top = self.top.load(Acquire);
            // SAFETY: the element is not on the stack yet.
            unsafe { (*element).next = top };
            if self.top.compare_exchange(top, element, AcqRel, Acquire).is_ok() {
                return;
            }
        }
    }

    fn pop(&self) -> Option<u32> {
        let _guard = self.lock.as_ref().map(|lock| lock.lock().unwrap());
        loop {
            let top = self.top.load(Acquire);
            if top.is_null() {
                return None;
            }
            // SAFETY: the lock keeps the element on the stack. Without it, the element may have
            // been freed, and the bug counts on the exchange failing if so.
            let next = unsafe { (*top).next };
            if self.top.compare_exchange(top, next, AcqRel, Acquire).is_ok() {
                // SAFETY: the stack holds live boxes, until the bug puts a freed one back.
                return Some(unsafe { Box::from_raw(top) }.value);
            }
        }
    }
}

pub(crate) fn model(version: Version) {
    let lock = (version == Version::Fixed).then(|| Mutex::new(()));
    let lifo = Arc::new(Lifo { top: AtomicPtr::new(ptr::null_mut()), lock });
    lifo.push(1);
    lifo.push(2);
    let other = thread::spawn({
        let lifo = lifo.clone();
        move || lifo.pop()
    });
    let popped = [lifo.pop(), lifo.pop()];
    lifo.push(3);
    lifo.push(4);

    let mut values = Vec::from_iter(other.join().unwrap());
    values.extend(popped.into_iter().flatten());
    // The limit is for a damaged stack, which can hold a cycle.
    values.extend(std::iter::from_fn(|| lifo.pop()).take(4));
    values.sort_unstable();
    assert_eq!(values, [1, 2, 3, 4], "an element was lost or popped twice");
}
