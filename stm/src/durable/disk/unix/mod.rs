//! A directory by its descriptor. The store stays in it even if its path comes to mean another one.

mod lock;

use super::{Access, MANIFEST};
use rustix::fs::{AtFlags, Mode, OFlags};
use rustix::io::{Errno, retry_on_intr};
use std::fs::{DirBuilder, File, Metadata};
use std::io::{self, ErrorKind};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt};
use std::path::Path;

pub(super) use lock::Lock;
pub(crate) use lock::Process;

pub(super) struct Handle(File);

impl Handle {
    pub(super) fn open(path: &Path) -> io::Result<Self> {
        past_standard_streams(File::open(path)?.into()).map(Self)
    }

    /// Gives `None` where a directory cannot be locked. A release that locks nothing else cannot run there.
    pub(super) fn lock_directory(&self, is_exclusive: bool) -> io::Result<Option<Lock>> {
        // Opened anew, since a copy of the descriptor would keep the lock alive in a child.
        match Lock::take(|| self.file(".", Access::Read, None), is_exclusive) {
            Err(error) if is_refusal(&error) || error.raw_os_error() == Some(libc::ENOLCK) => {
                Ok(None)
            }
            lock => lock.map(Some),
        }
    }

    pub(super) fn file(
        &self,
        name: &str,
        access: Access,
        first_mode: Option<u32>,
    ) -> io::Result<File> {
        let open = |flags: OFlags, mode| {
            let open = || rustix::fs::openat(&self.0, name, flags | OFlags::CLOEXEC, mode);
            past_standard_streams(retry_on_intr(open)?)
        };
        match access {
            Access::Read => return open(OFlags::RDONLY, Mode::empty()),
            Access::Write => return open(OFlags::WRONLY, Mode::empty()),
            Access::Create => {}
        }
        let manifest = rustix::fs::statat(&self.0, MANIFEST, AtFlags::empty()).ok();
        let mode = manifest.map(|it| permissions(&it)).or(first_mode).map(to_mode);
        let file =
            open(OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL, mode.unwrap_or(to_mode(0o666)))?;
        // The umask has narrowed it. If this fails, as on FAT, it is still no wider than it should be.
        _ = mode.map(|mode| rustix::fs::fchmod(&file, mode));
        // Or a service could not open its store again after root has. Anyone else can pass on only the group.
        if let Some(manifest) = manifest {
            let give = |owner| std::os::unix::fs::fchown(&file, owner, Some(manifest.st_gid));
            _ = give(Some(manifest.st_uid)).or_else(|_| give(None));
        }
        Ok(file)
    }

    pub(super) fn mode_of(&self, name: &str) -> Option<u32> {
        rustix::fs::statat(&self.0, name, AtFlags::empty()).ok().map(|it| permissions(&it))
    }

    pub(super) fn set_mode(&self, name: &str, mode: u32) -> io::Result<()> {
        // Only a file's owner may set its mode, even to what that is already.
        if self.mode_of(name) == Some(mode) {
            return Ok(());
        }
        Ok(rustix::fs::chmodat(&self.0, name, to_mode(mode), AtFlags::empty())?)
    }

    pub(super) fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        Ok(retry_on_intr(|| rustix::fs::renameat(&self.0, from, &self.0, to))?)
    }

    pub(super) fn remove(&self, name: &str) -> io::Result<()> {
        Ok(retry_on_intr(|| rustix::fs::unlinkat(&self.0, name, AtFlags::empty()))?)
    }

    pub(super) fn sync(&self) -> io::Result<()> {
        sync_names(&self.0)
    }
}

#[allow(clippy::useless_conversion, reason = "a mode has 16 bits on some systems")]
fn permissions(file: &rustix::fs::Stat) -> u32 {
    u32::from(file.st_mode) & 0o777
}

fn to_mode(mode: u32) -> Mode {
    Mode::from_raw_mode(mode as _)
}

/// If a daemon has closed its standard output, a new file gets that number, and `println!` then writes to the file.
fn past_standard_streams(file: OwnedFd) -> io::Result<File> {
    Ok(if file.as_raw_fd() > 2 { file } else { rustix::io::fcntl_dupfd_cloexec(file, 3)? }.into())
}

/// Whether the file system has no such operation, as opposed to having tried it and failed.
fn is_refusal(error: &io::Error) -> bool {
    let refusals =
        [Errno::INVAL, Errno::NOTSUP, Errno::OPNOTSUPP, Errno::NOSYS, Errno::NOTTY, Errno::BADF];
    Errno::from_io_error(error).is_some_and(|it| refusals.contains(&it))
}

