//! Who waits for a sync, and who does not. The disk holds its syncs back for as long as a test likes.

use super::model::Workload;
use super::simulated_disk::SimulatedDisk;
use super::{eventually, quiet};
use crate::durable::Durability::{Buffered, Synced};
use crate::durable::{Durability, Options, Store};
use crate::engine::test_turns;
use std::sync::Arc;
use std::thread::{scope, sleep};
use std::time::Duration;

/// Time for a thread to get past a wait that is missing. A right store passes however short it is.
pub const A_WHILE: Duration = Duration::from_millis(30);

/// With room in the log, so that each batch takes one sync.
pub fn open(durability: Durability) -> (SimulatedDisk, Workload) {
    let (disk, mut options) = (SimulatedDisk::default(), quiet(durability));
    (options.limits.least_growth, options.limits.most_growth) = (1 << 16, 1 << 16);
    options.limits.backlog = 2_000;
    let workload = Workload::open(&disk, &options).unwrap();
    workload.store.flush().unwrap();
    (disk, workload)
}

pub fn committed(workload: &Workload) -> u64 {
    workload.steps.0.plain.read_atomic()
}

/// The steps that a power cut would leave at worst.
pub fn safe(disk: &SimulatedDisk) -> u64 {
    let image = disk.image();
    let left = |seed| {
        let disk = SimulatedDisk::new(image.after_power_cut(&mut fastrand::Rng::with_seed(seed)));
        Workload::open(&disk, &quiet(Buffered)).unwrap().check(0).unwrap()
    };
    (0..12).map(left).min().unwrap()
}

#[test]
fn commits_go_on_during_a_sync_and_share_the_next() {
    let _turn = test_turns::shared();
    let (disk, workload) = open(Synced);
    let before = disk.state().file_syncs;
    scope(|s| {
        let _held = disk.hold_syncs("log");
        s.spawn(|| workload.step().unwrap());
        eventually(|| disk.state().waiting_syncs == 1);
        for _ in 0..20 {
            s.spawn(|| workload.step().unwrap());
        }
        eventually(|| committed(&workload) == 21);
    });
    assert_eq!(disk.state().file_syncs - before, 2);
    assert_eq!(safe(&disk), 21);
}

#[test]
fn a_buffered_commit_waits_only_once_the_backlog_is_full() {
    let _turn = test_turns::shared();
    let (disk, workload) = open(Buffered);
    scope(|s| {
        let _held = disk.hold_syncs("log");
        s.spawn(|| (0..1_000).for_each(|_| _ = workload.step().unwrap()));
        eventually(|| committed(&workload) >= 20);
        sleep(A_WHILE);
        // A step's record takes 25 bytes or more. One backlog is being written, and one is behind it.
        assert!(
            workload.store.atomically(|tx| workload.steps.read(tx)).unwrap()
                <= 2 * (2_000 / 25 + 1)
        );
    });
    assert_eq!(committed(&workload), 1_000);
}

#[test]
fn a_buffered_commit_is_synced_with_no_further_call() {
    let _turn = test_turns::shared();
    let disk = SimulatedDisk::default();
    let workload = Workload::open(&disk, &Store::options().durability(Buffered)).unwrap();
    for _ in 0..3 {
        let step = workload.step().unwrap();
        eventually(|| safe(&disk) == step);
    }
}

#[test]
fn an_idle_store_leaves_the_disk_alone() {
    let _turn = test_turns::shared();
    let disk = SimulatedDisk::default();
    let workload = Workload::open(&disk, &super::lively(Synced)).unwrap();
    workload.store.flush().unwrap();
    let operations = disk.state().operations;
    workload.store.atomically(|tx| workload.steps.read(tx)).unwrap();
    workload.store.flush().unwrap();
    sleep(A_WHILE);
    assert_eq!(disk.state().operations, operations);
}

#[test]
fn a_new_name_outlives_a_kill_and_costs_no_sync() {
    let _turn = test_turns::shared();
    let (disk, workload) = open(Synced);
    let before = disk.state().file_syncs;
    workload.store.var("new", 7).unwrap();
    assert_eq!(disk.state().file_syncs, before);
    let after_kill =
        Store::open_on(Arc::new(SimulatedDisk::new(disk.image())), &Options::default());
    assert_eq!(after_kill.unwrap().var("new", 0).unwrap().read_atomic(), 7);
}

#[test]
fn a_snapshot_holds_exactly_the_records_before_it() {
    let _turn = test_turns::shared();
    let store = Store::open_on(Arc::new(SimulatedDisk::default()), &quiet(Buffered)).unwrap();
    // Each record, from the one that makes it, adds one.
    let count = store.var("count", 1).unwrap();
    scope(|s| {
        let writer = s.spawn(|| {
            (0..100_000).for_each(|_| store.atomically(|tx| count.modify(tx, |n| n + 1)).unwrap())
        });
        while !writer.is_finished() {
            count.0.log.snapshot(false, |view, last| assert_eq!(count.read(view), Ok(last)));
        }
    });
}

#[test]
fn commits_go_on_while_a_checkpoint_is_written() {
    let _turn = test_turns::shared();
    let (disk, workload) = open(Synced);
    scope(|s| {
        let _held = disk.hold_syncs("checkpoint");
        s.spawn(|| workload.store.checkpoint().unwrap());
        eventually(|| disk.state().waiting_syncs == 1);
        (0..10).for_each(|_| _ = workload.step().unwrap());
    });
    assert_eq!(safe(&disk), 10);
}

#[test]
fn dropping_a_store_ends_though_its_variables_keep_a_checkpoint_due() {
    let _turn = test_turns::shared();
    for durability in [Synced, Buffered] {
        let (disk, options) = (SimulatedDisk::default(), super::lively(durability));
        let open = || Store::open_on(Arc::new(disk.clone()), &options).unwrap();
        let store = open();
        let vars = ["a", "b", "c"].map(|name| store.var(name, (0, String::new())).unwrap());
        let last = scope(|s| {
            let write = |var: &crate::durable::Var<_>| {
                (1..).find(|n| var.write_atomic((*n, "x".repeat(500))).is_err()).unwrap() - 1
            };
            let writers = vars.each_ref().map(|var| s.spawn(move || write(var)));
            eventually(|| vars.iter().all(|var| var.read_atomic().0 > 3));
            drop(store);
            writers.map(|writer| writer.join().unwrap())
        });
        let store = open();
        for (var, last) in vars.iter().zip(last) {
            assert!(store.var(var.name(), (0, String::new())).unwrap().read_atomic().0 >= last);
        }
    }
}
