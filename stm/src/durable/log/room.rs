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
//! | a manifest or a new log, as when the store is opened | 0 |
//!
//! A checkpoint's file is a `Draft`, which makes way for a commit that would otherwise be refused.

use crate::durable::Error;
use crate::durable::disk::{Disk, lacks_room};
use crate::durable::format::change::{self, Change};
use crate::engine::journal::Record;
use crate::engine::lock;
use latchless::sync::Ordering::Relaxed;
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

#[derive(Clone, Copy, PartialEq)]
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
    /// Relaxed, as is `limit`: commits that race may overdraw the reserve by their own length, which the floors bear.
    queued: AtomicU64,
    /// How far `queued` may go before the reserve is down to the adding floor. It changes under `reserve`'s lock.
    limit: AtomicU64,
}

#[derive(Default)]
struct Reserve {
    held: u64,
    adding_floor: u64,
    /// How much of `queued` has been written.
    written: u64,
    /// Whether the last try to make room for a commit that adds has failed.
    is_disk_full: bool,
    is_checkpointing: bool,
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

    /// Whether a record of this length may be added with no further thought.
    #[inline]
    pub(super) fn has_credit(&self, len: u64) -> bool {
        self.queued.load(Relaxed) + len <= self.limit.load(Relaxed)
    }

    fn with<R>(&self, f: impl FnOnce(&mut Reserve) -> R) -> R {
        let reserve = &mut *lock(&self.reserve);
        let result = f(reserve);
        self.limit
            .store((reserve.written + reserve.held).saturating_sub(reserve.adding_floor), Relaxed);
        result
    }

    fn unwritten(&self, reserve: &Reserve) -> u64 {
        self.queued.load(Relaxed).saturating_sub(reserve.written)
    }

    /// Has the reserve cover a record of this length, and says whether it does.
    pub(super) fn secure(&self, len: u64, purpose: Purpose) -> bool {
        self.with(|reserve| {
            let floor = match purpose {
                Purpose::Adding => reserve.adding_floor,
                Purpose::Removing => REMOVING_FLOOR * self.unit,
                Purpose::Clearing => CLEARING_FLOOR * self.unit,
            };
            let unwritten = self.unwritten(reserve);
            let least = floor + unwritten + len;
            if reserve.held >= least {
                return true;
            }
            // That checkpoint is the way out of the full disk, and needs all the room that there is.
            if purpose == Purpose::Adding && reserve.is_checkpointing && reserve.is_disk_full {
                return false;
            }
            let is_secured = self.resize(reserve, least + unwritten.max(SPARE_UNITS * self.unit))
                || self.resize(reserve, least);
            if purpose == Purpose::Adding && !reserve.is_checkpointing {
                reserve.is_disk_full = !is_secured;
            }
            is_secured
        })
    }

    /// Whether commits that add are being refused, as far as is known.
    pub(super) fn was_disk_full(&self) -> bool {
        lock(&self.reserve).is_disk_full
    }

    /// The same, after a look whether room has come free.
    pub(crate) fn is_disk_full(&self) -> bool {
        self.with(|reserve| {
            if reserve.is_disk_full && !reserve.is_checkpointing {
                self.top_up(reserve);
            }
            reserve.is_disk_full
        })
    }

    /// Follows a write of so many bytes of records, with the length of the store's files.
    pub(super) fn note_written(&self, len: u64, stored: u64) {
        self.with(|reserve| {
            let units = stored / self.unit;
            reserve.adding_floor = (ADDING_FLOOR + units.min(COPIED_UNITS) + units / 8) * self.unit;
            reserve.written += len;
            // Here, so that a commit rarely has to.
            let is_low = reserve.held + SPARE_UNITS * self.unit / 2 < self.usual(reserve);
            if is_low && !reserve.is_disk_full && !reserve.is_checkpointing {
                self.resize(reserve, self.usual(reserve));
            }
        });
    }

    fn usual(&self, reserve: &Reserve) -> u64 {
        reserve.adding_floor + self.unwritten(reserve) + SPARE_UNITS * self.unit
    }

    fn top_up(&self, reserve: &mut Reserve) {
        let usual = self.usual(reserve);
        reserve.is_disk_full = reserve.held < usual && !self.resize(reserve, usual);
    }

    /// Brings the reserve to its usual size, or as near as there is room for, before another program takes that.
    pub(super) fn refill(&self) {
        self.with(|reserve| {
            reserve.is_checkpointing = false;
            if reserve.held > self.usual(reserve) + SPARE_UNITS * self.unit {
                // Made anew, since on Linux a reserve that is cut down gets a length, which a copy of the store has too.
                self.resize(reserve, 0);
            }
            self.top_up(reserve);
            let mut more = self.usual(reserve).saturating_sub(reserve.held) / 2;
            while more >= self.step() {
                self.resize(reserve, reserve.held + more);
                more /= 2;
            }
        });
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

    /// Runs an operation that takes about `need` bytes. If the disk is full, it runs again with room from the reserve.
    #[inline]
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
        self.draw(need, |_| 0, &mut operation)
    }

    /// `make`, for a checkpoint.
    pub(super) fn lend<T>(
        &self,
        need: u64,
        mut operation: impl FnMut() -> Result<T, Error>,
    ) -> Result<T, Error> {
        let _spending = lock(&self.spending);
        let (result, floor) =
            (operation(), |it: &Reserve| CHECKPOINT_FLOOR * self.unit + self.unwritten(it));
        if lacks_room(&result) { self.draw(need, floor, &mut operation) } else { result }
    }

    #[cold]
    fn draw<T>(
        &self,
        need: u64,
        floor: impl FnOnce(&Reserve) -> u64,
        operation: &mut dyn FnMut() -> Result<T, Error>,
    ) -> Result<T, Error> {
        // Locked to the end, so that nothing takes the room back before the operation has it.
        self.with(|reserve| {
            let (before, floor, mut result) = (reserve.held, floor(reserve), operation());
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
        })
    }

    /// From now until `refill`, only a commit that needs it makes the reserve grow.
    pub(super) fn begin_checkpoint(&self) {
        self.with(|reserve| reserve.is_checkpointing = true);
    }
}
