//! Room on the disk, so that a full disk refuses commits, and neither stops the store nor is a dead end.
//!
//! The store keeps a *reserve*: a file that holds room. A write that finds the disk full takes what it needs from that.
//! A commit cannot be undone once it is in memory, so it is taken only if the reserve covers its record, all records
//! that are still to be written, and a *floor*. If it does not, and cannot be made to, the commit is refused.
//!
//! Removing data takes room before it frees any. So, as with the slop space of ZFS, the floor depends on the purpose:
//!
//! | purpose | floor, in units |
//! |---|---|
//! | a commit that adds | 16, and more as the files grow |
//! | a commit that removes something | 6 |
//! | a commit that only clears maps or removes names | 2 |
//! | a checkpoint, whose room is taken back when it ends | 1 |
//! | the log's writes, which the floors above have covered | 1/2 |
//! | a manifest or a new log, as when the store is opened | 0 |
//!
//! A checkpoint's file is a `Draft`, which makes way for a commit that would otherwise be refused.

use crate::durable::Error;
use crate::durable::disk::{Disk, lacks_room};
use crate::durable::format::change::{self, Change};
use crate::engine::journal::Record;
use crate::engine::lock;
use latchless::sync::Ordering::{Acquire, Relaxed, Release};
use latchless::sync::{AtomicU64, Mutex};
use std::sync::{Arc, Weak};

const ADDING_FLOOR: u64 = 16;
const REMOVING_FLOOR: u64 = 6;
const CLEARING_FLOOR: u64 = 2;
const CHECKPOINT_FLOOR: u64 = 1;
/// Up to so many units, the adding floor grows as the files do, so that a checkpoint fits. Then it grows by an eighth.
const COPIED_UNITS: u64 = 64;
/// What the reserve holds above the adding floor where there is room, so that few commits have to grow it.
const SPARE_UNITS: u64 = 4;

/// From the highest floor to the lowest.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Purpose {
    Adding,
    Removing,
    Clearing,
}

impl Purpose {
    pub(super) fn of(record: &Record) -> Self {
        let changes = || change::parse(&record.bytes).flatten();
        let is_clearing =
            |it: change::Parsed<'_>| matches!(it.change, Change::Clear | Change::Forget);
        if changes().all(is_clearing) {
            Self::Clearing
        } else if record.freed > 0 || changes().any(is_clearing) {
            Self::Removing
        } else {
            Self::Adding
        }
    }
}

pub(crate) struct Room {
    /// Weak, since handles keep the room alive, and must not keep the directory locked.
    pub(super) disk: Weak<dyn Disk>,
    unit: u64,
    reserve: Mutex<Reserve>,
    /// Held by a checkpoint while it writes, and by whoever draws on the reserve, or the checkpoint would take what is
    /// drawn. It is taken before `reserve`.
    spending: Mutex<()>,
    /// The length of all records since the store was opened, in whole steps so that most commits only read it.
    ///
    /// Relaxed, as is `limit`: short commits that race may overdraw the reserve by a step each, which the adding floor
    /// bears.
    queued: AtomicU64,
    /// The length of the records that have a `Promise`. Release and Acquire: who finds one gone finds its record queued.
    promised: AtomicU64,
    /// How far those two may go before the reserve is down to the adding floor. It changes under `reserve`'s lock.
    limit: AtomicU64,
}

#[derive(Default)]
struct Reserve {
    held: u64,
    adding_floor: u64,
    /// How much of `queued` has been written.
    written: u64,
    /// The lowest floor that a commit has been refused at, with no checkpoint running. Only `refill` clears it.
    refused: Option<Purpose>,
    is_checkpointing: bool,
}

/// Keeps room for a record from its admission until its attempt has ended, and so until it is queued.
///
/// From the queuing to that end, the record counts twice. That errs on the side of refusing a commit.
pub(crate) struct Promise(Arc<Room>, u64);

impl Drop for Promise {
    fn drop(&mut self) {
        self.0.promised.fetch_sub(self.1, Release);
    }
}

