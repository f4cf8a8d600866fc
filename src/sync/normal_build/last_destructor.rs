//! A destructor for a thread that first comes while it is exiting.
//!
//! The GNU C library runs Rust's thread-local destructors first, and then those of `pthread` keys. A
//! thread-local that is first used in one of the latter is never dropped. But a key that is set there gets
//! its turn, in the next of up to four rounds.

use std::ffi::c_void;
// Not from the shim: the key is no part of any model.
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{AcqRel, Acquire};

/// Has `destructor` called as this thread exits, in place of the one set before.
///
/// Set it only beside a thread-local whose destructor takes it back. That keeps a plug-in from being
/// unloaded while the C library still has a call to make into it.
pub(crate) fn set_last_destructor(destructor: Option<fn()>) {
    let value = destructor.map_or(std::ptr::null(), |destructor| destructor as *const c_void);
    if let Some(key) = key() {
        // SAFETY: the key is live. If there is no memory for the value, the thread goes without.
        unsafe { libc::pthread_setspecific(key, value) };
    }
}

/// Makes the key on first use, without a lock. `None` if the process has run out of keys.
fn key() -> Option<libc::pthread_key_t> {
    /// One more than the key, or zero. The CAS releases its creation, which the loads acquire.
    static KEY: AtomicUsize = AtomicUsize::new(0);

    unsafe extern "C" fn call(destructor: *mut c_void) {
        // SAFETY: the C library passes only values that are not null, and those were `fn()`s.
        unsafe { std::mem::transmute::<*mut c_void, fn()>(destructor)() }
    }

    if KEY.load(Acquire) == 0 {
        let mut new = 0;
        // SAFETY: `new` is writable, and is deleted only if it was made and no other thread has seen it.
        unsafe {
            if libc::pthread_key_create(&mut new, Some(call)) == 0
                && KEY.compare_exchange(0, new as usize + 1, AcqRel, Acquire).is_err()
            {
                libc::pthread_key_delete(new);
            }
        }
    }
    KEY.load(Acquire).checked_sub(1).map(|key| key as libc::pthread_key_t)
}
