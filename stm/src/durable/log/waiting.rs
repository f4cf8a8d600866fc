//! Waiting for a sync, and taking turns with the writer.
//!
//! A thread that waits either leads, or is in `sleepers` while the writer is out or claimed. Whoever brings the
//! writer back wakes those whose records are synced, and one more thread, to lead. A task never leads, since that
//! would block its executor: it has the flusher wait in its place.

use super::writer::{Fault, Writer};
use super::{Log, State, Tally};
use crate::durable::{Durability, Error};
use latchless::sync::Ordering::Release;
use latchless::sync::{Deadline, MutexGuard};
use latchless::wait::{Parker, Wakeups};
use std::task::{Context, Poll, Waker};

/// The room that an idle batch buffer keeps.
const KEPT_BYTES: usize = 8 << 20;

struct Waiter {
    record: u64,
    /// Only a thread can lead.
    is_thread: bool,
    waker: Waker,
}

pub(super) struct Turns {
    /// `None` while it is out, after a failure, and in a read-only store.
    writer: Option<Writer>,
    is_writer_out: bool,
    /// A thread that needs the writer for more than a sync. It goes first, or busy committers would starve it.
    claimant: Option<Waker>,
    sleepers: Vec<Waiter>,
    /// Empty. It becomes `pending` when a leader takes that.
    spare: Vec<u8>,
}

impl Turns {
    pub(super) fn new(writer: Option<Writer>) -> Self {
        Self {
            writer,
            is_writer_out: false,
            claimant: None,
            sleepers: Vec::new(),
            spare: Vec::new(),
        }
    }

    fn is_free(&self) -> bool {
        !self.is_writer_out && self.claimant.is_none()
    }
}

/// Lists this thread, unlocks the log, and parks until it is woken or the deadline passes.
pub(super) fn sleep(
    mut state: MutexGuard<'_, State>,
    deadline: &mut Deadline,
    list: impl FnOnce(&mut State, Waker),
) {
    let parker = Parker::default();
    list(&mut state, parker.waker());
    drop(state);
    parker.park(deadline);
}

impl Log {
    /// Waits until `record` is synced, and then tells a buffered commit if the log has stopped.
    #[inline]
    pub(crate) fn wait_for(&self, record: u64) -> Result<(), Error> {
        if self.synced() < record {
            self.sync_through(record)?;
        }
        self.check_buffered()
    }

    /// A buffered commit waits for no record of its own, and so learns only here that the log will never sync it.
    #[inline]
    pub(crate) fn check_buffered(&self) -> Result<(), Error> {
        if self.durability == Durability::Buffered { self.check() } else { Ok(()) }
    }

    /// Waits until `record` is synced.
    #[inline(never)]
    pub(crate) fn sync_through(&self, mut record: u64) -> Result<(), Error> {
        while self.synced() < record {
            self.check_process()?;
            let state = self.lock();
            // It may be the number of a commit that then failed.
            record = record.min(state.last);
            if self.synced() >= record {
                break;
            }
            state.check()?;
            if state.turns.is_free() {
                self.lead(state, Writer::sync)?;
            } else {
                sleep(state, &mut Deadline::after(None), |state, waker| {
                    state.turns.sleepers.push(Waiter { record, is_thread: true, waker });
                });
            }
        }
        Ok(())
    }

    /// `sync_through`, for a task.
    pub(crate) fn poll_synced(
        &self,
        record: &mut u64,
        context: &Context<'_>,
    ) -> Poll<Result<(), Error>> {
        if self.synced() >= *record {
            return Poll::Ready(Ok(()));
        }
        self.check_process()?;
        // Before the lock, since it runs the executor's code.
        let waker = context.waker().clone();
        let mut state = self.lock();
        *record = state.last.min(*record);
        if self.synced() >= *record {
            return Poll::Ready(Ok(()));
        }
        state.check()?;
        state.turns.sleepers.push(Waiter { record: *record, is_thread: false, waker });
        state.flusher.hurry();
        Poll::Pending
    }

    pub(crate) async fn sync_through_async(&self, mut record: u64) -> Result<(), Error> {
        std::future::poll_fn(|context| self.poll_synced(&mut record, context)).await
    }

