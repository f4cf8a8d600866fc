//! A vector clock.

/// A count for each thread.
#[derive(Clone, Default)]
pub(crate) struct Clock(Vec<u32>);

impl Clock {
    pub(crate) fn get(&self, thread: usize) -> u32 {
        if thread < self.0.len() { self.0[thread] } else { 0 }
    }

    pub(crate) fn tick(&mut self, thread: usize) {
        self.grow(thread + 1);
        self.0[thread] += 1;
    }

    pub(crate) fn join(&mut self, other: &Self) {
        self.grow(other.0.len());
        for (own, &other) in self.0.iter_mut().zip(&other.0) {
            *own = other.max(*own);
        }
    }

    pub(super) fn clear(&mut self) {
        self.0.clear();
    }

    fn grow(&mut self, len: usize) {
        if self.0.len() < len {
            self.0.resize(len, 0);
        }
    }
}
