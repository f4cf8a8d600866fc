//! What a reader waits for, and what one with no lock sees.

use super::model::{Model, Workload};
use super::simulated_disk::{Image, SimulatedDisk};
use super::syncing::{A_WHILE, open, safe};
use super::{eventually, quiet};
use crate::durable::Durability::{Buffered, Synced};
use crate::durable::Store;
use crate::engine::test_turns;
use crate::{
    StmResult, TVar, Transaction, abort, atomically, atomically_once, optionally, snapshot,
    try_atomically,
};
use std::sync::{Arc, Mutex, mpsc};
use std::thread::{scope, sleep};
use std::time::Duration;

#[test]
fn whoever_sees_an_unsynced_commit_waits_for_its_sync() {
    let _turn = test_turns::shared();
    let (disk, workload) = open(Synced);
    let Workload { store, steps, .. } = &workload;
    let other = Store::open_on(Arc::new(SimulatedDisk::default()), &quiet(Buffered)).unwrap();
    let copy = other.var("copy", 0).unwrap();
    let is_unchanged = |tx: &mut crate::Transaction| crate::guard(steps.read(tx)? == 0);
    let (sender, seen) = mpsc::channel();
    let readers: [&(dyn Fn() -> u64 + Sync); 12] = [
        &|| store.atomically(|tx| steps.read(tx)).unwrap(),
        &|| store.try_atomically(|tx| abort::<(), _>(steps.read(tx)?)).unwrap().unwrap_err(),
        &|| atomically(|tx| steps.read(tx)),
        &|| try_atomically(|tx| abort::<(), _>(steps.read(tx)?)).unwrap_err(),
        &|| steps.read_atomic(),
        &|| {
            let tell = |step| sender.send(step).map(|()| step).unwrap();
            atomically_once::<_, ()>(|tx| Ok(tell(steps.read(tx)?))).unwrap()
        },
        &|| snapshot(|view| steps.read(view).inspect(|step| sender.send(*step).unwrap()).unwrap()),
        &|| {
            let read_and_tell = |tx: &mut crate::Transaction| {
                let (step, sender) = (steps.read(tx)?, sender.clone());
                tx.after_commit(move || sender.send(step).unwrap());
                Ok(step)
            };
            store.atomically(read_and_tell).unwrap()
        },
        &|| store.atomically_timeout(Duration::ZERO, |tx| steps.read(tx)).unwrap().unwrap(),
        &|| store.atomically_timeout(Duration::ZERO, is_unchanged).unwrap().map_or(1, |()| 0),
        &|| crate::atomically_timeout(Duration::ZERO, is_unchanged).map_or(1, |()| 0),
        &|| {
            other
                .atomically(|tx| {
                    steps.read(tx).and_then(|step| copy.write(tx, step).map(|()| step))
                })
                .unwrap()
        },
    ];
    scope(|s| {
        let _held = disk.hold_syncs("log");
        s.spawn(|| workload.step().unwrap());
        eventually(|| disk.state().waiting_syncs == 1);
        for reader in readers {
            s.spawn(|| sender.send(reader()).unwrap());
        }
        sleep(A_WHILE);
        assert_eq!((seen.try_recv().ok(), copy.read_atomic()), (None, 0));
    });
    assert!(seen.try_iter().eq([1; 15]));
}

type Read<'a> = &'a (dyn Fn(&mut Transaction) -> StmResult<bool> + Sync);

/// Submits `write` with its sync held back. `unseen` must then give true at once, and `seen` only after the sync.
fn assert_waits(disk: &SimulatedDisk, store: &Store, write: Read, unseen: &[Read], seen: &[Read]) {
    store.flush().unwrap();
    let (sender, results) = mpsc::channel();
    scope(|s| {
        let _held = disk.hold_syncs("log");
        drop(store.submit(write).unwrap());
        let quick = s.spawn(|| {
            unseen.iter().all(|read| store.atomically(read).unwrap() && atomically(read))
        });
        eventually(|| quick.is_finished());
        assert!(quick.join().unwrap());
        for read in seen {
            s.spawn(|| sender.send(store.atomically(*read).unwrap()));
        }
        sleep(A_WHILE);
        assert_eq!(results.try_recv().ok(), None);
    });
    assert!(results.try_iter().eq(seen.iter().map(|_| true)));
}

