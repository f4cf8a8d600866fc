//! A directory by its real path, which cannot change while a file in it is open.

use super::{Access, LOCK_FILE};
use std::fs::{self, File};
use std::io::{self, Seek, SeekFrom, Write};
use std::os::windows::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

/// Without it, a directory cannot be opened.
const FILE_FLAG_BACKUP_SEMANTICS: u32 = 0x0200_0000;
/// From a file system that has no sync for directories.
const ERROR_INVALID_FUNCTION: i32 = 1;

pub(super) struct Handle {
    /// A file, since a directory cannot be locked.
    pub(super) lock: File,
    path: PathBuf,
}

impl Handle {
    pub(super) fn open(path: &Path) -> io::Result<Self> {
        let path = fs::canonicalize(path)?;
        // For reading if it is there, so that a read-only store can be salvaged.
        let create =
            |_| File::options().read(true).append(true).create(true).open(path.join(LOCK_FILE));
        Ok(Self { lock: File::open(path.join(LOCK_FILE)).or_else(create)?, path })
    }

    pub(super) fn file(&self, name: &str, access: Access) -> io::Result<File> {
        match access {
            Access::Read => File::open(self.path.join(name)),
            Access::Write => File::options().write(true).open(self.path.join(name)),
            Access::Create => File::create(self.path.join(name)),
        }
    }

    pub(super) fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        fs::rename(self.path.join(from), self.path.join(to))
    }

    pub(super) fn remove(&self, name: &str) -> io::Result<()> {
        fs::remove_file(self.path.join(name))
    }

    pub(super) fn sync(&self) -> io::Result<()> {
        sync_directory(&self.path)
    }
}

pub(super) fn sync_directory(path: &Path) -> io::Result<()> {
    let directory =
        File::options().write(true).custom_flags(FILE_FLAG_BACKUP_SEMANTICS).open(path)?;
    match directory.sync_all() {
        Err(error) if error.raw_os_error() == Some(ERROR_INVALID_FUNCTION) => Ok(()),
        result => result,
    }
}

pub(super) fn write_at(file: &mut File, offset: u64, bytes: &[u8]) -> io::Result<()> {
    file.seek(SeekFrom::Start(offset))?;
    file.write_all(bytes)
}

/// A process may have millions.
pub(super) fn is_out_of_descriptors(_: &io::Error) -> bool {
    false
}
