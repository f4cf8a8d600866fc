//! When a store's two threads have work. The flusher syncs what no thread waits for, and the checkpointer keeps
//! the files short. Both sleep for as long as nothing is committed, and no checkpoint has failed.

use super::waiting::sleep;
use super::{Log, State};
use crate::durable::settings::Limits;
use latchless::sync::Deadline;
use std::task::Waker;
use std::time::{Duration, Instant};

/// Each crash leaves one more log file. With more than this, a checkpoint is due however short they are.
const USUAL_LOGS: usize = 8;
/// The pause after a failed checkpoint doubles so often.
const MOST_DOUBLINGS: u32 = 6;

#[derive(Default)]
pub(super) struct Flusher {
    /// The thread, while it is parked here.
    parked: Option<Waker>,
    /// Whether it has no deadline, since everything was synced.
    is_idle: bool,
    is_hurried: bool,
}

impl Flusher {
    #[inline]
    pub(super) fn start_timer(&mut self) {
        if self.is_idle {
            self.wake();
        }
    }

    #[inline]
    pub(super) fn hurry(&mut self) {
        self.is_hurried = true;
        self.wake();
    }

    pub(super) fn wake(&mut self) {
        self.is_idle = false;
        if let Some(thread) = self.parked.take() {
            thread.wake();
        }
    }
}

/// How the files stand to the live data, in bytes.
#[derive(Default)]
pub(crate) struct Growth {
    pub(crate) checkpoint: u64,
    /// Since the checkpoint: the records, and about how much data they have done away with.
    pub(crate) logged: u64,
    pub(crate) freed: u64,
}

impl Growth {
    /// Until this says yes, the log is shorter than the checkpoint, and over half of that is live. When it does, a
    /// checkpoint costs no more than a few times what has been written since the last.
    #[inline]
    fn needs_checkpoint(&self, limits: &Limits) -> bool {
        self.logged >= self.checkpoint.max(limits.least_log)
            || self.freed >= (self.checkpoint / 2).max(limits.least_log)
    }
}

pub(super) struct Checkpointer {
    parked: Option<Waker>,
    growth: Growth,
    is_due: bool,
    /// What `growth` had counted when the running checkpoint began, if one is running.
    covered: Option<(u64, u64)>,
    /// How many have failed in a row, and when the next may start.
    failures: u32,
    resume_at: Option<Instant>,
    is_dismissed: bool,
}

impl Checkpointer {
    pub(super) fn new(growth: Growth, logs: usize, limits: &Limits) -> Self {
        let is_due = logs > USUAL_LOGS || growth.needs_checkpoint(limits);
        Self {
            parked: None,
            growth,
            is_due,
            covered: None,
            failures: 0,
            resume_at: None,
            is_dismissed: false,
        }
    }

    #[inline]
    pub(super) fn count(&mut self, logged: u64, freed: u64, limits: &Limits) {
        self.growth.logged += logged;
        self.growth.freed = self.growth.freed.saturating_add(freed);
        // While one is running, `growth` lacks its size.
        if !self.is_due && self.covered.is_none() && self.growth.needs_checkpoint(limits) {
            self.is_due = true;
            self.wake();
        }
    }

    pub(super) fn begin(&mut self) {
        let Growth { logged, freed, .. } = &mut self.growth;
        (self.covered, self.is_due) =
            (Some((std::mem::take(logged), std::mem::take(freed))), false);
    }

    fn wake(&mut self) {
        if let Some(thread) = self.parked.take() {
            thread.wake();
        }
    }
}

impl State {
    fn is_checkpoint_due(&self) -> bool {
        self.checkpointer.is_due && self.failure.is_none()
    }
}

impl Log {
    /// The flusher's whole life. It ends when the log stops.
    pub(crate) fn run_flusher(&self) {
        let new_deadline = || Deadline::after(Some(self.limits.sync_delay));
        let mut deadline = None;
        loop {
            let mut state = self.lock();
            if state.failure.is_some() {
                break;
            }
            let last = state.last;
            if last <= self.synced() {
                deadline = None;
                sleep(state, &mut Deadline::after(None), |state, waker| {
                    state.flusher =
                        Flusher { parked: Some(waker), is_idle: true, is_hurried: false };
                });
                continue;
            }
            let due = deadline.get_or_insert_with(new_deadline);
            if std::mem::take(&mut state.flusher.is_hurried) || due.has_passed() {
                drop(state);
                // From now, since what is appended during the sync is not part of it.
                *due = new_deadline();
                _ = self.wait_for(last);
            } else {
                sleep(state, due, |state, waker| state.flusher.parked = Some(waker));
            }
        }
        // Here, since whoever met the failure may be inside a transaction.
        self.stop_notice.write_atomic(true);
    }

    /// Parks until a checkpoint is due, or the checkpointer is dismissed. Says no in the second case.
    pub(crate) fn wait_for_growth(&self) -> bool {
        loop {
            let state = self.lock();
            let pause =
                state.checkpointer.resume_at.map_or(Duration::ZERO, |it| it - Instant::now());
            let pause = state.is_checkpoint_due().then_some(pause);
            if state.checkpointer.is_dismissed || pause == Some(Duration::ZERO) {
                return !state.checkpointer.is_dismissed;
            }
            sleep(state, &mut Deadline::after(pause), |state, it| {
                state.checkpointer.parked = Some(it)
            });
        }
    }

    pub(crate) fn is_checkpoint_due(&self) -> bool {
        self.lock().is_checkpoint_due()
    }

    pub(crate) fn dismiss_checkpointer(&self) {
        let checkpointer = &mut self.lock().checkpointer;
        checkpointer.is_dismissed = true;
        checkpointer.wake();
    }

    /// Follows a checkpoint that has become the store's.
    pub(crate) fn end_checkpoint(&self) {
        let State { checkpointer, tally, .. } = &mut *self.lock();
        tally.checkpoints += 1;
        checkpointer.growth.checkpoint = tally.checkpoint_bytes;
        // After many failures, its log has begun long before it.
        checkpointer.growth.logged = checkpointer.growth.logged.max(tally.log_bytes);
        (checkpointer.covered, checkpointer.failures, checkpointer.resume_at) = (None, 0, None);
        checkpointer.count(0, 0, &self.limits);
    }

    /// Follows one that has failed. If it was due, it is tried again after a pause, since the cause may pass with no
    /// commit to show that. The pauses grow, and keep the attempts to a tenth of the time.
    pub(crate) fn give_up_checkpoint(&self, started: Instant) {
        let checkpointer = &mut self.lock().checkpointer;
        let pause = self.limits.checkpoint_pause * (1 << checkpointer.failures.min(MOST_DOUBLINGS));
        checkpointer.resume_at = Some(Instant::now() + pause.max(10 * started.elapsed()));
        checkpointer.failures = checkpointer.failures.saturating_add(1);
        let (logged, freed) = checkpointer.covered.take().unwrap_or_default();
        checkpointer.count(logged, freed, &self.limits);
    }
}