#[test]
fn a_read_waits_only_for_the_names_and_keys_that_it_has_seen() {
    let _turn = test_turns::shared();
    let (disk, Workload { store, steps, .. }) = open(Synced);
    let (calm, map) = (store.var("calm", 0).unwrap(), store.map::<u32, u8>("keys").unwrap());
    let (queue, idle) = (store.queue::<u8>("jobs").unwrap(), store.queue::<u8>("idle").unwrap());
    // The map's hashes are random, and two keys share a slot once in 4,096 times.
    let slot =
        |key: u32| crate::durable::log::stamps::key_slot(map.0.label.id, map.0.plain.hash_of(&key));
    let mut slots = vec![crate::durable::log::stamps::all_keys_slot(map.0.label.id)];
    let mut apart =
        (0..).filter(|key| !slots.contains(&slot(*key)) && (slots.push(slot(*key)), true).1);
    let [new, old, absent] = [(); 3].map(|()| apart.next().unwrap());
    store.atomically(|tx| map.insert(tx, old, 1)).unwrap();

    let check = |write: Read, unseen: &[Read], seen: &[Read]| {
        assert_waits(&disk, &store, write, unseen, seen)
    };
    check(
        &|tx| steps.write(tx, 1).and(map.insert(tx, new, 1)).and(queue.push(tx, 1)).map(|()| true),
        &[
            &|_| Ok(true),
            &|tx| Ok(calm.read(tx)? == 0 && idle.is_empty(tx)?),
            &|tx| Ok(map.get(tx, &old)? == Some(1) && !map.contains_key(tx, &absent)?),
            &|tx| Ok(optionally(tx, |tx| idle.peek(tx))?.is_none()),
        ],
        &[
            &|tx| Ok(calm.read(tx)? == 0 && steps.read(tx)? == 1),
            &|tx| map.contains_key(tx, &new),
            &|tx| Ok(map.len(tx)? == 2),
            &|tx| Ok(!queue.is_empty(tx)?),
            &|tx| Ok(queue.peek(tx)? == 1),
        ],
    );
    check(
        &|tx| map.remove(tx, &new).and(queue.pop(tx)).map(|_| true),
        &[&|tx| map.contains_key(tx, &old)],
        &[
            &|tx| Ok(map.remove(tx, &new)?.is_none()),
            &|tx| map.update(tx, new, |it| it.is_none()),
            &|tx| Ok(queue.try_pop(tx)?.is_none()),
            &|tx| Ok(queue.drain(tx)?.is_empty()),
            &|tx| Ok(optionally(tx, |tx| queue.pop(tx))?.is_none()),
        ],
    );
    check(&|tx| map.clear(tx).map(|()| true), &[], &[&|tx| Ok(!map.contains_key(tx, &old)?)]);

    let _held = disk.hold_syncs("log");
    drop(store.submit(|tx| steps.write(tx, 2)).unwrap());
    assert_eq!((calm.read_atomic(), snapshot(|view| calm.read(view))), (0, Ok(0)));
    assert_eq!(atomically_once::<_, ()>(|tx| Ok(calm.read(tx)?)), Ok(0));
    assert_eq!((store.names().len(), store.remove("absent").unwrap()), (8, false));
}

#[test]
fn a_read_of_an_ordered_map_waits_for_that_map_alone() {
    let _turn = test_turns::shared();
    let (disk, Workload { store, steps, .. }) = open(Synced);
    let map = store.btree_map::<u32, u8>("keys").unwrap();
    store.atomically(|tx| (0..20).try_for_each(|key| map.insert(tx, key, 0).map(drop))).unwrap();
    let walk: Read = &|tx| Ok(map.range(tx, 5..).count() == 15 && map.len(tx)? == 20);
    assert_waits(&disk, &store, &|tx| steps.write(tx, 1).map(|()| true), &[walk], &[]);
    let seen: [Read; 4] = [
        &|tx| Ok(map.range(tx, ..1).next().is_none()),
        &|tx| Ok(map.range(tx, ..1).next_back().is_none()),
        &|tx| Ok(map.remove(tx, &0)?.is_none()),
        &|tx| Ok(map.len(tx)? == 19),
    ];
    assert_waits(&disk, &store, &|tx| map.pop_first(tx).map(|_| true), &[], &seen);
}

#[test]
fn a_commit_that_is_seen_through_a_plain_variable_is_waited_for() {
    let _turn = test_turns::shared();
    let (disk, Workload { store, steps, .. }) = open(Synced);
    let (calm, plain) = (store.var("calm", 0).unwrap(), TVar::new(false));
    // The branch takes back as many accesses as the plain one adds.
    let map = store.map::<u8, u8>("keys").unwrap();
    let undo =
        |tx: &mut Transaction| optionally(tx, |tx| map.insert(tx, 1, 1).and(crate::retry::<()>()));
    assert_waits(
        &disk,
        &store,
        &|tx| steps.write(tx, 1).and(plain.write(tx, true)).map(|()| true),
        &[],
        &[&|tx| plain.read(tx), &|tx| calm.read(tx).and(plain.read(tx)), &|tx| {
            undo(tx).and(plain.read(tx))
        }],
    );
}

