//! Writes the log's files and the manifest. One thread has it at a time, and after a fatal fault nobody does.
//!
//! Two rules make a power cut harmless at any point. No byte that is known to be synced is written again. And a file is
//! synced, with its name, before a manifest lists it, and is removed only once a synced manifest does not.
//!
//! A log is made longer than its frames need. Most syncs then change no length, which spares the file system a
//! journal write, and the manifest can state a length by which recovery knows a file that has been cut short.

use super::room::Room;
use super::watch::Watch;
use crate::durable::Error;
use crate::durable::disk::{Disk, File, MANIFEST, is_disk_full};
use crate::durable::format::header::{self, FileKind, Header};
use crate::durable::format::manifest::{self, Listed, Manifest};
use crate::durable::format::{NEW_MANIFEST, frame, parse_file_name};
use crate::durable::recovery::Tail;
use crate::durable::settings::Limits;
use std::sync::Arc;

/// With so many, a checkpoint starts no new one.
const MOST_LOGS: usize = 32;

/// A failed operation. `?` takes it for fatal.
pub(crate) enum Fault {
    /// What is on the disk is no longer known, so nothing more may be written.
    Fatal(Error),
    /// It has touched no file that the manifest lists, and the store goes on.
    Passing(Error),
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Self::Fatal(error)
    }
}

// Not a `From`: a second one for `Error` would break type inference in programs that use `?`.
impl Fault {
    pub(super) fn into_error(self) -> Error {
        let (Self::Fatal(error) | Self::Passing(error)) = self;
        error
    }
}

/// The directory, and what it takes to change which files are in it.
struct Files {
    disk: Arc<dyn Disk>,
    room: Arc<Room>,
    watch: Watch,
}

impl Files {
    /// Makes a synced log of unsealed `records`, which follow commit `after`, with `spare` bytes for more.
    fn create_log(
        &self,
        number: u64,
        after: u64,
        records: &mut [u8],
        spare: u64,
    ) -> Result<(Listed, Box<dyn File>), Fault> {
        let synced = (header::LEN + records.len()) as u64;
        let log = Listed {
            number,
            header: Header::new(FileKind::Log, after),
            len: synced + spare,
            synced,
        };
        frame::seal(records, log.header.salt, header::LEN as u64);
        let bytes = [&log.header.to_bytes(), &*records].concat();
        let create = || {
            let mut file = self.disk.create(&log.name())?;
            file.write_at(0, &bytes)?;
            file.set_len(log.len)?;
            file.sync()?;
            Ok(file)
        };
        // The reserve is not for the records, since `follow_up` can do without a copy of those.
        let file = self.room.make(0, create).map_err(|error| {
            _ = self.disk.remove(&log.name());
            Fault::Passing(error)
        })?;
        self.disk.sync_names()?;
        Ok((log, file))
    }

    /// Ends the last log in `manifest`, and adds a new one, so that no discarded record can come back.
    ///
    /// The unconfirmed records move to the new log. A sync of the old one would skip pages whose sync has failed once.
    /// Writing them again where they are would mend that, but a power cut could then tear them. So that is done only
    /// if the disk has no room for a copy, and the store could not be opened otherwise.
    fn follow_up(
        &self,
        manifest: &mut Manifest,
        number: u64,
        tail: &mut Tail,
    ) -> Result<Box<dyn File>, Fault> {
        let after = manifest.last.saturating_sub(tail.unconfirmed_count);
        let (mut created, mut old_end) =
            (self.create_log(number, after, &mut tail.unconfirmed, 0), tail.confirmed);
        if let (Err(Fault::Passing(error)), Some(old)) = (&created, manifest.logs.last())
            && is_disk_full(error)
            && !tail.is_shared
            && let Some(source) = self.disk.source(&old.name())?
        {
            let (mut bytes, mut file) = (Vec::new(), self.disk.open(&old.name())?);
            source.read_at(tail.confirmed, tail.end - tail.confirmed, &mut bytes)?;
            file.write_at(tail.confirmed, &bytes)?;
            file.sync()?;
            (created, old_end) = (self.create_log(number, manifest.last, &mut [], 0), tail.end);
        }
        let (log, file) = created?;
        if let Some(old) = manifest.logs.last_mut() {
            (old.synced, old.len) = (old_end, old_end);
        }
        manifest.logs.push(log);
        Ok(file)
    }

