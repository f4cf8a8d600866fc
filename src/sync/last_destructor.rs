//! A destructor for a thread that first comes while it is exiting.
//!
//! The GNU C library runs Rust's thread-local destructors first, and then those of `pthread` keys. A
//! thread-local that is first used in one of the latter is never dropped. But a key that is set there gets
//! its turn, in the next of up to four rounds.
//!
//! A process has only about a thousand keys, so the key lives only while some thread has it set.
//! Otherwise each load of a plug-in would use one up.

use std::ffi::c_void;
// Not from the shim: the key is no part of any model.
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{AcqRel, Acquire};

/// The key that the threads share for one kind of destructor.
///
/// It holds how many threads use the key, above the key. Each change is `AcqRel`, and pairs with the others: the
/// key is made before any use, and deleted after the last.
#[derive(Default)]
pub struct SharedKey(AtomicU64);

impl SharedKey {
    pub const fn new() -> Self {
        Self(AtomicU64::new(0))
    }
}

const ONE_USER: u64 = 1 << 32;

/// A call that is made as this thread exits, unless this is dropped first. A thread may have one for each key.
///
/// Keep it in a thread-local, whose own destructor keeps a plug-in from being unloaded meanwhile.
pub struct LastDestructor(libc::pthread_key_t, &'static SharedKey);

impl LastDestructor {
    /// Returns `None` if the process has run out of keys.
    pub fn set(shared: &'static SharedKey, destructor: fn()) -> Option<Self> {
        let this = Self::share_key(shared)?;
        // SAFETY: the key is live. If there is no memory for the value, the thread goes without.
        unsafe { libc::pthread_setspecific(this.0, destructor as *const c_void) };
        Some(this)
    }

    fn share_key(shared: &'static SharedKey) -> Option<Self> {
        unsafe extern "C" fn call(destructor: *mut c_void) {
            // SAFETY: the C library passes only values that are not null, and those were `fn()`s.
            unsafe { std::mem::transmute::<*mut c_void, fn()>(destructor)() }
        }

        loop {
            let join = |state| (state >= ONE_USER).then_some(state + ONE_USER);
            let unused = match shared.0.fetch_update(AcqRel, Acquire, join) {
                Ok(state) => return Some(Self(state as libc::pthread_key_t, shared)),
                Err(unused) => unused,
            };
            let mut key = 0;
            // SAFETY: `key` is writable, and is deleted only if no other thread has seen it.
            unsafe {
                if libc::pthread_key_create(&mut key, Some(call)) != 0 {
                    return None;
                }
                if shared
                    .0
                    .compare_exchange(unused, ONE_USER | u64::from(key), AcqRel, Acquire)
                    .is_ok()
                {
                    return Some(Self(key, shared));
                }
                libc::pthread_key_delete(key);
            }
        }
    }
}

impl Drop for LastDestructor {
    fn drop(&mut self) {
        // SAFETY: the key is live while this thread counts as a user, and nobody joins after the last.
        unsafe {
            libc::pthread_setspecific(self.0, std::ptr::null());
            if self.1.0.fetch_sub(ONE_USER, AcqRel) < 2 * ONE_USER {
                libc::pthread_key_delete(self.0);
            }
        }
    }
}
