//! A real directory, and who may use it.
//!
//! The owner locks `store.lock`, since network file systems pass a file's lock on to other hosts, and not a
//! directory's. On Unix it locks the directory too, which is all that the first release locks. The operating system
//! holds both, and so lifts them when the process dies.

use super::platform::{self, Handle, Lock};
use super::{Access, Disk, File, LOCK_FILE, MANIFEST, RESERVE_FILE, Source};
use crate::durable::Error;
use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role {
    /// It writes, and keeps out all but readers.
    Owner,
    /// It reads a store that is not open, and keeps an owner out meanwhile.
    Inspector,
    /// It reads whatever an owner is doing, and locks nothing.
    Reader,
}

pub(crate) struct Directory {
    /// For messages, and for what is done only while the store is being opened.
    path: PathBuf,
    handle: Handle,
    /// The permissions for new files while there is no manifest.
    first_mode: Option<u32>,
    /// Empty until `claim`, if there was no such file.
    file_lock: OnceLock<Lock>,
    _directory_lock: Option<Lock>,
}

impl Directory {
    /// Opens it as the owner, and makes it first if there is none.
    pub(crate) fn create(path: &Path, mode: Option<u32>) -> Result<Self, Error> {
        if !path.exists() {
            platform::create_directory(path, mode).map_err(|error| Error::io(path, error))?;
        }
        let directory = Self::open(path, Role::Owner)?;
        Ok(Self { first_mode: mode.or(directory.first_mode), ..directory })
    }

    /// It changes nothing.
    pub(crate) fn open(given: &Path, role: Role) -> Result<Self, Error> {
        let failed = |error| Error::io(given, error);
        if !given.try_exists().map_err(failed)? {
            return Err(Error::wrong_path(given, "does not exist"));
        }
        if !fs::metadata(given).map_err(failed)?.is_dir() {
            return Err(Error::wrong_path(given, "is not a directory"));
        }
        let path = std::path::absolute(given).map_err(failed)?;
        let handle = Handle::open(&path).map_err(failed)?;
        let first_mode = handle.mode_of(MANIFEST).or_else(|| handle.mode_of(LOCK_FILE));
        let mut this =
            Self { path, handle, first_mode, file_lock: OnceLock::new(), _directory_lock: None };
        if role != Role::Reader {
            let is_owner = role == Role::Owner;
            this._directory_lock =
                this.handle.lock_directory(is_owner).map_err(|error| this.not_locked(error))?;
            // NFS grants an exclusive lock only on a file that is open for writing.
            let open = |access| this.handle.file(LOCK_FILE, access, None);
            let open_any_way = || open(Access::Write).or_else(|_| open(Access::Read));
            match Lock::take(
                || if is_owner { open_any_way() } else { open(Access::Read) },
                is_owner,
            ) {
                Ok(lock) => this.file_lock = lock.into(),
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                Err(error) => return Err(this.not_locked(error)),
            }
        }
        Ok(this)
    }

    fn not_locked(&self, error: io::Error) -> Error {
        match error.kind() {
            // Whoever has made the lock file since `open` has owned the store meanwhile.
            ErrorKind::WouldBlock | ErrorKind::AlreadyExists => {
                Error::Locked { path: self.path.clone() }
            }
            _ => self.failed(LOCK_FILE)(error),
        }
    }

    fn failed(&self, name: &str) -> impl FnOnce(io::Error) -> Error {
        move |error| Error::io(self.path.join(name), error)
    }

    fn file(&self, name: &str, access: Access) -> io::Result<OpenFile> {
        let file = self.handle.file(name, access, self.first_mode)?;
        Ok(OpenFile { file, path: self.path.join(name) })
    }
}

/// Gives `None` for a file that is not there.
fn if_found<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        result => result.map(Some),
    }
}

impl Disk for Directory {
    fn path(&self) -> &Path {
        &self.path
    }

    fn list(&self) -> Result<Vec<String>, Error> {
        let name = |entry: fs::DirEntry| entry.file_name().to_string_lossy().into_owned();
        let names =
            fs::read_dir(&self.path).and_then(|all| all.map(|entry| entry.map(name)).collect());
        names.map_err(|error| Error::io(&self.path, error))
    }

    fn source(&self, name: &str) -> Result<Option<Box<dyn Source>>, Error> {
        let open = || {
            let file = self.file(name, Access::Read)?;
            Ok(Box::new(ReadFile { metadata: platform::metadata(&file.file)?, file }) as _)
        };
        if_found(open()).map_err(self.failed(name))
    }

    fn mode(&self) -> Option<u32> {
        self.handle.mode_of(MANIFEST).or(self.first_mode)
    }

