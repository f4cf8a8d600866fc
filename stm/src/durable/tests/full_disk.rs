//! A disk that fills up, by the store's own doing or by another program's.

use super::model::{Moment, Recorder, Workload};
use super::power_cuts::{Trial, life};
use super::simulated_disk::SimulatedDisk;
use super::{Gate, quiet};
use crate::durable::Durability::{self, Buffered, Synced};
use crate::durable::disk::lacks_room;
use crate::durable::{Map, Options, Store};
use crate::engine::test_turns;
use crate::snapshot;
use std::sync::Arc;

/// The reserve has units of this size.
const UNIT: u64 = 512;

fn options(durability: Durability) -> Options {
    let mut options = quiet(durability);
    (options.limits.least_growth, options.limits.most_growth) = (UNIT, 8 * UNIT);
    (options.limits.frame, options.limits.backlog) = (256, 1_000);
    options
}

fn open(disk: &SimulatedDisk, durability: Durability) -> (Store, Map<u32, String>) {
    let store = Store::open_on(Arc::new(disk.clone()), &options(durability)).unwrap();
    (store.clone(), store.map("map").unwrap())
}

/// Leaves so many bytes free, as another program would.
fn leave(disk: &SimulatedDisk, free: u64) {
    let mut state = disk.state();
    state.capacity = Some(state.image.used() + free);
}

/// Adds entries until one is refused, and gives how many there are.
fn fill(store: &Store, map: &Map<u32, String>) -> u32 {
    let len = || snapshot(|view| map.len(view)).unwrap() as u32;
    let add = |key| store.atomically(|tx| map.insert(tx, key, "x".repeat(200)));
    let key = (len()..).find(|key| add(*key).is_err()).unwrap();
    assert!(lacks_room(&add(key)) && store.stats().is_disk_full && len() == key);
    store.flush().unwrap();
    key
}

#[test]
fn a_store_that_fills_its_disk_refuses_more_and_can_be_emptied() {
    let _turn = test_turns::shared();
    for (capacity, durability) in (30..300).step_by(13).zip([Synced, Buffered].into_iter().cycle())
    {
        let disk = SimulatedDisk::default();
        disk.state().capacity = Some(capacity * UNIT);
        // As under a supervisor that starts it again and again.
        let sizes = [(); 12].map(|()| {
            let (store, map) = open(&disk, durability);
            fill(&store, &map)
        });
        assert!(sizes.is_sorted() && sizes[0] > 0 && sizes[11] < sizes[0] + 12, "{sizes:?}");
        let (store, map) = open(&disk, durability);
        for key in 5..sizes[11] {
            assert!(store.atomically(|tx| map.remove(tx, &key)).unwrap().is_some());
        }
        store.checkpoint().unwrap();
        assert!(!store.stats().is_disk_full);
        assert!(fill(&store, &map) > sizes[0] / 2);
    }
}

#[test]
fn every_way_to_remove_data_works_on_a_full_disk_and_the_rest_once_there_is_room() {
    let _turn = test_turns::shared();
    let disk = SimulatedDisk::default();
    let (store, map) = open(&disk, Synced);
    let (var, queue) = (store.var("var", "x".repeat(99)).unwrap(), store.queue("queue").unwrap());
    store.var("unused", 0).unwrap();
    store.atomically(|tx| queue.push(tx, 1).and(queue.push(tx, 2))).unwrap();
    leave(&disk, 0);
    fill(&store, &map);
    while store.atomically(|tx| queue.push(tx, 0)).is_ok() {}
    assert!(lacks_room(&store.var("new", 0)) && lacks_room(&var.write_atomic("x".repeat(100))));
    var.write_atomic(String::new()).unwrap();
    store.atomically(|tx| map.insert(tx, 0, "x".repeat(198))).unwrap();
    store.atomically(|tx| queue.pop(tx).and(var.write(tx, "one is taken".into()))).unwrap();
    store.atomically(|tx| queue.drain(tx)).unwrap();
    store.atomically(|tx| map.clear(tx)).unwrap();
    assert!(store.remove("unused").unwrap() && lacks_room(&store.var("new", 0)));
    disk.state().capacity = None;
    assert!(!store.stats().is_disk_full);
    store.var("new", 0).unwrap();
}

