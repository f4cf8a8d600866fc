//! What the STM allocates, and that it gives it back.

mod drops;
mod sizes;

use kit::heap::{Tracking, allocations, alone, assert_drains_to, live_bytes};
use kit::threads::{together, wait_until};
use latchless_stm::*;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

#[global_allocator]
static HEAP: Tracking = Tracking { quarantine: None };

const SLACK: isize = 256 * 1024;

/// Waits until the janitor has freed what earlier tests have left, and has ended.
fn settle() {
    collect();
    wait_until(|| {
        let before = live_bytes();
        std::thread::sleep(Duration::from_millis(200));
        live_bytes() == before
    });
}

/// Asserts that `step`, done again and again, never holds much memory, with no call of `collect`.
fn assert_flat(times: usize, step: impl Fn()) {
    let before = live_bytes();
    for _ in 0..times {
        step();
        assert!(live_bytes() - before < SLACK, "grew by {} bytes", live_bytes() - before);
    }
}

#[test]
fn transactions_on_inline_values_allocate_nothing() {
    alone(|| {
        collect();
        let vars: Vec<_> = (0..100i64).map(TVar::new).collect();
        let pair = TVar::new((0u64, 0u64));
        let bump = |tx: &mut Transaction| pair.update(tx, |pair| pair.1 += 1);
        let round = || {
            atomically(|tx| bump(tx).and(optionally(tx, bump)));
            for len in [1, 2, 100] {
                atomically(|tx| {
                    vars[..len].iter().try_for_each(|var| {
                        optionally(tx, |tx| var.modify(tx, |n| n + 1)).map(drop)
                    })
                });
                atomically(|tx| {
                    vars.iter().cycle().take(3 * len).try_for_each(|var| var.read_ref(tx).map(drop))
                });
            }
        };
        // The first stretches grow the logs, and may take over what another test's thread left behind.
        let is_free_of_allocation = |_| {
            let before = allocations();
            (0..2_000).for_each(|_| round());
            allocations() == before
        };
        assert!((0..50).any(is_free_of_allocation));
    });
}

#[test]
#[cfg(target_pointer_width = "64")]
fn sizes_are_as_documented() {
    alone(|| {
        settle();
        // The test runner may allocate meanwhile, so these are averages.
        let before = live_bytes();
        let _vars = Vec::from_iter((0..100_000).map(TVar::new));
        assert_eq!((live_bytes() - before + 50_000) / 100_000, 24 + 8);
        let before = live_bytes();
        let _maps = Vec::from_iter((0..200).map(|_| TMap::<u8, u8>::new()));
        assert!((live_bytes() - before) / 200 < 2_460);
        let before = live_bytes();
        let _maps = Vec::from_iter((0..1_000).map(|_| TBTreeMap::<u8, u8>::new()));
        assert!((live_bytes() - before) / 1_000 < 1_024);
        let before = live_bytes();
        let _queues = Vec::from_iter((0..1_000).map(|_| TQueue::<u8>::unbounded()));
        assert!((live_bytes() - before) / 1_000 < 450);
    });
}

#[test]
fn replaced_values_and_dropped_variables_do_not_pile_up() {
    alone(|| {
        let (var, queue, map) = (TVar::new(vec![0u8]), TQueue::unbounded(), TMap::new());
        assert_flat(300_000, || atomically(|tx| var.write(tx, vec![0; 64])));
        assert_flat(300_000, || drop(TVar::new(1)));
        assert_flat(100_000, || _ = atomically(|tx| queue.push(tx, 1).and(queue.pop(tx))));
        assert_flat(100_000, || _ = atomically(|tx| map.insert(tx, 1, 2).and(map.remove(tx, &1))));
        assert_flat(100_000, || drop(TVar::new(TVar::new(1))));
        let holder = TVar::new(Vec::new());
        assert_flat(100_000, || atomically(|tx| holder.write(tx, (0..4).map(TVar::new).collect())));
        let never = TVar::new(false);
        assert_flat(100_000, || {
            _ = atomically_timeout(Duration::ZERO, |tx| guard(never.read(tx)?))
        });
    });
}

#[test]
fn threads_that_come_and_go_leave_nothing_behind() {
    alone(|| {
        let var = TVar::new(Vec::new());
        assert_flat(3_000, || {
            _ = together(1, |_| atomically(|tx| var.write(tx, vec![0u8; 1_000])))
        });
    });
}

#[test]
fn an_idle_thread_does_not_keep_a_queues_old_nodes() {
    alone(|| {
        let (queue, turn) = (TQueue::unbounded(), std::sync::Barrier::new(2));
        std::thread::scope(|s| {
            let idle = s.spawn(|| {
                // Its garbage now has handles to the start of the list.
                (0..2).for_each(|_| atomically(|tx| queue.push(tx, 0)));
                turn.wait();
                turn.wait();
            });
            turn.wait();
            let before = live_bytes();
            (0..100_000).for_each(|_| _ = atomically(|tx| queue.push(tx, 1).and(queue.pop(tx))));
            let growth = live_bytes() - before;
            turn.wait();
            idle.join().unwrap();
            assert!(growth < SLACK, "grew by {growth} bytes");
        });
    });
}

