//! Notices when the store's files are no longer the ones that it is writing.
//!
//! A write to a file that has been removed succeeds, and so does its sync. So the writer reads back, by their names, a
//! little of each file. That shows a deleted directory, a log that a rotation tool has moved or emptied, a backup that
//! was restored over an open store, and a second owner that the locks have failed to keep out.

use crate::durable::Error;
use crate::durable::disk::{Disk, MANIFEST};
use crate::durable::format::frame;
use crate::durable::format::manifest::Manifest;
use latchless::sync::Deadline;
use std::io::{self, ErrorKind};
use std::time::Duration;

pub(super) struct Watch {
    interval: Duration,
    due: Deadline,
    /// The manifest on the disk, once this owner has written one. Each has a salt of its own.
    manifest: Option<Vec<u8>>,
    /// The start of the last write to the log, with its offset. A copy of the log lacks it sooner or later.
    last_write: Option<(u64, [u8; frame::EMPTY])>,
}

impl Watch {
    pub(super) fn new(interval: Duration) -> Self {
        Self { interval, due: Deadline::after(Some(interval)), manifest: None, last_write: None }
    }

    pub(super) fn note_manifest(&mut self, bytes: Vec<u8>) {
        self.manifest = Some(bytes);
    }

    pub(super) fn note_frames(&mut self, offset: u64, frames: &[u8]) {
        self.last_write = frames.first_chunk().map(|head| (offset, *head));
    }

    pub(super) fn check_manifest(&self, disk: &dyn Disk) -> Result<(), Error> {
        self.manifest.as_ref().map_or(Ok(()), |bytes| expect(disk, MANIFEST, 0, bytes, 0))
    }

    pub(super) fn check_if_due(
        &mut self,
        disk: &dyn Disk,
        manifest: &Manifest,
    ) -> Result<(), Error> {
        if !self.due.has_passed() {
            return Ok(());
        }
        self.due = Deadline::after(Some(self.interval));
        self.check_manifest(disk)?;
        for file in manifest.files() {
            expect(disk, &file.name(), 0, &file.header.to_bytes(), file.len)?;
        }
        match manifest.logs.last().zip(self.last_write) {
            Some((log, (offset, head))) => expect(disk, &log.name(), offset, &head, 0),
            None => Ok(()),
        }
    }
}

/// Fails if the file is gone, is shorter than `len`, or has other bytes at `offset`.
fn expect(disk: &dyn Disk, name: &str, offset: u64, bytes: &[u8], len: u64) -> Result<(), Error> {
    let is_as_expected = || {
        let Some(file) = disk.source(name)? else { return Ok(false) };
        let mut found = Vec::new();
        file.read_at(offset, bytes.len() as u64, &mut found)?;
        Ok::<_, Error>(found == bytes && file.len() >= len)
    };
    // A read that fails, as for want of a descriptor, shows nothing.
    if is_as_expected().unwrap_or(true) {
        return Ok(());
    }
    let message = "it was removed or changed while the store was open; `back_up` saves the data that is in memory";
    Err(Error::io(disk.path().join(name), io::Error::new(ErrorKind::NotFound, message)))
}
