//! What the harness asks of the operating system. Only Linux has more than the fallbacks.

#[cfg(not(all(target_os = "linux", not(miri))))]
pub(crate) use fallback::*;
#[cfg(all(target_os = "linux", not(miri)))]
pub(crate) use linux::*;

#[cfg(all(target_os = "linux", not(miri)))]
mod linux {
    use std::time::Duration;

    /// Ends the calling thread without unwinding it or running a destructor. Its stack and its
    /// thread-locals stay as they are, so to the program it is as if it had parked for ever.
    ///
    /// # Safety
    /// The thread is never joined or detached, which would free its stack.
    pub(crate) unsafe fn abandon() -> ! {
        loop {
            // SAFETY: the kernel's `exit` ends this thread alone, and frees none of its memory.
            unsafe { libc::syscall(libc::SYS_exit, 0) };
        }
    }

    pub(crate) fn thread_id() -> u32 {
        // SAFETY: it takes no argument and cannot fail.
        unsafe { libc::syscall(libc::SYS_gettid) as u32 }
    }

    /// Whether that thread is asleep on a lock or the like, with no timeout.
    pub(crate) fn is_blocked(thread: u32) -> bool {
        let call = std::fs::read_to_string(format!("/proc/self/task/{thread}/syscall"));
        call.is_ok_and(|call| match *Vec::from_iter(call.split(' ')) {
            [number, _, _, _, timeout, ..] => {
                number.parse() == Ok(libc::SYS_futex) && timeout == "0x0"
            }
            _ => false,
        })
    }

    /// Keeps the calling thread, and those that it starts, on one core. Only one of them runs at a
    /// time, and waking a thread on another core takes several times as long.
    pub(crate) struct OneCore(Option<libc::cpu_set_t>);

    impl OneCore {
        pub(crate) fn new() -> Self {
            // SAFETY: a set of cores is plain bits, and each call is given the size of its set.
            unsafe {
                let [mut all, mut one]: [libc::cpu_set_t; 2] = std::mem::zeroed();
                let size = size_of_val(&all);
                let core = usize::try_from(libc::sched_getcpu()).unwrap_or(usize::MAX);
                if core >= 8 * size
                    || libc::sched_getaffinity(0, size, &mut all) != 0
                    || libc::CPU_COUNT(&all) == 1
                {
                    return Self(None);
                }
                libc::CPU_SET(core, &mut one);
                libc::sched_setaffinity(0, size, &one);
                Self(Some(all))
            }
        }

        /// Lets the kernel pick the core anew, in case another search has come to this one.
        pub(crate) fn reconsider(&mut self) {
            if self.0.is_some() {
                *self = Self(None);
                std::thread::sleep(Duration::from_micros(1));
                *self = Self::new();
            }
        }
    }

    impl Drop for OneCore {
        fn drop(&mut self) {
            if let Some(all) = &self.0 {
                // SAFETY: it is given the size of its set.
                unsafe { libc::sched_setaffinity(0, size_of_val(all), all) };
            }
        }
    }
}

#[cfg(not(all(target_os = "linux", not(miri))))]
mod fallback {
    /// # Safety
    /// As on Linux.
    pub(crate) unsafe fn abandon() -> ! {
        loop {
            std::thread::park();
        }
    }

    pub(crate) fn thread_id() -> u32 {
        0
    }

    pub(crate) fn is_blocked(_thread: u32) -> bool {
        false
    }

    pub(crate) struct OneCore;

    impl OneCore {
        pub(crate) fn new() -> Self {
            Self
        }

        pub(crate) fn reconsider(&mut self) {}
    }
}