#[test]
fn a_store_opens_on_a_disk_that_was_filled_after_a_crash_at_any_moment() {
    let _turn = test_turns::shared();
    let recorder = Recorder::new(Moment::default(), None);
    life(&recorder, &options(Synced)).unwrap();
    let moments = recorder.finish(&mut Default::default());
    for moment in moments.into_iter().filter(|it| it.acknowledged > 0) {
        let least = moment.acknowledged;
        let recorder = Recorder::new(moment, None);
        leave(&recorder.disk, 0);
        let workload = Workload::open(&recorder.disk, &options(Synced)).unwrap();
        recorder.acknowledge(workload.check(least).unwrap());
        workload.store.checkpoint().unwrap();
        drop(workload);
        if least % 9 == 0 {
            Trial::new(least, None).survive(&recorder.finish(&mut Default::default()), 1).unwrap();
        }
    }
}

#[test]
fn a_checkpoint_that_does_not_fit_is_given_up_and_leaves_nothing() {
    let _turn = test_turns::shared();
    let disk = SimulatedDisk::default();
    let (store, map) = open(&disk, Synced);
    store
        .atomically(|tx| {
            (0..500).try_for_each(|key| map.insert(tx, key, "x".repeat(200)).map(drop))
        })
        .unwrap();
    drop(store);
    let (store, map) = open(&disk, Synced);
    leave(&disk, 40 * UNIT);
    let before = disk.image();
    assert!(lacks_room(&store.checkpoint()) && store.checkpoint_error().is_some());
    let after = disk.image();
    assert!(
        after.reserved + UNIT >= before.reserved
            && after.used() - after.reserved < before.used() - before.reserved + UNIT
    );
    assert!(fill(&store, &map) > 550);
}

#[test]
fn a_checkpoint_makes_way_for_the_log() {
    let _turn = test_turns::shared();
    let disk = SimulatedDisk::default();
    let (store, map) = open(&disk, Synced);
    let add = move |store: &Store, keys: std::ops::Range<u32>| {
        store.atomically(|tx| {
            keys.clone().try_for_each(|key| map.insert(tx, key, "x".repeat(200)).map(drop))
        })
    };
    add(&store, 0..500).unwrap();
    let (gate, same_store, same_disk) = (Gate::open(&store), store.clone(), disk.clone());
    let once = std::sync::Once::new();
    gate.set(move || {
        once.call_once(|| {
            leave(&same_disk, 0);
            // That is more than the reserve could give.
            add(&same_store, 500..800).unwrap();
        });
        true
    });
    assert!(lacks_room(&store.checkpoint()) && !store.stats().is_disk_full);
    gate.set(|| true);
    drop(store);
    let (store, map) = open(&disk, Synced);
    assert_eq!(store.atomically(|tx| map.len(tx)).unwrap(), 800);
}

#[test]
fn removals_go_on_after_they_have_taken_a_checkpoints_loan() {
    let _turn = test_turns::shared();
    let disk = SimulatedDisk::default();
    let (store, map) = open(&disk, Synced);
    let gate = Gate::open(&store);
    // The checkpoint borrows over half of the reserve.
    store
        .atomically(|tx| (0..300).try_for_each(|key| map.insert(tx, key, "x".repeat(99)).map(drop)))
        .unwrap();
    leave(&disk, 0);
    fill(&store, &map);
    let (same_store, same_disk, once) = (store.clone(), disk.clone(), std::sync::Once::new());
    gate.set(move || {
        once.call_once(|| {
            let mut keys = 0..;
            while same_disk.image().files().keys().any(|name| name.ends_with("checkpoint")) {
                same_store.atomically(|tx| map.remove(tx, &keys.start)).unwrap();
                keys.next();
            }
            assert!(same_disk.image().reserved > 60 * UNIT);
        });
        true
    });
    assert!(lacks_room(&store.checkpoint()));
    gate.set(|| true);
}

#[test]
fn what_does_not_fit_is_refused_however_large_the_commit_or_the_backlog() {
    let _turn = test_turns::shared();
    let (disk, mut options) = (SimulatedDisk::default(), options(Buffered));
    options.limits.backlog = 1 << 20;
    let store = Store::open_on(Arc::new(disk.clone()), &options).unwrap();
    let map = store.map("map").unwrap();
    leave(&disk, 200 * UNIT);
    assert!(lacks_room(&store.atomically(|tx| map.insert(tx, 0, "x".repeat(300 * UNIT as usize)))));
    let add = |key| store.atomically(|tx| map.insert(tx, key, "x".repeat(200)));
    let added = (0..).find(|key| add(*key).is_err()).unwrap();
    // Nothing has been written yet, and another program takes what is free.
    leave(&disk, 0);
    store.flush().unwrap();
    drop(store);
    let (store, map) = open(&disk, Synced);
    assert!(added > 400 && store.atomically(|tx| map.len(tx)).unwrap() == added as usize);
}

