//! Writes all live data to one file, so that the logs before it can go.
//!
//! ```text
//! start a new log | snapshot, to a file | sync that | a manifest with it | remove the old files
//! ```
//!
//! Until the fourth step, the manifest lists the old checkpoint and all logs, so a crash or an error loses only the work.
//! Commits go on meanwhile. They wait for the disk a little longer in the first and fourth steps.

use super::Names;
use crate::durable::Error;
use crate::durable::disk::{Disk, File, MANIFEST};
use crate::durable::format::header::FileKind;
use crate::durable::format::manifest::{self, Listed, Manifest};
use crate::durable::format::output::Output;
use crate::durable::format::{NEW_MANIFEST, file_name, holds_store};
use crate::durable::log::Log;
use latchless::wait::contain;
use std::time::Instant;

/// Only one thread may be in this call for a store.
pub(crate) fn take(disk: &dyn Disk, log: &Log, names: &Names) -> Result<(), Error> {
    let mut attempt = Attempt { log, started: Instant::now(), has_succeeded: false };
    let number = log.with_writer(|writer| writer.start_log())?;
    let name = file_name(FileKind::Checkpoint, number);
    let (draft, file) = log.begin_draft(disk, &name)?;
    let checkpoint = write(file, number, log, names, true)?;
    // A file that cannot be removed does no harm, and the next `open` tries again.
    draft.adopt(|| {
        let replaced = log.with_writer(|writer| writer.adopt(checkpoint)).inspect_err(|_| {
            // If the log has stopped, there is no telling whether the manifest lists it.
            _ = log.check().and_then(|()| disk.remove(&name));
        })?;
        replaced.iter().for_each(|file| _ = disk.remove(&file.name()));
        Ok(())
    })?;
    attempt.has_succeeded = true;
    Ok(())
}

/// Writes a snapshot of all names to `file`, and syncs that. `is_own` says whether it is for the log's own store.
pub(crate) fn write(
    file: Box<dyn File>,
    number: u64,
    log: &Log,
    names: &Names,
    is_own: bool,
) -> Result<Listed, Error> {
    // Locked first, so that no name is made between the snapshot and the list.
    let names = names.lock();
    let output = log.snapshot(is_own, |view, last| {
        let entries = names.all();
        drop(names);
        let labels = entries.iter().map(|entry| entry.label().declaration());
        let mut output = Output::begin(file, number, last, &log.limits, labels)?;
        for entry in &entries {
            let label = entry.label();
            let panicked = || Error::Unstorable {
                name: label.name.to_string(),
                reason: "encoding it has panicked".into(),
            };
            let mut saved = None;
            contain(|| {
                saved =
                    Some(output.add_name(label.declaration(), |output| entry.save(view, output)))
            });
            let bytes = saved.ok_or_else(panicked)??;
            if is_own {
                label.set_checkpointed(bytes);
            }
        }
        Ok(output)
    });
    output?.finish()
}

/// Makes a store in the empty `disk`, of the checkpoint that `write` puts in the file with the given number.
///
/// The manifest comes last, so that a crash cannot leave a store that opens, and is empty.
pub(crate) fn found_store(
    disk: &dyn Disk,
    write: impl FnOnce(Box<dyn File>, u64) -> Result<Listed, Error>,
) -> Result<(), Error> {
    if holds_store(disk.path(), &disk.list()?)? {
        return Err(Error::wrong_path(disk.path(), "holds a store already"));
    }
    disk.claim()?;
    let name = file_name(FileKind::Checkpoint, 1);
    let found = || {
        let checkpoint = write(disk.create(&name)?, 1)?;
        disk.sync_parents()?;
        disk.sync_names()?;
        let manifest = Manifest {
            last: checkpoint.header.after,
            checkpoint: Some(checkpoint),
            logs: Vec::new(),
        };
        manifest::write_new(disk, &manifest.to_bytes())?;
        disk.rename(NEW_MANIFEST, MANIFEST)?;
        disk.sync_names()
    };
    // So that the directory counts as empty again, for another try.
    found().inspect_err(|_| _ = [MANIFEST, &name].map(|name| disk.remove(name)))
}

/// Tells the log how the checkpoint has ended, also after a panic.
struct Attempt<'a> {
    log: &'a Log,
    started: Instant,
    has_succeeded: bool,
}

impl Drop for Attempt<'_> {
    fn drop(&mut self) {
        if self.has_succeeded {
            self.log.end_checkpoint()
        } else {
            self.log.give_up_checkpoint(self.started)
        }
    }
}
