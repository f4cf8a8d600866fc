//! Waking sleepers.

use super::panics::FirstPanic;
use std::task::Waker;

/// Wake-ups that happen, in order, when this is dropped. A waker is the user's code, so drop any lock first.
///
/// However many wakers panic, all are run, and then the first panic unwinds.
#[derive(Default)]
pub struct Wakeups {
    /// Filled from the left. There are seldom more, so there is seldom an allocation.
    first: [Option<Waker>; 2],
    rest: Vec<Waker>,
}

impl Wakeups {
    /// Adds a sleeper, if there is one.
    #[inline]
    pub fn push(&mut self, waker: Option<Waker>) {
        match self.first.iter_mut().find(|slot| slot.is_none()) {
            Some(slot) => *slot = waker,
            None => self.rest.extend(waker),
        }
    }

    /// Wakes them for a transaction or its log, and lets no panic out. Whoever saw one would take a commit that has
    /// happened for one that has not.
    pub fn wake_after_commit(mut self) {
        drop(self.wake());
    }

    fn wake(&mut self) -> FirstPanic {
        let mut panic = FirstPanic::default();
        for waker in self.first.iter_mut().filter_map(Option::take).chain(self.rest.drain(..)) {
            panic.contain(|| waker.wake());
        }
        panic
    }
}

impl Drop for Wakeups {
    #[inline]
    fn drop(&mut self) {
        if self.first[0].is_some() {
            self.wake().resume();
        }
    }
}

impl FromIterator<Waker> for Wakeups {
    fn from_iter<I: IntoIterator<Item = Waker>>(wakers: I) -> Self {
        let mut wakeups = Self::default();
        wakers.into_iter().for_each(|waker| wakeups.push(Some(waker)));
        wakeups
    }
}
