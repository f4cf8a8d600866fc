//! A directory by its real path, which cannot change while a file in it is open.

use super::Access;
use std::fs::{self, File, Metadata, TryLockError};
use std::io::{self, ErrorKind, Seek, SeekFrom, Write};
use std::os::windows::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

/// Without it, a directory cannot be opened.
const FILE_FLAG_BACKUP_SEMANTICS: u32 = 0x0200_0000;
/// From a file system that has no sync for directories: "invalid function", "not supported", "invalid parameter".
const REFUSALS: [i32; 3] = [1, 50, 87];
/// While another program has a file open: "access denied", "sharing violation", "lock violation".
const HELD_BY_ANOTHER: [i32; 3] = [5, 32, 33];

fn is_one_of<T>(result: &io::Result<T>, codes: [i32; 3]) -> bool {
    result
        .as_ref()
        .is_err_and(|error| error.raw_os_error().is_some_and(|code| codes.contains(&code)))
}

/// Virus scanners, indexers and backup programs hold a file for a moment. SQLite waits as long for them: 1.4 s in all.
fn patiently<T>(mut operation: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    for tries in 1..=10 {
        match operation() {
            held if is_one_of(&held, HELD_BY_ANOTHER) => {
                std::thread::sleep(Duration::from_millis(25) * tries)
            }
            result => return result,
        }
    }
    operation()
}

/// There is no `fork`.
#[derive(Clone, Copy)]
pub(crate) struct Process;

impl Process {
    pub(crate) fn current() -> Self {
        Self
    }

    #[inline]
    pub(crate) fn is_current(self) -> bool {
        true
    }
}

/// A lock on a file, until it is dropped.
pub(super) struct Lock(File);

impl Lock {
    /// Locks what `open` opens. The error is `WouldBlock` if another lock is in the way.
    pub(super) fn take(
        open: impl FnOnce() -> io::Result<File>,
        is_exclusive: bool,
    ) -> io::Result<Self> {
        let file = open()?;
        match if is_exclusive { file.try_lock() } else { file.try_lock_shared() } {
            Ok(()) => Ok(Self(file)),
            Err(TryLockError::WouldBlock) => Err(ErrorKind::WouldBlock.into()),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        // After a close alone, the system may take its time.
        _ = self.0.unlock();
    }
}

pub(super) struct Handle(PathBuf);

impl Handle {
    pub(super) fn open(path: &Path) -> io::Result<Self> {
        fs::canonicalize(path).map(Self)
    }

    /// A directory cannot be locked.
    pub(super) fn lock_directory(&self, _: bool) -> io::Result<Option<Lock>> {
        Ok(None)
    }

    pub(super) fn file(&self, name: &str, access: Access, _: Option<u32>) -> io::Result<File> {
        let path = self.0.join(name);
        patiently(|| match access {
            Access::Read => File::open(&path),
            Access::Write => File::options().write(true).open(&path),
            Access::Create => File::create_new(&path),
        })
    }

    /// A new file takes its rights from its directory.
    pub(super) fn mode_of(&self, _: &str) -> Option<u32> {
        None
    }

    pub(super) fn set_mode(&self, _: &str, _: u32) -> io::Result<()> {
        Ok(())
    }

    pub(super) fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        patiently(|| fs::rename(self.0.join(from), self.0.join(to)))
    }

    pub(super) fn remove(&self, name: &str) -> io::Result<()> {
        patiently(|| fs::remove_file(self.0.join(name)))
    }

    pub(super) fn sync(&self) -> io::Result<()> {
        patiently(|| sync_directory(&self.0))
    }
}

pub(super) fn create_directory(path: &Path, _: Option<u32>) -> io::Result<()> {
    fs::create_dir_all(path)
}

pub(super) fn sync_file(file: &File) -> io::Result<()> {
    file.sync_data()
}

/// A sync needs the right to write.
pub(super) fn sync_for_reader(_: &File, path: &Path) -> io::Result<()> {
    File::options().write(true).open(path)?.sync_data()
}

/// Where a directory cannot be synced, nothing more can be done for its names.
pub(super) fn sync_directory(path: &Path) -> io::Result<()> {
    let directory =
        File::options().write(true).custom_flags(FILE_FLAG_BACKUP_SEMANTICS).open(path)?;
    let result = directory.sync_all();
    if is_one_of(&result, REFUSALS) { Ok(()) } else { result }
}

pub(super) fn read_at(file: &File, offset: u64, into: &mut [u8]) -> io::Result<usize> {
    patiently(|| file.seek_read(into, offset))
}

pub(super) fn write_at(mut file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
    patiently(|| {
        file.seek(SeekFrom::Start(offset))?;
        file.write_all(bytes)
    })
}

pub(super) fn set_len(file: &File, len: u64) -> io::Result<()> {
    patiently(|| file.set_len(len))
}

pub(super) fn metadata(file: &File) -> io::Result<Metadata> {
    file.metadata()
}

/// Stable Rust does not tell.
pub(super) fn has_other_names(_: &Metadata) -> bool {
    false
}

pub(super) fn room_of(file: &Metadata) -> u64 {
    file.len()
}

/// Has `file` take `len` bytes of the disk. A file has no holes here unless it is asked to.
pub(super) fn hold_room(file: &File, len: u64) -> io::Result<()> {
    set_len(file, len)
}
