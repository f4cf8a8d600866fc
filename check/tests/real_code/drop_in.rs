//! The instrumented types, where they stand in for `std`'s.

use crate::{assert_has, caught, passes};
use latchless_check::FailureKind::*;
use latchless_check::atomic::{self as ours, Ordering::*};
use latchless_check::cell::UnsafeCell;
use latchless_check::sync::{Arc, Condvar, Mutex, RwLock, Weak};
use latchless_check::{Scenario, Search, thread};
use std::mem::{needs_drop, zeroed};
use std::sync::atomic as stds;
use std::time::Duration;

#[test]
fn atomics_have_the_size_of_stds_and_no_destructor() {
    macro_rules! alike {
        ($($name:ident $(<$param:ty>)?),*) => {$(
            assert_eq!(size_of::<ours::$name$(<$param>)?>(), size_of::<stds::$name$(<$param>)?>());
            assert!(!needs_drop::<ours::$name$(<$param>)?>());
        )*};
    }
    alike!(AtomicBool, AtomicU8, AtomicI16, AtomicU32, AtomicI64, AtomicUsize, AtomicPtr<u8>);
    assert!(!needs_drop::<UnsafeCell<u8>>());
}

/// Calls every method of an atomic from `$module`, and lists the results.
macro_rules! every_method {
    ($module:ident) => {{
        let (mut number, mut flag) = ($module::AtomicI8::from(5), $module::AtomicBool::default());
        let mut pointer = $module::AtomicPtr::<u32>::from(std::ptr::without_provenance_mut(64));
        (*number.get_mut(), *flag.get_mut(), _) = (6, true, pointer.get_mut());
        // SAFETY: each pointer is to a live atomic.
        let (n, f, p) = unsafe {
            let number = $module::AtomicI8::from_ptr(number.as_ptr());
            let flag = $module::AtomicBool::from_ptr(flag.as_ptr());
            (number, flag, $module::AtomicPtr::from_ptr(pointer.as_ptr()))
        };
        let results = format!(
            "{:?} {:?} {:?} {:?} {:?} {n:?} {f:?} {p:?} {:p}",
            [
                n.fetch_add(127, SeqCst),
                n.fetch_sub(9, SeqCst),
                n.fetch_nand(12, SeqCst),
                n.fetch_max(-9, SeqCst)
            ],
            [
                n.fetch_min(-20, SeqCst),
                n.fetch_xor(5, SeqCst),
                n.fetch_or(2, SeqCst),
                n.fetch_and(-3, SeqCst)
            ],
            (
                n.update(SeqCst, SeqCst, |it| it / 2),
                n.try_update(SeqCst, SeqCst, |_| None),
                n.compare_and_swap(0, 1, AcqRel)
            ),
            [
                f.fetch_nand(true, SeqCst),
                f.fetch_not(SeqCst),
                f.fetch_xor(true, SeqCst),
                f.swap(true, SeqCst)
            ],
            [
                p.fetch_ptr_add(3, SeqCst),
                p.fetch_ptr_sub(1, SeqCst),
                p.fetch_byte_add(5, SeqCst),
                p.fetch_byte_sub(1, SeqCst),
                p.fetch_or(3, SeqCst),
                p.fetch_and(!1, SeqCst),
                p.fetch_xor(6, SeqCst),
            ],
            *p,
        );
        (results, number.into_inner(), flag.into_inner(), pointer.into_inner().addr())
    }};
}

#[test]
#[allow(deprecated)]
fn every_method_does_what_stds_does() {
    let expected = every_method!(stds);
    assert_eq!(every_method!(ours), expected);
    passes(&Scenario::from_fn(move || assert_eq!(every_method!(ours), expected)));
}

