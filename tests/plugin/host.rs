//! The first thread of each copy of the crate has slot 0, and each copy has its own collectors.

#![cfg(unix)]

use latchless::atomic::is_lock_free;
use latchless_plugin_tests::{Shared, pass_through, refusals};
use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::ffi::{CStr, CString, c_void};
use std::mem::transmute;
use std::os::unix::ffi::OsStrExt;

type PassThrough = extern "C" fn(&Shared, u64) -> u64;
type Refusals = extern "C" fn(&Shared) -> usize;

/// A function of the shared library, which cargo builds beside this program.
fn from_plugin(name: &CStr) -> *mut c_void {
    let file = format!("{DLL_PREFIX}latchless_plugin_tests{DLL_SUFFIX}");
    let path = std::env::current_exe().unwrap().with_file_name(file);
    let path = CString::new(path.as_os_str().as_bytes()).unwrap();
    // SAFETY: both strings are terminated, and the library is this package's own.
    let function = unsafe {
        let library = libc::dlopen(path.as_ptr(), libc::RTLD_NOW | libc::RTLD_LOCAL);
        assert!(!library.is_null(), "cannot load {path:?}");
        libc::dlsym(library, name.as_ptr())
    };
    assert!(!function.is_null());
    function
}

#[test]
fn what_needs_no_collector_is_exact() {
    const EACH: u64 = 200_000;
    if !is_lock_free() {
        return;
    }
    // SAFETY: it is the same function, from the same compiler.
    let loaded = unsafe { transmute::<*mut c_void, PassThrough>(from_plugin(c"pass_through")) };
    let shared = &Shared::default();
    let sum: u64 = std::thread::scope(|s| {
        let run =
            |copy: PassThrough| s.spawn(move || (1..=EACH).map(|n| copy(shared, n)).sum::<u64>());
        [pass_through, loaded].map(run).map(|thread| thread.join().unwrap()).iter().sum()
    });
    assert_eq!((sum, shared.counter.get()), (7 * EACH * (EACH + 1), 2 * EACH));
}

/// `.ci/no-cas2` runs this on a processor that lacks the instruction.
#[test]
fn what_needs_a_collector_or_a_lock_refuses_another_copy() {
    // SAFETY: it is the same function, from the same compiler.
    let loaded = unsafe { transmute::<*mut c_void, Refusals>(from_plugin(c"refusals")) };
    let shared = Shared::default();
    assert_eq!((refusals(&shared), loaded(&shared)), (0, if is_lock_free() { 4 } else { 8 }));
}
