//! A vector clock.

use smallvec::SmallVec;

/// A count for each thread.
#[derive(Default)]
pub(crate) struct Clock(SmallVec<[u32; 6]>);

impl Clock {
    pub(crate) fn get(&self, thread: usize) -> u32 {
        self.0.get(thread).copied().unwrap_or(0)
    }

    pub(crate) fn tick(&mut self, thread: usize) {
        self.raise(thread, self.get(thread) + 1);
    }

    /// Makes the thread's count at least `count`.
    pub(crate) fn raise(&mut self, thread: usize, count: u32) {
        self.grow(thread + 1);
        self.0[thread] = count.max(self.0[thread]);
    }

    pub(crate) fn join(&mut self, other: &Self) {
        self.grow(other.0.len());
        for (own, &other) in self.0.iter_mut().zip(&other.0) {
            *own = other.max(*own);
        }
    }

    fn grow(&mut self, len: usize) {
        while self.0.len() < len {
            self.0.push(0);
        }
    }
}

/// A derived one would copy the counts one by one.
impl Clone for Clock {
    fn clone(&self) -> Self {
        Self(SmallVec::from_slice(&self.0))
    }
}
