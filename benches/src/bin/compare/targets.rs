//! The project's speed targets, judged against what was measured. They never fail the command.

use crate::results::Race;
use latchless_bench::{Entry, UNWATCHED, Work};

pub const THREADS: [usize; 3] = [1, 2, 8];

/// With no work between operations, `ours` should be `ratios` times the fastest of `peers`.
struct Target {
    name: &'static str,
    workload: &'static str,
    ours: &'static str,
    peers: &'static [&'static str],
    ratios: [f64; THREADS.len()],
}

#[rustfmt::skip]
const TARGETS: &[Target] = &[
    Target { name: "Counter", workload: "counter", ours: "latchless", peers: &["fetch-add"], ratios: [0.8, 4.0, 4.0] },
    Target { name: "Semaphore", workload: "counter", ours: "semaphore", peers: &["posix-sem"], ratios: [0.9, 1.0, 1.0] },
    Target { name: "tokio, permit", workload: "tokio-permit", ours: "semaphore", peers: &["tokio"], ratios: [1.0; 3] },
    Target { name: "tokio, fair permit", workload: "tokio-permit", ours: "semaphore-fair", peers: &["tokio"], ratios: [1.0; 3] },
    Target { name: "tokio, permit, held", workload: "tokio-permit-held", ours: "semaphore", peers: &["tokio"], ratios: [1.0; 3] },
    Target { name: "tokio, fair permit, held", workload: "tokio-permit-held", ours: "semaphore-fair", peers: &["tokio"], ratios: [1.0; 3] },
    Target { name: "tokio, permit, crowd", workload: "tokio-permit-crowd", ours: "semaphore", peers: &["tokio"], ratios: [1.0; 3] },
    Target { name: "tokio, fair permit, crowd", workload: "tokio-permit-crowd", ours: "semaphore-fair", peers: &["tokio"], ratios: [1.0; 3] },
    Target { name: "Stack", workload: "stack-pairs", ours: "latchless", peers: &["lockfree", "sdd"], ratios: [1.0, 4.0, 4.0] },
    Target { name: "Stack, Epoch", workload: "stack-pairs", ours: "latchless-epoch", peers: &["lockfree"], ratios: [0.9, 1.5, 1.5] },
    Target { name: "MsQueue", workload: "queue-pairs", ours: "latchless-ms", peers: &["lockfree", "sdd"], ratios: [1.0, 2.5, 2.5] },
    Target { name: "Queue", workload: "queue-pairs", ours: "latchless", peers: &["crossbeam-seg"], ratios: [1.3, 1.2, 1.2] },
    Target { name: "Queue, split", workload: "queue-split", ours: "latchless", peers: &["crossbeam-seg"], ratios: [1.0, 1.0, 1.0] },
    Target { name: "Queue, bursts", workload: "queue-bursts", ours: "latchless", peers: &["crossbeam-seg"], ratios: [1.0, 1.0, 1.0] },
    Target { name: "Queue, large", workload: "queue-large-pairs", ours: "latchless", peers: &["crossbeam-seg"], ratios: [1.0, 1.0, 1.0] },
    Target { name: "Queue, large split", workload: "queue-large-split", ours: "latchless", peers: &["crossbeam-seg"], ratios: [1.0, 1.0, 1.0] },
    Target { name: "BoundedQueue", workload: "queue-pairs", ours: "latchless-bounded", peers: &["crossbeam-array"], ratios: [0.7, 1.0, 1.0] },
    Target { name: "BoundedQueue, split", workload: "queue-split", ours: "latchless-bounded", peers: &["crossbeam-array"], ratios: [1.0, 1.0, 1.0] },
    Target { name: "spsc::ring", workload: "spsc", ours: "latchless", peers: &["rtrb"], ratios: [1.0, 1.0, 1.0] },
    Target { name: "wait_free::Queue", workload: "wait-free-pairs", ours: "latchless", peers: &["lockfree"], ratios: [0.7, 1.0, 1.0] },
    Target { name: "channel, unbounded", workload: "channel-unbounded", ours: "latchless", peers: &["crossbeam-channel"], ratios: [1.3; 3] },
    Target { name: "channel, unbounded", workload: "channel-unbounded", ours: "latchless", peers: &["kanal", "crossfire"], ratios: [0.9; 3] },
    Target { name: "channel, unbounded, fan-in", workload: "channel-unbounded-fan-in", ours: "latchless", peers: &["crossbeam-channel"], ratios: [1.3; 3] },
    Target { name: "channel, unbounded, fan-in", workload: "channel-unbounded-fan-in", ours: "latchless", peers: &["kanal", "crossfire"], ratios: [0.9; 3] },
    Target { name: "channel, 1,024", workload: "channel-1024", ours: "latchless", peers: &["crossbeam-channel"], ratios: [1.3; 3] },
    Target { name: "channel, 1,024", workload: "channel-1024", ours: "latchless", peers: &["kanal", "crossfire"], ratios: [0.9; 3] },
    Target { name: "channel, 1,024, fan-in", workload: "channel-1024-fan-in", ours: "latchless", peers: &["crossbeam-channel"], ratios: [1.3; 3] },
    Target { name: "channel, 1,024, fan-in", workload: "channel-1024-fan-in", ours: "latchless", peers: &["kanal", "crossfire"], ratios: [0.9; 3] },
    Target { name: "select! over 2", workload: "channel-select-2", ours: "latchless", peers: &["crossbeam-channel"], ratios: [1.0; 3] },
    Target { name: "select! over 8", workload: "channel-select-8", ours: "latchless", peers: &["crossbeam-channel"], ratios: [1.0; 3] },
    Target { name: "channel for a reply", workload: "channel-reply", ours: "latchless", peers: &["flume"], ratios: [0.7; 3] },
    Target { name: "channel for a reply, one slot", workload: "channel-reply-1", ours: "latchless", peers: &["flume"], ratios: [0.7; 3] },
    Target { name: "channel, one slot", workload: "channel-one-slot", ours: "latchless", peers: &["crossbeam-channel"], ratios: [1.0 / 1.5; 3] },
    Target { name: "channel, rendezvous", workload: "channel-rendezvous", ours: "latchless", peers: &["crossbeam-channel"], ratios: [1.0 / 1.5; 3] },
    Target { name: "channel, ping-pong", workload: "channel-ping-pong", ours: "latchless", peers: &["crossbeam-channel"], ratios: [1.0 / 1.5; 3] },
    Target { name: "channel, slow stream", workload: "channel-slow", ours: "latchless", peers: &["crossbeam-channel"], ratios: [1.0 / 1.5; 3] },
    Target { name: "on tokio, unbounded", workload: "tokio-unbounded", ours: "latchless", peers: &["async-channel"], ratios: [2.0; 3] },
    Target { name: "on tokio, unbounded", workload: "tokio-unbounded", ours: "latchless", peers: &["kanal", "crossfire"], ratios: [0.9; 3] },
    Target { name: "on tokio, unbounded, fan-in", workload: "tokio-unbounded-fan-in", ours: "latchless", peers: &["async-channel"], ratios: [2.0; 3] },
    Target { name: "on tokio, unbounded, fan-in", workload: "tokio-unbounded-fan-in", ours: "latchless", peers: &["kanal", "crossfire"], ratios: [0.9; 3] },
    Target { name: "on tokio, 1,024", workload: "tokio-1024", ours: "latchless", peers: &["async-channel"], ratios: [2.0; 3] },
    Target { name: "on tokio, 1,024", workload: "tokio-1024", ours: "latchless", peers: &["kanal", "crossfire"], ratios: [0.9; 3] },
    Target { name: "on tokio, 1,024, fan-in", workload: "tokio-1024-fan-in", ours: "latchless", peers: &["async-channel"], ratios: [2.0; 3] },
    Target { name: "on tokio, 1,024, fan-in", workload: "tokio-1024-fan-in", ours: "latchless", peers: &["kanal", "crossfire"], ratios: [0.9; 3] },
    Target { name: "STM, 1,024 accounts", workload: "stm-transfer-1024", ours: "latchless", peers: &["stm", "fast-stm"], ratios: [10.0, 5.5, 5.8] },
    Target { name: "STM, 8 accounts", workload: "stm-transfer-8", ours: "latchless", peers: &["stm", "fast-stm"], ratios: [1.0, 1.0, 1.0] },
    Target { name: "STM, heap values", workload: "stm-transfer-heap", ours: "latchless", peers: &["stm", "fast-stm"], ratios: [2.0, 1.6, 1.4] },
    Target { name: "STM, read-only", workload: "stm-read-only", ours: "latchless", peers: &["stm", "fast-stm"], ratios: [12.0, 14.0, 14.0] },
    Target { name: "STM, mix", workload: "stm-mix", ours: "latchless", peers: &["stm", "fast-stm"], ratios: [12.0, 9.0, 9.5] },
    Target { name: "STM, beside snapshots", workload: "stm-snapshot", ours: "latchless", peers: &[UNWATCHED], ratios: [0.5, 0.5, 0.5] },
    Target { name: "TwoPhaseLocking", workload: "stm-transfer-1024", ours: "two-phase", peers: &["stm"], ratios: [1.0, 1.0, 1.0] },
    Target { name: "TimestampOrdering", workload: "stm-transfer-1024", ours: "timestamps", peers: &["stm"], ratios: [1.0, 1.0, 1.0] },
    Target { name: "TQueue", workload: "stm-fifo", ours: "latchless-tqueue", peers: &["stm"], ratios: [2.8, 3.6, 3.9] },
    Target { name: "TMap", workload: "stm-writes-map", ours: "latchless-tmap", peers: &["stm", "fast-stm"], ratios: [1.5, 1.6, 1.1] },
    Target { name: "TBTreeMap, gets", workload: "ordered-gets", ours: "latchless-btree", peers: &["crossbeam-skiplist"], ratios: [1.8; 3] },
    Target { name: "TBTreeMap, inserts", workload: "ordered-inserts", ours: "latchless-btree", peers: &["crossbeam-skiplist"], ratios: [1.8; 3] },
    Target { name: "TBTreeMap, pages", workload: "ordered-pages", ours: "latchless-btree", peers: &["crossbeam-skiplist"], ratios: [1.8; 3] },
    Target { name: "elision::Mutex", workload: "disjoint", ours: "elision", peers: &["parking-lot"], ratios: [0.9, 0.9, 0.9] },
    Target { name: "BackoffLock", workload: "lock-empty", ours: "backoff", peers: &["spin-crate"], ratios: [1.0, 1.0, 1.0] },
];

