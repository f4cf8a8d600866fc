//! A checkpoint's file while it is being written. The log comes first, so on a full disk a commit may remove it.

use super::Log;
use super::room::{Promise, Purpose, Room};
use crate::durable::Error;
use crate::durable::disk::{Disk, File};
use crate::durable::format::frame;
use crate::engine::journal::Record;
use crate::engine::lock;
use latchless::sync::Mutex;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;

/// The file's name and the file, unless it has been given up. Its lock may be held while the room's is taken.
pub(super) type Slot = Arc<Mutex<Option<(String, Box<dyn File>)>>>;

/// Dropping it removes the file, unless that has been adopted, and takes back what it has borrowed of the reserve.
pub(crate) struct Draft<'a> {
    slot: &'a Slot,
    room: &'a Room,
    path: &'a Path,
}

fn full(path: &Path, message: &str) -> Error {
    Error::io(path, io::Error::new(ErrorKind::StorageFull, format!("the disk is full, {message}")))
}

fn given_up(path: &Path) -> Error {
    full(path, "and the checkpoint has made way for the log")
}

/// Removes the file, and refills the reserve.
fn give_up(slot: &Slot, room: &Room) {
    // Locked to the end, so that whoever finds no draft also finds its room free.
    let mut slot = lock(slot);
    if let Some(((name, file), disk)) = slot.take().zip(room.disk.upgrade()) {
        drop(file);
        // If this fails, the next `open` removes it.
        _ = disk.remove(&name);
        room.refill();
    }
}

impl Log {
    /// Makes a checkpoint's file. What is written to the second result goes there.
    pub(crate) fn begin_draft<'a>(
        &'a self,
        disk: &'a dyn Disk,
        name: &str,
    ) -> Result<(Draft<'a>, Box<dyn File>), Error> {
        let room = self.room()?;
        let mut slot = lock(&self.draft);
        *slot = Some((name.into(), room.make(0, || disk.create(name))?));
        room.begin_checkpoint();
        let file =
            DraftFile { slot: self.draft.clone(), room: room.clone(), path: disk.path().into() };
        Ok((Draft { slot: &self.draft, room, path: disk.path() }, Box::new(file)))
    }

    /// Refuses a record for which no room can be made.
    pub(super) fn make_room_for(
        &self,
        room: &Arc<Room>,
        record: &Record,
    ) -> Result<Promise, Error> {
        let (len, purpose) = (frame::len_with(&record.bytes), Purpose::of(record));
        if let Some(promise) = room.secure(len, purpose) {
            return Ok(promise);
        }
        // If it was refused before the checkpoint too, a writer that kept trying would keep that from ever ending.
        if !room.has_refused(purpose) {
            give_up(&self.draft, room);
            if let Some(promise) = room.secure(len, purpose) {
                return Ok(promise);
            }
        }
        let advice = match purpose {
            Purpose::Adding => "commits that remove data still work",
            Purpose::Removing => "remove less at once, or clear or remove a whole name",
            Purpose::Clearing => "free some room, or back the store up to another disk",
        };
        let disk = room.disk.upgrade().ok_or(Error::Closed)?;
        Err(full(disk.path(), &format!("so nothing was committed; {advice}")))
    }
}

impl Draft<'_> {
    /// Has `adopt` make the synced file the store's, and remove the old ones. A commit that lacks room waits for that.
    pub(crate) fn adopt(self, adopt: impl FnOnce() -> Result<(), Error>) -> Result<(), Error> {
        let mut slot = lock(self.slot);
        slot.take().ok_or_else(|| given_up(self.path))?;
        let result = adopt();
        self.room.refill();
        result
    }
}

impl Drop for Draft<'_> {
    fn drop(&mut self) {
        give_up(self.slot, self.room);
    }
}

struct DraftFile {
    slot: Slot,
    room: Arc<Room>,
    path: Box<Path>,
}

impl File for DraftFile {
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> Result<(), Error> {
        let Some((_, file)) = &mut *lock(&self.slot) else { return Err(given_up(&self.path)) };
        self.room.write_checkpoint(bytes.len() as u64, || file.write_at(offset, bytes))
    }

    fn set_len(&mut self, len: u64) -> Result<(), Error> {
        lock(&self.slot).as_mut().ok_or_else(|| given_up(&self.path))?.1.set_len(len)
    }

    fn sync(&mut self) -> Result<(), Error> {
        lock(&self.slot).as_mut().ok_or_else(|| given_up(&self.path))?.1.sync()
    }
}
