//! The directory: what may be in it, who may open it, and how large it gets.

use super::{Blob, buffered, files, new_dir, reopened};
use kit::threads::wait_until;
use latchless_stm::durable::{Error, Store};
use std::fs;
use std::path::Path;

#[test]
fn a_store_opens_once_and_its_variables_do_not_keep_it_locked() {
    let dir = new_dir();
    let store = Store::open(dir.path().join("a/b")).unwrap();
    let (var, clone, same) =
        (store.var("var", 1).unwrap(), store.clone(), dir.path().join("a/../a/b"));
    drop(store);
    assert!(matches!(Store::open(&same), Err(Error::Locked { .. })));
    assert!(matches!(Store::inspect(&same), Err(Error::Locked { .. })));
    assert!(matches!(Store::salvage(&same, dir.path().join("new")), Err(Error::Locked { .. })));
    drop(clone);
    assert_eq!(Store::open(&same).unwrap().var("var", 0).unwrap().read_atomic(), var.read_atomic());
}

#[cfg(unix)]
#[test]
fn a_store_stays_in_its_directory_when_another_takes_its_path() {
    let dir = new_dir();
    let (path, moved) = (dir.path().join("store"), dir.path().join("moved"));
    let first = buffered(&path);
    fs::rename(&path, &moved).unwrap();
    buffered(&path).var("var", 2).unwrap();
    first.checkpoint().unwrap();
    first.var("var", 1).unwrap();
    drop(first);
    assert_eq!([moved, path].map(|it| buffered(it).var("var", 0).unwrap().read_atomic()), [1, 2]);
}

#[test]
fn a_path_that_is_no_store_is_left_alone() {
    let (dir, empty) = (new_dir(), new_dir());
    let file = dir.path().join("notes.log");
    fs::write(&file, "mine").unwrap();
    let before = files(&dir);
    for path in [dir.path(), &file] {
        for error in [
            Store::open(path).err(),
            Store::inspect(path).err(),
            Store::salvage(path, &empty).err(),
        ] {
            assert!(
                matches!(&error, Some(Error::WrongPath { path: named, .. }) if named == path),
                "{error:?}"
            );
        }
    }
    assert!(matches!(Store::open(file.join("below")), Err(Error::Io { .. })));
    assert!(matches!(Store::inspect(&empty), Err(Error::WrongPath { .. })));
    assert_eq!(files(&dir), before);
}

#[test]
fn hidden_files_and_what_a_system_leaves_are_in_nobodys_way() {
    let dir = new_dir();
    let names = [".keep", ".gitignore", "._store", "Thumbs.db", "Desktop.ini"];
    names.iter().for_each(|name| fs::write(dir.path().join(name), "mine").unwrap());
    reopened(&dir, |_| assert!(names.iter().all(|name| files(&dir)[*name] == b"mine")));
}

#[test]
fn salvage_writes_only_into_an_empty_directory() {
    let (old, other_store, other_files) = (new_dir(), new_dir(), new_dir());
    drop((buffered(&old), buffered(&other_store)));
    fs::write(other_files.path().join("notes"), "mine").unwrap();
    for to in [&old, &other_store, &other_files] {
        let before = files(to);
        assert!(Store::salvage(&old, to).is_err());
        assert_eq!(files(to), before);
    }
}

#[test]
fn other_files_in_a_store_stay() {
    let dir = new_dir();
    drop(buffered(&dir));
    fs::write(dir.path().join("store.000001.log.bak"), "mine").unwrap();
    reopened(&dir, |_| assert_eq!(files(&dir)["store.000001.log.bak"], b"mine"));
}

#[test]
fn a_newer_format_is_left_alone() {
    let (dir, new) = (new_dir(), new_dir());
    buffered(&dir).var("var", 1).unwrap();
    for (name, mut bytes) in
        files(&dir).into_iter().filter(|(_, bytes)| bytes.starts_with(b"LATCH"))
    {
        // Its version, and so its checksum.
        (bytes[8], bytes[32]) = (2, !bytes[32]);
        fs::write(dir.path().join(name), bytes).unwrap();
    }
    let before = files(&dir);
    assert!(matches!(Store::open(&dir), Err(Error::NewerFormat { version: 2, .. })));
    assert!(matches!(Store::salvage(&dir, &new), Err(Error::NewerFormat { version: 2, .. })));
    assert_eq!(files(&dir), before);
}

