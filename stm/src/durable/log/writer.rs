//! Writes the log's files and the manifest. One thread has it at a time, and after a failed write nobody does.
//!
//! Two rules make a power cut harmless at any point. No byte that has been synced is written again. And a file is
//! synced, with its name, before a manifest lists it, and is removed only once a synced manifest does not.
//!
//! A log is made longer than its frames need. Most syncs then change no length, which spares the file system a
//! journal write, and the manifest can state a length by which recovery knows a file that has been cut short.

use crate::durable::Error;
use crate::durable::disk::{Disk, File, is_passing};
use crate::durable::format::frame;
use crate::durable::format::header::{self, FileKind, Header};
use crate::durable::format::manifest::{Listed, Manifest};
use crate::durable::format::parse_file_name;
use crate::durable::recovery::Tail;
use crate::durable::settings::Limits;
use std::sync::Arc;

/// With so many, a checkpoint starts no new one.
const MOST_LOGS: usize = 32;

pub(crate) struct Writer {
    disk: Arc<dyn Disk>,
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
}

impl Writer {
    /// Goes on from where recovery has ended, with commit `last`. `files` are all that are in the directory.
    pub(crate) fn resume(
        disk: Arc<dyn Disk>,
        limits: Limits,
        mut manifest: Manifest,
        files: &[String],
        last: u64,
        mut tail: Tail,
    ) -> Result<Self, Error> {
        manifest.last = last;
        let numbered = || files.iter().filter_map(|name| Some((name, parse_file_name(name)?.1)));
        let file = match manifest.logs.last_mut() {
            Some(log) if tail.is_clean => disk.open(&log.name())?,
            old => {
                if let Some(old) = old {
                    (old.synced, old.len) = (tail.confirmed, tail.confirmed);
                }
                // A new file, so that no discarded record can come back. The unconfirmed ones move there: a sync of
                // the old file would skip pages whose sync has failed once, and rewriting them could tear them.
                let number = numbered().map(|(_, number)| number).max().unwrap_or(0) + 1;
                let after = last.saturating_sub(tail.unconfirmed_count);
                let (log, file) = create_log(&*disk, number, after, &mut tail.unconfirmed, 0)?;
                manifest.logs.push(log);
                file
            }
        };
        // Even if it is unchanged: a process that was killed may have left its name unsynced.
        manifest.install(&*disk)?;
        for (name, _) in numbered() {
            if manifest.files().all(|file| file.name() != *name) {
                // It does no harm if it stays.
                _ = disk.remove(name);
            }
        }
        let end = manifest.logs.last().expect("there is a log by now").synced;
        Ok(Self { disk, limits, manifest, file, end, written: last, is_used: false })
    }

    pub(crate) fn log_count(&self) -> usize {
        self.manifest.logs.len()
    }

    /// The last record that has been synced.
    pub(crate) fn synced(&self) -> u64 {
        self.manifest.last
    }

    fn log(&mut self) -> &mut Listed {
        self.manifest.logs.last_mut().expect("`resume` has made a log")
    }

    /// Writes unsealed records, of which the last has this number.
    pub(crate) fn write(&mut self, records: &mut [u8], last: u64) -> Result<(), Error> {
        if records.is_empty() {
            return Ok(());
        }
        let needed = self.end + (records.len() + frame::EMPTY) as u64;
        if needed > self.log().len {
            self.grow(needed + needed.clamp(self.limits.least_growth, self.limits.most_growth))?;
        }
        self.append(records)?;
        self.written = last;
        Ok(())
    }

    fn grow(&mut self, len: u64) -> Result<(), Error> {
        self.file.set_len(len)?;
        self.file.sync()?;
        self.log().len = len;
        // A manifest that states too little is still true, and the next one will say more.
        self.manifest
            .install(&*self.disk)
            .or_else(|error| if is_passing(&error) { Ok(()) } else { Err(error) })
    }

    fn append(&mut self, frames: &mut [u8]) -> Result<(), Error> {
        frame::seal(frames, self.log().header.salt, self.end);
        self.file.write_at(self.end, frames)?;
        self.end += frames.len() as u64;
        self.is_used = true;
        Ok(())
    }

    /// Syncs what has been written, and then says so with a mark, which the next sync takes along.
    pub(crate) fn sync(&mut self) -> Result<(), Error> {
        if self.written == self.synced() {
            return Ok(());
        }
        self.file.sync()?;
        self.log().synced = self.end;
        self.manifest.last = self.written;
        let mut mark = Vec::new();
        frame::push(&mut mark, self.written, &[]);
        self.append(&mut mark)
    }

    /// Goes over to a new log, so that a checkpoint can replace the old ones whole. Returns its number.
    pub(crate) fn start_log(&mut self) -> Result<u64, Error> {
        self.sync()?;
        // Checkpoints keep failing. If this one does not, its log will merely begin long before it.
        if self.log_count() >= MOST_LOGS {
            return Ok(self.log().number);
        }
        let number = self.manifest.highest_file() + 1;
        let (log, file) =
            create_log(&*self.disk, number, self.written, &mut [], self.limits.least_growth)?;
        self.change_manifest(|manifest| manifest.logs.push(log))?;
        (self.file, self.end, self.is_used) = (file, log.synced, true);
        Ok(number)
    }

    /// Makes a synced checkpoint the store's, and returns the files that it replaces.
    ///
    /// It may hold commits whose records are not synced. A crash then leaves a gap, but only among those that recovery skips.
    pub(crate) fn adopt(&mut self, checkpoint: Listed) -> Result<Vec<Listed>, Error> {
        self.disk.sync_names()?;
        self.change_manifest(|manifest| {
            let mut replaced: Vec<_> =
                manifest.logs.extract_if(.., |log| log.number < checkpoint.number).collect();
            replaced.extend(manifest.checkpoint.replace(checkpoint));
            replaced
        })
    }

    /// Keeps the old manifest if the new one cannot be installed.
    fn change_manifest<R>(&mut self, change: impl FnOnce(&mut Manifest) -> R) -> Result<R, Error> {
        let mut manifest = self.manifest.clone();
        let result = change(&mut manifest);
        manifest.install(&*self.disk)?;
        self.manifest = manifest;
        Ok(result)
    }

    /// Leaves a manifest that vouches for the whole log, so that any later change to that counts as damage.
    pub(crate) fn close(&mut self) -> Result<(), Error> {
        self.sync()?;
        if !self.is_used {
            return Ok(());
        }
        // For the last mark.
        self.file.sync()?;
        let end = self.end;
        (self.log().synced, self.log().len) = (end, end);
        self.manifest.install(&*self.disk)?;
        self.file.set_len(end)
    }
}

/// Makes a synced log of unsealed `records`, which follow commit `after`, with `room` for more.
fn create_log(
    disk: &dyn Disk,
    number: u64,
    after: u64,
    records: &mut [u8],
    room: u64,
) -> Result<(Listed, Box<dyn File>), Error> {
    let synced = (header::LEN + records.len()) as u64;
    let log =
        Listed { number, header: Header::new(FileKind::Log, after), len: synced + room, synced };
    frame::seal(records, log.header.salt, header::LEN as u64);
    let mut file = disk.create(&log.name())?;
    file.write_at(0, &[&log.header.to_bytes(), &*records].concat())?;
    file.set_len(log.len)?;
    file.sync()?;
    disk.sync_names()?;
    Ok((log, file))
}
