//! Starts each thread of a run on its own core.
//!
//! Left alone, the scheduler often starts two new threads on one core and takes longer than a run
//! to part them, so that nothing contends. Threads are moved once and then free to migrate.

/// Moves the calling thread to the `index`-th allowed core, counting round.
#[cfg(target_os = "linux")]
pub(crate) fn start_on_core(index: usize) {
    const SIZE: usize = size_of::<libc::cpu_set_t>();
    // SAFETY: a zeroed `cpu_set_t` is the empty set, every call gets a live set of that size, and
    // every core number is below `CPU_SETSIZE`.
    unsafe {
        let (mut allowed, mut one) = (std::mem::zeroed(), std::mem::zeroed());
        if libc::sched_getaffinity(0, SIZE, &mut allowed) != 0 {
            return;
        }
        let cores = (0..libc::CPU_SETSIZE as usize).filter(|&core| libc::CPU_ISSET(core, &allowed));
        if let Some(core) = cores.cycle().nth(index) {
            libc::CPU_SET(core, &mut one);
            libc::sched_setaffinity(0, SIZE, &one);
            libc::sched_setaffinity(0, SIZE, &allowed);
        }
    }
}

/// Placement is left to the scheduler here.
#[cfg(not(target_os = "linux"))]
pub(crate) fn start_on_core(_index: usize) {}
