//! A mutex on Linux's priority-inheriting futex, which `futex(2)` describes.
//!
//! The word is zero or the owner's thread id, and the kernel adds a bit when there are waiters. Only
//! then does either side need a system call. `std`'s atomics are used, since the kernel shares the word.
//!
//! A fork gives the forking thread a new id, which is the child's process id. A word from before the fork
//! still has the old one, so it is rewritten before the child lets the kernel see it.

use lock_api::GuardNoSend;
use std::cell::Cell;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::{io, process, ptr};

/// A mutex whose holder runs at the priority of its most urgent waiter, so that a thread of middling
/// priority cannot keep them both from running. Linux only.
///
/// **Progress:** yes. **Bounded waiting:** for the most urgent waiter; it can starve the others.
/// **FIFO:** among real-time waiters of equal priority. It parks at once.
///
/// **Panics:** if a thread locks it twice, if the kernel finds a deadlock, or if its holder has exited
/// without releasing it (unless a new thread has that id, and then it waits). On a kernel built without
/// these futexes, the first wait panics.
///
/// In the child of a fork, the forking thread's guards work as before. What other threads held stays
/// locked, and counts as the forking thread's.
///
/// ```
/// let mutex = latchless::blocking::PiMutex::new(1);
/// let guard = mutex.lock();
/// assert!(*guard == 1 && mutex.try_lock().is_none());
/// ```
pub type PiMutex<T> = lock_api::Mutex<RawPiMutex, T>;

/// The lock inside a [`PiMutex`].
#[derive(Debug, Default)]
pub struct RawPiMutex {
    word: AtomicU32,
    /// The id of the process in which it was locked, or zero. When an owner exits, the kernel passes the
    /// futex on, though a leaked guard's reference may live on. This stays set then. Its `Release` and
    /// `Acquire` also order a hand-over that goes through the kernel.
    held_in: AtomicU32,
}

impl RawPiMutex {
    #[cold]
    #[track_caller]
    fn lock_in_kernel(&self) {
        let (word, process) = (self.word.load(Relaxed), checked_ids().process);
        // An owner that is no thread of this process has either exited here, or locked it before a fork.
        if FIRST_PROCESS.load(Relaxed) != process
            && is_gone(word & OWNER_BITS, process)
            && self.held_in.load(Relaxed) != process
        {
            self.rename_owner(word, process);
        }
        while let Err(error) = self.futex(libc::FUTEX_LOCK_PI) {
            match error.raw_os_error() {
                Some(libc::EINTR | libc::EAGAIN) => {}
                Some(libc::EDEADLK) => panic!("locking this `PiMutex` would deadlock"),
                // The second comes while the kernel is passing a dead holder's futex on.
                Some(libc::ESRCH | libc::EINVAL) => panic!("{ABANDONED}"),
                _ => panic!("cannot lock a `PiMutex`: {error}"),
            }
        }
    }

    /// Gives `word` the id that its owner has since a fork, unless another thread has done so.
    fn rename_owner(&self, word: u32, owner: u32) {
        if word & OWNER_BITS != owner {
            // This drops the bit for waiters, who are all in the parent.
            let _ = self.word.compare_exchange(word, owner, Relaxed, Relaxed);
        }
    }

    /// Follows getting the futex, and gives that up again if the lock has been abandoned.
    #[inline]
    fn claim(&self) -> Option<GuardNoSend> {
        if self.held_in.load(Acquire) != 0 {
            self.release_futex();
            return None;
        }
        self.held_in.store(ids().process, Relaxed);
        Some(GuardNoSend::new())
    }

    #[inline]
    fn release_futex(&self) {
        // Release: pairs with `try_take_futex`.
        if self.word.compare_exchange(ids().thread, 0, Release, Relaxed).is_err() {
            self.release_in_kernel();
        }
    }

