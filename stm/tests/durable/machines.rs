//! Real mounts, and a program that is built on the first release. `.ci/disks` sets those up, and runs these.
#![cfg(target_os = "linux")]

use super::{Blob, buffered, files, new_dir};
use latchless_stm::durable::{Durability, Error, Map, Store};
use std::io::{BufRead, BufReader, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::{Mutex, PoisonError};

const MIB: u32 = 1024;

fn paths(variable: &str) -> Vec<PathBuf> {
    std::env::split_paths(&std::env::var_os(variable).expect(variable)).collect()
}

/// Runs `test` on each empty disk of 64 MiB, with the path for a store there.
fn on_small_disks(test: impl Fn(&Path)) {
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    for disk in paths("LATCHLESS_SMALL_DISKS") {
        println!("on {}", disk.display());
        test(&tempfile::tempdir_in(disk).unwrap().path().join("store"));
    }
}

fn entries(store: &Store) -> Map<u32, Blob> {
    store.map("entries").unwrap()
}

fn len(store: &Store) -> u32 {
    let map = entries(store);
    store.atomically(|tx| map.len(tx)).unwrap() as u32
}

/// Adds or removes entries of 1 KiB, 16 in a commit.
fn change(store: &Store, keys: std::ops::Range<u32>, is_adding: bool) -> Result<(), Error> {
    let (map, value) = (entries(store), || is_adding.then(|| Blob(vec![1; 1024])));
    keys.clone().step_by(16).try_for_each(|first| {
        let keys = || first..keys.end.min(first + 16);
        store.atomically(|tx| keys().try_for_each(|key| map.update(tx, key, |it| *it = value())))
    })
}

fn assert_full(result: Result<(), Error>) {
    assert!(
        matches!(&result, Err(Error::Io { source, .. }) if source.kind() == ErrorKind::StorageFull),
        "{result:?}"
    );
}

/// Takes the disk's last block.
fn fill_beside(store: &Path) -> PathBuf {
    let path = store.with_file_name("filler");
    let mut file = std::fs::File::options().create(true).append(true).open(&path).unwrap();
    for len in [1 << 20, 1024, 1024] {
        while file.write_all(&vec![1; len]).is_ok() {}
        _ = file.sync_all();
    }
    path
}

#[test]
#[ignore = "needs .ci/disks"]
fn a_store_goes_on_though_no_checkpoint_fits() {
    on_small_disks(|dir| {
        change(&buffered(dir), 0..33 * MIB, true).unwrap();
        for round in 0..3 {
            let store = Store::open(dir).unwrap();
            let start = len(&store);
            assert_eq!(start, 33 * MIB + round * 256);
            std::thread::scope(|s| {
                s.spawn(|| (0..3).for_each(|_| assert_full(store.checkpoint())));
                change(&store, start..start + 256, true).unwrap();
            });
        }
    });
}

#[test]
#[ignore = "needs .ci/disks"]
fn a_store_that_has_filled_its_disk_to_the_last_block_can_be_emptied() {
    for durability in [Durability::Synced, Durability::Buffered] {
        on_small_disks(|dir| {
            let open = || Store::options().durability(durability).open(dir).unwrap();
            assert_full(change(&open(), 0..64 * MIB, true));
            fill_beside(dir);
            let store = open();
            let stored = len(&store);
            assert!(stored > 40 * MIB, "{stored}");
            change(&store, MIB / 2..stored, false).unwrap();
            store.checkpoint().unwrap();
            change(&store, MIB / 2..10 * MIB, true).unwrap();
        });
    }
}

#[test]
#[ignore = "needs .ci/disks"]
fn a_store_outlasts_another_program_that_fills_its_disk() {
    on_small_disks(|dir| {
        change(&buffered(dir), 0..3 * MIB, true).unwrap();
        for _ in 0..5 {
            fill_beside(dir);
            let store = Store::open(dir).unwrap();
            change(&store, 0..16, false).and(store.checkpoint()).unwrap();
        }
        let (filler, store) = (fill_beside(dir), Store::open(dir).unwrap());
        assert_full(change(&store, 3 * MIB..9 * MIB, true));
        assert!(store.stats().is_disk_full);
        std::fs::remove_file(filler).unwrap();
        change(&store, 0..9 * MIB, true).unwrap();
    });
}

#[test]
#[ignore = "needs .ci/disks"]
fn with_no_reserve_a_full_disk_is_left_by_a_read_only_backup() {
    on_small_disks(|dir| {
        change(&buffered(dir), 0..MIB, true).unwrap();
        std::fs::remove_file(dir.join("store.reserve")).unwrap();
        fill_beside(dir);
        assert_full(Store::open(dir).map(drop));
        let elsewhere = new_dir();
        Store::options().read_only(true).open(dir).unwrap().back_up(&elsewhere).unwrap();
        assert_eq!(len(&buffered(&elsewhere)), MIB);
    });
}

#[test]
#[ignore = "needs .ci/disks"]
fn of_two_mounts_one_has_the_store_and_a_read_only_one_can_read_it() {
    let [first, second, read_only] = &paths("LATCHLESS_MOUNTS")[..] else {
        panic!("three are needed")
    };
    let store = Store::open(first.join("store")).unwrap();
    change(&store, 0..100, true).unwrap();
    assert!(matches!(Store::open(second.join("store")), Err(Error::Locked { .. })));
    assert!(matches!(Store::inspect(second.join("store")), Err(Error::Locked { .. })));
    assert_eq!(len(&Store::options().read_only(true).open(read_only.join("store")).unwrap()), 100);
    drop(store);
    assert!(matches!(Store::open(read_only.join("store")), Err(Error::Io { .. })));
    // Each mount has the files' lengths in its cache, from before the other has written.
    for (start, mount) in (100..120).zip([second, first].into_iter().cycle()) {
        let store = Store::open(mount.join("store")).unwrap();
        assert_eq!(len(&store), start);
        change(&store, start..start + 1, true).unwrap();
    }
}

/// Starts `released.rs`, which keeps the store until its input ends. Gives what it says.
fn released(dir: &Path) -> (Child, String) {
    let mut command = Command::new(&paths("LATCHLESS_RELEASED")[0]);
    let mut child = command.arg(dir).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let line = BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    (child, line)
}

#[test]
#[ignore = "needs .ci/disks"]
fn the_first_release_and_this_one_exclude_each_other_and_read_each_others_stores() {
    let dir = new_dir();
    for round in 0..6 {
        let (mut child, said) = released(dir.path());
        assert_eq!(said, format!("{} entries", round * 101 + 1));
        assert!(matches!(Store::open(&dir), Err(Error::Locked { .. })));
        if round % 2 == 0 {
            child.kill().unwrap();
        }
        child.wait().unwrap();

        let store = Store::open(&dir).unwrap();
        let start = len(&store);
        if round % 3 == 0 {
            store.checkpoint().unwrap();
        }
        change(&store, start..start + 100, true).unwrap();
        let (mut child, said) = released(dir.path());
        assert!(said.contains("is locked") && child.wait().is_ok(), "{said}");

        // As a crash would leave it.
        let copy = new_dir();
        files(&dir)
            .iter()
            .for_each(|(name, bytes)| std::fs::write(copy.path().join(name), bytes).unwrap());
        let (mut child, said) = released(copy.path());
        assert!(said == format!("{} entries", start + 101) && child.wait().is_ok(), "{said}");
    }
}