#[test]
fn atomics_and_cells_in_zeroed_memory_are_told_apart() {
    type Slot = (ours::AtomicUsize, crate::Shared<UnsafeCell<u32>>);
    let fill = |(state, value): &Slot| {
        let seen = state.load(SeqCst);
        value.with_mut(|_| ());
        state.compare_exchange(seen, 1, SeqCst, SeqCst).unwrap();
        state.store(0, SeqCst);
    };
    // SAFETY: both may be zeroed.
    let scenario = Scenario::new(|| unsafe { Box::new(zeroed::<[Slot; 2]>()) })
        .thread("a", move |slots| fill(&slots[0]))
        .thread("b", move |slots| fill(&slots[1]));
    assert_eq!(scenario.check(Search::exhaustive(2)).unwrap().harmless_abas(), 0);
}

#[test]
fn outside_a_scenario_all_are_ordinary() {
    let (count, (total, is_done)) = (ours::AtomicU32::new(0), (Mutex::new(0), Condvar::new()));
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                for _ in 0..500 {
                    count.fetch_add(1, Relaxed);
                    while let link = count.load_linked()
                        && !count.store_conditional(link, link.value() + 1)
                    {}
                }
                *total.lock().unwrap() += 1;
                is_done.notify_all();
            });
        }
        drop(is_done.wait_while(total.lock().unwrap(), |total| *total < 4));
    });
    assert_eq!(count.into_inner(), 4_000);
    let panicking =
        || thread::scope(|scope| _ = scope.spawn(|| std::panic::resume_unwind(Box::new(()))));
    assert!(std::panic::catch_unwind(panicking).is_err());
    assert!(thread::spawn(|| std::panic::resume_unwind(Box::new(()))).join().is_err());
}

