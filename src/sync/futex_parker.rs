//! Parking on a futex. Unlike `std::thread::park`, it needs no `std::thread::current()`, which aborts the process in
//! the destructor of a `pthread` key.

use super::normal_build::Deadline;
use std::ptr;
// Not from the shim: the checkers have no futex, and use `thread_parker`.
use std::sync::atomic::{AtomicU32, Ordering::AcqRel};

const RUNNING: u32 = 0;
const PARKED: u32 = 1;
const WOKEN: u32 = 2;

/// Every access is an `AcqRel` swap, each the partner of the next. So a thread that has used up a wake-up sees what
/// that was for.
#[derive(Default)]
pub struct RawParker(AtomicU32);

impl RawParker {
    pub fn park(&self, deadline: &mut Deadline) {
        while self.0.swap(PARKED, AcqRel) != WOKEN && !deadline.has_passed() {
            let timeout = deadline.time_left().map(|left| {
                // SAFETY: it is made of integers.
                let mut timeout: libc::timespec = unsafe { std::mem::zeroed() };
                // It fits any `time_t`, and the loop waits again.
                timeout.tv_sec = left.as_secs().min(i32::MAX as u64) as _;
                timeout.tv_nsec = left.subsec_nanos() as _;
                timeout
            });
            self.futex(libc::FUTEX_WAIT, PARKED, timeout.as_ref());
        }
        self.0.swap(RUNNING, AcqRel);
    }

    pub fn unpark(&self) {
        if self.0.swap(WOKEN, AcqRel) == PARKED {
            self.futex(libc::FUTEX_WAKE, 1, None);
        }
    }

    /// An error, or a signal, only ends a wait early.
    fn futex(&self, operation: libc::c_int, value: u32, timeout: Option<&libc::timespec>) {
        let (operation, timeout) =
            (operation | libc::FUTEX_PRIVATE_FLAG, timeout.map_or(ptr::null(), ptr::from_ref));
        // SAFETY: the word and the timeout outlive the call, and both operations only read them.
        unsafe { libc::syscall(libc::SYS_futex, self.0.as_ptr(), operation, value, timeout) };
    }
}