#[test]
fn so_is_one_that_is_seen_in_a_part_of_a_map_that_the_transaction_has_written() {
    let _turn = test_turns::shared();
    let (disk, Workload { store, .. }) = open(Synced);
    let map = store.map::<u32, u8>("keys").unwrap();
    // The low bits of a hash choose the leaf.
    let leaf = |key: u32| map.0.plain.hash_of(&key) % 64;
    let neighbour = (1..).find(|key| leaf(*key) == leaf(0)).unwrap();
    let look = |tx: &mut Transaction| {
        map.update(tx, neighbour, |it| *it = Some(0))?;
        abort::<(), _>(map.insert(tx, 0, 0)?)
    };
    scope(|s| {
        let _held = disk.hold_syncs("log");
        drop(store.submit(|tx| map.insert(tx, 0, 1)).unwrap());
        let reader = s.spawn(|| assert_eq!(store.try_atomically(look).unwrap(), Err(Some(1))));
        sleep(A_WHILE);
        assert!(!reader.is_finished());
    });
}

#[test]
fn a_snapshot_does_not_wait_for_commits_after_its_first_read() {
    let _turn = test_turns::shared();
    let (disk, Workload { store, steps, .. }) = open(Synced);
    let held = disk.hold_syncs("log");
    drop(store.submit(|tx| steps.write(tx, 1)).unwrap());
    scope(|s| {
        s.spawn(|| (sleep(A_WHILE), drop(held)));
        snapshot(|view| {
            assert_eq!(steps.read(view), Ok(1));
            let _held = disk.hold_syncs("log");
            drop(store.submit(|tx| steps.write(tx, 2)).unwrap());
            assert_eq!(steps.read(view), Ok(1));
        });
    });
}

#[test]
fn a_read_only_store_has_a_past_state_whatever_its_owner_does_meanwhile() {
    let _turn = test_turns::shared();
    for (operation, job) in
        (0..30).flat_map(|it| [(it, "commit"), (it, "checkpoint"), (it, "reopen")])
    {
        let disk = SimulatedDisk::default();
        let owner = Workload::open(&disk, &quiet(Synced)).unwrap();
        (0..5).for_each(|_| _ = owner.step().unwrap());
        owner.store.checkpoint().unwrap();
        let least = owner.step().unwrap();
        let (owner, same_disk) = (Arc::new(Mutex::new(Some(owner))), disk.clone());
        let kept = owner.clone();
        let interlude = move || {
            let mut owner = owner.lock().unwrap();
            for _ in 0..2 {
                (0..9).for_each(|_| _ = owner.as_ref().unwrap().step().unwrap());
                if job == "checkpoint" {
                    owner.as_ref().unwrap().store.checkpoint().unwrap();
                } else if job == "reopen" {
                    *owner = None;
                    *owner = Some(Workload::open(&same_disk, &quiet(Synced)).unwrap());
                }
            }
        };
        let at = disk.state().operations + operation;
        disk.state().interlude = Some((at, Box::new(interlude)));
        let reader = Workload::open(&disk, &quiet(Synced).read_only(true)).unwrap();
        assert!(
            disk.state().interlude.take().is_some() || operation < 29,
            "it has more operations now"
        );
        reader.check(least).unwrap();
        drop(kept);
    }
}

#[test]
fn a_read_only_store_has_the_last_commit_while_an_owner_recovers_that() {
    let _turn = test_turns::shared();
    let (disk, owner) = open(Synced);
    owner.step().unwrap();
    // A power cut has taken the mark after its record.
    let mut files = disk.image().files();
    let log = files.get_mut("store.000001.log").unwrap();
    let end = log.iter().rposition(|byte| *byte != 0).unwrap() + 1;
    log[end - 16..].fill(0);
    for operation in 0..20 {
        let disk = SimulatedDisk::new(Image::of(files.clone()));
        let same_disk = disk.clone();
        disk.state().interlude =
            Some((operation, Box::new(move || drop(Workload::open(&same_disk, &quiet(Synced))))));
        Workload::open(&disk, &quiet(Synced).read_only(true)).unwrap().check(1).unwrap();
    }
}

#[test]
fn a_read_only_store_shows_nothing_that_a_crash_could_undo() {
    let _turn = test_turns::shared();
    let (disk, owner) = open(Synced);
    let _held = disk.hold_syncs("log");
    drop(owner.store.submit(|tx| owner.step_in(tx)).unwrap());
    eventually(|| disk.state().waiting_syncs == 1);
    let reader = Workload::open(&disk, &quiet(Synced).read_only(true)).unwrap();
    assert_eq!((reader.contents(), safe(&disk)), (Model::after(1), 1));
}