/// The same under `--busy`.
#[rustfmt::skip]
const BUSY_TARGETS: &[Target] = &[
    Target { name: "channel, ping-pong", workload: "channel-ping-pong", ours: "latchless", peers: &["std-mpsc"], ratios: [0.7; 3] },
    Target { name: "channel, ping-pong, one slot", workload: "channel-ping-pong-1", ours: "latchless", peers: &["std-mpsc"], ratios: [0.7; 3] },
    Target { name: "channel, ping-pong, rendezvous", workload: "channel-ping-pong-0", ours: "latchless", peers: &["std-mpsc"], ratios: [0.7; 3] },
    Target { name: "channel, timeouts", workload: "channel-timeout", ours: "latchless", peers: &["std-mpsc"], ratios: [0.7; 3] },
];

fn targets(is_busy: bool) -> impl Iterator<Item = &'static Target> {
    if is_busy { BUSY_TARGETS } else { TARGETS }.iter()
}

#[derive(serde::Serialize)]
pub struct Verdict {
    pub name: &'static str,
    pub workload: &'static str,
    pub threads: usize,
    /// The fastest of the peers.
    pub peer: &'static str,
    pub ratio: f64,
    pub target: f64,
    pub met: bool,
}

/// Whether some target involves `entry`.
pub fn needs(entry: &Entry, is_busy: bool) -> bool {
    targets(is_busy).any(|target| {
        target.workload == entry.workload
            && (target.ours == entry.contender || target.peers.contains(&entry.contender))
    })
}

/// Judges every target all of whose contenders ran.
pub fn judge(races: &[Race], is_busy: bool) -> Vec<Verdict> {
    targets(is_busy).flat_map(|target| races.iter().filter_map(|race| target.judge(race))).collect()
}

impl Target {
    fn judge(&self, race: &Race) -> Option<Verdict> {
        if race.workload != self.workload || race.work != Work::None {
            return None;
        }
        let target = self.ratios[THREADS.iter().position(|&threads| threads == race.threads)?];
        let peers: Vec<_> = self.peers.iter().map(|peer| race.row(peer)).collect::<Option<_>>()?;
        let peer = peers.into_iter().max_by(|a, b| a.median_mops.total_cmp(&b.median_mops))?;
        let ratio = race.row(self.ours)?.median_mops / peer.median_mops;
        Some(Verdict {
            name: self.name,
            workload: self.workload,
            threads: race.threads,
            peer: peer.contender,
            ratio,
            target,
            met: ratio >= target,
        })
    }
}
