//! Peterson's lock ("Myths About the Mutual Exclusion Problem", 1981), from loads and stores alone.
//!
//! A thread raises its flag, gives the turn away, and waits while the other has both its flag up and
//! the turn. If both want in, the one that gave the turn away last waits.
//!
//! That argument needs each thread's two stores and then its loads to be seen in order, which no
//! common processor promises. Hence two `SeqCst` fences, which pair with the other thread's.

use crate::sync::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::{self, AtomicBool, AtomicUsize, UnsafeCell, fence, tuned};
use std::fmt;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

struct Shared<T> {
    /// A lowered flag and the turn are stored with `Release` and loaded with `Acquire`: either may be
    /// what lets a thread in.
    wants: [AtomicBool; 2],
    turn: AtomicUsize,
    value: UnsafeCell<T>,
}

// SAFETY: the lock gives the value to one thread at a time.
unsafe impl<T: Send> Sync for Shared<T> {}

/// Puts `value` under Peterson's lock, and returns a handle for each of its two threads.
///
/// A handle cannot be cloned and locks through `&mut`, so no third thread can take part.
///
/// **Progress:** yes. **Bounded waiting:** yes, a waiter is passed at most once. **FIFO:** yes, from
/// the moment that it has given the turn away. It spins and then yields.
///
/// ```
/// let (mut left, mut right) = latchless::blocking::peterson(0);
/// let other = std::thread::spawn(move || *right.lock() += 1);
/// *left.lock() += 1;
/// other.join().unwrap();
/// assert_eq!(*left.lock(), 2);
/// ```
///
/// ```compile_fail,E0499
/// let (mut left, _right) = latchless::blocking::peterson(0);
/// let both = (left.lock(), left.lock());
/// ```
pub fn peterson<T>(value: T) -> (PetersonHandle<T>, PetersonHandle<T>) {
    let wants = [false; 2].map(AtomicBool::new);
    let shared =
        Arc::new(Shared { wants, turn: AtomicUsize::new(0), value: UnsafeCell::new(value) });
    (PetersonHandle { shared: shared.clone(), side: 0 }, PetersonHandle { shared, side: 1 })
}

/// One thread's side of the lock that [`peterson`] makes.
pub struct PetersonHandle<T> {
    shared: Arc<Shared<T>>,
    side: usize,
}

impl<T> PetersonHandle<T> {
    /// Waits for the lock.
    #[inline]
    pub fn lock(&mut self) -> PetersonGuard<'_, T> {
        let (shared, other) = (&*self.shared, 1 - self.side);
        // Relaxed: a raised flag lets nobody in.
        shared.wants[self.side].store(true, Relaxed);
        fence(SeqCst);
        shared.turn.store(other, Release);
        fence(SeqCst);
        let mut spins = 0..tuned(64, 0);
        while shared.wants[other].load(Acquire) && shared.turn.load(Acquire) == other {
            if spins.next().is_some() { sync::spin_hint() } else { sync::yield_now() }
        }
        PetersonGuard { handle: self, value: PhantomData }
    }
}

impl<T> fmt::Debug for PetersonHandle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PetersonHandle").field("side", &self.side).finish_non_exhaustive()
    }
}

/// Holds Peterson's lock until it is dropped.
#[must_use = "the lock is released when the guard is dropped"]
pub struct PetersonGuard<'a, T> {
    handle: &'a PetersonHandle<T>,
    /// Shares and sends as the reference that it stands for does.
    value: PhantomData<&'a mut T>,
}

impl<T> Deref for PetersonGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: this side holds the lock, and its handle is borrowed for this one guard. Locking
        // again after a leaked guard gives the turn away and waits, like any other time.
        self.handle.shared.value.with_mut(|value| unsafe { &*value })
    }
}

impl<T> DerefMut for PetersonGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: as in `deref`.
        self.handle.shared.value.with_mut(|value| unsafe { &mut *value })
    }
}

impl<T: fmt::Debug> fmt::Debug for PetersonGuard<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}

impl<T> Drop for PetersonGuard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        self.handle.shared.wants[self.handle.side].store(false, Release);
    }
}
