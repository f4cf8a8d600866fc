//! The write-ahead log in memory: the order of commits, and who waits for the disk.
//!
//! ```text
//!   records:  1 ... 40 | 41 ... 47      | 48 ... 52
//!             synced   | being written  | pending, in memory
//!                      | by the leader  | their threads wait; the first of them leads next
//! ```
//!
//! Follow a commit. It encodes its record, and only then takes the `state` lock. Under that it commits in memory,
//! and appends the record. It lets go, and waits for the disk. If the [`Writer`] is free, it takes that and all
//! pending records, and writes and syncs them with no lock held: it *leads*. Otherwise it parks. So commits that
//! arrive during one sync share the next (group commit: DeWitt and others, "Implementation Techniques for Main
//! Memory Database Systems", 1984).
//!
//! The whole commit is under the lock, and not just its place in the log, for three reasons. The log's order is then
//! a serial order, even of a `clear` and an `insert`, which lock no variable in common. A snapshot that begins under
//! the lock holds exactly the records before it. And no variable is locked while a thread waits for the log.
//! It costs little, since a commit in memory is short beside the encoding.
//!
//! Progress: blocking. No user code and no I/O runs under the lock, and a commit waits for no other transaction.

mod abandoned;
mod background;
mod draft;
pub(super) mod room;
pub(super) mod stamps;
pub(crate) mod threads;
mod waiting;
mod watch;
pub(super) mod writer;

use super::disk::Process;
use super::format::frame;
use super::settings::Limits;
use super::{Durability, Error};
use crate::engine::journal::{self, Record};
use crate::engine::lock;
use crate::{StmResult, TVar, Transaction, View, snapshot};
use abandoned::Abandoned;
use background::{Checkpointer, Flusher};
use crossbeam_utils::CachePadded;
use latchless::sync::Ordering::{Acquire, Relaxed};
use latchless::sync::{AtomicBool, AtomicU64, Mutex, MutexGuard};
use room::{Promise, Room};
use stamps::Stamps;
use std::sync::Arc;
use waiting::Turns;
use writer::Writer;

pub(crate) use background::Growth;

/// How the files stand, as of the last turn with the writer.
#[derive(Clone, Copy, Default)]
pub(crate) struct Tally {
    pub(crate) log_bytes: u64,
    pub(crate) checkpoint_bytes: u64,
    pub(crate) syncs: u64,
    pub(crate) checkpoints: u64,
}

pub(crate) struct Log {
    pub(crate) durability: Durability,
    pub(crate) limits: Limits,
    /// The process that has opened the store. In a child after a fork, a lock may be held by a thread that is not there,
    /// so this is checked before any is taken.
    process: Process,
    /// `None` in a read-only store.
    room: Option<Arc<Room>>,
    draft: draft::Slot,
    /// `None` unless readers wait for syncs.
    pub(crate) stamps: Option<Stamps>,
    abandoned: Mutex<Abandoned>,
    /// It and `appended` change with every commit, and so are kept apart from what a commit only reads.
    state: CachePadded<Mutex<State>>,
    /// `state.last`, or one more during a commit. Relaxed: it is stored before the commit unlocks its variables,
    /// so whoever has seen one of those sees this.
    appended: CachePadded<AtomicU64>,
    /// The last record on the disk. It changes under the lock. Release and Acquire: the sync came first.
    synced: AtomicU64,
    /// Once the backlog is full, writers wait for this record. Relaxed: it is only a number.
    overdue: AtomicU64,
    /// Whether `state.failure` is set. Relaxed: a commit that follows the failure has taken the lock since.
    has_stopped: AtomicBool,
    /// Follows `has_stopped`, to wake the transactions that wait in `retry`.
    stop_notice: TVar<bool>,
}