impl Room {
    pub(super) fn new(disk: &Arc<dyn Disk>, unit: u64) -> Self {
        let reserve = Mutex::new(Reserve { held: disk.reserved(), ..Reserve::default() });
        Self {
            disk: Arc::downgrade(disk),
            unit,
            reserve,
            spending: Mutex::new(()),
            queued: AtomicU64::new(0),
            promised: AtomicU64::new(0),
            limit: AtomicU64::new(0),
        }
    }

    /// About a block of the disk. It is a power of two.
    #[inline]
    fn step(&self) -> u64 {
        (self.unit / 16).next_power_of_two()
    }

    /// Follows each record, with the length of all so far. It is called under the log's lock.
    #[inline]
    pub(super) fn note_queued(&self, total: u64) {
        if total > self.queued.load(Relaxed) {
            self.queued.store(total.next_multiple_of(self.step()), Relaxed);
        }
    }

    /// Whether the reserve is known to cover a record of this length, whatever its purpose.
    #[inline]
    pub(super) fn has_credit(&self, len: u64) -> bool {
        self.taken() + len <= self.limit.load(Relaxed)
    }

    /// Whether it needs no `Promise` either.
    #[inline]
    pub(super) fn takes_at_once(&self, len: u64) -> bool {
        len <= self.unit / 16 && self.has_credit(len)
    }

    #[inline]
    fn taken(&self) -> u64 {
        self.promised.load(Acquire) + self.queued.load(Relaxed)
    }

    fn with<R>(&self, f: impl FnOnce(&mut Reserve) -> R) -> R {
        let reserve = &mut *lock(&self.reserve);
        let result = f(reserve);
        self.limit
            .store((reserve.written + reserve.held).saturating_sub(reserve.adding_floor), Relaxed);
        result
    }

    fn unwritten(&self, reserve: &Reserve) -> u64 {
        self.taken().saturating_sub(reserve.written)
    }

    /// Has the reserve cover a record of this length, if there is room for that.
    pub(super) fn secure(self: &Arc<Self>, len: u64, purpose: Purpose) -> Option<Promise> {
        self.with(|reserve| {
            let floor = match purpose {
                Purpose::Adding => reserve.adding_floor,
                Purpose::Removing => REMOVING_FLOOR * self.unit,
                Purpose::Clearing => CLEARING_FLOOR * self.unit,
            };
            let unwritten = self.unwritten(reserve);
            let least = floor + unwritten + len;
            let ample = least + unwritten.max(SPARE_UNITS * self.unit);
            if reserve.held >= least || self.resize(reserve, ample) || self.resize(reserve, least) {
                self.promised.fetch_add(len, Relaxed);
                return Some(Promise(self.clone(), len));
            }
            if !reserve.is_checkpointing && reserve.refused < Some(purpose) {
                reserve.refused = Some(purpose);
            }
            None
        })
    }

    /// Whether commits of this purpose have been refused with no checkpoint in their way.
    pub(super) fn has_refused(&self, purpose: Purpose) -> bool {
        lock(&self.reserve).refused >= Some(purpose)
    }

    /// Whether a commit has been refused, and there is still less than a unit for those that add.
    pub(crate) fn is_disk_full(&self) -> bool {
        self.with(|reserve| {
            let enough = reserve.adding_floor + self.unwritten(reserve) + self.unit;
            reserve.refused.is_some() && reserve.held < enough && !self.resize(reserve, enough)
        })
    }

    /// Sets the adding floor by the length of the store's files.
    pub(super) fn follow(&self, stored: u64) {
        self.with(|reserve| {
            let units = stored / self.unit;
            reserve.adding_floor = (ADDING_FLOOR + units.min(COPIED_UNITS) + units / 8) * self.unit;
            // Here, so that a commit rarely has to.
            let is_low = reserve.held + SPARE_UNITS * self.unit / 2 < self.usual(reserve);
            if is_low && reserve.refused.is_none() && !reserve.is_checkpointing {
                self.resize(reserve, self.usual(reserve));
            }
        });
    }

