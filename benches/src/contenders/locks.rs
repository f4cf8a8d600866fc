//! Semaphores and mutexes, each as a lock around some data.

use latchless::blocking::{BinarySemaphore, Monitor, Semaphore};
use latchless::elision::{self, Path, Policy, Stats};
use latchless::lock_api;
use std::cell::UnsafeCell;

/// Data that one thread at a time may use.
pub(crate) trait Lock: Default + Sync {
    type Data;

    fn with<R>(&self, f: impl FnOnce(&mut Self::Data) -> R) -> R;

    /// For a lock that can be elided, the path that has run in this process.
    fn path() -> Option<String> {
        None
    }
}

/// Implements `Lock` for a type from the expression that locks it.
macro_rules! locks {
    ($([$($params:tt)*] $ty:ty: |$this:ident| $guard:expr $(, path: $path:expr)?;)*) => {$(
        impl<T: Default + Send, $($params)*> Lock for $ty {
            type Data = T;

            #[inline]
            fn with<O>(&self, f: impl FnOnce(&mut T) -> O) -> O {
                let $this = self;
                f(&mut $guard)
            }

            $(fn path() -> Option<String> {
                Some($path)
            })?
        }
    )*};
}

locks! {
    [] std::sync::Mutex<T>: |it| it.lock().unwrap();
    [R: lock_api::RawMutex + Sync] lock_api::Mutex<R, T>: |it| it.lock();
    [] spin::mutex::SpinMutex<T>: |it| it.lock();
    [] Monitor<T>: |it| it.enter();
    [] Elided<T>: |it| it.0.lock(), path: elided_path();
    [] Hle<T>: |it| it.0.lock(), path: if elision::has_hle() { "HLE" } else { "spin lock: no HLE" }.into();
}

#[derive(Default)]
pub(crate) struct Hle<T>(elision::HleMutex<T>);

/// An elided mutex that keeps statistics wherever there may be a transaction to count.
pub(crate) struct Elided<T>(elision::Mutex<T>);

static STATS: Stats = Stats::new();

impl<T: Default> Default for Elided<T> {
    fn default() -> Self {
        static COUNTED: Policy = Policy::new().stats(&STATS);
        Self(match elision::path() {
            Path::Rtm => {
                elision::Mutex::from_raw(elision::RawMutex::with_policy(&COUNTED), T::default())
            }
            _ => Default::default(),
        })
    }
}

fn elided_path() -> String {
    match elision::path() {
        Path::Rtm => format!(
            "RTM, {}% elided",
            100 * STATS.commits() / (STATS.commits() + STATS.fallbacks())
        ),
        fallback => fallback.to_string(),
    }
}

/// A semaphore with one permit.
///
/// # Safety
/// Calls of `f` on one value never overlap, and each happens before the next.
pub(crate) unsafe trait Exclusion: Default + Sync {
    fn exclusively<R>(&self, f: impl FnOnce() -> R) -> R;
}

/// Data guarded by a semaphore.
#[derive(Default)]
#[repr(C)]
pub(crate) struct Guarded<S, T> {
    semaphore: S,
    data: UnsafeCell<T>,
}

// SAFETY: the semaphore gives the data to one thread at a time.
unsafe impl<S: Exclusion, T: Send> Sync for Guarded<S, T> {}

impl<S: Exclusion, T: Default + Send> Lock for Guarded<S, T> {
    type Data = T;

    #[inline]
    fn with<R>(&self, f: impl FnOnce(&mut T) -> R) -> R {
        // SAFETY: by `Exclusion`, this is the only reference.
        self.semaphore.exclusively(|| f(unsafe { &mut *self.data.get() }))
    }
}

/// Our semaphore, in either mode.
pub(crate) struct Ours<const FAIR: bool>(Semaphore);

impl<const FAIR: bool> Default for Ours<FAIR> {
    fn default() -> Self {
        Self(if FAIR { Semaphore::fair(1) } else { Semaphore::new(1) })
    }
}

// SAFETY: there is one permit, held throughout `f`, and nothing else releases one.
unsafe impl<const FAIR: bool> Exclusion for Ours<FAIR> {
    #[inline]
    fn exclusively<R>(&self, f: impl FnOnce() -> R) -> R {
        let _permit = self.0.acquire();
        f()
    }
}

pub(crate) struct Binary(BinarySemaphore);

impl Default for Binary {
    fn default() -> Self {
        Self(BinarySemaphore::new(true))
    }
}

// SAFETY: as for `Ours`.
unsafe impl Exclusion for Binary {
    #[inline]
    fn exclusively<R>(&self, f: impl FnOnce() -> R) -> R {
        let _permit = self.0.acquire();
        f()
    }
}

#[cfg(target_os = "linux")]
pub(crate) use posix::Posix;

/// macOS has no unnamed semaphores, and Windows no POSIX ones.
#[cfg(target_os = "linux")]
mod posix {
    use std::cell::UnsafeCell;

    /// A `sem_t` beside its data, like every other lock here.
    #[repr(C)]
    pub(crate) struct Posix(UnsafeCell<libc::sem_t>);

    // SAFETY: POSIX semaphores are made to be shared between threads.
    unsafe impl Sync for Posix {}

    impl Default for Posix {
        fn default() -> Self {
            // SAFETY: `sem_t` is plain bytes. In glibc and musl an idle one is only integers and
            // owns nothing, so it may move after this and needs no `sem_destroy`.
            unsafe {
                let mut semaphore = std::mem::zeroed();
                assert_eq!(libc::sem_init(&mut semaphore, 0, 1), 0, "sem_init failed");
                Self(UnsafeCell::new(semaphore))
            }
        }
    }

    // SAFETY: the count starts at one, and each post follows a successful wait.
    unsafe impl super::Exclusion for Posix {
        #[inline]
        fn exclusively<R>(&self, f: impl FnOnce() -> R) -> R {
            // SAFETY: the semaphore is initialised. The wait fails only when a signal interrupts it.
            while unsafe { libc::sem_wait(self.0.get()) } != 0 {}
            // No guard for a panic, which ends the run's process.
            let result = f();
            // SAFETY: the semaphore is initialised.
            unsafe { libc::sem_post(self.0.get()) };
            result
        }
    }
}
