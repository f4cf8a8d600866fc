//! The simulated disk shows that the store asks for the right syncs. This shows that they reach the system.

use super::new_dir;
use kit::heap::alone;
use latchless_stm::durable::{Error, Store};
use std::cell::{Cell, RefCell};
use std::ffi::{c_int, c_long};
use std::path::PathBuf;

thread_local! {
    /// `None` unless a test is watching this thread.
    static SYNCED: RefCell<Option<Vec<PathBuf>>> = const { RefCell::new(None) };
    /// What they fail with, unless it is zero.
    static ERROR: Cell<c_int> = const { Cell::new(0) };
}

/// What this thread has synced since the last call.
fn take_synced() -> Vec<PathBuf> {
    SYNCED.replace(Some(Vec::new())).unwrap_or_default()
}

fn sync(call: c_long, file: c_int) -> c_int {
    _ = SYNCED.try_with(|all| {
        if let Some(all) = &mut *all.borrow_mut() {
            all.extend(std::fs::read_link(format!("/proc/self/fd/{file}")));
        }
    });
    if ERROR.get() != 0 {
        // SAFETY: it is this thread's own `errno`.
        unsafe { *libc::__errno_location() = ERROR.get() };
        return -1;
    }
    // SAFETY: neither call takes a pointer.
    unsafe { libc::syscall(call, file) as c_int }
}

// The linker takes these in place of the C library's.
#[unsafe(no_mangle)]
extern "C" fn fsync(file: c_int) -> c_int {
    sync(libc::SYS_fsync, file)
}

#[unsafe(no_mangle)]
extern "C" fn fdatasync(file: c_int) -> c_int {
    sync(libc::SYS_fdatasync, file)
}

#[test]
fn a_commit_syncs_its_log_and_a_new_store_its_directories() {
    alone(|| {
        let dir = new_dir();
        let parent = dir.path().canonicalize().unwrap();
        let path = parent.join("a/b");
        take_synced();
        let store = Store::open(&path).unwrap();
        let synced = take_synced();
        assert!(
            [&parent, &parent.join("a"), &path].iter().all(|it| synced.contains(it)),
            "{synced:?}"
        );

        let var = store.var("var", 0).unwrap();
        store.flush().unwrap();
        take_synced();
        // The store's own thread may take over a sync, but only the one that a new name has asked for.
        (1..=10).for_each(|n| var.write_atomic(n).unwrap());
        assert!(
            take_synced().iter().filter(|it| **it == path.join("store.000001.log")).count() >= 9
        );

        ERROR.set(libc::EIO);
        assert!(matches!((0..3).find_map(|_| var.write_atomic(0).err()), Some(Error::Io { .. })));
    });
}

/// As a network file system refuses a directory's sync, and on macOS the sync that `std` asks for.
#[test]
fn a_kind_of_sync_that_is_refused_is_no_failure() {
    for error in [libc::EINVAL, libc::ENOTSUP] {
        alone(|| {
            let dir = new_dir();
            ERROR.set(error);
            let store = Store::open(&dir).unwrap();
            store.var("var", 0).unwrap().write_atomic(1).and(store.checkpoint()).unwrap();
            drop(store);
            assert_eq!(Store::open(&dir).unwrap().var("var", 0).unwrap().read_atomic(), 1);
        });
    }
}
