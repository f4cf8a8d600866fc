//! A vector clock.

/// So many threads' counts need no allocation, and are joined by one instruction.
const NEAR: usize = 8;

/// A count for each thread.
#[derive(Clone, Default, Hash)]
pub(crate) struct Clock {
    near: [u32; NEAR],
    far: Vec<u32>,
}

impl Clock {
    #[inline]
    pub(crate) fn get(&self, thread: usize) -> u32 {
        if thread < NEAR {
            self.near[thread]
        } else {
            self.far.get(thread - NEAR).copied().unwrap_or(0)
        }
    }

    #[inline]
    pub(crate) fn tick(&mut self, thread: usize) {
        self.raise(thread, self.get(thread) + 1);
    }

    /// Makes the thread's count at least `count`.
    #[inline]
    pub(crate) fn raise(&mut self, thread: usize, count: u32) {
        let own = if thread < NEAR { &mut self.near[thread] } else { self.far(thread - NEAR) };
        *own = count.max(*own);
    }

    #[inline]
    pub(crate) fn join(&mut self, other: &Self) {
        for thread in 0..NEAR {
            self.near[thread] = self.near[thread].max(other.near[thread]);
        }
        for (index, &count) in other.far.iter().enumerate() {
            self.raise(NEAR + index, count);
        }
    }

    #[cold]
    fn far(&mut self, index: usize) -> &mut u32 {
        self.far.resize(self.far.len().max(index + 1), 0);
        &mut self.far[index]
    }
}

#[test]
fn many_threads_count_as_few_do() {
    let [mut one, mut other] = [(); 2].map(|()| Clock::default());
    [1, 20, 20].into_iter().for_each(|thread| one.tick(thread));
    [1, 1, 9, 20].into_iter().for_each(|thread| other.tick(thread));
    other.join(&one);
    assert_eq!([0, 1, 9, 20, 99].map(|thread| other.get(thread)), [0, 2, 1, 2, 0]);
}