    /// Takes the place of the manifest on the disk. The files that it lists, and their names, must be synced.
    fn install(&mut self, manifest: &Manifest) -> Result<(), Fault> {
        let (disk, bytes) = (&*self.disk, manifest.to_bytes());
        // It may be another owner's by now.
        self.watch.check_manifest(disk)?;
        self.room
            .make(bytes.len() as u64, || manifest::write_new(disk, &bytes))
            .map_err(Fault::Passing)?;
        match disk.rename(NEW_MANIFEST, MANIFEST) {
            // Another program may be holding it, on Windows. While the next one is there, this one is unchanged.
            Err(error)
                if matches!(disk.source(NEW_MANIFEST), Ok(Some(_)))
                    && self.watch.check_manifest(disk).is_ok() =>
            {
                return Err(Fault::Passing(error));
            }
            renamed => renamed?,
        }
        self.watch.note_manifest(bytes);
        Ok(disk.sync_names()?)
    }
}

pub(crate) struct Writer {
    files: Files,
    limits: Limits,
    /// As on the disk, except that it has the latest `last` and `synced`.
    manifest: Manifest,
    /// The manifest's last log, and where its next frame goes.
    file: Box<dyn File>,
    end: u64,
    /// The last record that has been written.
    written: u64,
    /// Whether anything has been written since the store was opened.
    is_used: bool,
    syncs: u64,
}

impl Writer {
    /// Goes on from where recovery has ended, with commit `last`. `names` are all that are in the directory.
    pub(crate) fn resume(
        disk: Arc<dyn Disk>,
        limits: Limits,
        mut manifest: Manifest,
        names: &[String],
        last: u64,
        mut tail: Tail,
    ) -> Result<Self, Error> {
        let room = Arc::new(Room::new(&disk, limits.least_growth));
        let mut files = Files { disk, room, watch: Watch::new(limits.sync_delay) };
        let numbered = || names.iter().filter_map(|name| Some((name, parse_file_name(name)?.1)));
        // First, since a checkpoint that a crash has left may be what fills the disk.
        let is_left_over = |name: &&String| manifest.files().all(|file| file.name() != **name);
        let left_over: Vec<_> = numbered().map(|(name, _)| name).filter(is_left_over).collect();
        if !left_over.is_empty() {
            // A process that was killed may have left the manifest's name unsynced.
            files.disk.sync_names()?;
            // It does no harm if one stays.
            left_over.iter().for_each(|name| _ = files.disk.remove(name));
        }
        // It is new, or whoever was making it was killed. The manifest comes first, since a log without one is damage.
        if manifest.logs.is_empty() {
            files.install(&manifest).map_err(Fault::into_error)?;
        }
        manifest.last = last;
        let clean = manifest.logs.last().filter(|_| tail.is_clean && !tail.is_shared);
        let (file, torn) = match clean {
            Some(log) => (files.disk.open(&log.name())?, None),
            None => {
                let torn = manifest.logs.last().filter(|_| !tail.is_shared).map(Listed::name);
                let number = numbered().map(|(_, number)| number).max().unwrap_or(0) + 1;
                (
                    files.follow_up(&mut manifest, number, &mut tail).map_err(Fault::into_error)?,
                    torn,
                )
            }
        };
        // Even if it is unchanged: its name may be unsynced. And if another owner has got past the locks, the new
        // manifest is what stops that one.
        files.install(&manifest).map_err(Fault::into_error)?;
        // The torn tail may be what has filled the disk. The whole records stay, since a reader may be at them.
        _ = torn.map(|name| files.disk.open(&name)?.set_len(tail.end));
        let end = manifest.logs.last().expect("there is a log by now").synced;
        let writer =
            Self { files, limits, manifest, file, end, written: last, is_used: false, syncs: 0 };
        writer.size_reserve();
        writer.files.room.refill();
        Ok(writer)
    }

    pub(super) fn room(&self) -> Arc<Room> {
        self.files.room.clone()
    }

    pub(crate) fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// The last record that has been synced.
    pub(super) fn synced(&self) -> u64 {
        self.manifest.last
    }

    /// How often records have been synced.
    pub(super) fn syncs(&self) -> u64 {
        self.syncs
    }

    fn log(&mut self) -> &mut Listed {
        self.manifest.logs.last_mut().expect("`resume` has made a log")
    }

    fn size_reserve(&self) {
        let unsynced = self.end - self.manifest.logs.last().map_or(0, |log| log.synced);
        self.files
            .room
            .follow(self.manifest.checkpoint_bytes() + self.manifest.log_bytes() + unsynced);
    }

