//! The list of which contenders run which workloads.

mod channels;
mod ordered;
#[cfg(feature = "tokio")]
mod permits;
mod wait_free;

use crate::Progress::{self, Blocking, LockFree, WaitFree};
use crate::contenders::buffers::{Monitored, OurRing, Rtrb};
use crate::contenders::collections::{Concurrent, LockedQueue, LockedStack, Lscq};
use crate::contenders::copy_and_cas::CopyAndCas;
use crate::contenders::counters::{CasLoop, LockedCount};
use crate::contenders::locks::{self, Binary, Elided, Guarded, Hle, Ours};
use crate::contenders::protocols::{Locking, Thomas, Timestamps};
use crate::contenders::transactional::{FastStm, Latchless, OneLock, OrderedLocks, Stm};
use crate::entry::Run;
use crate::workloads::bank::{
    Account, Audit, Ledger, audits, philosophers, readers_and_writers, sums, sums_and_transfers,
    transfers,
};
use crate::workloads::buffer::{deliveries, round_trips};
use crate::workloads::collection::{bursts, pairs, split};
use crate::workloads::contention::{Accounts, blind_writes, slow_transfers, transfers_among};
use crate::workloads::counter::increments;
use crate::workloads::sections::sections;
use crate::workloads::set::{Buckets, Large, List, mixed};
use crate::workloads::spsc::stream;
use crate::{BASELINE, Entry, Work};
use crossbeam_queue::{ArrayQueue, SegQueue};
use latchless::atomic::LlSc;
use latchless::blocking::*;
use latchless::reclaim::{Epoch, Hazard, Tagged};
use latchless::{BoundedQueue, Counter, MsQueue, Queue, Stack};
use latchless_stm::{TMap, TQueue};
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

