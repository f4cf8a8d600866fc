//! Who may have the files, and what happens when somebody else lays hands on them.

use super::{buffered, files, new_dir, reopened};
use latchless_stm::durable::{Error, Store};
use std::fs;
use std::path::Path;

fn read_only(dir: impl AsRef<Path>) -> Result<Store, Error> {
    Store::options().read_only(true).open(dir)
}

fn value(store: &Store) -> u32 {
    store.var("var", 0).unwrap().read_atomic()
}

/// A network file system shares the lock of a file between its mounts, as a hard link does, but not a directory's.
#[test]
fn the_lock_of_a_file_is_enough_to_keep_a_second_owner_out() {
    let (here, there) = (new_dir(), new_dir());
    let store = buffered(&here);
    fs::hard_link(here.path().join("store.lock"), there.path().join("store.lock")).unwrap();
    assert!(matches!(Store::open(&there), Err(Error::Locked { .. })));
    drop(store);
    Store::open(&there).unwrap();
}

/// That is all that the first release locks.
#[cfg(target_os = "linux")]
#[test]
fn so_is_the_lock_of_the_directory() {
    let dir = new_dir();
    let (store, directory) = (buffered(&dir), fs::File::open(&dir).unwrap());
    assert!(directory.try_lock().is_err());
    drop(store);
    directory.try_lock().unwrap();
    assert!(matches!(Store::open(&dir), Err(Error::Locked { .. })));
}

#[test]
fn a_store_with_no_lock_file_gets_one_only_from_an_owner() {
    let (dir, salvaged) = (new_dir(), new_dir());
    buffered(&dir).var("var", 1).unwrap();
    fs::remove_file(dir.path().join("store.lock")).unwrap();
    let (before, manifest) = (files(&dir), dir.path().join("store.manifest"));
    Store::inspect(&dir).and(Store::salvage(&dir, &salvaged)).and(read_only(&dir)).unwrap();
    fs::write(&manifest, "damaged").unwrap();
    assert!(matches!(Store::open(&dir), Err(Error::Damaged { .. })));
    fs::write(&manifest, &before["store.manifest"]).unwrap();
    assert_eq!(files(&dir), before);
    assert!(value(&buffered(&dir)) == 1 && files(&dir).contains_key("store.lock"));
}

#[cfg(unix)]
#[test]
fn a_copy_that_is_made_of_hard_links_goes_its_own_way() {
    let (original, copy) = (new_dir(), new_dir());
    buffered(&original).var("var", 1).unwrap();
    for name in files(&original).keys() {
        fs::hard_link(original.path().join(name), copy.path().join(name)).unwrap();
    }
    buffered(&original).var("var", 0).unwrap().write_atomic(2).unwrap();
    assert_eq!([copy, original].map(|it| value(&buffered(&it))), [1, 2]);
}

#[cfg(unix)]
#[test]
fn a_store_whose_files_are_taken_away_stops_and_can_be_saved() {
    const LOG: &str = "store.000002.log";
    fn replace(dir: &Path, name: &str) {
        fs::copy(dir.join(name), dir.join("copy")).unwrap();
        fs::rename(dir.join("copy"), dir.join(name)).unwrap();
    }

    let mishaps: [fn(&Path); 6] = [
        |dir| fs::remove_dir_all(dir).unwrap(),
        |dir| fs::remove_file(dir.join("store.000002.checkpoint")).unwrap(),
        // Two ways in which logs are rotated.
        |dir| fs::rename(dir.join(LOG), dir.join("store.000002.log.1")).unwrap(),
        |dir| fs::write(dir.join(LOG), "").unwrap(),
        |dir| replace(dir, LOG),
        // As a second owner would, whom the locks have not kept out.
        |dir| {
            let other = new_dir();
            files(dir)
                .iter()
                .for_each(|(name, bytes)| fs::write(other.path().join(name), bytes).unwrap());
            drop(buffered(&other));
            fs::rename(other.path().join("store.manifest"), dir.join("store.manifest")).unwrap();
        },
    ];
    for mishap in mishaps {
        let (dir, saved) = (new_dir(), new_dir());
        let store = Store::open(&dir).unwrap();
        let var = store.var("var", 1).unwrap();
        store.checkpoint().unwrap();
        mishap(dir.path());
        let first = var.write_atomic(2);
        std::thread::sleep(std::time::Duration::from_millis(50));
        let error = first.and_then(|()| var.write_atomic(3)).unwrap_err();
        assert!(
            matches!(error, Error::Io { .. }) && error.to_string().contains("back_up"),
            "{error}"
        );
        assert!(matches!(store.flush(), Err(Error::Stopped { .. })));
        store.back_up(&saved).unwrap();
        assert_eq!(value(&buffered(&saved)), var.read_atomic());
    }
}