    #[cold]
    fn release_in_kernel(&self) {
        self.rename_owner(self.word.load(Relaxed), checked_ids().thread);
        if let Err(error) = self.futex(libc::FUTEX_UNLOCK_PI) {
            // `lock_api` does not allow a panic that leaves the lock held.
            eprintln!("cannot unlock a `PiMutex`: {error}");
            process::abort();
        }
    }

    #[inline]
    fn try_take_futex(&self) -> bool {
        self.word.compare_exchange(0, ids().thread, Acquire, Relaxed).is_ok()
    }

    fn futex(&self, operation: libc::c_int) -> io::Result<()> {
        let (operation, no_timeout) =
            (operation | libc::FUTEX_PRIVATE_FLAG, ptr::null::<libc::timespec>());
        // SAFETY: the word is live and aligned, and the kernel changes it only atomically.
        let result =
            unsafe { libc::syscall(libc::SYS_futex, self.word.as_ptr(), operation, 0, no_timeout) };
        if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
    }
}

/// `FUTEX_TID_MASK`.
const OWNER_BITS: u32 = 0x3FFF_FFFF;
const ABANDONED: &str = "the holder of this `PiMutex` exited without releasing it";

// SAFETY: a holder owns the futex, and has found `held_in` zero.
unsafe impl lock_api::RawMutex for RawPiMutex {
    const INIT: Self = Self { word: AtomicU32::new(0), held_in: AtomicU32::new(0) };
    type Guard = GuardNoSend;

    #[inline]
    #[track_caller]
    fn lock(&self) -> GuardNoSend {
        if !self.try_take_futex() {
            self.lock_in_kernel();
        }
        self.claim().expect(ABANDONED)
    }

    #[inline]
    fn try_lock(&self) -> Option<GuardNoSend> {
        self.try_take_futex().then(|| self.claim())?
    }

    #[inline]
    unsafe fn unlock(&self, _: GuardNoSend) {
        self.held_in.store(0, Release);
        self.release_futex();
    }

    fn is_locked(&self) -> bool {
        // Relaxed: only a hint.
        self.word.load(Relaxed) != 0 || self.held_in.load(Relaxed) != 0
    }
}

/// Whether `thread` is an id, but not that of a thread in `process`.
fn is_gone(thread: u32, process: u32) -> bool {
    // SAFETY: signal zero is never sent.
    let result = unsafe { libc::syscall(libc::SYS_tgkill, process, thread, 0) };
    result != 0 && io::Error::last_os_error().raw_os_error() == Some(libc::ESRCH)
}

#[derive(Clone, Copy)]
struct Ids {
    thread: u32,
    process: u32,
}

/// The process that first used a `PiMutex`: any other is its descendant. It orders nothing. A `Once` would not
/// do, since a child could inherit one that is half-way through.
static FIRST_PROCESS: AtomicU32 = AtomicU32::new(0);

thread_local!(static IDS: Cell<Option<Ids>> = const { Cell::new(None) });

#[inline]
fn ids() -> Ids {
    IDS.get().unwrap_or_else(checked_ids)
}

/// Asks the kernel. The user's own fork handlers can run before ours, so `ids` may still be the parent's.
#[cold]
fn checked_ids() -> Ids {
    extern "C" fn forget_after_fork() {
        IDS.set(None);
    }
    if FIRST_PROCESS.load(Relaxed) == 0 {
        // SAFETY: the handler only writes a thread-local, so it does no harm to register it twice either.
        unsafe { libc::pthread_atfork(None, None, Some(forget_after_fork)) };
        FIRST_PROCESS.store(process::id(), Relaxed);
    }
    // SAFETY: `gettid` takes no argument.
    let thread = unsafe { libc::syscall(libc::SYS_gettid) } as u32;
    let known = IDS.get().filter(|ids| ids.thread == thread);
    let ids = known.unwrap_or_else(|| Ids { thread, process: process::id() });
    IDS.set(Some(ids));
    ids
}
