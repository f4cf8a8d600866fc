//! Room on the disk, so that a full disk is no dead end.
//!
//! Removing data takes room before it frees any: for the commits that remove it, and for the checkpoint after them. So
//! the store keeps a *reserve*, as ZFS keeps its slop space. On a full disk, a write takes what it needs from that. The
//! less is left, the more a commit must free, or it is refused before it commits:
//!
//! | units left | are for |
//! |---|---|
//! | all but 4 | any commit, so that a disk that is full for a moment refuses nothing |
//! | over 4 | a commit that frees something |
//! | over 2 | a commit that frees 64 times what it logs, such as a `clear` |
//! | over 1 | a checkpoint, which gives its room back when it ends |
//! | the last | opening the store |
//!
//! Before the log takes from the reserve, it takes the room of a checkpoint that is being written.

use crate::durable::Error;
use crate::durable::disk::{Disk, File, lacks_room};
use crate::engine::lock;
use latchless::sync::Ordering::Relaxed;
use latchless::sync::{AtomicBool, Mutex};
use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::sync::{Arc, Weak};

/// The reserve of an empty store, in units.
const LEAST_UNITS: u64 = 16;
/// Up to so many, the reserve grows as the files do, and a checkpoint is sure to fit. Then it grows by an eighth.
const COPIED_UNITS: u64 = 64;
/// The limits in the table above.
const SLACK_UNITS: u64 = 4;
const REMOVAL_FLOOR: u64 = 4;
const CLEARING_FLOOR: u64 = 2;
const CLEARING_RATIO: u64 = 64;
const CHECKPOINT_FLOOR: u64 = 1;

pub(crate) struct Room {
    /// Weak, since handles keep the room alive, and must not keep the directory locked.
    disk: Weak<dyn Disk>,
    path: PathBuf,
    /// The reserve is measured in these.
    unit: u64,
    reserve: Mutex<Reserve>,
    /// The checkpoint that is being written, unless it has been given up. It may be locked under `reserve`.
    draft: Mutex<Option<(String, Box<dyn File>)>>,
    /// Whether more than the slack is missing. It changes under `reserve`'s lock. Relaxed: a commit that sees it late is one more for the reserve to take.
    is_short: AtomicBool,
}

struct Reserve {
    held: u64,
    wanted: u64,
    /// What the running checkpoint has taken of it.
    lent: u64,
    /// A checkpoint has the disk's free room meanwhile, so the reserve is neither filled nor judged by that.
    is_checkpointing: bool,
}

impl Room {
    pub(super) fn new(disk: &Arc<dyn Disk>, unit: u64) -> Self {
        let reserve =
            Reserve { held: disk.reserved(), wanted: 0, lent: 0, is_checkpointing: false };
        Self {
            disk: Arc::downgrade(disk),
            path: disk.path().into(),
            unit,
            reserve: Mutex::new(reserve),
            draft: Mutex::new(None),
            is_short: AtomicBool::new(false),
        }
    }

    #[inline]
    pub(super) fn is_short(&self) -> bool {
        self.is_short.load(Relaxed)
    }

    /// Says whether a short reserve can bear a commit that logs and frees so many bytes.
    #[cold]
    pub(super) fn admit(&self, logged: u64, freed: u64) -> Result<(), Error> {
        let reserve = &mut *lock(&self.reserve);
        let floor = if freed / CLEARING_RATIO >= logged { CLEARING_FLOOR } else { REMOVAL_FLOOR };
        // What a checkpoint has borrowed is the log's for the asking.
        if freed > 0 && reserve.held + reserve.lent > floor * self.unit {
            return Ok(());
        }
        self.fill(reserve);
        match (self.is_short(), freed) {
            (false, _) => Ok(()),
            (true, 0) => Err(self.full("the disk is full, so nothing was committed; commits that remove data still work")),
            (true, _) => Err(self.full(
                "the disk is full and the reserve is used up, so nothing was committed; clear or remove a whole name",
            )),
        }
    }

    /// Like `is_short`, but it first looks whether room has come free.
    pub(crate) fn is_still_short(&self) -> bool {
        if self.is_short() {
            self.fill(&mut lock(&self.reserve));
        }
        self.is_short()
    }

    fn full(&self, message: &str) -> Error {
        Error::io(&self.path, io::Error::new(ErrorKind::StorageFull, message))
    }

    /// Keeps the reserve in step with the length of the store's files.
    pub(super) fn follow(&self, stored: u64) {
        let units = stored / self.unit;
        let wanted = (LEAST_UNITS + units.min(COPIED_UNITS) + units / 8) * self.unit;
        let reserve = &mut *lock(&self.reserve);
        if std::mem::replace(&mut reserve.wanted, wanted) != wanted {
            self.fill(reserve);
        }
    }

    /// Brings the reserve to what is wanted, if there is room for all of that.
    fn fill(&self, reserve: &mut Reserve) {
        if reserve.is_checkpointing {
            return;
        }
        if reserve.held > reserve.wanted + SLACK_UNITS * self.unit {
            // The files have shrunk, so there is room to make it anew. On Linux, it then has no length to copy.
            _ = self.resize(reserve, 0);
        }
        let result = self.resize(reserve, reserve.wanted.max(reserve.held));
        // A reserve that cannot be made for another reason says nothing about the disk, and stops no commit.
        self.is_short.store(lacks_room(&result) && self.lacks_much(reserve), Relaxed);
    }

