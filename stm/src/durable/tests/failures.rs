//! Fails each operation in turn: a short write, a failed read, a sync that drops its pages.

use super::model::{Moment, Recorder, Workload};
use super::power_cuts::{Trial, life};
use super::simulated_disk::SimulatedDisk;
use super::{eventually, quiet};
use crate::durable::Durability::{Buffered, Synced};
use crate::durable::{Error, Options, Store};
use crate::engine::test_turns;
use crate::{TVar, guard};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

/// Makes the operation after so many more fail.
fn fail_after(disk: &SimulatedDisk, operations: u64) {
    let mut state = disk.state();
    state.fails_at = Some(state.operations + operations);
}

#[test]
fn a_store_reopens_whole_after_any_failure_and_survives_a_cut_after_that() {
    let _turn = test_turns::shared();
    for durability in [Synced, Buffered] {
        let mut trial = Trial::new(5, None);
        for operation in 0.. {
            let recorder = Recorder::new(Moment::default(), None);
            fail_after(&recorder.disk, operation);
            let result = life(&recorder, &quiet(durability));
            if recorder.disk.state().operations <= operation {
                assert!(result.is_ok() && operation > 100);
                break;
            }
            assert!(matches!(result, Ok(()) | Err(Error::Io { .. })), "{result:?}");
            trial.recover_and_survive(recorder.now()).unwrap();
        }
    }
}

#[test]
fn after_a_failure_a_store_goes_on_safely_or_stops_and_tries_no_sync_again() {
    let _turn = test_turns::shared();
    let (mut stops, mut failed_checkpoints) = (0, 0);
    for (durability, operation) in (0..70).flat_map(|it| [(Synced, it), (Buffered, it)]) {
        let recorder = Recorder::new(Moment::default(), None);
        let disk = &recorder.disk;
        let workload = Workload::open(disk, &quiet(durability)).unwrap();
        let store = &workload.store;
        fail_after(disk, operation);
        let first = (0..40).find_map(|turn| match turn % 5 {
            2 => store.flush().err().map(|error| (error, false)),
            4 => store.checkpoint().err().map(|error| (error, true)),
            _ => workload.step().err().map(|error| (error, false)),
        });
        assert!(
            disk.state().has_failed && matches!(first, None | Some((Error::Io { .. }, _))),
            "{first:?}"
        );
        if store.flush().is_ok() {
            assert!(
                first.as_ref().is_none_or(|it| it.1),
                "a commit has failed, and the store goes on"
            );
            failed_checkpoints += first.iter().len();
            let step = workload.step().unwrap();
            store.flush().unwrap();
            recorder.acknowledge(step);
            Trial::new(operation, None).survive(&[recorder.now()], 10).unwrap();
            store.checkpoint().unwrap();
            assert!(!disk.state().has_retried_sync);
            continue;
        }
        assert!(first.is_some(), "a store has stopped in silence");
        stops += 1;
        let (before, operations) = (workload.contents(), disk.state().operations);
        let later = [
            workload.step().err(),
            store.atomically(|tx| workload.steps.read(tx)).err(),
            workload.steps.write_atomic(0).err(),
            store.flush().err(),
            store.checkpoint().err(),
            store.var("new", 0).err(),
        ];
        assert!(later.iter().all(|it| matches!(it, Some(Error::Stopped { .. }))), "{later:?}");
        assert_eq!(workload.contents(), before);
        drop(workload);
        assert_eq!(disk.state().operations, operations);
        assert!(!disk.state().has_retried_sync);
    }
    assert!(stops > 20 && failed_checkpoints > 20, "{stops}, {failed_checkpoints}");
}