    fn claim(&self) -> Result<(), Error> {
        if self.file_lock.get().is_none() {
            let lock = Lock::take(|| Ok(self.file(LOCK_FILE, Access::Create)?.file), true);
            _ = self.file_lock.set(lock.map_err(|error| self.not_locked(error))?);
        }
        Ok(())
    }

    fn create(&self, name: &str) -> Result<Box<dyn File>, Error> {
        let file = match self.file(name, Access::Create) {
            // Not emptied in place: it may be a link to a file that is not this store's.
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                self.handle.remove(name).and_then(|()| self.file(name, Access::Create))
            }
            file => file,
        };
        Ok(Box::new(file.map_err(self.failed(name))?))
    }

    fn open(&self, name: &str) -> Result<Box<dyn File>, Error> {
        Ok(Box::new(self.file(name, Access::Write).map_err(self.failed(name))?))
    }

    fn rename(&self, from: &str, to: &str) -> Result<(), Error> {
        self.handle.rename(from, to).map_err(self.failed(to))
    }

    fn remove(&self, name: &str) -> Result<(), Error> {
        self.handle.remove(name).map_err(self.failed(name))
    }

    fn set_mode(&self, name: &str, mode: u32) -> Result<(), Error> {
        if_found(self.handle.set_mode(name, mode)).map(drop).map_err(self.failed(name))
    }

    fn sync_names(&self) -> Result<(), Error> {
        self.handle.sync().map_err(|error| Error::io(&self.path, error))
    }

    fn sync_parents(&self) -> Result<(), Error> {
        // All of them, since a process that was killed may have made any.
        let path = fs::canonicalize(&self.path).map_err(|error| Error::io(&self.path, error))?;
        for parent in path.ancestors().skip(1) {
            use ErrorKind::{PermissionDenied, ReadOnlyFilesystem};
            match platform::sync_directory(parent).map_err(|error| (error.kind(), error)) {
                // There is no way to sync it, and it is rarely one that has changed.
                Ok(()) | Err((PermissionDenied | ReadOnlyFilesystem, _)) => {}
                Err((_, error)) => return Err(Error::io(parent, error)),
            }
        }
        Ok(())
    }

    fn reserved(&self) -> u64 {
        let metadata = self.file(RESERVE_FILE, Access::Read).and_then(|it| it.file.metadata());
        metadata.map_or(0, |metadata| platform::room_of(&metadata))
    }

    fn set_reserve(&self, len: u64) -> Result<(), Error> {
        let set = || {
            let found = if_found(self.file(RESERVE_FILE, Access::Write))?;
            let file = found.map_or_else(|| self.file(RESERVE_FILE, Access::Create), Ok)?;
            platform::hold_room(&file.file, len)
        };
        set().map_err(self.failed(RESERVE_FILE))
    }
}

struct OpenFile {
    file: fs::File,
    path: PathBuf,
}

impl OpenFile {
    fn failed(&self) -> impl FnOnce(io::Error) -> Error {
        |error| Error::io(&self.path, error)
    }
}

impl File for OpenFile {
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> Result<(), Error> {
        platform::write_at(&self.file, offset, bytes).map_err(self.failed())
    }

    fn set_len(&mut self, len: u64) -> Result<(), Error> {
        platform::set_len(&self.file, len).map_err(self.failed())
    }

    fn sync(&mut self) -> Result<(), Error> {
        platform::sync_file(&self.file).map_err(self.failed())
    }
}

struct ReadFile {
    file: OpenFile,
    metadata: fs::Metadata,
}

impl Source for ReadFile {
    fn len(&self) -> u64 {
        self.metadata.len()
    }

    fn read_at(&self, offset: u64, len: u64, into: &mut Vec<u8>) -> Result<(), Error> {
        let mut read = || {
            let len = usize::try_from(len).unwrap_or(usize::MAX);
            into.try_reserve_exact(len.saturating_sub(into.len()))?;
            into.resize(len, 0);
            let mut done = 0;
            while done < len {
                match platform::read_at(&self.file.file, offset + done as u64, &mut into[done..]) {
                    Ok(0) => break,
                    Ok(count) => done += count,
                    Err(error) if error.kind() == ErrorKind::Interrupted => {}
                    Err(error) => return Err(error),
                }
            }
            into.truncate(done);
            Ok(())
        };
        read().map_err(self.file.failed())
    }

    fn has_other_names(&self) -> bool {
        platform::has_other_names(&self.metadata)
    }

    fn try_sync(&self) {
        _ = platform::sync_for_reader(&self.file.file, &self.file.path);
    }
}
