//! Runs the `after_commit` actions of commits that nobody waits for any more, as after a cancelled task.
//!
//! They get a thread for as long as there are any. On the flusher, an action that blocks would hold up every sync.

use super::{Log, threads};
use crate::engine::{Portable, lock};
use latchless::wait::contain;
use std::collections::VecDeque;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

#[derive(Default)]
pub(super) struct Abandoned {
    /// Each with the record that must be synced first.
    queue: VecDeque<(u64, Portable)>,
    is_served: bool,
    thread: Option<JoinHandle<()>>,
}

impl Log {
    /// Has `actions` run once `record` is synced, or dropped if that fails. It does not wait.
    pub(crate) fn run_later(self: &Arc<Self>, record: u64, actions: Portable) {
        // They are the parent's to run.
        if !self.process.is_current() {
            return;
        }
        let mut abandoned = lock(&self.abandoned);
        abandoned.queue.push_back((record, actions));
        if !std::mem::replace(&mut abandoned.is_served, true) {
            let log = self.clone();
            let builder = thread::Builder::new().name("latchless-actions".into());
            match threads::spawn(builder, move || log.serve()) {
                Ok(thread) => abandoned.thread = Some(thread),
                Err(_) => {
                    drop(abandoned);
                    self.serve();
                }
            }
        }
    }

    fn serve(&self) {
        let next = || {
            let mut abandoned = lock(&self.abandoned);
            abandoned.is_served = !abandoned.queue.is_empty();
            abandoned.queue.pop_front()
        };
        while let Some((record, actions)) = next() {
            if self.sync_through(record).is_ok() {
                // Nobody is left to pass a panic on to.
                contain(|| actions.run());
            }
        }
    }

    /// Waits for those actions, unless it is one of them that calls.
    pub(crate) fn finish_actions(&self) {
        let other = || lock(&self.abandoned).thread.take().filter(|it| !threads::is_current(it));
        while let Some(thread) = other() {
            _ = thread.join();
        }
    }
}
