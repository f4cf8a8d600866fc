//! Timestamp ordering (Bernstein and Goodman, 1981), with the write rule of Thomas (1979) as an option.
//!
//! The serial order is fixed beforehand: it is that of the timestamps. An access that would contradict it is late.
//!
//! ```text
//!              a younger one has read     a younger one has written         an older one's write is pending
//! a read       goes on                    rolls back                        waits
//! a write      rolls back                 rolls back; Thomas: is obsolete   goes on
//! ```
//!
//! A write is *pending* until its transaction ends, and its value stays in that one's log. So nobody reads
//! uncommitted data, and a rollback has nothing to restore. A commit stores a value unless a younger one has been
//! committed. An obsolete write is pending like any other, since it counts after all if the younger one rolls back.
//!
//! Serializable: a read returns the value of the youngest writer that is no younger than itself and commits. The
//! linearization point is the taking of the timestamp.
//!
//! No deadlock: a transaction waits only for an older one.
//!
//! No starvation: after `PATIENCE` rollbacks it stops the clock. It is then the youngest, and cannot be late.

use super::clock::Clock;
use super::log::Log;
use super::request::{Mode, Shared};
use super::scheduler::Rules;
use super::var::trim;
use super::{Refusal, Scheduler, Timestamp, private};
use latchless::sync::tuned;
use smallvec::SmallVec;
use std::fmt;

const PATIENCE: usize = tuned(8, 2);

/// Timestamp ordering: a read and a write timestamp on each variable, and a new one for a transaction that is late.
///
/// **Progress:** blocking, since a read waits for an older transaction's write to commit or roll back, and free of
/// deadlock. A closure runs at most nine times: during its ninth run no other closure of this protocol value
/// can start, and only a [`Stepper`](super::Stepper) can make it late. **Memory:** a write allocates a box for the new value.
///
/// ```
/// use latchless_stm::protocol::{Protocol, TimestampOrdering};
///
/// let bank = TimestampOrdering::new();
/// let balance = bank.var(100);
/// bank.atomically(|tx| bank.write(tx, &balance, 101));
/// assert_eq!(bank.atomically(|tx| bank.read(tx, &balance)), 101);
/// assert_eq!((balance.state().written(), balance.state().read()), (1, 2));
/// ```
pub struct TimestampOrdering {
    clock: Clock,
    has_thomas_rule: bool,
}

/// The timestamps of a variable under [`TimestampOrdering`], which has an example. Zero stands for none.
#[derive(Clone, Debug)]
pub struct Stamps {
    read: Timestamp,
    /// The writer of the variable's value.
    committed: Timestamp,
    pending: SmallVec<[Pending; 1]>,
    has_thomas_rule: bool,
}

#[derive(Clone, Copy, Debug)]
struct Pending {
    tx: Timestamp,
    /// The variable's place in that transaction's log.
    entry: u32,
}

impl Rules for Stamps {
    const READ_FOR_UPDATE: Mode = Mode::Read;

    #[inline]
    fn decide(&self, tx: Timestamp, mode: Mode) -> Result<(), Refusal> {
        let written = self.written();
        match mode {
            Mode::Read if written > tx => Err(Refusal::WrittenByYounger(written)),
            Mode::Read if written < tx && !self.is_committed() => Err(Refusal::Wait(written)),
            Mode::Write if self.read > tx => Err(Refusal::ReadByYounger(self.read)),
            Mode::Write if written > tx && !self.has_thomas_rule => {
                Err(Refusal::WrittenByYounger(written))
            }
            _ => Ok(()),
        }
    }

    #[inline]
    fn load<'a, 'v, T: 'static>(
        &mut self,
        log: &'a mut Log<'v>,
        _: &'v dyn Shared,
        value: &'a T,
        _: Mode,
    ) -> Result<&'a T, Refusal> {
        self.decide(log.timestamp, Mode::Read)?;
        self.read = self.read.max(log.timestamp);
        Ok(self.entry_of(log.timestamp).and_then(|entry| log.value(entry)).unwrap_or(value))
    }

    #[inline]
    fn store<'v, T: 'static>(
        &mut self,
        log: &mut Log<'v>,
        var: &'v dyn Shared,
        _: &mut T,
        new: &mut Option<Box<T>>,
    ) -> Result<(), Refusal> {
        let tx = log.timestamp;
        self.decide(tx, Mode::Write)?;
        let entry = self.entry_of(tx).unwrap_or_else(|| {
            let entry = log.add(var);
            self.pending.push(Pending { tx, entry });
            entry
        });
        log.swap_value(entry, new);
        Ok(())
    }

    #[inline]
    fn release(&mut self, tx: Timestamp, commits: bool) -> bool {
        self.pending.retain(|write| write.tx != tx);
        trim(&mut self.pending);
        let is_stored = commits && tx > self.committed;
        if is_stored {
            self.committed = tx;
        }
        is_stored
    }

    fn restart<'v>(log: &mut Log<'v>, clock: &'v Clock) {
        if log.rollbacks < PATIENCE {
            log.timestamp = clock.tick(log.runner);
        } else {
            let (timestamp, stop) = clock.stop();
            (log.timestamp, log.stop) = (timestamp, Some(stop));
        }
    }
}

impl Stamps {
    /// The youngest transaction that has read the variable.
    #[must_use]
    pub fn read(&self) -> Timestamp {
        self.read
    }

    /// The youngest transaction that has written it, and has not rolled back.
    #[inline]
    #[must_use]
    pub fn written(&self) -> Timestamp {
        self.pending.iter().map(|write| write.tx).fold(self.committed, Timestamp::max)
    }

    /// Whether that writer has committed.
    #[inline]
    #[must_use]
    pub fn is_committed(&self) -> bool {
        self.written() == self.committed
    }

    #[inline]
    fn entry_of(&self, tx: Timestamp) -> Option<u32> {
        self.pending.iter().find(|write| write.tx == tx).map(|write| write.entry)
    }
}

impl TimestampOrdering {
    /// Makes a protocol value, with timestamps of its own. Its histories are conflict-serializable.
    #[must_use]
    pub fn new() -> Self {
        Self { clock: Clock::new(), has_thomas_rule: false }
    }

    /// Like [`new`](Self::new), but a write that is late only for a younger write is ignored, with no rollback.
    /// Its histories are view-serializable.
    ///
    /// ```
    /// # use latchless_stm::protocol::*;
    /// let bank = TimestampOrdering::with_thomas_write_rule();
    /// let (var, mut older) = (bank.var("first"), Stepper::begin(&bank));
    /// bank.atomically(|tx| bank.write(tx, &var, "younger"));
    /// older.write(&var, "older").unwrap();
    /// older.commit().unwrap();
    /// assert_eq!(bank.atomically(|tx| bank.read(tx, &var)), "younger");
    /// ```
    #[must_use]
    pub fn with_thomas_write_rule() -> Self {
        Self { has_thomas_rule: true, ..Self::new() }
    }
}

impl private::Sealed for TimestampOrdering {}

impl Scheduler for TimestampOrdering {
    type State = Stamps;

    #[inline]
    fn clock(&self) -> &Clock {
        &self.clock
    }

    fn initial_state(&self) -> Stamps {
        let has_thomas_rule = self.has_thomas_rule;
        Stamps { read: 0, committed: 0, pending: SmallVec::new(), has_thomas_rule }
    }
}

impl Default for TimestampOrdering {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for TimestampOrdering {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TimestampOrdering")
            .field("has_thomas_rule", &self.has_thomas_rule)
            .finish_non_exhaustive()
    }
}
