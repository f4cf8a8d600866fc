//! The first thread of each copy of the crate has slot 0, and each copy has its own collectors.

#![cfg(unix)]

use latchless::atomic::is_lock_free;
use latchless_plugin_tests::{Shared, pass_through, refusals};
use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::ffi::{CStr, CString, c_void};
use std::mem::transmute;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

type PassThrough = extern "C" fn(&Shared, u64) -> u64;
type Refusals = extern "C" fn(&Shared) -> usize;

/// The shared library, which cargo builds beside this program.
fn plugin_path() -> PathBuf {
    let file = format!("{DLL_PREFIX}latchless_plugin_tests{DLL_SUFFIX}");
    std::env::current_exe().unwrap().with_file_name(file)
}

/// Returns the library, and one of its functions.
fn load(path: &Path, name: &CStr) -> (*mut c_void, *mut c_void) {
    let path = CString::new(path.as_os_str().as_bytes()).unwrap();
    // SAFETY: both strings are terminated, and the library is this package's own.
    let (library, function) = unsafe {
        let library = libc::dlopen(path.as_ptr(), libc::RTLD_NOW | libc::RTLD_LOCAL);
        assert!(!library.is_null(), "cannot load {path:?}");
        (library, libc::dlsym(library, name.as_ptr()))
    };
    assert!(!function.is_null());
    (library, function)
}

fn from_plugin(name: &CStr) -> *mut c_void {
    load(&plugin_path(), name).1
}

/// Each round has a copy of the file, since the other tests keep the original loaded.
#[test]
fn a_background_thread_is_never_unloaded() {
    for round in 0..20 {
        let copy = Path::new(env!("CARGO_TARGET_TMPDIR"))
            .join(format!("plugin-{}-{round}", std::process::id()));
        std::fs::copy(plugin_path(), &copy).unwrap();
        let (library, function) = load(&copy, c"leave_a_late_value");
        let mut found = std::mem::MaybeUninit::uninit();
        // SAFETY: that is the function's type, and it has joined the threads that it has started itself.
        let is_loaded = unsafe {
            // On a thread that ends, since a thread-local's destructor would keep the library loaded too.
            let function = transmute::<*mut c_void, extern "C" fn()>(function);
            std::thread::spawn(move || function()).join().unwrap();
            libc::dlclose(library);
            libc::dladdr(function as *const _, found.as_mut_ptr()) != 0
        };
        std::fs::remove_file(copy).unwrap();
        assert!(is_loaded);
    }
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
