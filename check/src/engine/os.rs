//! What the harness asks of the operating system. Only Linux has more than the fallbacks.

#[cfg(not(all(target_os = "linux", not(miri))))]
pub(crate) use fallback::*;
#[cfg(all(target_os = "linux", not(miri)))]
pub(crate) use linux::*;

#[cfg(all(target_os = "linux", not(miri)))]
mod linux {
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    static ABANDONED: AtomicUsize = AtomicUsize::new(0);

    /// Ends the calling thread without unwinding it or running a destructor. Its stack and its
    /// thread-locals stay as they are, so to the program it is as if it had parked for ever.
    ///
    /// # Safety
    /// The thread is never joined or detached, which would free its stack.
    pub(crate) unsafe fn abandon() -> ! {
        // Relaxed, here and below: it is only a count.
        ABANDONED.fetch_add(1, Relaxed);
        loop {
            // SAFETY: the kernel's `exit` ends this thread alone, and frees none of its memory.
            unsafe { libc::syscall(libc::SYS_exit, 0) };
        }
    }

    /// How many threads have been abandoned, if their stacks are about to use up the process's mappings,
    /// at which `std` would abort. Each has four, with its signal stack and the guard pages.
    pub(crate) fn too_many_abandoned() -> Option<usize> {
        let count = Some(ABANDONED.load(Relaxed)).filter(|&count| count > 10_000)?;
        let limit: usize =
            std::fs::read_to_string("/proc/sys/vm/max_map_count").ok()?.trim().parse().ok()?;
        (count > limit / 5).then_some(count)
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

    /// The core on which a search's threads run. Only one of them runs at a time, and waking a
    /// thread on another core takes several times as long. The default binds nothing.
    #[derive(Clone, Copy, Default)]
    pub(crate) struct Core(Option<[libc::cpu_set_t; 2]>);

    impl Core {
        /// The one that the calling thread is on.
        pub(crate) fn here() -> Self {
            // SAFETY: a set of cores is plain bits, its size is passed with it, and `core` is in range.
            unsafe {
                let [mut one, mut all]: [libc::cpu_set_t; 2] = std::mem::zeroed();
                let size = size_of_val(&all);
                let core = usize::try_from(libc::sched_getcpu()).unwrap_or(usize::MAX);
                if core >= 8 * size
                    || libc::sched_getaffinity(0, size, &mut all) != 0
                    || libc::CPU_COUNT(&all) == 1
                {
                    return Self(None);
                }
                libc::CPU_SET(core, &mut one);
                Self(Some([one, all]))
            }
        }

        /// Binds the calling thread to it, and the threads that that starts.
        pub(crate) fn bind(&self) {
            self.0.as_ref().map(|[one, _]| allow(one));
        }

        pub(crate) fn unbind(&self) {
            self.0.as_ref().map(|[_, all]| allow(all));
        }
    }

    fn allow(cores: &libc::cpu_set_t) -> bool {
        // SAFETY: it is given the size of its set.
        unsafe { libc::sched_setaffinity(0, size_of_val(cores), cores) == 0 }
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

    pub(crate) fn too_many_abandoned() -> Option<usize> {
        None
    }

    pub(crate) fn thread_id() -> u32 {
        0
    }

    pub(crate) fn is_blocked(_thread: u32) -> bool {
        false
    }

    #[derive(Clone, Copy, Default)]
    pub(crate) struct Core;

    impl Core {
        pub(crate) fn here() -> Self {
            Self
        }

        pub(crate) fn bind(&self) {}

        pub(crate) fn unbind(&self) {}
    }
}