/// Root may write anywhere, so a thread gives that up. On Linux, `setfsuid` affects that thread alone.
#[cfg(target_os = "linux")]
#[test]
fn a_read_only_directory_is_an_error_and_is_left_alone() {
    use std::os::unix::fs::PermissionsExt;

    // Not under the build directory, which another user may be unable to reach.
    let (store, empty) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    buffered(&store).var("var", 1).unwrap();
    for dir in [store.path(), empty.path()] {
        let before = files(dir);
        let set_mode = |path: &Path, mode| {
            fs::set_permissions(path, fs::Permissions::from_mode(mode)).unwrap()
        };
        before.keys().for_each(|name| set_mode(&dir.join(name), 0o666));
        set_mode(dir, 0o555);
        let open = || {
            // SAFETY: it takes no pointer. For anyone but root it does nothing.
            unsafe { libc::setfsuid(65534) };
            Store::open(dir).err()
        };
        let error = std::thread::scope(|s| s.spawn(open).join().unwrap());
        set_mode(dir, 0o755);
        let is_denied =
            |source: &std::io::Error| source.kind() == std::io::ErrorKind::PermissionDenied;
        assert!(matches!(&error, Some(Error::Io { source, .. }) if is_denied(source)), "{error:?}");
        assert_eq!(files(dir), before);
    }
}

const MIB: u64 = 1 << 20;

/// Without the reserve. A checkpoint may be removing files meanwhile.
fn disk_use(dir: impl AsRef<Path>) -> u64 {
    let entries = fs::read_dir(dir).unwrap();
    let entries =
        entries.filter_map(Result::ok).filter(|entry| entry.file_name() != "store.reserve");
    entries.filter_map(|entry| entry.metadata().ok()).map(|it| it.len()).sum()
}

fn blob(fill: u8) -> Blob {
    Blob(vec![fill; 256 << 10])
}

#[test]
fn disk_use_follows_the_live_data_and_not_the_history() {
    let dir = new_dir();
    let store = buffered(&dir);
    store.var("unopened", 7).unwrap();
    drop(store);
    // Also for a program that never runs for long.
    for (sessions, writes) in [(1, 200), (40, 2)] {
        for _ in 0..sessions {
            let store = buffered(&dir);
            let var = store.var("var", blob(0)).unwrap();
            (1..=writes).for_each(|fill| var.write_atomic(blob(fill)).unwrap());
        }
        // A log begins up to two backlogs before its checkpoint, and ends up to 4 MiB after it.
        assert!(disk_use(&dir) < 14 * MIB, "{}", disk_use(&dir));
    }
    reopened(&dir, |store| assert!(store.var("var", blob(0)).unwrap().read_atomic() == blob(2)));
    assert!(disk_use(&dir) < MIB / 2);
    assert_eq!(buffered(&dir).var("unopened", 0).unwrap().read_atomic(), 7);
}

#[test]
fn disk_use_falls_when_data_goes_though_that_logs_little() {
    let dir = new_dir();
    let store = buffered(&dir);
    let (map, queue, var) = (
        store.map("map").unwrap(),
        store.queue("queue").unwrap(),
        store.var("var", vec![]).unwrap(),
    );
    type Step<'a> = &'a dyn Fn(&mut latchless_stm::Transaction, u8) -> latchless_stm::StmResult<()>;
    let insert: Step = &|tx, n| map.insert(tx, n, blob(n)).map(drop);
    let ways: [(Step, Step); 6] = [
        (insert, &|tx, n| map.remove(tx, &n).map(drop)),
        (insert, &|tx, n| map.update(tx, n, |it| *it = None)),
        (insert, &|tx, n| map.insert(tx, n, Blob(vec![])).map(drop)),
        (insert, &|tx, _| map.clear(tx)),
        (&|tx, n| queue.push(tx, blob(n)), &|tx, _| queue.pop(tx).map(drop)),
        (&|tx, n| var.update(tx, |all| all.push(blob(n))), &|tx, _| var.write(tx, vec![])),
    ];
    for (add, take) in ways {
        store.atomically(|tx| (0..18).try_for_each(|n| add(tx, n))).unwrap();
        store.checkpoint().unwrap();
        assert!(disk_use(&dir) > 4 * MIB);
        store.atomically(|tx| (0..18).try_for_each(|n| take(tx, n))).unwrap();
        wait_until(|| disk_use(&dir) < MIB);
    }
}

