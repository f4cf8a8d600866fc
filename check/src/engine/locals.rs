//! Tells whether a thread has used any thread-local, of Rust's or of C's.
//!
//! A thread-local is either in its library's segment of the thread, or under a `pthread` key. Its first use, and
//! registering its destructor, change one of those. So a thread is as good as new while both are as they were.

/// The calling thread's thread-locals, as they were. `None` where they cannot be read.
pub(super) struct Locals(Option<Vec<u8>>);

impl Locals {
    pub(super) fn now() -> Self {
        // The allocator sets its own up at its first use.
        drop(std::hint::black_box(Box::new(0)));
        Self(read())
    }

    pub(super) fn are_unchanged(&self) -> bool {
        self.0.is_some() && self.0 == read()
    }
}

#[cfg(all(target_os = "linux", target_env = "gnu", target_arch = "x86_64", not(miri)))]
fn read() -> Option<Vec<u8>> {
    use std::ffi::{c_int, c_void};

    /// Adds one library's segment to the `Vec<u8>` at `bytes`.
    unsafe extern "C" fn add(info: *mut libc::dl_phdr_info, _: usize, bytes: *mut c_void) -> c_int {
        // SAFETY: the loader describes a library, and passes on the vector that `read` has lent it.
        let (info, bytes) = unsafe { (&*info, &mut *bytes.cast::<Vec<u8>>()) };
        // A segment is null until the thread has one.
        if !info.dlpi_tls_data.is_null() {
            // SAFETY: a library has so many headers.
            let headers =
                unsafe { std::slice::from_raw_parts(info.dlpi_phdr, info.dlpi_phnum.into()) };
            let segment = headers.iter().find(|header| header.p_type == libc::PT_TLS);
            let (start, len) = (bytes.len(), segment.map_or(0, |header| header.p_memsz as usize));
            bytes.resize(start + len, 0);
            // SAFETY: both ranges are so long. Unlike Rust, assembly may read padding, and what another
            // thread may write: it acts as a relaxed atomic load of each byte, and gives each a value.
            unsafe {
                std::arch::asm!(
                    "rep movsb",
                    inout("rsi") info.dlpi_tls_data => _,
                    inout("rdi") bytes[start..].as_mut_ptr() => _,
                    inout("rcx") len => _,
                    options(nostack, preserves_flags),
                );
            }
        }
        0
    }

    /// glibc's `PTHREAD_KEYS_MAX`.
    const KEYS: libc::pthread_key_t = 1024;

    let mut bytes = Vec::with_capacity(1024);
    // SAFETY: `errno` is this thread's, and nobody is about to read it. `add` gets the vector that it expects.
    // glibc gives null for a key that has not been made.
    unsafe {
        *libc::__errno_location() = 0;
        libc::dl_iterate_phdr(Some(add), (&raw mut bytes).cast());
        for key in 0..KEYS {
            let value = libc::pthread_getspecific(key);
            if !value.is_null() {
                bytes.extend([key as usize, value.addr()].map(usize::to_ne_bytes).as_flattened());
            }
        }
    }
    Some(bytes)
}

#[cfg(not(all(target_os = "linux", target_env = "gnu", target_arch = "x86_64", not(miri))))]
fn read() -> Option<Vec<u8>> {
    None
}