/// The contenders of one workload.
type Field = Vec<(&'static str, Progress, Run)>;

/// The STM's writers with no snapshot beside them. It is a yardstick, and no contender.
pub const UNWATCHED: &str = "latchless-unwatched";
const PETERSON: &str = "peterson";
/// The workloads that have no part for a third thread.
const FOR_TWO: [&str; 6] = [
    "spsc",
    "channel-ping-pong",
    "channel-ping-pong-1",
    "channel-ping-pong-0",
    "channel-timeout",
    "channel-slow",
];

/// Every entry, grouped by workload.
pub fn entries() -> Vec<Entry> {
    [
        structures(),
        shapes(),
        wait_free::entries(),
        channels::threads(),
        channels::tasks(),
        #[cfg(feature = "tokio")]
        permits::entries(),
        transactions(),
        ordered::entries(),
        locks(),
        classics(),
    ]
    .concat()
}

/// Joins each workload, with the fewest threads that it can have, to its contenders.
fn enter(
    default_work: &'static [Work],
    workloads: Vec<(&'static str, usize, Field)>,
) -> Vec<Entry> {
    let entries = workloads.into_iter().flat_map(|(workload, min_threads, field)| {
        field.into_iter().map(move |(contender, progress, run)| Entry {
            workload,
            contender,
            progress,
            min_threads,
            max_threads: if contender == PETERSON || FOR_TWO.contains(&workload) {
                2
            } else {
                usize::MAX
            },
            default_work,
            run,
        })
    });
    entries.collect()
}

/// Lists the given contenders of a workload, and then `$locked` under each kind of lock.
macro_rules! field {
    ($run:ident, $locked:ident<$data:ty>, [$($name:literal: $ty:ty, $progress:expr;)*]) => {
        vec![
            $(($name, $progress, $run::<$ty> as Run),)*
            (BASELINE, Blocking, $run::<$locked<Guarded<Ours<false>, $data>>>),
            ("semaphore-fair", Blocking, $run::<$locked<Guarded<Ours<true>, $data>>>),
            #[cfg(target_os = "linux")]
            ("posix-sem", Blocking, $run::<$locked<Guarded<locks::Posix, $data>>>),
            ("std-mutex", Blocking, $run::<$locked<std::sync::Mutex<$data>>>),
            ("parking-lot", Blocking, $run::<$locked<parking_lot::Mutex<$data>>>),
        ]
    };
}

/// The guarantee of a lock-free algorithm on CAS2.
fn cas2() -> Progress {
    if latchless::atomic::is_lock_free() { LockFree } else { Blocking }
}

/// The guarantee of a wait-free algorithm whose read-modify-writes may be loops of LL/SC.
fn fetch_add() -> Progress {
    if cfg!(any(target_arch = "x86_64", target_feature = "lse")) { WaitFree } else { LockFree }
}

/// `Hazard` is slow here because `haphazard` reads the clock and allocates a record for every retired
/// node. It cannot retire a batch at once, or be told not to read the clock.
fn structures() -> Vec<Entry> {
    let (cas2, fetch_add) = (cas2(), fetch_add());

    let counters = field!(increments, LockedCount<u64>, [
        "latchless": Counter, fetch_add;
        "fetch-add": AtomicU64, fetch_add;
        "cas-loop": CasLoop, LockFree;
        "ll-sc": LlSc<u64>, cas2;
    ]);
    macro_rules! stacks {
        ($run:ident) => {
            field!($run, LockedStack<Vec<u64>>, [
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
            field!($run, LockedQueue<VecDeque<[u64; 1]>>, [
                "latchless": Queue<[u64; 1]>, LockFree;
                "latchless-bounded": BoundedQueue<[u64; 1]>, cas2;
                "latchless-ms": MsQueue<u64, Tagged>, cas2;
                "latchless-ms-epoch": MsQueue<u64, Epoch>, LockFree;
                "latchless-ms-hazard": MsQueue<u64, Hazard>, LockFree;
                "lfqueue": Lscq, LockFree;
                "concurrent-queue": Concurrent, Blocking;
                "lockfree": lockfree::queue::Queue<u64>, LockFree;
                "sdd": sdd::Queue<u64>, LockFree;
                "crossbeam-seg": SegQueue<[u64; 1]>, Blocking;
                "crossbeam-array": ArrayQueue<[u64; 1]>, Blocking;
            ])
        };
    }
    let workloads = vec![
        ("counter", 1, counters),
        ("stack-pairs", 1, stacks!(pairs)),
        ("stack-split", 2, stacks!(split)),
        ("queue-pairs", 1, queues!(pairs)),
        ("queue-split", 2, queues!(split)),
    ];
    enter(&Work::ALL, workloads)
}

/// Other element sizes and kinds of traffic, for the fastest queues.
fn shapes() -> Vec<Entry> {
    macro_rules! shape {
        ($run:ident, $words:literal $(, $len:literal)?) => {
            vec![
                ("latchless", LockFree, $run::<Queue<[u64; $words]> $(, $len)?> as Run),
                ("crossbeam-seg", Blocking, $run::<SegQueue<[u64; $words]> $(, $len)?>),
                (BASELINE, Blocking, $run::<LockedQueue<Guarded<Ours<false>, VecDeque<[u64; $words]>>> $(, $len)?>),
            ]
        };
    }
    // A large element needs a buffer in a `BoundedQueue`.
    macro_rules! large {
        ($run:ident) => {{
            let bounded: Field = vec![
                ("latchless-bounded", cas2(), $run::<BoundedQueue<[u64; 16]>>),
                ("crossbeam-array", Blocking, $run::<ArrayQueue<[u64; 16]>>),
            ];
            [shape!($run, 16), bounded].concat()
        }};
    }
    let rings: Field = vec![
        ("latchless", WaitFree, stream::<OurRing>),
        ("rtrb", WaitFree, stream::<Rtrb>),
        (BASELINE, Blocking, stream::<BoundedBuffer<u64>>),
    ];
    let workloads = vec![
        ("queue-bursts", 1, shape!(bursts, 1, 100)),
        ("queue-large-pairs", 1, large!(pairs)),
        ("queue-large-split", 2, large!(split)),
        ("spsc", 1, rings),
    ];
    enter(&[Work::None], workloads)
}

/// Lists `$run` with `$memory` standing for each transactional memory, and each kind of lock.
macro_rules! memories {
    (|$memory:ident| $run:expr) => {
        memories!(|$memory| $run,
            "latchless" => Latchless<T>,
            "two-phase" => Locking<T>,
            "timestamps" => Timestamps<T>,
            "stm" => Stm<T>,
            "fast-stm" => FastStm<T>,
            #[cfg(feature = "async-stm")]
            "async-stm" => crate::contenders::async_stm::AsyncStm<T>,
            "ordered-locks" => OrderedLocks<T>,
            "semaphore" => OneLock<Guarded<Ours<false>, Vec<T>>>,
            "parking-lot" => OneLock<parking_lot::Mutex<Vec<T>>>
        )
    };
    (|$memory:ident| $run:expr, $($(#[$only:meta])? $name:literal => $ty:ty),*) => {
        vec![$($(#[$only])? {
            type $memory<T> = $ty;
            ($name, Blocking, $run as Run)
        }),*]
    };
}

fn transactions() -> Vec<Entry> {
    macro_rules! maps {
        ($odds:literal) => {{
            let mut maps = memories!(|M| (|it| mixed::<Buckets<M<_>>>(it, $odds)));
            maps.insert(1, ("latchless-tmap", Blocking, |it| mixed::<TMap<_, _, _>>(it, $odds)));
            maps
        }};
    }
    // These compare the protocols, so each further peer would only lengthen the build.
    macro_rules! protocols {
        (|$memory:ident| $run:expr) => {
            memories!(|$memory| $run,
                "latchless" => Latchless<T>,
                "two-phase" => Locking<T>,
                "timestamps" => Timestamps<T>,
                "stm" => Stm<T>,
                "semaphore" => OneLock<Guarded<Ours<false>, Vec<T>>>
            )
        };
    }
    macro_rules! among {
        ($accounts:expr) => {
            protocols!(|M| (|it| transfers_among::<M<_>>(it, $accounts)))
        };
    }
    macro_rules! large_maps {
        ($odds:expr) => {
            vec![
                (
                    "latchless-tmap",
                    Blocking,
                    (|it| mixed::<Large<TMap<_, _, _>>>(it, $odds)) as Run,
                ),
                (BASELINE, Blocking, |it| {
                    mixed::<Large<OneLock<Guarded<Ours<false>, _>>>>(it, $odds)
                }),
                ("parking-lot", Blocking, |it| {
                    mixed::<Large<OneLock<parking_lot::Mutex<_>>>>(it, $odds)
                }),
            ]
        };
    }
    let mut blind = protocols!(|M| blind_writes::<M<_>>);
    blind.insert(3, ("timestamps-thomas", Blocking, blind_writes::<Thomas<_>>));
    let mut snapshots = memories!(|M| (|it| audits::<M<_>>(it, Audit::Snapshot)));
    snapshots.insert(1, (UNWATCHED, Blocking, |it| audits::<Latchless<_>>(it, Audit::Absent)));
    let queues: Field = vec![
        ("latchless-tqueue", Blocking, round_trips::<TQueue<_>>),
        ("stm", Blocking, round_trips::<stm::TVar<_>>),
        (BASELINE, Blocking, round_trips::<BoundedBuffer<_>>),
    ];
    let workloads = vec![
        ("stm-transfer-own", 1, among!(Accounts::Own(64))),
        ("stm-transfer-1024", 1, memories!(|M| transfers::<i64, M<_>, 1024>)),
        ("stm-transfer-64", 1, among!(Accounts::Shared(64))),
        ("stm-transfer-8", 1, memories!(|M| transfers::<i64, M<_>, 8>)),
        ("stm-transfer-2", 1, among!(Accounts::Shared(2))),
        ("stm-transfer-slow", 1, protocols!(|M| slow_transfers::<M<_>>)),
        ("stm-blind-writes", 1, blind),
        ("stm-transfer-struct", 1, memories!(|M| transfers::<Account, M<_>, 1024>)),
        ("stm-transfer-enum", 1, memories!(|M| transfers::<Ledger, M<_>, 1024>)),
        ("stm-transfer-heap", 1, memories!(|M| transfers::<Vec<i64>, M<_>, 1024>)),
        ("stm-read-only", 1, memories!(|M| sums::<M<_>>)),
        ("stm-mix", 1, memories!(|M| sums_and_transfers::<M<_>>)),
        ("stm-audit-reader", 2, memories!(|M| (|it| audits::<M<_>>(it, Audit::Auditor)))),
        ("stm-audit-writers", 2, memories!(|M| (|it| audits::<M<_>>(it, Audit::Writers)))),
        ("stm-snapshot", 2, snapshots),
        ("stm-list", 1, memories!(|M| (|it| mixed::<List<M<_>>>(it, 10)))),
        ("stm-map", 1, maps!(10)),
        ("stm-writes-map", 1, maps!(4)),
        ("stm-large-reads", 1, large_maps!(100)),
        ("stm-large-writes", 1, large_maps!(2)),
        ("stm-fifo", 1, queues),
    ];
    enter(&[Work::None], workloads)
}

/// Every lock and semaphore, around a section of `STEPS` steps.
fn all_locks<const STEPS: u32>() -> Field {
    macro_rules! each {
        ($($(#[$only:meta])? ($name:expr, $ty:ty),)*) => {
            vec![$($(#[$only])? ($name, Blocking, sections::<$ty, STEPS, false> as Run)),*]
        };
    }
    each! {
        ("tas", Arc<TasLock<_>>),
        ("ttas", Arc<TtasLock<_>>),
        ("backoff", Arc<BackoffLock<_>>),
        ("ticket", Arc<TicketLock<_>>),
        ("spin-crate", Arc<spin::mutex::SpinMutex<_>>),
        (BASELINE, Arc<Guarded<Ours<false>, _>>),
        ("semaphore-fair", Arc<Guarded<Ours<true>, _>>),
        ("semaphore-binary", Arc<Guarded<Binary, _>>),
        ("monitor", Arc<Monitor<_>>),
        #[cfg(target_os = "linux")]
        ("pi-mutex", Arc<PiMutex<_>>),
        #[cfg(target_os = "linux")]
        ("posix-sem", Arc<Guarded<locks::Posix, _>>),
        ("std-mutex", Arc<std::sync::Mutex<_>>),
        ("parking-lot", Arc<parking_lot::Mutex<_>>),
        (PETERSON, PetersonHandle<_>),
    }
}

fn locks() -> Vec<Entry> {
    let disjoint: Field = vec![
        ("elision", Blocking, sections::<Arc<Elided<_>>, 0, true>),
        ("hle", Blocking, sections::<Arc<Hle<_>>, 0, true>),
        (BASELINE, Blocking, sections::<Arc<Guarded<Ours<false>, _>>, 0, true>),
        ("parking-lot", Blocking, sections::<Arc<parking_lot::Mutex<_>>, 0, true>),
    ];
    let bare = vec![("disjoint", 1, disjoint), ("lock-empty", 1, all_locks::<0>())];
    let working = vec![("lock-short", 1, all_locks::<64>()), ("lock-long", 1, all_locks::<4096>())];
    [enter(&[Work::None], bare), enter(&[Work::Some], working)].concat()
}

fn classics() -> Vec<Entry> {
    type Semaphored = OneLock<Guarded<Ours<false>, Vec<i64>>>;
    let buffers: Field = vec![
        (BASELINE, Blocking, deliveries::<BoundedBuffer<_>>),
        ("monitor", Blocking, deliveries::<Monitored>),
        ("latchless-stm", Blocking, deliveries::<TQueue<_>>),
        ("latchless-polled", cas2(), deliveries::<BoundedQueue<_>>),
        ("crossbeam-polled", Blocking, deliveries::<ArrayQueue<_>>),
    ];
    let readers: Field = vec![
        (BASELINE, Blocking, readers_and_writers::<Semaphored>),
        ("rw-fair", Blocking, readers_and_writers::<FairRwLock<_>>),
        ("rw-readers-first", Blocking, readers_and_writers::<ReaderPriorityLock<_>>),
        ("rw-writers-first", Blocking, readers_and_writers::<WriterPriorityLock<_>>),
        ("parking-lot", Blocking, readers_and_writers::<parking_lot::RwLock<_>>),
        ("latchless-stm", Blocking, readers_and_writers::<Latchless<_>>),
        ("copy-and-cas", LockFree, readers_and_writers::<CopyAndCas<Vec<_>>>),
    ];
    let diners: Field = vec![
        (BASELINE, Blocking, philosophers::<Semaphored>),
        ("ordered-locks", Blocking, philosophers::<OrderedLocks<_>>),
        ("latchless-stm", Blocking, philosophers::<Latchless<_>>),
        ("copy-and-cas", LockFree, philosophers::<CopyAndCas<Vec<_>>>),
    ];
    let workloads = vec![
        ("bounded-buffer", 2, buffers),
        ("readers-writers", 1, readers),
        ("philosophers", 2, diners),
    ];
    enter(&[Work::Some], workloads)
}