    fn usual(&self, reserve: &Reserve) -> u64 {
        reserve.adding_floor + self.unwritten(reserve) + SPARE_UNITS * self.unit
    }

    /// Brings the reserve to its usual size, or as near as there is room for, before another program takes that.
    pub(super) fn refill(&self) {
        self.with(|reserve| {
            reserve.is_checkpointing = false;
            self.recount(reserve);
            let usual = self.usual(reserve);
            if self.resize(reserve, usual) {
                reserve.refused = None;
            }
            let mut more = usual.saturating_sub(reserve.held) / 2;
            while more >= self.step() {
                self.resize(reserve, reserve.held + more);
                more /= 2;
            }
        });
    }

    /// Asks the disk, since `resize` counts room as held after an error that it has passed over.
    fn recount(&self, reserve: &mut Reserve) {
        reserve.held = self.disk.upgrade().map_or(0, |disk| disk.reserved()).min(reserve.held);
    }

    /// Says no if the disk has no room for that. Any other error says nothing about the disk, and must stop no commit.
    fn resize(&self, reserve: &mut Reserve, len: u64) -> bool {
        let Some(disk) = self.disk.upgrade() else { return true };
        let len = len.next_multiple_of(self.step());
        let fits = !lacks_room(&disk.set_reserve(len));
        if fits {
            reserve.held = len;
        } else if disk.set_reserve(reserve.held.min(len)).is_err() {
            // That was to give back a part that it may have got.
            reserve.held = disk.reserved();
        } else {
            reserve.held = reserve.held.min(len);
        }
        fits
    }

    /// Makes a manifest or a file, of about `need` bytes. If the disk is full, it tries again with room from the reserve.
    pub(super) fn make<T>(
        &self,
        need: u64,
        mut operation: impl FnMut() -> Result<T, Error>,
    ) -> Result<T, Error> {
        let result = operation();
        if !lacks_room(&result) {
            return result;
        }
        let _spending = lock(&self.spending);
        self.with(|reserve| self.draw(reserve, need, 0, &mut operation))
    }

    /// The same for a write to the log, in which `queued` bytes are records.
    pub(super) fn write_log(
        &self,
        need: u64,
        queued: u64,
        mut write: impl FnMut() -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut result = write();
        let spending = lacks_room(&result).then(|| lock(&self.spending));
        // In one step, or a commit would find the room gone and the records still to be written.
        self.with(|reserve| {
            if spending.is_some() {
                result = self.draw(reserve, need, self.unit / 2, &mut write);
            }
            reserve.written += queued;
        });
        result
    }

    /// The same for a write to a checkpoint.
    pub(super) fn write_checkpoint(
        &self,
        need: u64,
        mut write: impl FnMut() -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (_spending, result) = (lock(&self.spending), write());
        if !lacks_room(&result) {
            return result;
        }
        self.with(|reserve| {
            let floor = CHECKPOINT_FLOOR * self.unit + self.unwritten(reserve);
            self.draw(reserve, need, floor, &mut write)
        })
    }

    /// The reserve stays locked, so that nothing takes the room back before the operation has it.
    #[cold]
    fn draw<T>(
        &self,
        reserve: &mut Reserve,
        need: u64,
        floor: u64,
        operation: &mut dyn FnMut() -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.recount(reserve);
        let (before, mut result) = (reserve.held, operation());
        // File systems need a little more than the bytes. Whatever else is freed, another program may take.
        for extra in [self.unit / 8, self.unit / 2, 2 * self.unit] {
            let len = before.saturating_sub(need + extra).max(floor);
            if lacks_room(&result) && len < reserve.held {
                self.resize(reserve, len);
                result = operation();
            }
        }
        if result.is_err() && reserve.held < before {
            self.resize(reserve, before);
        }
        result
    }

    /// From now until `refill`, only a commit that needs it makes the reserve grow.
    pub(super) fn begin_checkpoint(&self) {
        self.with(|reserve| reserve.is_checkpointing = true);
    }
}
