//! The orderings of the locks. Loom reports a critical section that is not ordered after the last.

use crate::{Plain, loom, model, spawn};
use latchless::blocking::*;
use latchless::sync::RawMutex;
use std::sync::Arc;
use std::time::Duration;

/// With `waits`, it also uses `lock`. Loom cannot run a loop of swaps against a plain store, so a
/// test-and-set lock is modelled by `try_lock`, which is all that its `lock` writes with.
fn orders_its_sections<R: RawMutex + Default + 'static>(waits: bool) {
    let section = move |(lock, data): &(R, Plain)| {
        let Some(guard) = lock.try_lock().or_else(|| waits.then(|| lock.lock())) else { return 0 };
        data.add(1);
        // SAFETY: the guard is this lock's.
        unsafe { lock.unlock(guard) };
        1
    };
    model(3, move || {
        let shared = Arc::new(Default::default());
        let other = spawn(&shared, section);
        let sections = section(&shared) + other.join().unwrap();
        assert_eq!(shared.1.add(0), sections);
    });
}

#[test]
fn spin_locks() {
    orders_its_sections::<RawTasLock>(false);
    orders_its_sections::<RawTtasLock>(false);
    orders_its_sections::<RawBackoffLock>(false);
    orders_its_sections::<RawTicketLock>(true);
}

#[test]
fn peterson_has_the_fences_it_needs() {
    model(3, || {
        let (mut left, mut right) = peterson(Plain::default());
        let other = loom::thread::spawn(move || right.lock().add(1));
        (0..2).for_each(|_| _ = left.lock().add(1));
        other.join().unwrap();
        assert_eq!(left.lock().add(0), 3);
    });
}

#[test]
fn the_barrier_orders_what_came_before_it() {
    model(2, || {
        let shared = Arc::new((Barrier::new(2), [Plain::default(), Plain::default()]));
        let party = |me: usize| {
            move |(barrier, data): &(Barrier, [Plain; 2])| {
                data[me].add(1);
                barrier.wait();
                assert_eq!(data[1 - me].add(1), 2);
            }
        };
        let other = spawn(&shared, party(1));
        party(0)(&shared);
        other.join().unwrap();
    });
}

#[test]
fn the_monitor_orders_each_hand_over() {
    type Signal = fn(MonitorGuard<Plain>, &Condition);
    let signals: [Signal; 3] = [
        |inside, ready| _ = (inside.signal(ready), inside.add(0)),
        |inside, ready| _ = inside.signal_and_wait(ready).add(0),
        |inside, ready| inside.signal_and_exit(ready),
    ];
    for (signal, is_timed) in signals.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        model(2, move || {
            let shared = Arc::new(<(Monitor<Plain>, Condition)>::default());
            let signaller = spawn(&shared, move |(monitor, ready)| {
                let inside = monitor.enter();
                inside.add(1);
                signal(inside, ready);
            });
            let (inside, is_unset) = (shared.0.enter(), |data: &mut Plain| data.add(0) == 0);
            if is_timed {
                let (inside, result) =
                    inside.wait_timeout_while(&shared.1, Duration::MAX, is_unset);
                assert_eq!(inside.add(1) == 1, result.timed_out());
            } else {
                assert_eq!(inside.wait_while(&shared.1, is_unset).add(1), 2);
            }
            signaller.join().unwrap();
        });
    }
}