    /// Takes back what a checkpoint has borrowed, or as much as there is room for, before another program does.
    fn recover_loan(&self, reserve: &mut Reserve) {
        (reserve.is_checkpointing, reserve.lent) = (false, 0);
        self.fill(reserve);
        let mut step = reserve.wanted.saturating_sub(reserve.held) / 2;
        while step >= self.unit {
            _ = self.resize(reserve, reserve.held + step);
            step /= 2;
        }
        self.is_short.store(self.is_short() && self.lacks_much(reserve), Relaxed);
    }

    fn lacks_much(&self, reserve: &Reserve) -> bool {
        reserve.held + SLACK_UNITS * self.unit < reserve.wanted
    }

    fn resize(&self, reserve: &mut Reserve, len: u64) -> Result<(), Error> {
        let Some(disk) = self.disk.upgrade().filter(|_| len != reserve.held) else { return Ok(()) };
        let old = std::mem::replace(&mut reserve.held, len);
        disk.set_reserve(len).inspect_err(|_| {
            // Else it might keep the disk's last blocks, which the log may need.
            reserve.held = old.min(len);
            if disk.set_reserve(reserve.held).is_err() {
                reserve.held = disk.reserved();
            }
        })
    }

    /// Runs an operation that takes about `need` bytes, and again after each step that has made room for it.
    #[inline]
    pub(super) fn make<T>(
        &self,
        need: u64,
        mut operation: impl FnMut() -> Result<T, Error>,
    ) -> Result<T, Error> {
        let result = operation();
        if lacks_room(&result) { self.make_on_full_disk(need, &mut operation) } else { result }
    }

    #[cold]
    fn make_on_full_disk<T>(
        &self,
        need: u64,
        operation: &mut dyn FnMut() -> Result<T, Error>,
    ) -> Result<T, Error> {
        // Locked to the end, so that no `fill` takes the room back.
        let reserve = &mut *lock(&self.reserve);
        if self.give_up_draft() {
            self.recover_loan(reserve);
        }
        let mut result = operation();
        // By half at most, or what is already committed could take what the store needs to open again.
        if !lacks_room(&result) || need > reserve.held / 2 {
            return result;
        }
        let before = reserve.held;
        // File systems need a little more than the bytes. Whatever else is freed, another program may take.
        for extra in [self.unit / 16, self.unit / 4, self.unit + self.unit / 4] {
            if lacks_room(&result) {
                _ = self.resize(reserve, before.saturating_sub(need + extra));
                result = operation();
            }
        }
        if result.is_err() {
            _ = self.resize(reserve, before);
        }
        self.is_short.store(self.is_short() || self.lacks_much(reserve), Relaxed);
        result
    }

    /// Frees `need` bytes or so for the checkpoint, and says whether there were any.
    fn lend(&self, need: u64) -> bool {
        let reserve = &mut *lock(&self.reserve);
        let before = reserve.held;
        let len = before.saturating_sub(need + self.unit / 4).max(CHECKPOINT_FLOOR * self.unit);
        if len >= before || lock(&self.draft).is_none() || self.resize(reserve, len).is_err() {
            return false;
        }
        reserve.lent += before - len;
        true
    }

    /// Makes the file for a checkpoint. Dropping the `Loan` removes that, unless it has been kept.
    pub(crate) fn begin_checkpoint(
        self: &Arc<Self>,
        disk: &dyn Disk,
        name: String,
    ) -> Result<(Loan<'_>, Box<dyn File>), Error> {
        let file = self.make(0, || disk.create(&name))?;
        let reserve = &mut *lock(&self.reserve);
        reserve.is_checkpointing = true;
        *lock(&self.draft) = Some((name, file));
        Ok((Loan(self), Box::new(Draft(self.clone()))))
    }

    /// Says whether there was one.
    fn give_up_draft(&self) -> bool {
        // Locked until the file is gone, so that whoever finds no draft also finds its room free.
        let mut draft = lock(&self.draft);
        let Some(((name, file), disk)) = draft.take().zip(self.disk.upgrade()) else {
            return false;
        };
        drop(file);
        // If this fails, the next `open` removes it.
        _ = disk.remove(&name);
        true
    }

    fn given_up(&self) -> Error {
        self.full("the disk is full, and the checkpoint has made way for the log")
    }

    fn draft_of<'a>(
        &self,
        draft: &'a mut Option<(String, Box<dyn File>)>,
    ) -> Result<&'a mut dyn File, Error> {
        Ok(&mut *draft.as_mut().ok_or_else(|| self.given_up())?.1)
    }
}

/// A checkpoint's claim on the disk's room.
pub(crate) struct Loan<'a>(&'a Room);

impl Loan<'_> {
    /// From now on nothing here removes the file, so a manifest may list it. Fails if it has been given up.
    pub(crate) fn keep(&self) -> Result<(), Error> {
        lock(&self.0.draft).take().map(drop).ok_or_else(|| self.0.given_up())
    }
}

impl Drop for Loan<'_> {
    fn drop(&mut self) {
        self.0.give_up_draft();
        self.0.recover_loan(&mut lock(&self.0.reserve));
    }
}

/// A checkpoint's file, which the log may take away between any two operations.
struct Draft(Arc<Room>);

impl File for Draft {
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> Result<(), Error> {
        let room = &*self.0;
        loop {
            let result = room.draft_of(&mut lock(&room.draft))?.write_at(offset, bytes);
            if !lacks_room(&result) || !room.lend(bytes.len() as u64) {
                return result;
            }
        }
    }

    fn set_len(&mut self, len: u64) -> Result<(), Error> {
        self.0.draft_of(&mut lock(&self.0.draft))?.set_len(len)
    }

    fn sync(&mut self) -> Result<(), Error> {
        self.0.draft_of(&mut lock(&self.0.draft))?.sync()
    }
}
