//! What the summary says of each workload, and which contenders it always shows.

use Threads::{Alike, InRoles};
use latchless_bench::Entry;

/// Whether all threads do the same.
#[derive(Clone, Copy, PartialEq)]
pub enum Threads {
    /// So one can be stalled, to see whether another goes on.
    Alike,
    /// A stalled producer would stop its consumer whatever stood between them. Also for threads that share
    /// nothing.
    InRoles,
}

pub struct Workload {
    pub name: &'static str,
    pub about: &'static str,
    pub threads: Threads,
    /// This project's main contender, and the type behind that name.
    pub ours: Option<(&'static str, &'static str)>,
    /// What a programmer would most likely use instead.
    pub peer: Option<&'static str>,
}

/// What `--quick` runs if nothing is named. All workloads would leave each run too short to mean much.
pub const HEADLINES: [&str; 7] = [
    "counter",
    "stack-pairs",
    "queue-pairs",
    "queue-split",
    "stm-transfer-1024",
    "disjoint",
    "lock-short",
];

const COUNTER: Option<(&str, &str)> = Some(("latchless", "Counter"));
const STACK: Option<(&str, &str)> = Some(("latchless", "Stack"));
const QUEUE: Option<(&str, &str)> = Some(("latchless", "Queue"));
const CHANNEL: Option<(&str, &str)> = Some(("latchless", "channel"));
const OBJECT: Option<(&str, &str)> = Some(("latchless", "Object"));
const TMAP: Option<(&str, &str)> = Some(("latchless-tmap", "TMap"));
const BTREE: Option<(&str, &str)> = Some(("latchless-btree", "TBTreeMap"));
const STM: Option<(&str, &str)> = Some(("latchless", "TVar"));

