//! Priority inversion: three real-time threads on one core.
//!
//! `low` is in the middle of a short update when `high` wants to make one, and `medium` starts a long
//! computation that shares nothing with them. Under a plain mutex `high` waits for all of that.

#[cfg(target_os = "linux")]
mod linux {
    use latchless::atomic::LlSc;
    use latchless::blocking::{PiMutex, Semaphore};
    use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
    use std::time::{Duration, Instant};

    const UPDATE: Duration = Duration::from_millis(10);
    const COMPUTATION: Duration = Duration::from_millis(150);

    fn set_priority(priority: i32) -> bool {
        // SAFETY: the parameter is a live, plain struct.
        unsafe {
            let mut parameter: libc::sched_param = std::mem::zeroed();
            parameter.sched_priority = priority;
            libc::pthread_setschedparam(libc::pthread_self(), libc::SCHED_FIFO, &parameter) == 0
        }
    }

    fn stay_on_this_core() -> bool {
        // SAFETY: a zeroed set is empty, and the call gets its true size.
        unsafe {
            let mut cores: libc::cpu_set_t = std::mem::zeroed();
            libc::CPU_SET(libc::sched_getcpu().max(0) as usize, &mut cores);
            libc::sched_setaffinity(0, size_of_val(&cores), &cores) == 0
        }
    }

    fn compute(time: Duration) {
        let start = Instant::now();
        while start.elapsed() < time {}
    }

    /// `update` calls its argument in the middle of an update. Says whether `high` waited for `medium`.
    fn run(title: &str, update: impl Fn(&dyn Fn()) + Sync) -> bool {
        let (ready, wake, computed) =
            (Semaphore::fair(0), [const { Semaphore::fair(0) }; 2], AtomicBool::new(false));
        let start_at = |priority, wake: &Semaphore| {
            set_priority(priority);
            ready.release(1);
            wake.acquire().forget();
        };
        std::thread::scope(|s| {
            let high = s.spawn(|| {
                start_at(3, &wake[0]);
                let start = Instant::now();
                update(&|| ());
                (start.elapsed(), computed.load(SeqCst))
            });
            s.spawn(|| {
                start_at(2, &wake[1]);
                compute(COMPUTATION);
                computed.store(true, SeqCst);
            });
            ready.acquire_many(2).forget();
            s.spawn(|| {
                set_priority(1);
                update(&|| {
                    ready.release(1);
                    compute(UPDATE);
                });
            });
            // This thread is above all three, so both wake before either runs.
            ready.acquire().forget();
            wake.iter().for_each(|thread| thread.release(1));
            let (waited, was_inverted) = high.join().unwrap();
            let verdict = if was_inverted { "after medium: inverted" } else { "before medium" };
            println!(
                "{title:<22} high waited {:>3} ms, and finished {verdict}",
                waited.as_millis()
            );
            was_inverted
        })
    }

    pub fn main() {
        if !(stay_on_this_core() && set_priority(4)) {
            return println!(
                "This needs the right to real-time priority (root, or CAP_SYS_NICE). Nothing was run."
            );
        }
        let (plain, inheriting, cell) = (std::sync::Mutex::new(0), PiMutex::new(0), LlSc::new(0));
        let inverted = [
            run("a plain mutex", |middle| {
                let mut count = plain.lock().unwrap();
                middle();
                *count += 1;
            }),
            run("priority inheritance", |middle| {
                let mut count = inheriting.lock();
                middle();
                *count += 1;
            }),
            run("lock-free", |middle| {
                cell.update(|count| {
                    middle();
                    count + 1
                });
            }),
        ];
        assert_eq!(inverted, [true, false, false]);
        assert_eq!([*plain.lock().unwrap(), *inheriting.lock(), cell.load()], [2; 3]);
    }
}

fn main() {
    #[cfg(target_os = "linux")]
    linux::main();
    #[cfg(not(target_os = "linux"))]
    println!("This needs Linux. Nothing was run.");
}