#[test]
fn a_read_only_store_changes_no_byte_and_keeps_no_owner_out() {
    let (dir, copy) = (new_dir(), new_dir());
    assert!(matches!(read_only(&dir), Err(Error::WrongPath { .. })));
    assert!(matches!(read_only(dir.path().join("absent")), Err(Error::WrongPath { .. })));
    assert!(files(&dir).is_empty());
    buffered(&dir).var("var", 1).unwrap();
    let (before, store) = (files(&dir), read_only(&dir).unwrap());
    let (var, plain) = (store.var("var", 0u32).unwrap(), latchless_stm::TVar::new(0));
    let errors = [
        var.write_atomic(2).err(),
        store.submit(|tx| plain.write(tx, 2).and(var.write(tx, 2))).err(),
        store.queue::<u8>("new").err(),
        store.remove("var").err(),
        store.checkpoint().err(),
    ];
    assert!(errors.iter().all(|it| matches!(it, Some(Error::ReadOnly))), "{errors:?}");
    store.atomically(|tx| var.read(tx).and_then(|it| plain.modify(tx, |sum| sum + it))).unwrap();
    store.flush().and(store.back_up(&copy)).unwrap();
    assert_eq!((plain.read_atomic(), files(&dir)), (1, before));

    buffered(&dir).var("var", 0).unwrap().write_atomic(3).unwrap();
    assert_eq!(
        [value(&store), value(&buffered(&copy)), value(&read_only(&dir).unwrap())],
        [1, 1, 3]
    );
}

#[test]
fn a_reader_beside_a_busy_owner_sees_whole_commits_and_all_that_were_acknowledged() {
    let dir = new_dir();
    let owner = Store::open(&dir).unwrap();
    let open = |store: &Store| (store.var("var", 0).unwrap(), store.queue::<u8>("queue").unwrap());
    let (count, queue) = open(&owner);
    std::thread::scope(|s| {
        let writer = s.spawn(|| {
            for turn in 0..200 {
                owner.atomically(|tx| count.modify(tx, |n| n + 1).and(queue.push(tx, 0))).unwrap();
                if turn % 10 == 0 {
                    owner.checkpoint().unwrap();
                }
            }
        });
        while !writer.is_finished() {
            let least = count.read_atomic();
            let reader = match read_only(&dir) {
                Err(Error::Locked { .. }) => continue,
                reader => reader.unwrap(),
            };
            let (count, queue) = open(&reader);
            let (count, len) =
                reader.atomically(|tx| Ok((count.read(tx)?, queue.len(tx)?))).unwrap();
            assert!(count == len && count >= least, "{count}, {len}, {least}");
        }
    });
}

#[cfg(unix)]
#[test]
fn files_keep_their_mode_or_get_the_one_that_is_asked_for() {
    use std::os::unix::fs::PermissionsExt;

    let mode_of = |path: &Path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
    let assert_all = |dir: &Path, mode| {
        files(dir).keys().for_each(|name| assert_eq!(mode_of(&dir.join(name)), mode, "{name}"));
    };
    let parent = new_dir();
    let [dir, backup, salvaged] =
        ["a/store", "backup", "salvaged"].map(|it| parent.path().join(it));
    // The usual umask would take the group's right to write.
    let store = Store::options().mode(0o660).open(&dir).unwrap();
    store.var("var", 1).and(store.checkpoint()).unwrap();
    assert_all(&dir, 0o660);
    assert_eq!(mode_of(&dir) & 0o707, 0o700);

    for name in files(&dir).keys() {
        fs::set_permissions(dir.join(name), fs::Permissions::from_mode(0o600)).unwrap();
    }
    store.checkpoint().and(store.back_up(&backup)).unwrap();
    drop(store);
    reopened(&dir, |_| assert_all(&dir, 0o600));
    Store::salvage(&dir, &salvaged).unwrap();
    [backup, salvaged].iter().for_each(|it| assert_all(it, 0o600));

    drop(Store::options().mode(0o640).open(&dir).unwrap());
    assert_all(&dir, 0o640);
    assert!(kit::threads::panic_message(|| _ = Store::options().mode(600)).contains("0o600"));
}

#[cfg(unix)]
#[test]
fn root_leaves_the_files_to_their_owner() {
    use std::os::unix::fs::{MetadataExt, chown};

    let dir = new_dir();
    drop(buffered(&dir));
    // Anyone but root has only their own files to leave.
    _ = files(&dir)
        .keys()
        .try_for_each(|name| chown(dir.path().join(name), Some(65534), Some(65534)));
    let owner_of =
        |name: &str| fs::metadata(dir.path().join(name)).map(|it| (it.uid(), it.gid())).unwrap();
    let owner = owner_of("store.manifest");
    reopened(&dir, |_| files(&dir).keys().for_each(|name| assert_eq!(owner_of(name), owner)));
}

#[cfg(windows)]
#[test]
fn a_program_that_holds_a_file_open_stops_nothing() {
    use std::os::windows::fs::OpenOptionsExt;
    const FILE_SHARE_READ: u32 = 1;

    let dir = new_dir();
    let hold = |share| {
        fs::File::options().read(true).share_mode(share).open(dir.path().join("store.manifest"))
    };
    let hold_briefly = |share| {
        let held = hold(share).unwrap();
        std::thread::spawn(move || {
            (std::thread::sleep(std::time::Duration::from_millis(200)), drop(held))
        });
    };
    drop(buffered(&dir));
    hold_briefly(0);
    let store = Store::open(&dir).unwrap();
    hold_briefly(FILE_SHARE_READ);
    store.checkpoint().unwrap();

    // For longer than the store waits, which costs it that checkpoint.
    let held = hold(FILE_SHARE_READ).unwrap();
    assert!(matches!(store.checkpoint(), Err(Error::Io { .. })));
    store.var("var", 0).unwrap().write_atomic(1).unwrap();
    drop((held, store));
    reopened(&dir, |store| assert_eq!(value(store), 1));
}
