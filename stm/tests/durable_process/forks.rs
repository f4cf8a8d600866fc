//! What daemons do: fork, and close their standard streams.

use super::new_dir;
use kit::heap::alone;
use latchless_stm::durable::{Durability, Error, Store};
use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::panic::{AssertUnwindSafe, catch_unwind};

struct Child(libc::pid_t);

/// Gives `None` in the child, which must go on to `exit_after`.
fn fork() -> Option<Child> {
    // SAFETY: no other test is running, so the child needs no lock that a missing thread holds, unless the store errs.
    let id = unsafe { libc::fork() };
    assert!(id >= 0);
    (id > 0).then_some(Child(id))
}

fn exit_after(test: impl FnOnce()) -> ! {
    // SAFETY: it takes no pointer. The signal ends a child that hangs.
    unsafe { libc::alarm(60) };
    let has_failed = catch_unwind(AssertUnwindSafe(test)).is_err();
    // SAFETY: it takes no pointer.
    unsafe { libc::_exit(has_failed.into()) }
}

impl Child {
    fn join(self) {
        let mut status = 0;
        // SAFETY: `status` is valid for a write.
        assert_eq!((unsafe { libc::waitpid(self.0, &mut status, 0) }, status), (self.0, 0));
    }
}

#[test]
fn a_child_gets_errors_and_leaves_the_store_to_its_parent() {
    for durability in [Durability::Synced, Durability::Buffered] {
        alone(|| {
            let (dir, copy) = (new_dir(), new_dir());
            let store = Store::options().durability(durability).open(&dir).unwrap();
            let count = store.var("count", 0).unwrap();
            for _ in 0..20 {
                // So the store's own thread is busy at the fork.
                let add = |tx: &mut _| count.modify(tx, |n| n + 1);
                let (first, second) = (store.submit(add).unwrap(), store.submit(add).unwrap());
                let Some(child) = fork() else {
                    exit_after(|| {
                        let errors = [
                            store.atomically(add).err(),
                            store.submit(add).err(),
                            pollster::block_on(store.atomically_async(add)).err(),
                            count.write_atomic(0).err(),
                            first.wait().err(),
                            pollster::block_on(second).err(),
                            store.var("new", 0).err(),
                            store.remove("new").err(),
                            store.flush().err(),
                            store.checkpoint().err(),
                            store.checkpoint_error(),
                            store.back_up(&copy).err(),
                        ];
                        assert!(
                            errors.iter().all(|it| matches!(it, Some(Error::Forked))),
                            "{errors:?}"
                        );
                        assert!(
                            count.read_atomic() > 0
                                && store.stats().syncs == 0
                                && store.names().is_empty()
                        );
                        drop(store);
                        assert!(matches!(Store::open(&dir), Err(Error::Locked { .. })));
                    })
                };
                child.join();
                first.wait().and(second.wait()).unwrap();
            }
            drop(store);
            assert_eq!(Store::open(&dir).unwrap().var("count", 0).unwrap().read_atomic(), 40);
        });
    }
}

#[test]
fn a_child_holds_no_lock_and_can_open_the_store_once_its_parent_has_died() {
    alone(|| {
        let (dir, (mut test, mut daemon)) = (new_dir(), UnixStream::pair().unwrap());
        let Some(parent) = fork() else {
            exit_after(|| {
                let inherited = Store::open(&dir).unwrap();
                inherited.var("count", 1).unwrap();
                if fork().is_some() {
                    return std::mem::forget(inherited);
                }
                daemon.read_exact(&mut [0]).unwrap();
                let store = Store::open(&dir).unwrap();
                // Its descriptors' numbers may be the new store's by now.
                drop(inherited);
                assert!(matches!(Store::open(&dir), Err(Error::Locked { .. })));
                let count = store.var("count", 0).unwrap();
                store.atomically(|tx| count.modify(tx, |n| n + 1)).unwrap();
                drop(store);
                daemon.write_all(&[0]).unwrap();
            })
        };
        drop(daemon);
        parent.join();
        test.write_all(&[0]).and_then(|()| test.read_exact(&mut [0])).unwrap();
        assert_eq!(Store::open(&dir).unwrap().var("count", 0).unwrap().read_atomic(), 2);
    });
}

#[test]
fn no_file_takes_the_place_of_a_closed_standard_stream() {
    alone(|| {
        let dir = new_dir();
        let Some(child) = fork() else {
            exit_after(|| {
                // SAFETY: nothing in this process relies on them any more.
                (0..3).for_each(|stream| _ = unsafe { libc::close(stream) });
                let store = Store::open(&dir).unwrap();
                store.var("var", 1).and(store.checkpoint()).unwrap();
                // SAFETY: it takes no pointer.
                assert!((0..3).all(|stream| unsafe { libc::fcntl(stream, libc::F_GETFD) } == -1));
            })
        };
        child.join();
    });
}