#[test]
fn notify_one_may_wake_either_waiter_but_only_one() {
    type State = (Mutex<Vec<&'static str>>, Condvar);
    let woken_by = |notify: fn(&Condvar)| {
        let wait = |name| {
            move |(log, changed): &State| {
                let mut log = log.lock().unwrap();
                log.push("waits");
                changed.wait(log).unwrap().push(name);
            }
        };
        Scenario::new(State::default).thread("a", wait("a")).thread("b", wait("b")).thread(
            "waker",
            move |(log, changed)| {
                while log.lock().unwrap().len() < 2 {
                    thread::yield_now();
                }
                notify(changed);
            },
        )
    };
    assert_has(caught(&woken_by(Condvar::notify_one), Deadlock), &[" waits for changed at "]);
    let both = woken_by(|it| (it.notify_one(), it.notify_one()).1);
    both.check(Search::exhaustive(1)).unwrap();
    woken_by(Condvar::notify_all).check(Search::exhaustive(1)).unwrap();
    for first in ["a", "b"] {
        caught(
            &both.clone().finally(move |(log, _)| assert_eq!(log.lock().unwrap()[2], first)),
            Panic,
        );
    }
}

#[test]
fn readers_share_a_lock_and_keep_a_writer_out() {
    let scenario = Scenario::from_fn(|| {
        let lock = RwLock::new(0);
        let held = lock.read().unwrap();
        thread::scope(|scope| {
            scope
                .spawn(|| assert!(lock.read().is_ok() && lock.try_write().is_err()))
                .join()
                .unwrap();
            let writer = scope.spawn(|| *lock.write().unwrap() = 1);
            assert!(!writer.is_finished() && *held == 0);
            drop(held);
        });
        assert_eq!(lock.into_inner().unwrap(), 1);
    });
    passes(&scenario);
}

#[test]
fn an_upgrade_races_with_the_last_drop_and_one_into_inner_wins() {
    let upgraded = |expected: bool| {
        Scenario::from_fn(move || {
            let strong = Arc::new(7);
            let weak: Weak<i32> = Arc::downgrade(&strong);
            let other = thread::spawn(move || weak.upgrade().map(Arc::into_inner));
            let (own, theirs) = (Arc::into_inner(strong), other.join().unwrap());
            assert_eq!(own.xor(theirs.flatten()), Some(7), "two owners or none");
            assert_eq!(theirs.is_some(), expected, "the upgrade");
        })
    };
    for expected in [false, true] {
        assert_has(caught(&upgraded(expected), Panic).message(), &["the upgrade"]);
    }
}

#[test]
fn a_spawned_threads_locals_are_dropped_in_steps_before_its_join() {
    struct Bump(Arc<ours::AtomicU8>);
    impl Drop for Bump {
        fn drop(&mut self) {
            self.0.store(self.0.load(SeqCst) + 1, SeqCst);
        }
    }
    thread_local!(static LOCAL: std::cell::Cell<Option<Bump>> = const { std::cell::Cell::new(None) });
    let bumps = |threads| {
        Scenario::from_fn(move || {
            let count = Arc::new(ours::AtomicU8::new(0));
            let spawn = |bump| thread::spawn(move || LOCAL.set(Some(bump)));
            let children = Vec::from_iter((0..threads).map(|_| spawn(Bump(count.clone()))));
            children.into_iter().for_each(|child| child.join().unwrap());
            assert_eq!(count.load(SeqCst), threads);
        })
    };
    passes(&bumps(1));
    caught(&bumps(2), Panic);
}

#[test]
fn misuse_of_threads_is_named() {
    let early = Scenario::new(|| drop(thread::spawn(|| ()))).thread("a", |_| ());
    assert_has(early.check(Search::complete()).unwrap_err(), &["only a scenario's threads may"]);
    let stuck = Scenario::from_fn(|| thread::spawn(thread::park).join().unwrap());
    assert_has(caught(&stuck, Deadlock), &["main joins thread1", "thread1 is parked"]);
    let hidden = Scenario::from_fn(|| {
        thread::scope(|scope| {
            scope.spawn(thread::park);
            panic!("planned")
        })
    });
    assert_has(caught(&hidden, Panic), &["planned"]);
}

#[test]
fn a_thread_that_is_stopped_inside_a_once_is_named_with_the_cure() {
    let first_use =
        |(once, cell): &(std::sync::Once, ours::AtomicU8)| once.call_once(|| cell.store(1, SeqCst));
    let scenario = Scenario::new(|| (std::sync::Once::new(), Default::default()))
        .thread("a", first_use)
        .thread("b", first_use);
    // Elsewhere it cannot be told from a slow thread.
    let scenario = if cfg!(target_os = "linux") {
        scenario
    } else {
        scenario.patience(Duration::from_secs(3))
    };
    let failure = scenario.check(Search::exhaustive(1)).unwrap_err();
    assert_has(
        failure,
        &[
            "b took no step",
            "before its first step",
            "a is stopped at drop_in.rs:",
            "run before the search",
        ],
    );
}

#[test]
fn a_scope_waits_for_a_thread_that_has_tried_to_join_itself() {
    let has_ended = stds::AtomicBool::new(false);
    thread::scope(|scope| {
        let (sender, receiver) = std::sync::mpsc::channel::<thread::ScopedJoinHandle<()>>();
        let (has_ended, (tried, has_tried)) = (&has_ended, std::sync::mpsc::channel());
        let own = scope.spawn(move || {
            let join = std::panic::AssertUnwindSafe(|| receiver.recv().unwrap().join());
            tried.send(std::panic::catch_unwind(join).is_err()).unwrap();
            std::thread::sleep(Duration::from_millis(20));
            has_ended.store(true, SeqCst);
        });
        sender.send(own).unwrap();
        assert!(has_tried.recv().unwrap());
    });
    assert!(has_ended.into_inner());
}

#[test]
fn constructors_and_the_first_schedule_see_all_cores() {
    let cores = std::thread::available_parallelism().unwrap();
    let look = move || assert_eq!(std::thread::available_parallelism().unwrap(), cores);
    let once = std::sync::Once::new();
    passes(&Scenario::new(look).thread("a", move |()| once.call_once(look)));
    passes(&Scenario::from_fn(move || (look(), thread::spawn(|| ()).join().unwrap()).0));
}