    pub(crate) fn is_synced(&self, record: u64) -> bool {
        // It may be the number of a commit that then failed.
        self.process.is_current() && (self.synced() >= record || self.synced() >= self.lock().last)
    }

    /// Has the flusher sync `record` at once, for a caller that will not wait for it yet.
    pub(crate) fn start_sync(&self, record: u64) {
        if self.synced() < record && self.process.is_current() {
            self.lock().flusher.hurry();
        }
    }

    /// Hands all records to the operating system, so that they outlive the process. It syncs only if it has to wait.
    pub(crate) fn write_out(&self) -> Result<(), Error> {
        let state = self.lock();
        state.check()?;
        if state.turns.is_free() {
            return self.lead(state, |_| Ok(()));
        }
        let last = state.last;
        drop(state);
        self.sync_through(last)
    }

    /// Writes all records, and then runs `job`. Only one thread may be in this call or in `close` at a time.
    pub(crate) fn with_writer<R>(
        &self,
        job: impl FnOnce(&mut Writer) -> Result<R, Fault>,
    ) -> Result<R, Error> {
        let state = self.claim()?;
        self.lead(state, job)
    }

    /// Syncs all records, and stops the log.
    pub(crate) fn close(&self) -> Result<(), Error> {
        if self.room.is_none() {
            self.stop(Error::Closed);
            return Ok(());
        }
        let mut state = self.claim()?;
        // In the same step as it takes the last records, so that any later commit is told.
        self.note_failure(&mut state, Error::Closed);
        self.lead(state, Writer::close)
    }

    /// Waits until the writer is in.
    fn claim(&self) -> Result<MutexGuard<'_, State>, Error> {
        let mut state = self.lock();
        while state.turns.is_writer_out {
            sleep(state, &mut Deadline::after(None), |state, it| state.turns.claimant = Some(it));
            state = self.lock();
        }
        state.turns.claimant = None;
        state.check()?;
        Ok(state)
    }

    /// Takes the writer, which is in, and with no lock held writes the pending records and runs `job`.
    fn lead<R>(
        &self,
        mut state: MutexGuard<'_, State>,
        job: impl FnOnce(&mut Writer) -> Result<R, Fault>,
    ) -> Result<R, Error> {
        let mut writer = state.turns.writer.take().expect("the writer is in");
        state.turns.is_writer_out = true;
        let spare = std::mem::take(&mut state.turns.spare);
        let (mut batch, last) = (std::mem::replace(&mut state.pending, spare), state.last);
        drop(state);

        let result =
            writer.write(&mut batch, last).map_err(Fault::Fatal).and_then(|()| job(&mut writer));
        batch.clear();
        batch.shrink_to(KEPT_BYTES);

        let mut state = self.lock();
        // Pairs with `Log::synced`.
        self.synced.store(writer.synced(), Release);
        state.tally = Tally {
            log_bytes: writer.manifest().log_bytes(),
            checkpoint_bytes: writer.manifest().checkpoint_bytes(),
            syncs: writer.syncs(),
            ..state.tally
        };
        (state.turns.writer, state.turns.is_writer_out, state.turns.spare) =
            (Some(writer), false, batch);
        if let Err(Fault::Fatal(error)) = &result {
            self.note_failure(&mut state, error.clone());
        }
        self.wake_and_unlock(state);
        result.map_err(Fault::into_error)
    }

    /// Wakes those who need not wait any longer, and first the thread that is to have the writer next.
    pub(super) fn wake_and_unlock(&self, mut state: MutexGuard<'_, State>) {
        let has_stopped = state.failure.is_some();
        if has_stopped {
            // The handles keep the log alive. They must not keep its files, its lock or its buffers.
            (state.turns.writer, state.turns.spare, state.pending) = (None, Vec::new(), Vec::new());
        }
        let (turns, synced) = (&mut state.turns, self.synced());
        let is_done = |it: &Waiter| has_stopped || it.record <= synced;
        let next = turns.claimant.clone().or_else(|| {
            let first = turns.sleepers.iter().position(|it| it.is_thread && !is_done(it))?;
            Some(turns.sleepers.remove(first).waker)
        });
        let done = turns.sleepers.extract_if(.., |it| is_done(it)).map(|it| it.waker);
        let wakeups = Wakeups::from_iter(next.into_iter().chain(done));
        drop(state);
        wakeups.wake_after_commit();
    }
}
