//! Thread-locals start afresh in each schedule, although a real thread may serve several.

use latchless_check::atomic::{AtomicU32, Ordering::SeqCst};
use latchless_check::{Scenario, Search, thread};
use std::cell::Cell;
use std::collections::HashSet;
use std::sync::{Arc, Mutex};

/// Runs `body` in the set-up, on a thread and on a spawned thread, in 20 schedules. Returns how many real threads that took.
fn everywhere(body: impl Fn() + Copy + Send + Sync + 'static) -> usize {
    let threads = Arc::new(Mutex::new(HashSet::new()));
    let seen = threads.clone();
    let run = move || (body(), seen.lock().unwrap().insert(std::thread::current().id())).0;
    let own = run.clone();
    let scenario = Scenario::new(run)
        .thread("one", move |()| thread::scope(|scope| (scope.spawn(&own), own()).1));
    scenario.check(Search::random(1, 20)).unwrap();
    threads.lock().unwrap().len()
}

#[test]
fn one_with_no_destructor_starts_afresh() {
    thread_local!(static USES: Cell<u8> = const { Cell::new(0) });
    assert_eq!(everywhere(|| assert_eq!(USES.replace(1), 0)), 60);
}

#[test]
fn one_that_is_only_touched_is_still_destroyed() {
    static DROPS: std::sync::atomic::AtomicUsize = std::sync::atomic::AtomicUsize::new(0);
    struct Counted;
    impl Drop for Counted {
        fn drop(&mut self) {
            DROPS.fetch_add(1, SeqCst);
        }
    }
    thread_local!(static COUNTED: Counted = const { Counted });
    everywhere(|| COUNTED.with(|_| ()));
    assert_eq!(DROPS.load(SeqCst), 60);
}

#[test]
fn a_spawned_threads_destructors_take_steps_before_its_join() {
    struct Leaves(Arc<AtomicU32>);
    impl Drop for Leaves {
        fn drop(&mut self) {
            self.0.store(self.0.load(SeqCst) + 1, SeqCst);
        }
    }
    thread_local!(static LEAVES: Cell<Option<Leaves>> = const { Cell::new(None) });
    let leave = |threads: u32| {
        Scenario::from_fn(move || {
            let count = Arc::new(AtomicU32::new(0));
            thread::scope(|scope| {
                (0..threads)
                    .for_each(|_| _ = scope.spawn(|| LEAVES.set(Some(Leaves(count.clone())))))
            });
            assert_eq!(count.load(SeqCst), threads);
        })
    };
    crate::passes(&leave(1));
    crate::caught(&leave(2), latchless_check::FailureKind::Panic);
}

#[test]
fn a_token_of_stds_is_not_left_for_the_next_schedule() {
    static QUICK: std::sync::atomic::AtomicUsize = std::sync::atomic::AtomicUsize::new(0);
    everywhere(|| {
        let (start, time) = (std::time::Instant::now(), std::time::Duration::from_millis(1));
        std::thread::park_timeout(time);
        QUICK.fetch_add((start.elapsed() < time).into(), SeqCst);
        std::thread::current().unpark();
    });
    // A park may end for no reason, but seldom does.
    assert!(QUICK.load(SeqCst) < 10, "{QUICK:?}");
}

#[cfg(target_os = "linux")]
#[test]
fn a_pthread_key_starts_afresh() {
    let mut key = 0;
    // SAFETY: it is given room for the key.
    assert_eq!(unsafe { libc::pthread_key_create(&raw mut key, None) }, 0);
    // SAFETY: the key has been made, and its value is never followed.
    everywhere(move || unsafe {
        assert!(libc::pthread_getspecific(key).is_null());
        libc::pthread_setspecific(key, std::ptr::dangling());
    });
}

#[cfg(all(target_os = "linux", target_env = "gnu", target_arch = "x86_64"))]
#[test]
fn a_thread_that_touches_none_serves_again() {
    // A search starts new threads now and then, to move to another core. So a slow run may see no reuse.
    assert!((0..50).any(|_| everywhere(|| ()) <= 6));
}
