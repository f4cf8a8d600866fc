//! `spurious_failures`.

use crate::{caught, passes};
use latchless_check::FailureKind::*;
use latchless_check::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use latchless_check::sync::{Barrier, Condvar, Mutex, mpsc};
use latchless_check::{Generator, Scenario, Search, call, thread};
use std::time::Duration;

#[test]
fn a_weak_cas_needs_a_loop() {
    let tries = |tries: usize| {
        let set = move |cell: &AtomicU32| {
            assert!((0..tries).any(|_| cell.compare_exchange_weak(0, 1, SeqCst, SeqCst).is_ok()))
        };
        Scenario::new(AtomicU32::default).thread("one", set)
    };
    passes(&tries(1).weak_memory());
    caught(&tries(1).spurious_failures(), Panic, &["weak CAS cell fails spuriously"]);
    caught(&tries(2).spurious_failures(), Panic, &["fails spuriously"]);
    passes(&tries(usize::MAX).spurious_failures().lock_free());
    let strong = |cell: &AtomicU32| assert!(cell.compare_exchange(0, 1, SeqCst, SeqCst).is_ok());
    passes(&Scenario::new(AtomicU32::default).thread("one", strong).spurious_failures());
}

#[test]
fn a_park_needs_a_loop() {
    let wait = |rounds: usize| {
        Scenario::from_fn(move || {
            let (is_ready, main) = (AtomicBool::new(false), thread::current());
            thread::scope(|scope| {
                scope.spawn(|| (is_ready.store(true, SeqCst), main.unpark()));
                (0..rounds).take_while(|_| !is_ready.load(SeqCst)).for_each(|_| thread::park());
                assert!(is_ready.load(SeqCst));
            });
        })
    };
    passes(&wait(1));
    caught(&wait(1).spurious_failures(), Panic, &["park: woken spuriously"]);
    passes(&wait(usize::MAX).spurious_failures());
}

#[test]
fn a_wait_needs_a_loop_and_is_not_taken_for_a_timeout() {
    let wait = |rounds: usize, timeout: Option<Duration>| {
        Scenario::new(<(Mutex<bool>, Condvar)>::default)
            .thread("waiter", move |(mutex, changed)| {
                let mut is_ready = mutex.lock().unwrap();
                for _ in (0..rounds).take(9) {
                    is_ready = match timeout {
                        _ if *is_ready => return,
                        Some(timeout) => match changed.wait_timeout(is_ready, timeout).unwrap() {
                            (_, result) if result.timed_out() => return,
                            (is_ready, _) => is_ready,
                        },
                        None => changed.wait(is_ready).unwrap(),
                    };
                }
                assert!(*is_ready);
            })
            .thread("waker", |(mutex, changed)| {
                (*mutex.lock().unwrap() = true, changed.notify_one()).1
            })
    };
    for timeout in [None, Some(Duration::MAX)] {
        passes(&wait(1, timeout));
        caught(&wait(1, timeout).spurious_failures(), Panic, &["woken spuriously"]);
        passes(&wait(usize::MAX, timeout).spurious_failures());
    }
}

#[test]
fn a_lost_wake_up_is_still_a_deadlock_and_the_harnesss_own_waits_loop() {
    let sleeper = Scenario::new(AtomicBool::default).thread("one", |flag| {
        while !flag.load(SeqCst) {
            thread::park()
        }
    });
    caught(&sleeper.spurious_failures(), Deadlock, &["one is parked"]);
    let scenario = Scenario::from_fn(|| {
        let ((sender, receiver), barrier) = (mpsc::channel(), &Barrier::new(2));
        thread::scope(|scope| {
            scope.spawn(move || (sender.send(7), barrier.wait()));
            assert_eq!((receiver.recv(), barrier.wait()).0, Ok(7));
        });
    });
    scenario.spurious_failures().without_delays().check(Search::complete()).unwrap();
}

#[test]
fn a_generator_has_them_too() {
    let take =
        |lock: &AtomicBool, _: &()| lock.compare_exchange_weak(false, true, SeqCst, SeqCst).is_ok();
    let locks = || {
        Generator::new(AtomicBool::default, [()], take, false, |lock, _| {
            !std::mem::replace(lock, true)
        })
        .scenarios(20, 0)
    };
    locks().check(Search::complete()).unwrap();
    let failure = locks().spurious_failures().check(Search::complete()).unwrap_err();
    let again = locks().spurious_failures().check(Search::replay(failure.replay())).unwrap_err();
    assert_eq!([failure.kind(), again.kind()], [NotLinearizable; 2]);
}

#[test]
fn calls_that_share_nothing_are_still_tried_in_both_orders() {
    let get = |[busy, value]: &[AtomicU32; 2]| {
        busy.compare_exchange_weak(0, 1, SeqCst, SeqCst).map_or(0, |_| value.load(SeqCst))
    };
    let scenario = Scenario::new(<[AtomicU32; 2]>::default)
        .thread("get", move |cells| _ = call(false, || get(cells)))
        .thread("set", |[_, value]| _ = call(true, || value.swap(1, SeqCst)))
        .linearizable(0, |value: &mut u32, &sets: &bool| {
            std::mem::replace(value, *value | u32::from(sets))
        })
        .without_delays();
    passes(&scenario);
    caught(&scenario.spurious_failures(), NotLinearizable, &["fails spuriously"]);
}
