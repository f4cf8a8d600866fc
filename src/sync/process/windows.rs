//! The system's part of `process`, on Windows.

use std::ffi::{c_int, c_void};
use std::ptr;

type Handler = extern "C" fn();

unsafe extern "C" {
    safe fn atexit(handler: Handler) -> c_int;
}

#[link(name = "kernel32")]
unsafe extern "system" {
    fn GetModuleHandleExW(flags: u32, name: *const c_void, module: &mut *mut c_void) -> c_int;
}

#[link(name = "ntdll")]
unsafe extern "system" {
    safe fn RtlDllShutdownInProgress() -> u8;
}

/// The module that holds `address`, or else the program. It then stays loaded.
fn pin_module(address: *const c_void) -> *mut c_void {
    const PIN: u32 = 1;
    const FROM_ADDRESS: u32 = 4;
    let mut module = ptr::null_mut();
    // SAFETY: with that flag, the address is not read as a name.
    unsafe {
        GetModuleHandleExW(
            if address.is_null() { PIN } else { PIN | FROM_ADDRESS },
            address,
            &mut module,
        )
    };
    module
}

/// Has `handler` called when the process exits, while its other threads still run. A DLL has no such moment.
pub fn at_exit(handler: Handler) {
    if pin_module(handler as *const _) == pin_module(ptr::null()) {
        atexit(handler);
    }
}

pub(super) fn at_fork(_: Handler, _: Handler, _: Handler) {}

pub(super) fn keep_library_loaded() {
    pin_module(keep_library_loaded as *const _);
}

/// Whether this thread is inside a call of `exit`, which runs its thread-locals' destructors on top of frames that
/// will never return.
pub fn is_exiting() -> bool {
    RtlDllShutdownInProgress() != 0
}
