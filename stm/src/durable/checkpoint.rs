//! Writes all live data to one file, so that the logs before it can go.
//!
//! ```text
//! start a new log | snapshot, to a file | sync that, and the log | a manifest with it | remove the old files
//! ```
//!
//! Until the fourth step, the manifest lists the old checkpoint and all logs, so a crash loses only the work.
//! Commits go on meanwhile. They wait for the disk a little longer in the first and fourth steps.

use super::Error;
use super::disk::{Disk, File};
use super::format::change::{self, Kind, Tag};
use super::format::frame;
use super::format::header::{self, FileKind, Header};
use super::format::manifest::Listed;
use super::log::Log;
use super::names::Names;
use super::options::Limits;

/// How many frames' worth go to the disk in one write.
const FRAMES_PER_WRITE: usize = 16;

/// Only one thread may be in this call for a store.
pub(super) fn take(disk: &dyn Disk, log: &Log, names: &Names) -> Result<(), Error> {
    let number = log.with_writer(|writer| writer.start_log())?;
    let mut attempt = Attempt { disk, log, number, is_offered: false, len: None };
    // Locked first, so that no name is made between the snapshot and the list.
    let names = names.lock();
    let written = log.snapshot(|view, last| {
        let entries = names.all();
        drop(names);
        let labels = entries.iter().map(|entry| entry.label().declaration());
        let mut output = Output::create(disk, number, last, &log.limits, labels)?;
        for entry in &entries {
            let label = entry.label();
            label.set_checkpointed(
                output.add_name(label.declaration(), |output| entry.save(view, output))?,
            );
        }
        Ok(output)
    });
    let result = written.and_then(Output::finish).and_then(|checkpoint| {
        attempt.is_offered = true;
        let replaced =
            log.with_writer(|writer| writer.sync().and_then(|()| writer.adopt(checkpoint)))?;
        attempt.len = Some(checkpoint.len);
        replaced.iter().try_for_each(|file| disk.remove(&file.name()))
    });
    if let Err(error @ Error::Io { .. }) = &result {
        log.stop(error.clone());
    }
    result
}

/// Cleans up, also after a panic in a value's `Serialize`.
struct Attempt<'a> {
    disk: &'a dyn Disk,
    log: &'a Log,
    number: u64,
    /// From then on, a manifest may list the file, even if installing that has failed.
    is_offered: bool,
    len: Option<u64>,
}

impl Drop for Attempt<'_> {
    fn drop(&mut self) {
        if !self.is_offered {
            // If this fails too, the next `open` removes it.
            _ = self.disk.remove(&super::format::file_name(FileKind::Checkpoint, self.number));
        }
        self.log.end_checkpoint(self.len);
    }
}

/// A name's id, kind and text.
pub(super) type Declaration<'a> = (u64, Kind, &'a str);

/// A checkpoint file that is being written.
///
/// It opens with all names, and then gives each its own frames, in which it is named again. So after damage to any
/// one frame, `salvage` can still say which name has lost something.
pub(super) struct Output {
    file: Box<dyn File>,
    listed: Listed,
    frame_len: usize,
    /// The changes for the next frame, and the frames for the next write.
    payload: Vec<u8>,
    frames: Vec<u8>,
    /// The changes of the present name: how many, and their length.
    count: u64,
    bytes: u64,
}

impl Output {
    pub(super) fn create<'a>(
        disk: &dyn Disk,
        number: u64,
        last: u64,
        limits: &Limits,
        names: impl Iterator<Item = Declaration<'a>>,
    ) -> Result<Self, Error> {
        let len = header::LEN as u64;
        let listed =
            Listed { number, header: Header::new(FileKind::Checkpoint, last), len, synced: len };
        let mut file = disk.create(&listed.name())?;
        file.write_at(0, &listed.header.to_bytes())?;
        let (payload, frames) = (Vec::new(), Vec::new());
        let mut output =
            Self { file, listed, frame_len: limits.frame, payload, frames, count: 0, bytes: 0 };
        for (id, kind, name) in names {
            output.add(|out| {
                change::declare(out, id, kind, name);
                Ok(())
            })?;
        }
        output.end_frame()?;
        Ok(output)
    }

    /// Adds a name with the changes that `save` adds, and returns their length.
    pub(super) fn add_name(
        &mut self,
        (id, kind, name): Declaration<'_>,
        save: impl FnOnce(&mut Self) -> Result<(), Error>,
    ) -> Result<u64, Error> {
        change::declare(&mut self.payload, id, kind, name);
        (self.count, self.bytes) = (0, 0);
        save(self)?;
        change::begin(&mut self.payload, Tag::Total, id);
        change::put_number(&mut self.payload, self.count);
        self.end_frame()?;
        Ok(self.bytes)
    }

    /// Adds the one change that `write` makes.
    #[inline]
    pub(super) fn add(
        &mut self,
        write: impl FnOnce(&mut Vec<u8>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let start = self.payload.len();
        write(&mut self.payload)?;
        self.count += 1;
        self.bytes += (self.payload.len() - start) as u64;
        if self.payload.len() >= self.frame_len { self.end_frame() } else { Ok(()) }
    }

    pub(super) fn add_encoded(&mut self, change: &[u8]) -> Result<(), Error> {
        self.add(|out| {
            out.extend_from_slice(change);
            Ok(())
        })
    }

    fn end_frame(&mut self) -> Result<(), Error> {
        if !self.payload.is_empty() {
            frame::push(&mut self.frames, self.listed.header.after, &self.payload);
            self.payload.clear();
        }
        if self.frames.len() >= FRAMES_PER_WRITE * self.frame_len { self.write() } else { Ok(()) }
    }

    fn write(&mut self) -> Result<(), Error> {
        frame::seal(&mut self.frames, self.listed.header.salt, self.listed.len);
        self.file.write_at(self.listed.len, &self.frames)?;
        self.listed.len += self.frames.len() as u64;
        self.frames.clear();
        Ok(())
    }

    /// Ends the file with a mark, and syncs it, but not its name.
    pub(super) fn finish(mut self) -> Result<Listed, Error> {
        frame::push(&mut self.frames, self.listed.header.after, &[]);
        self.write()?;
        self.file.sync()?;
        Ok(Listed { synced: self.listed.len, ..self.listed })
    }
}