    /// Writes unsealed records, of which the last has this number. Every turn with the writer begins here.
    pub(super) fn write(&mut self, records: &mut [u8], last: u64) -> Result<(), Error> {
        self.files.watch.check_if_due(&*self.files.disk, &self.manifest)?;
        if records.is_empty() {
            return Ok(());
        }
        let needed = self.end + (records.len() + frame::EMPTY) as u64;
        if needed > self.log().len {
            self.grow(needed)?;
        }
        self.append(records, records.len() as u64)?;
        self.written = last;
        self.size_reserve();
        Ok(())
    }

    fn grow(&mut self, needed: u64) -> Result<(), Error> {
        let (Limits { least_growth, most_growth, .. }, old) = (self.limits, self.log().len);
        let mut len = needed + needed.clamp(least_growth, most_growth);
        // Where files have no holes, a length takes room on the disk.
        if self.file.set_len(len).is_err() {
            len = needed + least_growth / 16;
            self.files.room.write_log(len - old, 0, || self.file.set_len(len))?;
        }
        self.file.sync()?;
        self.log().len = len;
        match self.files.install(&self.manifest) {
            // A manifest that states too little is still true, and the next one will say more.
            Ok(()) | Err(Fault::Passing(_)) => Ok(()),
            Err(Fault::Fatal(error)) => Err(error),
        }
    }

    /// So many bytes of `frames` are records.
    fn append(&mut self, frames: &mut [u8], queued: u64) -> Result<(), Error> {
        frame::seal(frames, self.log().header.salt, self.end);
        self.files
            .room
            .write_log(frames.len() as u64, queued, || self.file.write_at(self.end, frames))?;
        self.files.watch.note_frames(self.end, frames);
        self.end += frames.len() as u64;
        self.is_used = true;
        Ok(())
    }

    /// Syncs what has been written, and then says so with a mark, which the next sync takes along.
    pub(super) fn sync(&mut self) -> Result<(), Fault> {
        if self.written == self.synced() {
            return Ok(());
        }
        self.file.sync()?;
        self.syncs += 1;
        self.log().synced = self.end;
        self.manifest.last = self.written;
        let mut mark = Vec::new();
        frame::push(&mut mark, self.written, &[]);
        Ok(self.append(&mut mark, 0)?)
    }

    /// Goes over to a new log, so that a checkpoint can replace the old ones whole. Returns its number.
    pub(crate) fn start_log(&mut self) -> Result<u64, Fault> {
        self.sync()?;
        // After a checkpoint has failed, its log may serve again. At worst that begins long before this checkpoint.
        let (log, logs) = (*self.log(), self.manifest.logs.len());
        if logs >= MOST_LOGS || logs > 1 && self.end == header::LEN as u64 {
            return Ok(log.number);
        }
        let number = self.manifest.highest_file() + 1;
        let (log, file) =
            self.files.create_log(number, self.written, &mut [], self.limits.least_growth)?;
        self.change_manifest(|manifest| manifest.logs.push(log))?;
        (self.file, self.end, self.is_used) = (file, log.synced, true);
        self.files.watch.note_frames(0, &log.header.to_bytes());
        Ok(number)
    }

    /// Makes a synced checkpoint the store's, and returns the files that it replaces.
    ///
    /// It may hold commits whose records are not synced. A crash then leaves a gap, but only among those that recovery
    /// skips.
    pub(crate) fn adopt(&mut self, checkpoint: Listed) -> Result<Vec<Listed>, Fault> {
        self.files.disk.sync_names()?;
        let replaced = self.change_manifest(|manifest| {
            let mut replaced: Vec<_> =
                manifest.logs.extract_if(.., |log| log.number < checkpoint.number).collect();
            replaced.extend(manifest.checkpoint.replace(checkpoint));
            replaced
        })?;
        self.size_reserve();
        Ok(replaced)
    }

    /// Keeps the old manifest if the new one cannot be installed.
    fn change_manifest<R>(&mut self, change: impl FnOnce(&mut Manifest) -> R) -> Result<R, Fault> {
        let mut manifest = self.manifest.clone();
        let result = change(&mut manifest);
        self.files.install(&manifest)?;
        self.manifest = manifest;
        Ok(result)
    }

    /// Leaves a manifest that vouches for the whole log, so that any later change to that counts as damage.
    pub(super) fn close(&mut self) -> Result<(), Fault> {
        self.sync()?;
        if !self.is_used {
            return Ok(());
        }
        // For the last mark.
        self.file.sync()?;
        let end = self.end;
        (self.log().synced, self.log().len) = (end, end);
        self.files.install(&self.manifest)?;
        self.file.set_len(end)?;
        self.files.room.refill();
        Ok(())
    }
}
