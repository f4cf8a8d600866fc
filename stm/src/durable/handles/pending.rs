//! A commit that has happened in memory, and is on its way to the disk.

use crate::durable::Error;
use crate::durable::log::Log;
use crate::engine::Portable;
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

/// The result of a commit, held back until that is synced. It comes from [`submit`](crate::durable::Store::submit)
/// or [`submit_async`](crate::durable::Store::submit_async).
///
/// Call [`wait`](Self::wait), or `.await` it on any executor. The commit is synced whether or not anyone does, so
/// dropping this loses only the result. In `select!`, await `&mut pending` to keep that. It may outlive its store.
///
/// ```
/// # let dir = tempfile::tempdir().unwrap();
/// # let store = latchless_stm::durable::Store::open(&dir)?;
/// let tickets = store.var("tickets", 0)?;
/// let first = store.submit(|tx| tickets.replace(tx, 1))?;
/// let second = store.submit(|tx| tickets.replace(tx, 2))?;
/// assert_eq!((first.wait()?, second.wait()?), (0, 1));
/// # Ok::<(), latchless_stm::durable::Error>(())
/// ```
#[must_use = "until this gives its result, a crash may undo the commit"]
pub struct Pending<T> {
    /// `None` once it has been given out.
    result: Option<T>,
    ticket: Ticket,
}

/// A record to wait for, and the actions that follow its sync.
pub(super) struct Ticket {
    log: Arc<Log>,
    record: u64,
    actions: Option<Portable>,
}

impl Ticket {
    pub(super) fn new(log: &Arc<Log>, record: u64, actions: Option<Portable>) -> Self {
        Self { log: log.clone(), record, actions }
    }
}

impl<T> Pending<T> {
    pub(super) fn new(result: T, ticket: Ticket) -> Self {
        Self { result: Some(result), ticket }
    }

    /// Blocks until the commit is on the disk, runs its [`after_commit`](crate::Transaction::after_commit) actions,
    /// and gives its result.
    ///
    /// # Errors
    /// [`Io`](Error::Io) if the store has stopped first. Only opening it again shows whether the commit was stored.
    ///
    /// # Panics
    /// If it has given its result as a future already.
    pub fn wait(mut self) -> Result<T, Error> {
        let synced = self.ticket.log.sync_through(self.ticket.record);
        self.finish(synced)
    }

    /// Whether the commit is on the disk, so that [`wait`](Self::wait) would succeed at once.
    #[must_use]
    pub fn is_synced(&self) -> bool {
        self.ticket.log.is_synced(self.ticket.record)
    }

    fn finish(&mut self, synced: Result<(), Error>) -> Result<T, Error> {
        let actions = self.ticket.actions.take();
        synced?;
        // In a child after a fork, they are the parent's to run.
        self.ticket.log.check_process()?;
        if let Some(actions) = actions {
            actions.run();
        }
        Ok(self.result.take().expect("a `Pending` was used after it had given its result"))
    }
}

impl<T> Future for Pending<T> {
    type Output = Result<T, Error>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let Ticket { log, record, .. } = &mut self.ticket;
        let synced = ready!(log.poll_synced(record, context));
        Poll::Ready(self.finish(synced))
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        if let Some(actions) = self.actions.take() {
            self.log.run_later(self.record, actions);
        }
    }
}

// The result is never pinned.
impl<T> Unpin for Pending<T> {}

// A panic leaves nothing under the log's lock half changed.
impl UnwindSafe for Ticket {}
impl RefUnwindSafe for Ticket {}

impl<T> fmt::Debug for Pending<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pending").field("is_synced", &self.is_synced()).finish_non_exhaustive()
    }
}