#[rustfmt::skip]
const WORKLOADS: &[Workload] = &[
    Workload { name: "counter", about: "all add to one count", threads: Alike, ours: COUNTER, peer: Some("fetch-add") },
    Workload { name: "stack-pairs", about: "each pushes and pops", threads: Alike, ours: STACK, peer: Some("lockfree") },
    Workload { name: "stack-split", about: "half push, half pop", threads: InRoles, ours: STACK, peer: Some("lockfree") },
    Workload { name: "queue-pairs", about: "each pushes and pops", threads: Alike, ours: QUEUE, peer: Some("crossbeam-seg") },
    Workload { name: "queue-split", about: "half push, half pop", threads: InRoles, ours: QUEUE, peer: Some("crossbeam-seg") },
    Workload { name: "queue-bursts", about: "100 pushes, 100 pops", threads: Alike, ours: QUEUE, peer: Some("crossbeam-seg") },
    Workload { name: "queue-large-pairs", about: "128-byte elements", threads: Alike, ours: QUEUE, peer: Some("crossbeam-seg") },
    Workload { name: "queue-large-split", about: "128-byte elements", threads: InRoles, ours: QUEUE, peer: Some("crossbeam-seg") },
    Workload { name: "spsc", about: "one pushes, one pops", threads: InRoles, ours: Some(("latchless", "ring")), peer: Some("rtrb") },
    Workload { name: "wait-free-pairs", about: "each pushes and pops", threads: Alike, ours: QUEUE, peer: Some("lockfree") },
    Workload { name: "wait-free-split", about: "half push, half pop", threads: InRoles, ours: QUEUE, peer: Some("lockfree") },
    Workload { name: "wait-free-object", about: "64 bytes", threads: Alike, ours: OBJECT, peer: Some("copy-and-cas") },
    Workload { name: "wait-free-object-large", about: "4 KiB", threads: Alike, ours: OBJECT, peer: Some("copy-and-cas") },
    Workload { name: "wait-free-object-uneven", about: "one thread's are long", threads: InRoles, ours: OBJECT, peer: Some("copy-and-cas") },
    Workload { name: "channel-unbounded", about: "half send, half receive", threads: InRoles, ours: CHANNEL, peer: Some("crossbeam-channel") },
    Workload { name: "channel-unbounded-fan-in", about: "half send, one receives", threads: InRoles, ours: CHANNEL, peer: Some("crossbeam-channel") },
    Workload { name: "channel-1024", about: "half send, half receive", threads: InRoles, ours: CHANNEL, peer: Some("crossbeam-channel") },
    Workload { name: "channel-1024-fan-in", about: "half send, one receives", threads: InRoles, ours: CHANNEL, peer: Some("crossbeam-channel") },
    Workload { name: "channel-records", about: "structs with a string", threads: InRoles, ours: CHANNEL, peer: Some("crossbeam-channel") },
    Workload { name: "channel-records-1024", about: "structs with a string", threads: InRoles, ours: CHANNEL, peer: Some("crossbeam-channel") },
    Workload { name: "channel-select-2", about: "half send, one selects", threads: InRoles, ours: CHANNEL, peer: Some("crossbeam-channel") },
    Workload { name: "channel-select-8", about: "half send, one selects", threads: InRoles, ours: CHANNEL, peer: Some("crossbeam-channel") },
    Workload { name: "channel-reply", about: "a new channel each time", threads: InRoles, ours: CHANNEL, peer: Some("flume") },
    Workload { name: "channel-reply-1", about: "a new channel of one slot", threads: InRoles, ours: CHANNEL, peer: Some("flume") },
    Workload { name: "channel-one-slot", about: "half send, half receive", threads: InRoles, ours: CHANNEL, peer: Some("crossbeam-channel") },
    Workload { name: "channel-rendezvous", about: "half send, half receive", threads: InRoles, ours: CHANNEL, peer: Some("crossbeam-channel") },
    Workload { name: "channel-pairs", about: "each sends and receives", threads: Alike, ours: CHANNEL, peer: Some("crossbeam-channel") },
    Workload { name: "channel-ping-pong", about: "round trips", threads: InRoles, ours: CHANNEL, peer: Some("crossbeam-channel") },
    Workload { name: "channel-ping-pong-1", about: "round trips, one slot", threads: InRoles, ours: CHANNEL, peer: Some("crossbeam-channel") },
    Workload { name: "channel-ping-pong-0", about: "round trips, rendezvous", threads: InRoles, ours: CHANNEL, peer: Some("crossbeam-channel") },
    Workload { name: "channel-timeout", about: "waits of 100 µs in vain", threads: InRoles, ours: CHANNEL, peer: Some("crossbeam-channel") },
    Workload { name: "channel-slow", about: "in processor time", threads: InRoles, ours: CHANNEL, peer: Some("crossbeam-channel") },
    Workload { name: "tokio-unbounded", about: "half send, half receive", threads: InRoles, ours: CHANNEL, peer: Some("async-channel") },
    Workload { name: "tokio-unbounded-fan-in", about: "half send, one receives", threads: InRoles, ours: CHANNEL, peer: Some("async-channel") },
    Workload { name: "tokio-1024", about: "half send, half receive", threads: InRoles, ours: CHANNEL, peer: Some("async-channel") },
    Workload { name: "tokio-1024-fan-in", about: "half send, one receives", threads: InRoles, ours: CHANNEL, peer: Some("async-channel") },
    Workload { name: "tokio-permit", about: "tasks take one permit in turn", threads: InRoles, ours: None, peer: Some("tokio") },
    Workload { name: "tokio-permit-held", about: "held across an await", threads: InRoles, ours: None, peer: Some("tokio") },
    Workload { name: "tokio-permit-crowd", about: "100 tasks for each, 16 permits", threads: InRoles, ours: None, peer: Some("tokio") },
    Workload { name: "stm-transfer-own", about: "64 accounts for each thread", threads: Alike, ours: STM, peer: Some("stm") },
    Workload { name: "stm-transfer-1024", about: "1,024 accounts", threads: Alike, ours: STM, peer: Some("stm") },
    Workload { name: "stm-transfer-64", about: "64 accounts", threads: Alike, ours: STM, peer: Some("stm") },
    Workload { name: "stm-transfer-8", about: "8 accounts", threads: Alike, ours: STM, peer: Some("stm") },
    Workload { name: "stm-transfer-2", about: "2 accounts", threads: Alike, ours: STM, peer: Some("stm") },
    Workload { name: "stm-transfer-slow", about: "8 accounts, long transactions", threads: Alike, ours: STM, peer: Some("stm") },
    Workload { name: "stm-blind-writes", about: "8 writes and no read", threads: Alike, ours: STM, peer: Some("stm") },
    Workload { name: "stm-transfer-struct", about: "accounts of 16 bytes", threads: Alike, ours: STM, peer: Some("stm") },
    Workload { name: "stm-transfer-enum", about: "accounts of 64 bytes", threads: Alike, ours: STM, peer: Some("stm") },
    Workload { name: "stm-transfer-heap", about: "accounts in a Vec", threads: Alike, ours: STM, peer: Some("stm") },
    Workload { name: "stm-read-only", about: "sums of 8 accounts", threads: Alike, ours: STM, peer: Some("stm") },
    Workload { name: "stm-mix", about: "half sums, half transfers", threads: Alike, ours: STM, peer: Some("stm") },
    Workload { name: "stm-audit-reader", about: "beside writers", threads: InRoles, ours: STM, peer: Some("stm") },
    Workload { name: "stm-audit-writers", about: "beside an audit", threads: InRoles, ours: STM, peer: Some("stm") },
    Workload { name: "stm-snapshot", about: "writers beside snapshots", threads: InRoles, ours: STM, peer: Some("stm") },
    Workload { name: "stm-list", about: "a sorted set of 256 keys", threads: Alike, ours: STM, peer: Some("stm") },
    Workload { name: "stm-map", about: "a hash map of 8,192 keys", threads: Alike, ours: TMAP, peer: Some("stm") },
    Workload { name: "stm-writes-map", about: "the map, half of it writes", threads: Alike, ours: TMAP, peer: Some("stm") },
    Workload { name: "stm-large-reads", about: "500,000 entries, 2% writes", threads: Alike, ours: TMAP, peer: Some("parking-lot") },
    Workload { name: "stm-large-writes", about: "500,000 entries, all writes", threads: Alike, ours: TMAP, peer: Some("parking-lot") },
    Workload { name: "stm-fifo", about: "each pushes and pops", threads: Alike, ours: Some(("latchless-tqueue", "TQueue")), peer: Some("stm") },
    Workload { name: "ordered-gets", about: "a million integers", threads: Alike, ours: BTREE, peer: Some("crossbeam-skiplist") },
    Workload { name: "ordered-inserts", about: "new keys among those", threads: Alike, ours: BTREE, peer: Some("crossbeam-skiplist") },
    Workload { name: "ordered-appends", about: "new keys after those", threads: Alike, ours: BTREE, peer: Some("crossbeam-skiplist") },
    Workload { name: "ordered-pages", about: "50 in a row", threads: Alike, ours: BTREE, peer: Some("crossbeam-skiplist") },
    Workload { name: "ordered-string-gets", about: "100,000 strings", threads: Alike, ours: BTREE, peer: Some("crossbeam-skiplist") },
    Workload { name: "ordered-string-inserts", about: "new keys among those", threads: Alike, ours: BTREE, peer: Some("crossbeam-skiplist") },
    Workload { name: "disjoint", about: "own data under one lock", threads: Alike, ours: Some(("elision", "Mutex")), peer: Some("parking-lot") },
    Workload { name: "lock-empty", about: "an empty section", threads: Alike, ours: None, peer: Some("std-mutex") },
    Workload { name: "lock-short", about: "a short section", threads: Alike, ours: None, peer: Some("std-mutex") },
    Workload { name: "lock-long", about: "a long section", threads: Alike, ours: None, peer: Some("std-mutex") },
    Workload { name: "bounded-buffer", about: "64 slots", threads: InRoles, ours: Some(("latchless-stm", "TQueue")), peer: Some("crossbeam-polled") },
    Workload { name: "readers-writers", about: "nine to one", threads: Alike, ours: Some(("latchless-stm", "TVar")), peer: Some("parking-lot") },
    Workload { name: "philosophers", about: "two forks a meal", threads: Alike, ours: Some(("latchless-stm", "TVar")), peer: Some("ordered-locks") },
];