#[test]
fn a_failed_sync_fails_all_who_share_it_and_ends_a_retry() {
    let _turn = test_turns::shared();
    let disk = SimulatedDisk::default();
    let workload = Workload::open(&disk, &Options::default()).unwrap();
    let (never, attempts, actions) =
        (TVar::new(false), AtomicUsize::new(0), Arc::new(AtomicUsize::new(0)));
    let commit = || {
        workload.store.atomically(|tx| {
            let actions = actions.clone();
            tx.after_commit(move || _ = actions.fetch_add(1, SeqCst));
            workload.step_in(tx)
        })
    };
    workload.store.flush().unwrap();
    std::thread::scope(|s| {
        let waiter = s.spawn(|| {
            workload.store.atomically(|tx| {
                attempts.fetch_add(1, SeqCst);
                guard(never.read(tx)?)
            })
        });
        let held = disk.hold_syncs("log");
        let committers = [(); 4].map(|()| s.spawn(commit));
        eventually(|| workload.steps.0.plain.read_atomic() == 4 && attempts.load(SeqCst) > 0);
        eventually(|| disk.state().waiting_syncs == 1);
        fail_after(&disk, 0);
        drop(held);
        assert!(
            committers.into_iter().all(|it| matches!(it.join().unwrap(), Err(Error::Io { .. })))
        );
        assert!(matches!(waiter.join().unwrap(), Err(Error::Stopped { .. })));
    });
    assert_eq!(actions.load(SeqCst), 0);
}

#[test]
fn a_transaction_over_the_limit_is_refused_whole() {
    let _turn = test_turns::shared();
    let mut options = quiet(Synced);
    options.limits.record = 100;
    let store = Store::open_on(Arc::new(SimulatedDisk::default()), &options).unwrap();
    let queue = store.queue::<u8>("queue").unwrap();
    let push = |count| store.atomically(|tx| (0..count).try_for_each(|n| queue.push(tx, n)));
    assert!(matches!(push(26), Err(Error::TooLarge { bytes: 104 })));
    push(25).unwrap();
    assert_eq!(store.atomically(|tx| queue.len(tx)).unwrap(), 25);
}

#[test]
fn a_store_outlasts_a_lack_of_descriptors() {
    let _turn = test_turns::shared();
    let recorder = Recorder::new(Moment::default(), None);
    let workload = Workload::open(&recorder.disk, &quiet(Synced)).unwrap();
    for is_out in [true, false, true] {
        recorder.disk.state().is_out_of_descriptors = is_out;
        (0..20).for_each(|_| recorder.acknowledge(workload.step().unwrap()));
        assert_eq!(workload.store.checkpoint().is_err(), is_out);
    }
    drop(workload);
    Trial::new(8, None).survive(&recorder.finish(&mut Default::default()), 2).unwrap();
}

#[test]
fn a_failed_checkpoint_is_tried_again_with_no_further_commit() {
    let _turn = test_turns::shared();
    let (disk, mut options) = (SimulatedDisk::default(), super::lively(Synced));
    options.limits.checkpoint_pause = std::time::Duration::from_millis(1);
    let workload = Workload::open(&disk, &options).unwrap();
    disk.state().is_out_of_descriptors = true;
    (0..30).for_each(|_| _ = workload.step().unwrap());
    eventually(|| workload.store.checkpoint_error().is_some());
    disk.state().is_out_of_descriptors = false;
    eventually(|| {
        workload.store.checkpoint_error().is_none() && workload.store.stats().log_bytes == 0
    });
}

#[test]
fn a_log_that_has_outlasted_many_failed_checkpoints_goes_too() {
    let _turn = test_turns::shared();
    let (disk, mut options) = (SimulatedDisk::default(), quiet(Synced));
    options.limits.least_log = 2_000;
    options.limits.checkpoint_pause = std::time::Duration::from_secs(3600);
    let workload = Workload::open(&disk, &options).unwrap();
    let gate = super::Gate::open(&workload.store);
    gate.set(|| false);
    assert!((0..40).all(|_| workload.step().is_ok() && workload.store.checkpoint().is_err()));
    (0..100).for_each(|_| _ = workload.step().unwrap());
    gate.set(|| true);
    workload.store.checkpoint().unwrap();
    eventually(|| workload.store.stats().log_bytes == 0);
}