#[test]
fn data_that_goes_a_little_in_each_session_is_noticed_too() {
    let dir = new_dir();
    let store = buffered(&dir);
    let queue = store.queue("queue").unwrap();
    store.atomically(|tx| (0..18).try_for_each(|n| queue.push(tx, blob(n)))).unwrap();
    store.checkpoint().unwrap();
    drop(store);
    for _ in 0..3 {
        let store = buffered(&dir);
        let queue = store.queue::<Blob>("queue").unwrap();
        store.atomically(|tx| (0..6).try_for_each(|_| queue.pop(tx).map(drop))).unwrap();
    }
    assert!(disk_use(&dir) < MIB);
}

#[test]
fn so_are_names_that_go_one_in_each_session_and_data_that_is_not_opened_again() {
    let dir = new_dir();
    let names = || (0..20).map(|n| n.to_string());
    let fill = || {
        let store = buffered(&dir);
        names().for_each(|name| drop(store.var(&name, vec![blob(1); 2]).unwrap()));
        store.checkpoint().unwrap();
    };
    fill();
    names().for_each(|name| assert!(buffered(&dir).remove(&name).unwrap()));
    assert!(disk_use(&dir) < 4 * MIB, "{}", disk_use(&dir));
    fill();
    names().for_each(|name| {
        buffered(&dir).var(&name, vec![blob(0)]).unwrap().write_atomic(vec![]).unwrap()
    });
    assert!(disk_use(&dir) < 4 * MIB, "{}", disk_use(&dir));
}

#[cfg(target_os = "linux")]
#[test]
fn the_reserve_takes_room_in_step_with_the_files() {
    let dir = new_dir();
    let reserve = dir.path().join("store.reserve");
    let room = || std::os::unix::fs::MetadataExt::blocks(&fs::metadata(&reserve).unwrap()) * 512;
    let store = Store::open(&dir).unwrap();
    assert!((MIB..2 * MIB).contains(&room()));
    let var = store.var("var", vec![blob(1); 8]).unwrap();
    store.flush().unwrap();
    assert!((3 * MIB..5 * MIB).contains(&room()));
    var.write_atomic(vec![]).and(store.checkpoint()).unwrap();
    assert!((MIB..2 * MIB).contains(&room()));
}

#[test]
fn a_removed_name_stays_gone_and_can_have_another_type() {
    let dir = new_dir();
    let store = buffered(&dir);
    let large = store.var("large", vec![blob(1); 18]).unwrap();
    for name in ["unopened", "kept"] {
        store.var(name, 1).unwrap();
    }
    assert!(matches!(store.remove("large"), Err(Error::InUse { .. })));
    store.checkpoint().unwrap();
    drop(large);
    assert_eq!(["large", "large"].map(|name| store.remove(name).unwrap()), [true, false]);
    wait_until(|| disk_use(&dir) < MIB);
    drop(store);

    let store = buffered(&dir);
    store.remove("unopened").unwrap();
    // Its handle is gone by the time that this commits.
    let push_and_remove = |tx: &mut _| {
        store.queue("late").unwrap().push(tx, 1)?;
        std::thread::scope(|s| assert!(s.spawn(|| store.remove("late")).join().unwrap().unwrap()));
        Ok(())
    };
    store.atomically(push_and_remove).unwrap();
    store.var("unopened", "text".to_string()).unwrap();
    drop(store);
    reopened(&dir, |store| {
        assert_eq!(store.names(), ["kept", "unopened"]);
        assert_eq!(store.var("unopened", String::new()).unwrap().read_atomic(), "text");
    });
}
