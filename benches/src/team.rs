//! Runs a team of threads for a time or a number of operations.

use crate::placement::start_on_core;
use crate::probe::{self, Stopwatch, Victim};
use crate::{Latency, Probe, Settings, Stalled};
use crossbeam_utils::CachePadded;
use std::cell::RefCell;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Mutex, OnceLock};
use std::thread;
use std::time::{Duration, Instant};

/// Operations between two looks at the limit, so that looking costs next to nothing.
pub(crate) const BATCH: u64 = 64;

/// When a run ends.
#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
pub enum Limit {
    /// After this long. Threads finish the batch that they are in.
    Time(Duration),
    /// After each thread has done this many operations, rounded up to whole batches.
    OpsPerThread(u64),
}

/// One thread's view of a run.
pub(crate) struct Member<'a> {
    pub(crate) index: usize,
    quota: u64,
    stop: &'a AtomicBool,
    stopwatch: Option<RefCell<Stopwatch>>,
}

impl Member<'_> {
    /// Whether a thread that has done `ops` operations should do more.
    #[inline]
    pub(crate) fn goes_on(&self, ops: u64) -> bool {
        ops < self.quota && !self.is_stopped()
    }

    /// Whether the time is up.
    #[inline]
    pub(crate) fn is_stopped(&self) -> bool {
        self.stop.load(Relaxed)
    }

    /// Calls `op` until the run ends, and returns how often.
    #[inline]
    pub(crate) fn repeat(&self, mut op: impl FnMut()) -> u64 {
        let (mut ops, batch) = (0, if self.stopwatch.is_some() { 1 } else { BATCH });
        self.restart();
        // At least once, so that even the shortest run on a busy machine has a speed.
        while ops == 0 || self.goes_on(ops) {
            for _ in 0..batch {
                op();
            }
            self.lap();
            ops += batch;
        }
        ops
    }

    /// Starts the time of an operation, if they are being timed.
    #[inline]
    pub(crate) fn restart(&self) {
        if let Some(stopwatch) = &self.stopwatch {
            stopwatch.borrow_mut().restart();
        }
    }

    /// Ends the time of one operation, and starts the next.
    #[inline]
    pub(crate) fn lap(&self) {
        if let Some(stopwatch) = &self.stopwatch {
            stopwatch.borrow_mut().lap();
        }
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Timing {
    /// From the first thread's start to the last one's end.
    pub(crate) elapsed: Duration,
    /// The processor time of all threads, where the system tells it.
    pub(crate) cpu: Option<Duration>,
    pub(crate) latency: Option<Latency>,
    pub(crate) most_retries: u64,
    pub(crate) stalled: Option<Stalled>,
}

#[cfg(target_os = "linux")]
pub(crate) fn thread_cpu_time() -> Option<Duration> {
    // SAFETY: `time` is a live, plain struct.
    unsafe {
        let mut time: libc::timespec = std::mem::zeroed();
        let is_known = libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) == 0;
        is_known.then(|| Duration::new(time.tv_sec as u64, time.tv_nsec as u32))
    }
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn thread_cpu_time() -> Option<Duration> {
    None
}

/// Runs `body` on threads that start together. Returns their results, and the time taken.
pub(crate) fn run<R: Send>(
    settings: &Settings,
    body: impl Fn(&Member) -> R + Sync,
) -> (Vec<R>, Timing) {
    collect(settings, &body)
}

/// Hundreds of entries come through here, so it is built once for each kind of result, and `time`
/// only once. The dynamic call is made once a thread, and `body`'s loop has none.
fn collect<R: Send>(settings: &Settings, body: &(dyn Fn(&Member) -> R + Sync)) -> (Vec<R>, Timing) {
    let results: Vec<_> = (0..settings.threads).map(|_| Mutex::new(None)).collect();
    let timing = time(settings, &|member| {
        let result = body(member);
        *results[member.index].lock().unwrap() = Some(result);
    });
    (results.into_iter().filter_map(|result| result.into_inner().unwrap()).collect(), timing)
}

fn time(settings: &Settings, body: &(dyn Fn(&Member) + Sync)) -> Timing {
    let (&Settings { threads, limit, probe, .. }, victim) = (settings, OnceLock::new());
    let stop = CachePadded::new(AtomicBool::new(false));
    let arrived = AtomicUsize::new(0);
    let quota = match limit {
        Limit::Time(_) => u64::MAX,
        Limit::OpsPerThread(ops) => ops,
    };
    let await_team = || {
        while arrived.load(Relaxed) < threads {
            thread::yield_now();
        }
    };
    let member = |index| {
        start_on_core(index);
        if index == 0 {
            victim.get_or_init(Victim::current);
        }
        let member = Member {
            index,
            quota,
            stop: &stop,
            stopwatch: Stopwatch::for_thread(probe, index).map(RefCell::new),
        };
        arrived.fetch_add(1, Relaxed);
        await_team();
        let (start, cpu_before) = (Instant::now(), thread_cpu_time());
        body(&member);
        let cpu = thread_cpu_time().zip(cpu_before).map(|(after, before)| after - before);
        (member.stopwatch, (start, Instant::now(), cpu))
    };
    let mut stalled = None;
    let (stopwatches, spans): (Vec<_>, Vec<_>) = thread::scope(|s| {
        let handles: Vec<_> = (0..threads).map(|index| s.spawn(move || member(index))).collect();
        if let Limit::Time(time) = limit {
            await_team();
            match probe {
                Probe::Stalls(times) => stalled = victim.wait().stall(times),
                _ => thread::sleep(time),
            }
            stop.store(true, Relaxed);
        }
        handles.into_iter().map(|handle| handle.join().expect("a contender panicked")).unzip()
    });
    let start = spans.iter().map(|&(start, ..)| start).min();
    let end = spans.iter().map(|&(_, end, _)| end).max();
    let elapsed = start.zip(end).map_or(Duration::ZERO, |(start, end)| end - start);
    let cpu = spans.iter().map(|&(.., cpu)| cpu).sum();
    let stopwatches = Vec::from_iter(stopwatches.into_iter().flatten().map(RefCell::into_inner));
    let most_retries = stopwatches.iter().map(|it| it.most_retries).max().unwrap_or(0);
    let latency = probe::latency(stopwatches.into_iter().map(|it| it.times));
    Timing { elapsed, cpu, latency, most_retries, stalled }
}
