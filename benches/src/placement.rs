//! Puts threads on cores: those of a run, and those that keep the machine busy beside it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{self, JoinHandle};

/// Moves the calling thread to the `index`-th allowed core, and then leaves it free to migrate.
///
/// Left alone, the scheduler often starts two new threads on one core and takes longer than a run
/// to part them, so that nothing contends.
pub(crate) fn start_on_core(index: usize) {
    on_core(index, || ());
}

/// A thread on each core that computes and never sleeps, until this is dropped.
pub struct BusyCores {
    /// It publishes nothing.
    stop: Arc<AtomicBool>,
    threads: Vec<JoinHandle<()>>,
}

impl BusyCores {
    /// Starts the threads. On Linux each is pinned, or the scheduler could clear a core for the run.
    pub fn start() -> Self {
        let stop = Arc::new(AtomicBool::new(false));
        let spawn = |core| {
            let stop = stop.clone();
            // With no spin hint, which a hypervisor would take for idleness.
            let compute = move || while !std::hint::black_box(stop.load(Relaxed)) {};
            thread::spawn(move || on_core(core, compute))
        };
        Self { threads: (0..num_cpus::get()).map(spawn).collect(), stop }
    }
}

impl Drop for BusyCores {
    fn drop(&mut self) {
        self.stop.store(true, Relaxed);
        self.threads.drain(..).for_each(|thread| _ = thread.join());
    }
}

/// Runs `body` pinned to the `index`-th allowed core, counting round.
#[cfg(target_os = "linux")]
fn on_core(index: usize, body: impl FnOnce()) {
    const SIZE: usize = size_of::<libc::cpu_set_t>();
    // SAFETY: a zeroed `cpu_set_t` is the empty set, every call gets a live set of that size, and
    // every core number is below `CPU_SETSIZE`.
    unsafe {
        let (mut allowed, mut one) = (std::mem::zeroed(), std::mem::zeroed());
        if libc::sched_getaffinity(0, SIZE, &mut allowed) != 0 {
            return body();
        }
        let cores = (0..libc::CPU_SETSIZE as usize).filter(|&core| libc::CPU_ISSET(core, &allowed));
        cores.cycle().nth(index).into_iter().for_each(|core| libc::CPU_SET(core, &mut one));
        libc::sched_setaffinity(0, SIZE, &one);
        body();
        libc::sched_setaffinity(0, SIZE, &allowed);
    }
}

/// Placement is left to the scheduler here.
#[cfg(not(target_os = "linux"))]
fn on_core(_index: usize, body: impl FnOnce()) {
    body();
}
