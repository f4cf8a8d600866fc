//! File locks that a `fork` does not pass on, and the means to tell a child from its parent.
//!
//! A child has a copy of each open store, but not its threads. If both wrote, each would overwrite the other's
//! records. And a lock belongs to all copies of its descriptor, so a child would keep the store locked after its
//! parent's death. Therefore the locks' descriptors are kept in one table, and a handler in the child closes them.

use crate::engine::lock;
use latchless::sync::Ordering::Relaxed;
use latchless::sync::{AtomicU64, Mutex, MutexGuard, global};
use std::cell::Cell;
use std::fs::File;
use std::io;
use std::mem::ManuallyDrop;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Once;

global! {
    /// How many forks lie between the first process and this one. Relaxed: it changes while there is one thread.
    fn generation() -> &AtomicU64 = AtomicU64::new(0);
}

global! {
    fn locked_files() -> &Mutex<Vec<File>> = Mutex::new(Vec::new());
}

type Table = MutexGuard<'static, Vec<File>>;

thread_local! {
    /// The table, while this thread forks. It has no destructor, so that an exiting thread can fork too.
    static HELD: Cell<Option<ManuallyDrop<Table>>> = const { Cell::new(None) };
}

extern "C" fn before_fork() {
    HELD.set(Some(ManuallyDrop::new(lock(locked_files()))));
}

extern "C" fn in_parent() {
    drop(HELD.take().map(ManuallyDrop::into_inner));
}

extern "C" fn in_child() {
    generation().fetch_add(1, Relaxed);
    if let Some(mut table) = HELD.take().map(ManuallyDrop::into_inner) {
        // It only closes them. Unlocking would take the locks from the parent.
        table.clear();
    }
}

/// The process that has opened a store. Its id would take a system call in each commit.
#[derive(Clone, Copy)]
pub(crate) struct Process(u64);

impl Process {
    pub(crate) fn current() -> Self {
        static HANDLERS: Once = Once::new();
        HANDLERS.call_once(|| {
            // SAFETY: the handlers do not unwind. The child's only closes files and unlocks a mutex that its thread
            // holds.
            let error =
                unsafe { libc::pthread_atfork(Some(before_fork), Some(in_parent), Some(in_child)) };
            assert!(error == 0, "there is no memory for a fork handler");
        });
        Self(generation().load(Relaxed))
    }

    #[inline]
    pub(crate) fn is_current(self) -> bool {
        self.0 == generation().load(Relaxed)
    }
}

/// A lock on a file or a directory, until it is dropped.
pub(in crate::durable::disk) struct Lock {
    descriptor: RawFd,
    process: Process,
}

impl Lock {
    /// Locks what `open` opens. The error is `WouldBlock` if another lock is in the way.
    pub(in crate::durable::disk) fn take(
        open: impl FnOnce() -> io::Result<File>,
        is_exclusive: bool,
    ) -> io::Result<Self> {
        let process = Process::current();
        // From before the opening, so that no child gets a descriptor that is not in the table.
        let mut table = lock(locked_files());
        let file = open()?;
        flock::take(&file, is_exclusive)?;
        let descriptor = file.as_raw_fd();
        table.push(file);
        Ok(Self { descriptor, process })
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        if self.process.is_current() {
            for file in lock(locked_files()).extract_if(.., |it| it.as_raw_fd() == self.descriptor)
            {
                // Closing is not enough: `posix_spawn` runs no handlers, and its child shares the lock for a moment.
                _ = flock::release(&file);
            }
        }
    }
}

/// Not by `std`, which has no file locks on Android.
#[cfg(not(target_os = "solaris"))]
mod flock {
    use rustix::fs::FlockOperation::{NonBlockingLockExclusive, NonBlockingLockShared, Unlock};
    use std::{fs::File, io};

    pub(super) fn take(file: &File, is_exclusive: bool) -> io::Result<()> {
        let operation = if is_exclusive { NonBlockingLockExclusive } else { NonBlockingLockShared };
        Ok(rustix::io::retry_on_intr(|| rustix::fs::flock(file, operation))?)
    }

    pub(super) fn release(file: &File) -> io::Result<()> {
        Ok(rustix::fs::flock(file, Unlock)?)
    }
}

/// Solaris has no `flock`, and its other locks do not keep one process from opening a store twice.
#[cfg(target_os = "solaris")]
mod flock {
    use std::{fs::File, io};

    pub(super) fn take(_: &File, _: bool) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub(super) fn release(_: &File) -> io::Result<()> {
        Ok(())
    }
}
