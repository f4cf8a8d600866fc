//! crossbeam-deque, CVE-2021-32810 (RUSTSEC-2021-0093), found and fixed by kmaork:
//! <https://github.com/crossbeam-rs/crossbeam/pull/726>.
//!
//! A batch steal from a LIFO deque loaded the buffer pointer once and then claimed tasks one by
//! one. Meanwhile the owner could pop a task, move to a new buffer and push another task at the
//! same index. The thief claimed the new task but took the popped one from the old buffer. The fix
//! checks before each claim that the buffer is still the current one.
//!
//! Both buffers live as long as the deque, which stands in for epoch reclamation.

use std::cell::UnsafeCell;

use crate::Version;
use crate::loom::sync::Arc;
use crate::loom::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::loom::sync::atomic::{AtomicUsize, fence};
use crate::loom::thread;

struct Deque {
    front: AtomicUsize,
    back: AtomicUsize,
    /// Which of `buffers` is in use: the large one, then the small one.
    current: AtomicUsize,
    buffers: [Vec<UnsafeCell<u32>>; 2],
}

// SAFETY: only the owner writes slots, and a thief is meant to discard a value that is out of date.
unsafe impl Sync for Deque {}

impl Deque {
    fn slot(&self, buffer: usize, index: usize) -> *mut u32 {
        self.buffers[buffer][index % self.buffers[buffer].len()].get()
    }

    fn claim(&self, front: usize) -> bool {
        self.front.compare_exchange(front, front + 1, SeqCst, Relaxed).is_ok()
    }

    fn push(&self, task: u32) {
        let back = self.back.load(Relaxed);
        // SAFETY: the slot at `back` holds no task, since the model never fills a buffer.
        unsafe { self.slot(self.current.load(Relaxed), back).write_volatile(task) };
        self.back.store(back + 1, Release);
    }

    fn pop(&self) -> Option<u32> {
        let last = self.back.load(Relaxed).checked_sub(1)?;
        self.back.store(last, Release);
        fence(SeqCst);
        let (front, buffer) = (self.front.load(Relaxed), self.current.load(Relaxed));
        // SAFETY: the owner is the only writer.
        let task = unsafe { self.slot(buffer, last).read() };
        if front >= last {
            let won = front == last && self.claim(front);
            self.back.store(last + 1, Release);
            return won.then_some(task);
        }
        if buffer == 0 && last - front < self.buffers[0].len() / 4 {
            for index in front..last {
                // SAFETY: no thief has seen the small buffer yet.
                unsafe { self.slot(1, index).write(self.slot(0, index).read()) };
            }
            self.current.store(1, Release);
        }
        Some(task)
    }

    fn steal_half(&self, version: Version) -> Vec<u32> {
        let first = self.front.load(Acquire);
        fence(SeqCst);
        let wanted = self.back.load(Acquire).saturating_sub(first).div_ceil(2);
        let buffer = self.current.load(Acquire);
        let steal = |index| {
            if index > first {
                fence(SeqCst);
                if self.back.load(Acquire) <= index {
                    return None;
                }
            }
            // SAFETY: the buffer is alive. The bug also assumes that it still holds this task.
            let task = unsafe { self.slot(buffer, index).read_volatile() };
            let moved = version == Version::Fixed && self.current.load(Acquire) != buffer;
            (!moved && self.claim(index)).then_some(task)
        };
        (first..first + wanted).map_while(steal).collect()
    }
}

pub(crate) fn model(version: Version) {
    let [front, back, current] = [0, 3, 0].map(AtomicUsize::new);
    let large = [1, 2, 3, 0, 0, 0, 0, 0].map(UnsafeCell::new).into();
    let small = [0; 4].map(UnsafeCell::new).into();
    let deque = Arc::new(Deque { front, back, current, buffers: [large, small] });
    let thief = thread::spawn({
        let deque = deque.clone();
        move || deque.steal_half(version)
    });
    let mut done: Vec<_> = [deque.pop(), deque.pop()].into_iter().flatten().collect();
    deque.push(4);

    done.extend(thief.join().unwrap());
    done.extend(std::iter::from_fn(|| deque.pop()));
    done.sort_unstable();
    assert_eq!(done, [1, 2, 3, 4], "a task was lost or ran twice");
}
