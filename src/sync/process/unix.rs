//! The system's part of `process`, on Unix.

type Handler = extern "C" fn();

/// Has `handler` called when the process exits, while its other threads still run.
pub fn at_exit(handler: Handler) {
    // SAFETY: the C library runs a plug-in's handlers before it unloads that.
    unsafe { libc::atexit(handler) };
}

pub(super) fn at_fork(before: Handler, in_parent: Handler, in_child: Handler) {
    // SAFETY: the C library forgets a plug-in's handlers as it unloads that, or else never unloads one.
    unsafe { libc::pthread_atfork(Some(before), Some(in_parent), Some(in_child)) };
}

/// Opens this code's own library once more, and never closes it. For a program, there is no such library.
pub(super) fn keep_library_loaded() {
    // SAFETY: zeros are a valid `Dl_info`, and `dladdr` fills it with terminated strings. Nothing new is loaded.
    unsafe {
        let mut found: libc::Dl_info = std::mem::zeroed();
        if libc::dladdr(keep_library_loaded as *const _, &mut found) != 0
            && libc::dlopen(found.dli_fname, libc::RTLD_LAZY | RTLD_NOLOAD).is_null()
        {
            libc::dlerror();
        }
    }
}

#[cfg(any(
    target_os = "linux",
    target_os = "android",
    target_os = "freebsd",
    target_vendor = "apple"
))]
use libc::RTLD_NOLOAD;
#[cfg(not(any(
    target_os = "linux",
    target_os = "android",
    target_os = "freebsd",
    target_vendor = "apple"
)))]
const RTLD_NOLOAD: std::ffi::c_int = 0;

/// Whether this thread is inside a call of `exit`, which runs its thread-locals' destructors on top of frames that
/// will never return. Nothing announces that, so it looks for the call on the stack, which is slow.
#[cfg(all(any(target_env = "gnu", target_vendor = "apple"), target_pointer_width = "64"))]
pub fn is_exiting() -> bool {
    use std::ffi::{c_int, c_void};

    // From the Itanium C++ ABI's unwinder, which `std` links.
    unsafe extern "C" {
        fn _Unwind_Backtrace(
            visit: extern "C" fn(*mut c_void, &mut bool) -> c_int,
            found: &mut bool,
        ) -> c_int;
        fn _Unwind_GetRegionStart(frame: *mut c_void) -> *const ();
    }

    extern "C" fn visit(frame: *mut c_void, found: &mut bool) -> c_int {
        // SAFETY: the unwinder has passed the frame.
        let function = unsafe { _Unwind_GetRegionStart(frame) };
        *found |= [libc::exit as *const (), std::process::exit as *const ()].contains(&function);
        0
    }

    let mut found = false;
    // SAFETY: it only passes the flag on to `visit`.
    unsafe { _Unwind_Backtrace(visit, &mut found) };
    found
}

/// It cannot tell here.
#[cfg(not(all(any(target_env = "gnu", target_vendor = "apple"), target_pointer_width = "64")))]
pub fn is_exiting() -> bool {
    false
}
