//! The file operations that a store needs. The tests put a simulated disk behind them.

#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod platform;

use super::Error;
use std::fs;
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};

/// One directory, which nobody else is using.
pub(crate) trait Disk: Send + Sync {
    fn path(&self) -> &Path;
    fn list(&self) -> Result<Vec<String>, Error>;
    /// Reads up to `limit` bytes from the start of a file. Gives `None` if there is no such file.
    fn read(&self, name: &str, limit: u64) -> Result<Option<Vec<u8>>, Error>;
    /// Makes an empty file, in place of any that has the name.
    fn create(&self, name: &str) -> Result<Box<dyn File>, Error>;
    fn open(&self, name: &str) -> Result<Box<dyn File>, Error>;
    fn rename(&self, from: &str, to: &str) -> Result<(), Error>;
    fn remove(&self, name: &str) -> Result<(), Error>;
    /// Makes the names in the directory outlive a power cut.
    #[cfg_attr(test, track_caller)]
    fn sync_names(&self) -> Result<(), Error>;
    /// Makes the directory itself outlive one.
    #[cfg_attr(test, track_caller)]
    fn sync_parents(&self) -> Result<(), Error>;
}

pub(crate) trait File: Send {
    /// Writes all of `bytes`, or fails.
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> Result<(), Error>;
    fn set_len(&mut self, len: u64) -> Result<(), Error>;
    /// Makes the contents and the length outlive a power cut.
    #[cfg_attr(test, track_caller)]
    fn sync(&mut self) -> Result<(), Error>;
}

/// Windows cannot lock a directory, so there a store has this file too.
pub(crate) const LOCK_FILE: &str = "store.lock";

/// Whether a file could not be opened because the process has too many. Nothing has changed then, and it may pass.
pub(crate) fn is_passing(error: &Error) -> bool {
    matches!(error, Error::Io { source, .. } if platform::is_out_of_descriptors(source))
}

#[derive(Clone, Copy)]
enum Access {
    Read,
    Write,
    Create,
}

/// Refuses a directory by the names in it.
type Check = fn(&Path, &[String]) -> Result<bool, Error>;

/// A real directory. The operating system holds its lock, and so lifts that when the process dies.
pub(crate) struct Directory {
    /// For messages, and for what is done only while the store is being opened.
    path: PathBuf,
    handle: platform::Handle,
}

impl Directory {
    /// Makes the directory if there is none.
    pub(crate) fn create(path: &Path, check: Check) -> Result<Self, Error> {
        if !path.exists() {
            fs::create_dir_all(path).map_err(|error| Error::io(path, error))?;
        }
        Self::open(path, check)
    }

    pub(crate) fn open(given: &Path, check: Check) -> Result<Self, Error> {
        let failed = |error| Error::io(given, error);
        if !given.try_exists().map_err(failed)? {
            return Err(Error::wrong_path(given, "does not exist"));
        }
        if !fs::metadata(given).map_err(failed)?.is_dir() {
            return Err(Error::wrong_path(given, "is not a directory"));
        }
        let path = std::path::absolute(given).map_err(failed)?;
        // First, since on Windows the lock is a file, and a directory of other files must stay as it is.
        check(&path, &list(&path)?)?;
        let handle = platform::Handle::open(&path).map_err(failed)?;
        match handle.lock.try_lock() {
            Ok(()) => Ok(Self { path, handle }),
            Err(fs::TryLockError::WouldBlock) => Err(Error::Locked { path }),
            Err(fs::TryLockError::Error(error)) => Err(failed(error)),
        }
    }

    fn failed(&self, name: &str) -> impl FnOnce(io::Error) -> Error {
        move |error| Error::io(self.path.join(name), error)
    }

    fn file(&self, name: &str, access: Access) -> Result<Box<dyn File>, Error> {
        let file = self.handle.file(name, access).map_err(self.failed(name))?;
        Ok(Box::new(OpenFile { file, path: self.path.join(name) }))
    }
}

impl Drop for Directory {
    fn drop(&mut self) {
        // Closing is not enough: a child that has forked, and not yet run its program, shares the lock.
        _ = self.handle.lock.unlock();
    }
}

impl Disk for Directory {
    fn path(&self) -> &Path {
        &self.path
    }

    fn list(&self) -> Result<Vec<String>, Error> {
        list(&self.path)
    }

    fn read(&self, name: &str, limit: u64) -> Result<Option<Vec<u8>>, Error> {
        let read = || {
            let file = match self.handle.file(name, Access::Read) {
                Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
                file => file?,
            };
            let len = file.metadata()?.len().min(limit);
            let mut bytes = Vec::new();
            bytes.try_reserve_exact(usize::try_from(len).unwrap_or(usize::MAX))?;
            file.take(len).read_to_end(&mut bytes)?;
            Ok(Some(bytes))
        };
        read().map_err(self.failed(name))
    }

    fn create(&self, name: &str) -> Result<Box<dyn File>, Error> {
        self.file(name, Access::Create)
    }

    fn open(&self, name: &str) -> Result<Box<dyn File>, Error> {
        self.file(name, Access::Write)
    }

    fn rename(&self, from: &str, to: &str) -> Result<(), Error> {
        self.handle.rename(from, to).map_err(self.failed(to))
    }

    fn remove(&self, name: &str) -> Result<(), Error> {
        self.handle.remove(name).map_err(self.failed(name))
    }

    fn sync_names(&self) -> Result<(), Error> {
        self.handle.sync().map_err(|error| Error::io(&self.path, error))
    }

    fn sync_parents(&self) -> Result<(), Error> {
        // All of them, since a process that was killed may have made any.
        let path = fs::canonicalize(&self.path).map_err(|error| Error::io(&self.path, error))?;
        for parent in path.ancestors().skip(1) {
            use ErrorKind::{InvalidInput, PermissionDenied, ReadOnlyFilesystem, Unsupported};
            match platform::sync_directory(parent).map_err(|error| (error.kind(), error)) {
                // There is no way to sync it, and it is rarely one that has changed.
                Ok(())
                | Err((PermissionDenied | ReadOnlyFilesystem | InvalidInput | Unsupported, _)) => {}
                Err((_, error)) => return Err(Error::io(parent, error)),
            }
        }
        Ok(())
    }
}

fn list(path: &Path) -> Result<Vec<String>, Error> {
    let name = |entry: fs::DirEntry| entry.file_name().to_string_lossy().into_owned();
    let names = fs::read_dir(path).and_then(|all| all.map(|entry| entry.map(name)).collect());
    names.map_err(|error| Error::io(path, error))
}

struct OpenFile {
    file: fs::File,
    path: PathBuf,
}

impl File for OpenFile {
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> Result<(), Error> {
        platform::write_at(&mut self.file, offset, bytes)
            .map_err(|error| Error::io(&self.path, error))
    }

    fn set_len(&mut self, len: u64) -> Result<(), Error> {
        self.file.set_len(len).map_err(|error| Error::io(&self.path, error))
    }

    fn sync(&mut self) -> Result<(), Error> {
        // On macOS, this is `F_FULLFSYNC`, which empties the drive's own cache too.
        self.file.sync_data().map_err(|error| Error::io(&self.path, error))
    }
}