pub fn workload(name: &str) -> &'static Workload {
    WORKLOADS.iter().find(|workload| workload.name == name).expect("every workload is listed")
}

/// Whether every retry of this entry is counted. Other crates' are out of sight.
pub fn counts_retries(entry: &Entry) -> bool {
    entry.workload.starts_with("wait-free")
        && !["lockfree", "parking-lot"].contains(&entry.contender)
}

/// Whether `contender` is an elided lock that runs as an ordinary one here. Its speed is real, but
/// says nothing of what its name promises, so it is never recommended.
pub fn is_not_elided(contender: &str) -> bool {
    use latchless::elision::{Path, has_hle, path};
    match contender {
        "elision" => path() != Path::Rtm,
        "hle" => !has_hle(),
        _ => false,
    }
}

#[test]
fn it_agrees_with_the_roster() {
    let entries = latchless_bench::entries();
    let fields: Vec<_> = entries.chunk_by(|a, b| a.workload == b.workload).collect();
    assert_eq!(fields.len(), WORKLOADS.len());
    for field in fields {
        let Workload { name, ours, peer, .. } = workload(field[0].workload);
        for shown in ours.map(|(contender, _)| contender).iter().chain(peer) {
            assert!(field.iter().any(|entry| entry.contender == *shown), "no {shown} in {name}");
        }
    }
}