#[test]
fn a_parked_transaction_holds_no_garbage_back() {
    alone(|| {
        let (var, done, ran) = (TVar::new(Vec::new()), TVar::new(false), AtomicBool::new(false));
        let before = live_bytes();
        std::thread::scope(|s| {
            let parked = s.spawn(|| {
                // Neither what it replaced earlier, nor what it has written in this attempt.
                (0..50).for_each(|_| atomically(|tx| var.write(tx, vec![0u8; 100_000])));
                atomically_timeout(Duration::from_secs(60), |tx| {
                    var.write(tx, vec![0; 1_000_000])?;
                    ran.store(true, SeqCst);
                    guard(done.read(tx)?)
                })
            });
            wait_until(|| ran.load(SeqCst));
            (0..100_000).for_each(|_| atomically(|tx| var.write(tx, vec![0; 64])));
            assert_drains_to(before + SLACK, || (collect(), std::thread::yield_now()).0);
            atomically(|tx| done.write(tx, true));
            assert_eq!(parked.join().unwrap(), Some(()));
        });
    });
}

#[test]
fn one_collect_drops_another_threads_backlog() {
    alone(|| {
        let (var, token) = (TVar::new(None), std::sync::Arc::new(()));
        let (filled, done) = (AtomicBool::new(false), std::sync::Barrier::new(2));
        std::thread::scope(|s| {
            let other = drops::while_read(&var, || {
                let other = s.spawn(|| {
                    (0..50_000).for_each(|_| atomically(|tx| var.write(tx, Some(token.clone()))));
                    atomically(|tx| var.write(tx, None));
                    filled.store(true, SeqCst);
                    done.wait();
                });
                wait_until(|| filled.load(SeqCst));
                other
            });
            collect();
            let holders = std::sync::Arc::strong_count(&token);
            done.wait();
            other.join().unwrap();
            assert_eq!(holders, 1);
        });
    });
}

#[test]
fn a_huge_transaction_gives_its_logs_back() {
    alone(|| {
        let before = live_bytes();
        let vars: Vec<_> = (0..500_000).map(|_| TVar::new(String::new())).collect();
        atomically(|tx| vars.iter().try_for_each(|var| var.modify(tx, |text| text + "x")));
        drop(vars);
        assert_drains_to(before + 4 * SLACK, collect);
    });
}

/// glibc never drops a thread-local that is first used so late.
#[test]
#[cfg(target_os = "linux")]
fn a_first_transaction_may_sleep_in_a_key_destructor_and_leaves_no_logs() {
    alone(|| {
        let var = TVar::new(String::new());
        let come_late = || {
            let var = var.clone();
            let exit = move || {
                let wait = |tx: &mut Transaction| var.read(tx).and_then(|_| retry::<()>());
                assert!(atomically_timeout(Duration::from_micros(100), wait).is_none());
                var.write_atomic("gone".into());
            };
            kit::threads::in_a_key_destructor(|| (), exit);
        };
        assert_flat(1_000, come_late);
        assert_eq!(var.read_atomic(), "gone");
    });
}

#[test]
#[cfg(unix)]
fn a_child_after_a_fork_forgets_the_readers_and_the_janitor_that_it_lacks() {
    type Reader = fn(&TVar<String>, &(dyn Fn() + Sync));
    let readers: [Reader; 3] = [
        |var, wait| atomically(|tx| var.read_ref(tx).map(|_| wait())),
        |var, wait| snapshot(|view| (view.read(var), wait()).1),
        |_, wait| atomically_once::<_, ()>(|_| (wait(), Ok(())).1).unwrap(),
    ];
    let in_child = |var: &TVar<_>, token: &std::sync::Arc<()>| {
        let write = || var.write_atomic((Some(token.clone()), vec![0u8; 1_000]));
        assert_flat(200_000, write);
        atomically_once::<_, ()>(|tx| Ok(var.write(tx, (Some(token.clone()), Vec::new()))?))
            .unwrap();
        // This makes the value late.
        drops::while_read(var, || var.write_atomic((None, Vec::new())));
        wait_until(|| std::sync::Arc::strong_count(token) == 1);
    };
    alone(|| {
        for read in readers {
            let (text, turns) = (TVar::new(String::new()), std::sync::Barrier::new(2));
            let (var, token) = (TVar::new((None, Vec::new())), std::sync::Arc::new(()));
            std::thread::scope(|s| {
                s.spawn(|| read(&text, &|| (0..2).for_each(|_| _ = turns.wait())));
                turns.wait();
                // Beside the first reader, this starts the janitor.
                text.write_atomic("late".into());
                let status = kit::threads::in_a_child(|| in_child(&var, &token));
                turns.wait();
                assert_eq!(status, 0);
            });
        }
    });
}
