//! `after_commit`, `write_atomic`, `drain` and `clear` beside other threads.

use crate::threads::together;
use latchless_stm::*;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

#[test]
fn each_commit_runs_its_action_once() {
    let (counter, seen) = (TVar::new(0), Arc::new(Mutex::new(Vec::new())));
    together(4, |thread| {
        let step = |tx: &mut Transaction| {
            let (count, seen) =
                (counter.update(tx, |count| std::mem::replace(count, *count + 1))?, seen.clone());
            tx.after_commit(move || seen.lock().unwrap().push(count));
            Ok(())
        };
        (0..5_000).for_each(|_| match thread {
            0 => atomically_once::<_, ()>(|tx| Ok(step(tx)?)).unwrap(),
            _ => atomically(step),
        });
    });
    let mut seen = seen.lock().unwrap();
    seen.sort_unstable();
    assert!(seen.iter().copied().eq(0..20_000));
}

#[test]
fn write_atomic_keeps_its_value_through_conflicts_and_wakes_waiters() {
    static DROPS: AtomicUsize = AtomicUsize::new(0);

    /// Not `Clone`.
    struct Value(Box<usize>);

    impl Drop for Value {
        fn drop(&mut self) {
            DROPS.fetch_add(1, SeqCst);
        }
    }

    let var = TVar::new(Value(0.into()));
    // It has to wait for this one's lock, and so to try again.
    std::thread::scope(|s| {
        s.spawn(|| atomically(|tx| guard(*var.read_ref(tx)?.0 == 1)));
        let hold = |tx: &mut Transaction| {
            var.read_ref(tx)?;
            s.spawn(|| var.write_atomic(Value(1.into())));
            std::thread::sleep(std::time::Duration::from_millis(50));
            TryResult::<_, ()>::Ok(DROPS.load(SeqCst))
        };
        assert_eq!(atomically_once(hold), Ok(0));
    });
    together(4, |_| (0..10_000).for_each(|n| var.write_atomic(Value(n.into()))));
    assert_eq!(atomically(|tx| Ok(*var.read_ref(tx)?.0)), 9_999);
    drop(var);
    crate::threads::wait_until(|| {
        collect();
        DROPS.load(SeqCst) == 40_002
    });
}

#[test]
fn drains_take_each_element_once_and_in_order() {
    const EACH: usize = 10_000;
    for queue in [TQueue::unbounded(), TQueue::bounded(70)] {
        let left = TVar::new(2 * EACH);
        let taken = together(4, |thread| {
            let mut taken = Vec::new();
            if thread < 2 {
                (0..EACH).for_each(|n| atomically(|tx| queue.push(tx, (thread, n))));
            }
            while thread >= 2 && left.read_atomic() > 0 {
                taken.extend(atomically(|tx| {
                    let batch = queue.drain(tx)?;
                    let left =
                        left.update(tx, |left| std::mem::replace(left, *left - batch.len()))?;
                    guard(!batch.is_empty() || left == 0).map(|()| batch)
                }));
            }
            taken
        });
        for (own, producer) in taken.iter().flat_map(|own| [(own, 0), (own, 1)]) {
            assert!(own.iter().filter(|element| element.0 == producer).is_sorted());
        }
        let mut all = taken.concat();
        all.sort_unstable();
        assert!(all.into_iter().eq((0..2).flat_map(|thread| (0..EACH).map(move |n| (thread, n)))));
    }
}

#[test]
fn no_update_outlives_a_clear_or_is_lost_to_one() {
    let (map, total) = (TMap::new(), TVar::new(0));
    let check = |tx: &Transaction| {
        let sum: usize = map.entries(tx)?.iter().map(|(_, count)| **count).sum();
        total.read_ref(tx).map(|total| assert_eq!(sum, *total))
    };
    together(3, |thread| {
        for round in 0..20_000usize {
            match (thread, round % 1_000) {
                (0, 0) => atomically(|tx| map.clear(tx).and(total.write(tx, 0))),
                (0, 500) => atomically(|tx| check(tx)),
                (0, 900) => snapshot(|view| check(view)).unwrap(),
                _ => atomically(|tx| {
                    map.update(tx, round % 900, |count| *count.get_or_insert(0) += 1)?;
                    total.update(tx, |total| *total += 1)
                }),
            }
        }
    });
    atomically(|tx| check(tx));
}