#[test]
fn two_commits_are_not_promised_the_same_room() {
    let _turn = test_turns::shared();
    let disk = SimulatedDisk::default();
    let (store, _) = open(&disk, Synced);
    leave(&disk, 100 * UNIT);
    let log = &store.var("var", 0).unwrap().0.log;
    let record = crate::engine::journal::Record {
        bytes: vec![0xff; 70 * UNIT as usize],
        freed: 1,
        slots: vec![],
    };
    let first = log.admit(&record).unwrap();
    assert!(lacks_room(&log.admit(&record)));
    drop(first);
    assert!(log.admit(&record).is_ok() && !store.stats().is_disk_full);
}

#[test]
fn a_store_opens_with_no_room_for_a_copy_of_its_last_batch() {
    let _turn = test_turns::shared();
    let (disk, mut options) = (SimulatedDisk::default(), options(Buffered));
    (options.limits.backlog, options.limits.most_growth) = (1 << 20, 1 << 20);
    let workload = Workload::open(&disk, &options).unwrap();
    (0..2_000).for_each(|_| _ = workload.step().unwrap());
    workload.store.flush().unwrap();
    (0..1_000).for_each(|_| _ = workload.step().unwrap());
    // It is killed between the write and the sync.
    let image = std::thread::scope(|s| {
        let _held = disk.hold_syncs("log");
        s.spawn(|| workload.store.flush());
        super::eventually(|| disk.state().waiting_syncs == 1);
        disk.image()
    });
    let recorder = Recorder::new(Moment { image, acknowledged: 0 }, None);
    leave(&recorder.disk, 0);
    let reopened = Workload::open(&recorder.disk, &options).unwrap();
    recorder.acknowledge(reopened.check(3_000).unwrap());
    Trial::new(0, None).survive(&[recorder.now()], 10).unwrap();
}

#[test]
fn a_writer_that_keeps_trying_does_not_hold_up_the_checkpoint_that_frees_the_disk() {
    let _turn = test_turns::shared();
    let disk = SimulatedDisk::default();
    let (store, map) = open(&disk, Synced);
    let gate = Gate::open(&store);
    leave(&disk, 300 * UNIT);
    let len = fill(&store, &map);
    store.atomically(|tx| (100..len).try_for_each(|key| map.remove(tx, &key).map(drop))).unwrap();
    // Short commits would be taken by now, and this one is not.
    leave(&disk, 40 * UNIT);
    let (same_store, same_map) = (store.clone(), map.clone());
    let is_refused = move || {
        lacks_room(
            &same_store.atomically(|tx| same_map.insert(tx, len, "x".repeat(100 * UNIT as usize))),
        )
    };
    // Asking for the statistics must not make the store forget the refusal.
    assert!(is_refused() && !store.stats().is_disk_full);
    gate.set(is_refused);
    store.checkpoint().unwrap();
    gate.set(|| true);
    assert!(fill(&store, &map) > 300);
}

#[test]
fn removals_that_use_up_the_reserve_leave_enough_to_open_and_to_clear() {
    let _turn = test_turns::shared();
    for durability in [Synced, Buffered] {
        let disk = SimulatedDisk::default();
        let (store, map) = open(&disk, durability);
        // A removal takes several times the room of such an entry.
        store
            .atomically(|tx| {
                (0..9_000).try_for_each(|key| map.insert(tx, key, String::new()).map(drop))
            })
            .unwrap();
        drop(store);
        let mut keys = 0..9_000;
        for _ in 0..3 {
            // Another program takes whatever has come free.
            leave(&disk, 0);
            let (store, map) = open(&disk, durability);
            let remove = |key: &u32| store.atomically(|tx| map.remove(tx, key));
            // Records that the flusher has yet to write count against a commit. So only a refusal after a flush is final.
            let is_refused = |key: &u32| {
                remove(key).is_err() && (store.flush().unwrap(), remove(key).is_err()).1
            };
            let refused = keys.find(is_refused).unwrap();
            assert!(refused > 500 && lacks_room(&remove(&refused)));
        }
        let (store, map) = open(&disk, durability);
        assert!((0..50).all(|_| lacks_room(&store.checkpoint())));
        // A little room is enough for a few more.
        leave(&disk, 3 * UNIT);
        store.atomically(|tx| map.remove(tx, &keys.start)).unwrap();
        store.atomically(|tx| map.clear(tx)).and(store.checkpoint()).unwrap();
        assert!(fill(&store, &map) > 100);
    }
}
