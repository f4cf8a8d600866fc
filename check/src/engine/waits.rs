//! What blocks a step, and the state of the things that block.

use crate::map::Map;
use crate::record::{Object, Piece};

/// What must be so before a step can be taken.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Wait {
    Nothing,
    /// Nobody holds the lock with this id, or the semaphore has a permit.
    Exclusive(u64),
    /// No writer holds the lock with this id.
    Shared(u64),
    /// The condition variable with this id has been notified.
    Notice(u64),
    Unpark,
    /// This thread has finished.
    Join(usize),
}

/// A lock, a semaphore or a condition variable.
#[derive(Default)]
pub(crate) struct Gate {
    pub(crate) name: Option<Piece>,
    pub(crate) writer: Option<usize>,
    pub(crate) readers: Vec<usize>,
    /// A semaphore has no permit.
    pub(crate) is_exhausted: bool,
    /// The threads that wait for a notice.
    waiters: Vec<usize>,
    /// For each notice, oldest first, the waiters that may take it. The schedule decides which does.
    notices: Vec<Vec<usize>>,
}

impl Gate {
    pub(crate) fn await_notice(&mut self, thread: usize) {
        self.waiters.push(thread);
    }

    /// The threads that a new notice could wake.
    pub(crate) fn to_notify(&self) -> Vec<usize> {
        if self.notices.len() < self.waiters.len() { self.waiters.clone() } else { Vec::new() }
    }

    pub(crate) fn notify_one(&mut self) {
        if self.notices.len() < self.waiters.len() {
            self.notices.push(self.waiters.clone());
        }
    }

    pub(crate) fn notify_all(&mut self) {
        self.notices = Vec::from_iter(self.waiters.iter().map(|&waiter| vec![waiter]));
    }

    /// Ends a wait, and says whether there was a notice for it.
    pub(crate) fn take_notice(&mut self, thread: usize) -> bool {
        let notice = self.notices.iter().position(|takers| takers.contains(&thread));
        if let Some(notice) = notice {
            self.notices.remove(notice);
        }
        for threads in self.notices.iter_mut().chain([&mut self.waiters]) {
            threads.retain(|&other| other != thread);
        }
        notice.is_some()
    }

    fn admits(&self, wait: Wait, thread: usize) -> bool {
        match wait {
            Wait::Notice(_) => self.notices.iter().any(|takers| takers.contains(&thread)),
            Wait::Shared(_) => self.writer.is_none(),
            _ => self.writer.is_none() && self.readers.is_empty() && !self.is_exhausted,
        }
    }
}

#[derive(Default)]
pub(crate) struct Waits {
    gates: Map<u64, Gate>,
    /// For each thread.
    pub(crate) is_unparked: Vec<bool>,
    pub(crate) is_finished: Vec<bool>,
}

impl Waits {
    pub(crate) fn gate(&mut self, id: u64) -> &mut Gate {
        self.gates.entry(id).or_default()
    }

    pub(crate) fn is_over(&self, wait: Wait, thread: usize) -> bool {
        match wait {
            Wait::Nothing => true,
            Wait::Unpark => self.is_unparked[thread],
            Wait::Join(other) => self.is_finished[other],
            Wait::Exclusive(id) | Wait::Shared(id) => {
                self.gates.get(&id).is_none_or(|gate| gate.admits(wait, thread))
            }
            Wait::Notice(id) => self.gates.get(&id).is_some_and(|gate| gate.admits(wait, thread)),
        }
    }

    /// The bit that stands for this wait in `open`.
    pub(super) fn bit(wait: Wait, thread: usize) -> Option<u64> {
        match wait {
            Wait::Nothing => None,
            Wait::Join(_) => Some(0),
            Wait::Exclusive(_) | Wait::Unpark => Some(1),
            Wait::Shared(_) => Some(2),
            // Two threads with one bit cost a few needless schedules.
            Wait::Notice(_) => Some(4 << (thread % 62)),
        }
    }

    /// The waits on `object` that would be over.
    pub(super) fn open(&self, object: Object) -> u64 {
        let bit = |wait, thread| Self::bit(wait, thread).filter(|_| self.is_over(wait, thread));
        match object {
            Object::Token(thread) => bit(Wait::Unpark, thread).unwrap_or(0),
            Object::Id(id) => (0..self.is_finished.len())
                .filter_map(|thread| bit(Wait::Notice(id), thread))
                .chain(bit(Wait::Exclusive(id), 0))
                .chain(bit(Wait::Shared(id), 0))
                .fold(0, |all, bit| all | bit),
            _ => 0,
        }
    }

    /// Says what a blocked thread is doing.
    pub(super) fn describe(&self, wait: Wait, names: &[&str]) -> String {
        let (Wait::Exclusive(id) | Wait::Shared(id) | Wait::Notice(id)) = wait else {
            return match wait {
                Wait::Join(other) => format!("joins {}", names[other]),
                _ => "is parked".into(),
            };
        };
        let gate = &self.gates[&id];
        let name = gate.name.as_ref().map(Piece::to_string).unwrap_or_default();
        match gate.writer.or(gate.readers.first().copied()) {
            Some(holder) => format!("waits for {name}, which {} holds,", names[holder]),
            None => format!("waits for {name}"),
        }
    }
}