/// The store's own directory can be entered by those who can read its files.
pub(super) fn create_directory(path: &Path, mode: Option<u32>) -> io::Result<()> {
    path.parent().map_or(Ok(()), std::fs::create_dir_all)?;
    let mode = mode.map_or(0o777, |mode| 0o700 | mode | (mode & 0o044) >> 2);
    DirBuilder::new().recursive(true).mode(mode).create(path)
}

/// On macOS, `std` asks for `F_FULLFSYNC`, which empties the drive's own cache too. Many network file systems refuse
/// that, and have only the plain call.
fn or_plain_sync(file: &File, result: io::Result<()>) -> io::Result<()> {
    match result {
        Err(error) if is_refusal(&error) => Ok(retry_on_intr(|| rustix::fs::fsync(file))?),
        result => result,
    }
}

pub(super) fn sync_file(file: &File) -> io::Result<()> {
    or_plain_sync(file, file.sync_data()).map_err(|error| match is_refusal(&error) {
        true => io::Error::new(
            ErrorKind::Unsupported,
            format!("the file system cannot sync a file: {error}"),
        ),
        false => error,
    })
}

pub(super) fn sync_for_reader(file: &File, _: &Path) -> io::Result<()> {
    sync_file(file)
}

/// Where a directory cannot be synced, nothing more can be done for its names.
fn sync_names(directory: &File) -> io::Result<()> {
    match or_plain_sync(directory, directory.sync_all()) {
        Err(error) if is_refusal(&error) || error.kind() == ErrorKind::PermissionDenied => Ok(()),
        result => result,
    }
}

pub(super) fn sync_directory(path: &Path) -> io::Result<()> {
    sync_names(&File::open(path)?)
}

pub(super) fn read_at(file: &File, offset: u64, into: &mut [u8]) -> io::Result<usize> {
    file.read_at(into, offset)
}

pub(super) fn write_at(file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
    file.write_all_at(bytes, offset)
}

pub(super) fn set_len(file: &File, len: u64) -> io::Result<()> {
    file.set_len(len)
}

/// The file as it is now. A network file system would otherwise answer from its cache, with a length from before
/// another host has written, and that would look like damage.
pub(super) fn metadata(file: &File) -> io::Result<Metadata> {
    #[cfg(target_os = "linux")]
    {
        let flags = AtFlags::EMPTY_PATH | AtFlags::STATX_FORCE_SYNC;
        _ = rustix::fs::statx(file, "", flags, rustix::fs::StatxFlags::SIZE);
    }
    file.metadata()
}

pub(super) fn has_other_names(file: &Metadata) -> bool {
    file.nlink() > 1
}

pub(super) fn room_of(file: &Metadata) -> u64 {
    file.blocks() * 512
}

/// Has `file` take `len` bytes of the disk.
pub(super) fn hold_room(file: &File, len: u64) -> io::Result<()> {
    let found = file.metadata()?;
    let taken = room_of(&found).max(found.len());
    if taken > len {
        // A truncation frees what `allocate` has put beyond the end only if it makes the file shorter.
        file.set_len(taken)?;
        file.set_len(len)?;
    }
    #[cfg(any(target_os = "linux", target_os = "android"))]
    match allocate(file, len) {
        Err(error) if is_refusal(&error) => {}
        result => return result,
    }
    let zeros = vec![0; 64 << 10];
    (found.len()..len).step_by(zeros.len()).try_for_each(|offset| {
        file.write_all_at(&zeros[..(len - offset).min(zeros.len() as u64) as usize], offset)
    })
}

/// Takes room with no write, and beyond the file's end, so that a copy of the store does not grow by it.
#[cfg(any(target_os = "linux", target_os = "android"))]
fn allocate(file: &File, len: u64) -> io::Result<()> {
    /// With so much more free, no other program will fill the disk between two calls.
    const AMPLE: u64 = 256 << 20;

    let allocate = || {
        let beyond_the_end = rustix::fs::FallocateFlags::KEEP_SIZE;
        retry_on_intr(|| rustix::fs::fallocate(file, beyond_the_end, 0, len.max(1)))
    };
    allocate()?;
    // The only way to lose the length that shrinking has given it is to start anew.
    let is_ample =
        |disk: rustix::fs::StatVfs| disk.f_bavail.saturating_mul(disk.f_frsize) > len + AMPLE;
    if file.metadata()?.len() > 0 && rustix::fs::fstatvfs(file).is_ok_and(is_ample) {
        file.set_len(0)?;
        allocate()?;
    }
    Ok(())
}
