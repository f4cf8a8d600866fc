//! Writes all live data to one file, so that the logs before it can go.
//!
//! ```text
//! start a new log | snapshot, to a file | sync that | a manifest with it | remove the old files
//! ```
//!
//! Until the fourth step, the manifest lists the old checkpoint and all logs, so a crash loses only the work.
//! Commits go on meanwhile. They wait for the disk a little longer in the first and fourth steps.

use crate::durable::Error;
use crate::durable::disk::{Disk, is_passing};
use crate::durable::format::header::FileKind;
use crate::durable::format::manifest::{Listed, Manifest};
use crate::durable::format::output::Output;
use crate::durable::format::{file_name, holds_store};
use crate::durable::log::Log;
use crate::durable::names::Names;
use crate::engine::contain;

/// Only one thread may be in this call for a store.
pub(crate) fn take(disk: &dyn Disk, log: &Log, names: &Names) -> Result<(), Error> {
    let mut attempt = Attempt { disk, log, unlisted: None, len: None };
    let number = log.with_writer(|writer| writer.start_log())?;
    attempt.unlisted = Some(number);
    let written = write(disk, number, log, names, true);
    let result = written.and_then(|checkpoint| {
        // From here on a manifest may list the file, even if installing that fails.
        attempt.unlisted = None;
        let replaced = log.with_writer(|writer| writer.adopt(checkpoint))?;
        attempt.len = Some(checkpoint.len);
        for file in replaced {
            // It does no harm, and the next `open` tries again.
            _ = disk.remove(&file.name());
        }
        Ok(())
    });
    if let Err(error @ Error::Io { .. }) = &result
        && !is_passing(error)
    {
        log.stop(error.clone());
    }
    result
}

/// Writes a snapshot of all names to a file of `disk`, and syncs that. `is_own` says whether it is the log's.
pub(crate) fn write(
    disk: &dyn Disk,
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
        let mut output = Output::create(disk, number, last, &log.limits, labels)?;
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

/// Makes a store in the empty `disk`, of the checkpoint that `write` puts there under the number that it is given.
///
/// The manifest comes last, so that a crash cannot leave a store that opens, and is empty.
pub(crate) fn found_store(
    disk: &dyn Disk,
    write: impl FnOnce(u64) -> Result<Listed, Error>,
) -> Result<(), Error> {
    if holds_store(disk.path(), &disk.list()?)? {
        return Err(Error::wrong_path(disk.path(), "holds a store already"));
    }
    let checkpoint =
        write(1).inspect_err(|_| _ = disk.remove(&file_name(FileKind::Checkpoint, 1)))?;
    disk.sync_parents()?;
    disk.sync_names()?;
    Manifest { last: checkpoint.header.after, checkpoint: Some(checkpoint), logs: Vec::new() }
        .install(disk)
}

/// Cleans up, however the checkpoint ends.
struct Attempt<'a> {
    disk: &'a dyn Disk,
    log: &'a Log,
    /// The number of a checkpoint that may be on the disk, and that no manifest lists.
    unlisted: Option<u64>,
    len: Option<u64>,
}

impl Drop for Attempt<'_> {
    fn drop(&mut self) {
        if let Some(number) = self.unlisted {
            // If this fails too, the next `open` removes it.
            _ = self.disk.remove(&file_name(FileKind::Checkpoint, number));
        }
        self.log.end_checkpoint(self.len);
    }
}