struct State {
    /// Unsealed frames, up to record `last`.
    pending: Vec<u8>,
    last: u64,
    /// The length of all records since the store was opened.
    queued: u64,
    turns: Turns,
    /// Once it is set, nothing is written any more. After a failed sync, the kernel may have dropped the pages and
    /// forgotten the error, so that another sync would report a success.
    failure: Option<Error>,
    flusher: Flusher,
    checkpointer: Checkpointer,
    tally: Tally,
}

impl Log {
    /// Goes on after record `last`. With no writer, it takes no more.
    pub(crate) fn new(
        writer: Option<Writer>,
        last: u64,
        tally: Tally,
        growth: Growth,
        durability: Durability,
        limits: Limits,
    ) -> Self {
        let room = writer.as_ref().map(Writer::room);
        let logs = writer.as_ref().map_or(0, |writer| writer.manifest().logs.len());
        let state = State {
            pending: Vec::new(),
            last,
            queued: 0,
            checkpointer: Checkpointer::new(growth, logs, &limits),
            turns: Turns::new(writer),
            failure: None,
            flusher: Flusher::default(),
            tally,
        };
        Self {
            durability,
            limits,
            process: Process::current(),
            stamps: (room.is_some() && durability == Durability::Synced).then(Stamps::new),
            room,
            draft: draft::Slot::default(),
            abandoned: Mutex::default(),
            state: Mutex::new(state).into(),
            appended: AtomicU64::new(last).into(),
            synced: AtomicU64::new(last),
            overdue: AtomicU64::new(0),
            has_stopped: AtomicBool::new(false),
            stop_notice: TVar::new(false),
        }
    }

