//! The list of which contenders run which workloads.

use crate::contenders::collections::{LockedQueue, LockedStack};
use crate::contenders::counters::{CasLoop, LockedCount};
use crate::contenders::locks::{self, Guarded, Ours};
use crate::workloads::collection::{pairs, split};
use crate::workloads::counter::increments;
use crate::{Limit, Work};
use latchless::atomic::LlSc;
use latchless::reclaim::{Epoch, Hazard, Tagged};
use latchless::{Counter, MsQueue, Stack};
use std::sync::atomic::AtomicU64;
use std::time::Duration;

/// The contender that the others in a workload are compared with.
pub const BASELINE: &str = "semaphore";

/// What a contender promises when a thread is suspended in the middle of an operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    /// Every other thread finishes in a bounded number of steps.
    WaitFree,
    /// Some other thread finishes. The allocator and a thread's set-up are not counted.
    LockFree,
    /// The others may have to wait for it.
    Blocking,
}

impl Progress {
    /// The usual name of the guarantee.
    pub fn name(self) -> &'static str {
        match self {
            Self::WaitFree => "wait-free",
            Self::LockFree => "lock-free",
            Self::Blocking => "blocking",
        }
    }
}

/// The conditions of one run.
#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
pub struct Settings {
    /// How many threads run.
    pub threads: usize,
    /// What they do between operations.
    pub work: Work,
    /// When they stop.
    pub limit: Limit,
}

#[cfg(test)]
impl Settings {
    pub(crate) fn tiny() -> Self {
        Self { threads: 2, work: Work::None, limit: Limit::OpsPerThread(256) }
    }
}

/// The result of one run that passed its check.
#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
pub struct Outcome {
    /// Operations done by all threads.
    pub ops: u64,
    /// From the first thread's start to the last one's end.
    pub elapsed: Duration,
    /// The least that a thread did, over the mean of the threads in its role: 1 is even, and 0
    /// means that one starved.
    pub fairness: f64,
    /// Pops that found nothing although there was an element, where the workload can tell.
    pub false_empties: u64,
}

impl Outcome {
    /// `roles` has the operations of each thread, grouped by what the threads did.
    pub(crate) fn new(ops: u64, elapsed: Duration, roles: &[&[u64]]) -> Self {
        let fairness = roles.iter().map(|counts| {
            let least = counts.iter().min().copied().unwrap_or(0);
            (least * counts.len() as u64) as f64 / counts.iter().sum::<u64>().max(1) as f64
        });
        Self { ops, elapsed, fairness: fairness.fold(1.0, f64::min), false_empties: 0 }
    }
}

type Run = fn(&Settings) -> Result<Outcome, String>;

/// One contender in one workload.
#[derive(Clone, Copy, Debug)]
pub struct Entry {
    /// The workload's name.
    pub workload: &'static str,
    /// The contender's name.
    pub contender: &'static str,
    /// The contender's guarantee on this machine; for a peer, what its authors state.
    pub progress: Progress,
    /// The fewest threads that the workload can have.
    pub min_threads: usize,
    /// Runs once on a fresh structure. Fails if anything was lost or doubled.
    pub(crate) run: Run,
}

/// The default thread counts: 1, 2, and 1, 2 and 4 times the cores.
pub fn thread_counts() -> Vec<usize> {
    let cores = num_cpus::get();
    let mut counts = vec![1, 2, cores, 2 * cores, 4 * cores];
    counts.sort_unstable();
    counts.dedup();
    counts
}

/// Lists the given contenders of a workload, and then `$locked` under each kind of lock.
macro_rules! field {
    ($run:ident, $locked:ident, [$($name:literal: $ty:ty, $progress:expr;)*]) => {
        vec![
            $(($name, $progress, $run::<$ty> as Run),)*
            (BASELINE, Progress::Blocking, $run::<$locked<Guarded<Ours<false>, _>>>),
            ("semaphore-fair", Progress::Blocking, $run::<$locked<Guarded<Ours<true>, _>>>),
            #[cfg(target_os = "linux")]
            ("posix-sem", Progress::Blocking, $run::<$locked<Guarded<locks::Posix, _>>>),
            ("std-mutex", Progress::Blocking, $run::<$locked<std::sync::Mutex<_>>>),
            ("parking-lot", Progress::Blocking, $run::<$locked<parking_lot::Mutex<_>>>),
        ]
    };
}

/// Every entry, grouped by workload.
pub fn entries() -> Vec<Entry> {
    use Progress::{Blocking, LockFree, WaitFree};
    let cas2 = if latchless::atomic::is_lock_free() { LockFree } else { Blocking };
    let native_add = cfg!(any(target_arch = "x86_64", target_feature = "lse"));
    let fetch_add = if native_add { WaitFree } else { LockFree };

    let counters = field!(increments, LockedCount, [
        "latchless": Counter, fetch_add;
        "fetch-add": AtomicU64, fetch_add;
        "cas-loop": CasLoop, LockFree;
        "ll-sc": LlSc<u64>, cas2;
    ]);
    macro_rules! stacks {
        ($run:ident) => {
            field!($run, LockedStack, [
                "latchless": Stack<u64, Tagged>, cas2;
                "latchless-epoch": Stack<u64, Epoch>, LockFree;
                "latchless-hazard": Stack<u64, Hazard>, LockFree;
                "lockfree": lockfree::stack::Stack<u64>, LockFree;
                "sdd": sdd::Stack<u64>, LockFree;
            ])
        };
    }
    macro_rules! queues {
        ($run:ident) => {
            field!($run, LockedQueue, [
                "latchless": MsQueue<u64, Tagged>, cas2;
                "latchless-epoch": MsQueue<u64, Epoch>, LockFree;
                "latchless-hazard": MsQueue<u64, Hazard>, LockFree;
                "lockfree": lockfree::queue::Queue<u64>, LockFree;
                "sdd": sdd::Queue<u64>, LockFree;
                "crossbeam-seg": crossbeam_queue::SegQueue<u64>, Blocking;
                "crossbeam-array": crossbeam_queue::ArrayQueue<u64>, Blocking;
            ])
        };
    }
    let workloads = [
        ("counter", 1, counters),
        ("stack-pairs", 1, stacks!(pairs)),
        ("stack-split", 2, stacks!(split)),
        ("queue-pairs", 1, queues!(pairs)),
        ("queue-split", 2, queues!(split)),
    ];
    let entries = workloads.into_iter().flat_map(|(workload, min_threads, field)| {
        field.into_iter().map(move |(contender, progress, run)| Entry {
            workload,
            contender,
            progress,
            min_threads,
            run,
        })
    });
    entries.collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fairness_is_the_least_share_in_the_worst_role() {
        let fairness = |roles| Outcome::new(0, Duration::ZERO, roles).fairness;
        assert_eq!(fairness(&[&[5, 5]]), 1.0);
        assert_eq!(fairness(&[&[100, 100], &[1, 3]]), 0.5);
        assert_eq!(fairness(&[&[9, 0, 9]]), 0.0);
    }
}
