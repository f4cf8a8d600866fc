//! What a library's background threads need of the process that hosts them.

use std::io;

/// Starts a thread that nobody joins.
pub fn spawn(name: &str, body: impl FnOnce() + Send + 'static) -> io::Result<()> {
    std::thread::Builder::new().name(name.into()).spawn(body).map(drop)
}

/// Has `handler` called when the process exits, while its other threads still run.
pub fn at_exit(_handler: extern "C" fn()) {
    #[cfg(all(any(unix, windows), not(miri)))]
    {
        unsafe extern "C" {
            safe fn atexit(handler: extern "C" fn()) -> std::ffi::c_int;
        }
        atexit(_handler);
    }
}
