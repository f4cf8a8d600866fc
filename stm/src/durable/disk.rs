//! The file operations that a store needs. The tests put a simulated disk behind them.

use super::Error;
use std::fs;
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};

/// One directory, which nobody else is using.
pub(super) trait Disk: Send + Sync {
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

pub(super) trait File: Send {
    /// Writes all of `bytes`, or fails.
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> Result<(), Error>;
    fn set_len(&mut self, len: u64) -> Result<(), Error>;
    /// Makes the contents and the length outlive a power cut.
    #[cfg_attr(test, track_caller)]
    fn sync(&mut self) -> Result<(), Error>;
}

/// Windows cannot lock a directory, so there a store has this file too.
pub(super) const LOCK_FILE: &str = "store.lock";

/// A real directory. The operating system holds its lock, and so lifts that when the process dies.
pub(super) struct Directory {
    /// Absolute, since the working directory may change.
    path: PathBuf,
    lock: fs::File,
}

impl Directory {
    /// Makes the directory if there is none.
    pub(super) fn create(path: &Path) -> Result<Self, Error> {
        if !path.exists() {
            fs::create_dir_all(path).map_err(|error| Error::io(path, error))?;
        }
        Self::open(path)
    }

    pub(super) fn open(given: &Path) -> Result<Self, Error> {
        let failed = |error| Error::io(given, error);
        if !fs::metadata(given).map_err(failed)?.is_dir() {
            return Err(Error::wrong_path(given, "is not a directory"));
        }
        let path = std::path::absolute(given).map_err(failed)?;
        let lock = if cfg!(unix) {
            fs::File::open(&path)
        } else {
            // First, so as to leave nothing in a directory of other files.
            super::format::holds_store(&path, &list(&path)?)?;
            fs::File::options().append(true).read(true).create(true).open(path.join(LOCK_FILE))
        };
        let lock = lock.map_err(failed)?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { path, lock }),
            Err(fs::TryLockError::WouldBlock) => Err(Error::Locked { path }),
            Err(fs::TryLockError::Error(error)) => Err(failed(error)),
        }
    }

    fn on<T>(&self, name: &str, f: impl FnOnce(&Path) -> io::Result<T>) -> Result<T, Error> {
        let path = self.path.join(name);
        f(&path).map_err(|error| Error::io(path, error))
    }

    fn file(&self, name: &str, is_new: bool) -> Result<Box<dyn File>, Error> {
        let open = |path: &Path| {
            fs::File::options().write(true).create(is_new).truncate(is_new).open(path)
        };
        Ok(Box::new(OpenFile { file: self.on(name, open)?, path: self.path.join(name) }))
    }
}

impl Drop for Directory {
    fn drop(&mut self) {
        // Closing is not enough: a child that has forked, and not yet run its program, shares the lock.
        _ = self.lock.unlock();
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
        self.on(name, |path| {
            let file = match fs::File::open(path) {
                Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
                file => file?,
            };
            let len = file.metadata()?.len().min(limit);
            let mut bytes = Vec::new();
            bytes.try_reserve_exact(usize::try_from(len).unwrap_or(usize::MAX))?;
            file.take(len).read_to_end(&mut bytes)?;
            Ok(Some(bytes))
        })
    }

    fn create(&self, name: &str) -> Result<Box<dyn File>, Error> {
        self.file(name, true)
    }

    fn open(&self, name: &str) -> Result<Box<dyn File>, Error> {
        self.file(name, false)
    }

    fn rename(&self, from: &str, to: &str) -> Result<(), Error> {
        self.on(to, |to| fs::rename(self.path.join(from), to))
    }

    fn remove(&self, name: &str) -> Result<(), Error> {
        self.on(name, |path| fs::remove_file(path))
    }

    fn sync_names(&self) -> Result<(), Error> {
        sync_directory(&self.path).map_err(|error| Error::io(&self.path, error))
    }

    fn sync_parents(&self) -> Result<(), Error> {
        // All of them, since a process that was killed may have made any.
        let path = fs::canonicalize(&self.path).map_err(|error| Error::io(&self.path, error))?;
        for parent in path.ancestors().skip(1) {
            use ErrorKind::{InvalidInput, PermissionDenied, ReadOnlyFilesystem, Unsupported};
            match sync_directory(parent).map_err(|error| (error.kind(), error)) {
                // Nothing of ours has changed a directory that we may not touch.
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

#[cfg(not(windows))]
fn sync_directory(path: &Path) -> io::Result<()> {
    fs::File::open(path)?.sync_all()
}

#[cfg(windows)]
fn sync_directory(path: &Path) -> io::Result<()> {
    use std::os::windows::fs::OpenOptionsExt;
    /// Without it, a directory cannot be opened.
    const FILE_FLAG_BACKUP_SEMANTICS: u32 = 0x0200_0000;
    /// From a file system that has no sync for directories.
    const ERROR_INVALID_FUNCTION: i32 = 1;

    let directory =
        fs::File::options().write(true).custom_flags(FILE_FLAG_BACKUP_SEMANTICS).open(path)?;
    match directory.sync_all() {
        Err(error) if error.raw_os_error() == Some(ERROR_INVALID_FUNCTION) => Ok(()),
        result => result,
    }
}

struct OpenFile {
    file: fs::File,
    path: PathBuf,
}

impl File for OpenFile {
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> Result<(), Error> {
        #[cfg(unix)]
        let result = std::os::unix::fs::FileExt::write_all_at(&self.file, bytes, offset);
        #[cfg(not(unix))]
        let result = io::Seek::seek(&mut self.file, io::SeekFrom::Start(offset))
            .and_then(|_| io::Write::write_all(&mut self.file, bytes));
        result.map_err(|error| Error::io(&self.path, error))
    }

    fn set_len(&mut self, len: u64) -> Result<(), Error> {
        self.file.set_len(len).map_err(|error| Error::io(&self.path, error))
    }

    fn sync(&mut self) -> Result<(), Error> {
        // On macOS, this is `F_FULLFSYNC`, which empties the drive's own cache too.
        self.file.sync_data().map_err(|error| Error::io(&self.path, error))
    }
}