    #[inline]
    fn lock(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    #[inline]
    pub(crate) fn synced(&self) -> u64 {
        self.synced.load(Acquire)
    }

    #[inline]
    pub(crate) fn check_process(&self) -> Result<(), Error> {
        if self.process.is_current() { Ok(()) } else { Err(Error::Forked) }
    }

    /// Gives the error that has stopped the log, if one has.
    #[inline]
    pub(crate) fn check(&self) -> Result<(), Error> {
        if self.process.is_current() && !self.has_stopped.load(Relaxed) {
            Ok(())
        } else {
            self.failure()
        }
    }

    #[cold]
    fn failure(&self) -> Result<(), Error> {
        self.check_process()?;
        self.lock().check()
    }

    pub(crate) fn is_closed(&self) -> bool {
        matches!(self.check(), Err(Error::Closed))
    }

    /// `check`, for a call that has done nothing yet.
    #[inline]
    pub(crate) fn check_before(&self) -> Result<(), Error> {
        self.check().map_err(|error| match error {
            Error::Closed | Error::Forked => error,
            cause => Error::Stopped { cause: Box::new(cause) },
        })
    }

    /// `check_before`, and has a `retry` of `tx` end when the log stops.
    pub(crate) fn watch(&self, tx: &mut Transaction) -> StmResult<Result<(), Error>> {
        self.stop_notice.read(tx)?;
        Ok(self.check_before())
    }

    /// Fails in a read-only store.
    #[inline]
    pub(crate) fn room(&self) -> Result<&Arc<Room>, Error> {
        if let Some(room) = &self.room { Ok(room) } else { Err(Error::ReadOnly) }
    }

    /// Says whether the log will take a record that is not empty. A promise must be kept until that is appended.
    #[inline]
    pub(crate) fn admit(&self, record: &Record) -> Result<Option<Promise>, Error> {
        let is_within_limit = record.bytes.len() <= self.limits.record;
        match &self.room {
            Some(room) if is_within_limit && room.takes_at_once(frame::len_with(&record.bytes)) => {
                Ok(None)
            }
            _ => self.admit_slowly(record).map(Some),
        }
    }

    #[inline(never)]
    fn admit_slowly(&self, record: &Record) -> Result<Promise, Error> {
        self.check_process()?;
        let room = self.room()?;
        if record.bytes.len() > self.limits.record {
            return Err(Error::TooLarge { bytes: record.bytes.len() as u64 });
        }
        self.make_room_for(room, record)
    }

    /// Whether the disk is known to have room for `record`, whatever that does.
    #[inline]
    pub(crate) fn has_credit(&self, record: &Record) -> bool {
        self.room.as_ref().is_some_and(|room| room.has_credit(frame::len_with(&record.bytes)))
    }

    /// All zeros in a child after a fork.
    pub(crate) fn tally(&self) -> Tally {
        if self.process.is_current() { self.lock().tally } else { Tally::default() }
    }

    /// Stops the log for good, unless it has stopped already.
    fn stop(&self, cause: Error) {
        let mut state = self.lock();
        self.note_failure(&mut state, cause);
        self.wake_and_unlock(state);
    }

    fn note_failure(&self, state: &mut State, cause: Error) {
        state.failure.get_or_insert(cause);
        self.has_stopped.store(true, Relaxed);
        state.flusher.wake();
    }

    /// Appends a record that belongs to no transaction.
    pub(crate) fn append(&self, record: &Record) {
        let mut state = self.lock();
        self.announce(&state, record);
        self.push(&mut state, record);
        state.flusher.start_timer();
    }

    /// Comes before anyone can see the record's commit.
    #[inline]
    fn announce(&self, state: &State, record: &Record) {
        self.appended.store(state.last + 1, Relaxed);
        if let Some(stamps) = &self.stamps {
            stamps.set(&record.slots, state.last + 1);
        }
    }

    #[inline]
    fn push(&self, state: &mut State, record: &Record) {
        state.last += 1;
        frame::push(&mut state.pending, state.last, &record.bytes);
        let len = frame::len_with(&record.bytes);
        state.checkpointer.count(len, record.freed, &self.limits);
        state.queued += len;
        if let Some(room) = &self.room {
            room.note_queued(state.queued);
        }
        if self.durability == Durability::Buffered {
            if state.pending.len() < self.limits.backlog / 4 {
                return state.flusher.start_timer();
            }
            state.flusher.hurry();
        }
        if state.pending.len() >= self.limits.backlog {
            self.overdue.store(self.synced() + 1, Relaxed);
        }
    }

    /// The record that a commit which has just been appended must wait for.
    #[inline]
    pub(crate) fn awaited(&self) -> u64 {
        match self.durability {
            Durability::Synced => self.appended(),
            Durability::Buffered => self.overdue(),
        }
    }

    /// The record whose sync makes room in the backlog.
    #[inline]
    pub(crate) fn overdue(&self) -> u64 {
        self.overdue.load(Relaxed)
    }

    /// The last record that has changed which names there are, if readers wait for that.
    pub(crate) fn list_stamp(&self) -> u64 {
        self.stamps.as_ref().map_or(0, |stamps| stamps.get(stamps::list_slot()))
    }

    /// The latest record, or one that is about to be.
    #[inline]
    pub(crate) fn appended(&self) -> u64 {
        self.appended.load(Relaxed)
    }

    /// Runs `f` in a snapshot, with the number of the last record that this holds.
    pub(crate) fn snapshot<R>(&self, is_checkpoint: bool, f: impl FnOnce(&View, u64) -> R) -> R {
        let mut state = self.lock();
        if is_checkpoint {
            state.checkpointer.begin();
        }
        snapshot(|view| {
            let last = state.last;
            drop(state);
            f(view, last)
        })
    }
}

impl State {
    #[cold]
    fn check(&self) -> Result<(), Error> {
        self.failure.clone().map_or(Ok(()), Err)
    }
}

impl journal::Log for Log {
    fn append_if(&self, record: &Record, commit: &mut dyn FnMut() -> bool) -> bool {
        let mut state = self.lock();
        self.announce(&state, record);
        let committed = commit();
        if committed {
            self.push(&mut state, record);
        } else {
            self.appended.store(state.last, Relaxed);
        }
        committed
    }

    fn last(&self) -> u64 {
        if self.process.is_current() { self.lock().last } else { 0 }
    }

    fn wait(&self, record: u64) {
        _ = self.sync_through(record);
    }
}
