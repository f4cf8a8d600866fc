//! A mutex on Linux's priority-inheriting futex, which `futex(2)` describes.
//!
//! The word is zero or the owner's thread id, and the kernel adds a bit when there are waiters. Only
//! then does either side need a system call. `std`'s atomics are used, since the kernel shares the word.

use lock_api::GuardNoSend;
use std::cell::Cell;
use std::sync::Once;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::{io, ptr};

/// A mutex whose holder runs at the priority of its most urgent waiter, so that a thread of middling
/// priority cannot keep them both from running. Linux only.
///
/// **Progress:** yes. **Bounded waiting:** for the most urgent waiter; it can starve the others.
/// **FIFO:** among real-time waiters of equal priority. It parks at once.
///
/// **Panics:** if a thread locks it twice, if the kernel finds a deadlock, or if its holder has exited
/// without releasing it (unless a new thread has that id, and then it waits). On a kernel built without
/// these futexes, the first wait panics. In the child of a fork, dropping a guard from before the fork
/// panics, and the mutex stays locked.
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
    /// When an owner exits, the kernel passes the futex on, though a leaked guard's reference may
    /// live on. This flag stays up then. Its `Release` and `Acquire` also order a hand-over that goes
    /// through the kernel.
    is_held: AtomicBool,
}

impl RawPiMutex {
    #[cold]
    #[track_caller]
    fn lock_in_kernel(&self) {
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

    /// Follows getting the futex, and gives that up again if the lock has been abandoned.
    #[inline]
    fn claim(&self) -> Option<GuardNoSend> {
        if self.is_held.load(Acquire) {
            self.release_futex();
            return None;
        }
        self.is_held.store(true, Relaxed);
        Some(GuardNoSend::new())
    }

    #[inline]
    fn release_futex(&self) {
        // Release: pairs with `try_take_futex`.
        if self.word.compare_exchange(thread_id(), 0, Release, Relaxed).is_err() {
            self.futex(libc::FUTEX_UNLOCK_PI).expect(
                "a `PiMutex` that was locked before a fork cannot be released in the child",
            );
        }
    }

    #[inline]
    fn try_take_futex(&self) -> bool {
        self.word.compare_exchange(0, thread_id(), Acquire, Relaxed).is_ok()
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

const ABANDONED: &str = "the holder of this `PiMutex` exited without releasing it";

// SAFETY: a holder owns the futex, and has found `is_held` down.
unsafe impl lock_api::RawMutex for RawPiMutex {
    const INIT: Self = Self { word: AtomicU32::new(0), is_held: AtomicBool::new(false) };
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
        self.is_held.store(false, Release);
        self.release_futex();
    }

    fn is_locked(&self) -> bool {
        // Relaxed: only a hint.
        self.word.load(Relaxed) != 0 || self.is_held.load(Relaxed)
    }
}

thread_local!(static THREAD_ID: Cell<u32> = const { Cell::new(0) });

#[inline]
fn thread_id() -> u32 {
    #[cold]
    fn ask() -> u32 {
        extern "C" fn forget_after_fork() {
            THREAD_ID.set(0);
        }
        static WATCH_FORKS: Once = Once::new();
        // SAFETY: the handler only writes a thread-local, and `gettid` takes no argument.
        unsafe {
            WATCH_FORKS.call_once(|| _ = libc::pthread_atfork(None, None, Some(forget_after_fork)));
            THREAD_ID.set(libc::syscall(libc::SYS_gettid) as u32);
        }
        THREAD_ID.get()
    }
    Some(THREAD_ID.get()).filter(|&id| id != 0).unwrap_or_else(ask)
}
