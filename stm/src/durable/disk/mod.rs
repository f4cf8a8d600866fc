//! The file operations that a store needs. The tests put a simulated disk behind them.

mod directory;
#[cfg_attr(unix, path = "unix/mod.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod platform;

use super::Error;
use std::io::ErrorKind;
use std::path::Path;

pub(crate) use directory::{Directory, Role};
pub(crate) use platform::Process;

/// The list of a store's other files. New files take their permissions from it.
pub(crate) const MANIFEST: &str = "store.manifest";
/// What the owner locks. It is empty, and stays when the store is closed.
pub(crate) const LOCK_FILE: &str = "store.lock";
/// What holds room on the disk for when that is full.
pub(crate) const RESERVE_FILE: &str = "store.reserve";

/// One directory.
pub(crate) trait Disk: Send + Sync {
    fn path(&self) -> &Path;
    fn list(&self) -> Result<Vec<String>, Error>;
    /// Opens a file for reading. Gives `None` if there is no such file.
    fn source(&self, name: &str) -> Result<Option<Box<dyn Source>>, Error>;
    /// The permissions that a new file gets, where there are such things.
    fn mode(&self) -> Option<u32>;

    /// Comes before the first change. Until then, the directory is as it was found.
    fn claim(&self) -> Result<(), Error>;
    /// Makes an empty file, in place of any that has the name.
    fn create(&self, name: &str) -> Result<Box<dyn File>, Error>;
    fn open(&self, name: &str) -> Result<Box<dyn File>, Error>;
    fn rename(&self, from: &str, to: &str) -> Result<(), Error>;
    fn remove(&self, name: &str) -> Result<(), Error>;
    /// Does nothing if there is no such file.
    fn set_mode(&self, name: &str, mode: u32) -> Result<(), Error>;
    /// Makes the names in the directory outlive a power cut.
    #[cfg_attr(test, track_caller)]
    fn sync_names(&self) -> Result<(), Error>;
    /// Makes the directory itself outlive one.
    #[cfg_attr(test, track_caller)]
    fn sync_parents(&self) -> Result<(), Error>;

    /// About how many bytes of the disk the reserve holds.
    fn reserved(&self) -> u64;
    /// Has the reserve hold `len` bytes. After an error it may hold any amount.
    fn set_reserve(&self, len: u64) -> Result<(), Error>;

    /// Reads up to `limit` bytes from the start of a file. Gives `None` if there is no such file.
    fn read(&self, name: &str, limit: u64) -> Result<Option<Vec<u8>>, Error> {
        let Some(source) = self.source(name)? else { return Ok(None) };
        let mut bytes = Vec::new();
        source.read_at(0, source.len().min(limit), &mut bytes)?;
        Ok(Some(bytes))
    }
}

/// A file that is open for reading. It stays readable if it is removed.
pub(crate) trait Source {
    /// As it was when it was opened.
    fn len(&self) -> u64;
    /// Fills `into` with `len` bytes, or with fewer if the file ends.
    fn read_at(&self, offset: u64, len: u64, into: &mut Vec<u8>) -> Result<(), Error>;
    /// Whether it has a hard link, which may be in a copy of the store.
    fn has_other_names(&self) -> bool;
    /// Syncs what another process has written to it, if the system allows that.
    fn try_sync(&self);
}

/// A file that is open for writing.
pub(crate) trait File: Send {
    /// Writes all of `bytes`, or fails.
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> Result<(), Error>;
    fn set_len(&mut self, len: u64) -> Result<(), Error>;
    /// Makes the contents and the length outlive a power cut.
    #[cfg_attr(test, track_caller)]
    fn sync(&mut self) -> Result<(), Error>;
}

pub(crate) fn is_disk_full(error: &Error) -> bool {
    let Error::Io { source, .. } = error else { return false };
    matches!(source.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded)
}

/// Whether an operation has failed because the disk is full.
pub(crate) fn lacks_room<T>(result: &Result<T, Error>) -> bool {
    result.as_ref().is_err_and(is_disk_full)
}

/// What a file is opened for.
#[derive(Clone, Copy)]
enum Access {
    Read,
    Write,
    /// It fails if the file is there.
    Create,
}
