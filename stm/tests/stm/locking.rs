//! Two-phase locking: starving transactions, and `atomically_once`.

use crate::common::meanwhile;
use kit::threads::{panic_message, together, wait_until};
use latchless_stm::*;
use std::cell::Cell;
use std::convert::Infallible;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Barrier, Mutex};
use std::task::{Context, Poll, Wake, Waker};
use std::thread;
use std::time::Duration;

const OPTIMISTIC_ATTEMPTS: usize = 6;

fn once<T>(f: impl FnOnce(&mut Transaction) -> StmResult<T>) -> T {
    let Ok(value) = atomically_once::<T, Infallible>(|tx| Ok(f(tx)?));
    value
}

/// A closure whose optimistic attempts all conflict, and which then runs `f`.
fn starved<T, E>(
    f: impl Fn(&mut Transaction) -> TryResult<T, E>,
) -> impl Fn(&mut Transaction) -> TryResult<T, E> {
    let (attempts, bait) = (Cell::new(0), TVar::new(0));
    move |tx| {
        if attempts.replace(attempts.get() + 1) < OPTIMISTIC_ATTEMPTS {
            bait.read(tx)?;
            meanwhile(|tx| bait.modify(tx, |n| n + 1));
            return Err(bait.read(tx).expect_err("it has changed").into());
        }
        f(tx)
    }
}

/// Runs `during` while another thread's starving transaction has added 100 to `var`, and not yet committed.
fn while_held<R>(var: &TVar<u32>, during: impl FnOnce() -> R) -> R {
    let (is_held, may_end) = (AtomicBool::new(false), AtomicBool::new(false));
    thread::scope(|s| {
        s.spawn(|| {
            try_atomically::<_, Infallible>(starved(|tx| {
                var.modify(tx, |n| n + 100)?;
                is_held.store(true, SeqCst);
                wait_until(|| may_end.load(SeqCst));
                Ok(())
            }))
        });
        wait_until(|| is_held.load(SeqCst));
        let result = during();
        may_end.store(true, SeqCst);
        result
    })
}

fn is_free(var: &TVar<u32>) -> bool {
    atomically_timeout(Duration::ZERO, |tx| var.modify(tx, |n| n)).is_some()
}

#[test]
fn the_seventh_attempt_locks_and_commits() {
    let var = TVar::new(0);
    let body = starved(|tx| {
        TryResult::<_, ()>::Ok((
            var.replace(tx, 0)?,
            thread::scope(|s| s.spawn(|| is_free(&var)).join().unwrap()),
        ))
    });
    let (result, stats) = Stats::of(|| try_atomically(body));
    assert_eq!(result, Ok((0, false)));
    assert_eq!((stats.commits, stats.conflicts, stats.pessimistic_runs), (1, 6, 1));
}

#[test]
fn every_end_of_a_pessimistic_attempt_releases_its_locks_and_undoes_its_writes() {
    let var = TVar::new(0);
    let ending_in = |end: fn() -> TryResult<(), ()>| {
        let body = starved(|tx| var.write(tx, 1).map_err(TryError::from).and_then(|()| end()));
        try_atomically_timeout(Duration::ZERO, body)
    };
    assert_eq!(ending_in(|| abort(())), Some(Err(())));
    assert_eq!(ending_in(|| Ok(retry()?)), None);
    assert_eq!(panic_message(|| _ = ending_in(|| panic!("planned"))), "planned");
    assert!(is_free(&var) && var.read_atomic() == 0);
}

#[test]
fn readers_and_strangers_go_on_beside_a_lock() {
    let [held, other] = [0; 2].map(TVar::new);
    while_held(&held, || {
        let copy = |tx: &mut Transaction| held.read(tx).and_then(|n| other.write(tx, n + 1));
        assert_eq!(Stats::of(|| atomically(copy)).1.conflicts, 0);
        assert_eq!(snapshot(|view| view.read(&held)), 0);
        // Strangers that lock do not wait either.
        let add = |tx: &mut Transaction| other.modify(tx, |n| n + 1);
        assert_eq!(try_atomically::<_, ()>(starved(|tx| Ok(add(tx)?))), Ok(()));
        once(add);
    });
    assert_eq!([held, other].map(|var| var.read_atomic()), [100, 3]);
}

#[test]
fn a_starving_reader_stops_no_writer_and_sees_one_state() {
    let map = TMap::<_, _>::from_iter((0..20_000).map(|key| (key, ())));
    let count = || {
        starved(|tx| {
            let before = map.len(tx)?;
            let insert = |tx: &mut Transaction| map.insert(tx, before, ());
            assert!(together(1, |_| atomically_timeout(Duration::ZERO, insert))[0].is_some());
            TryResult::<_, ()>::Ok((before, map.entries(tx)?.len()))
        })
    };
    let (result, stats) = Stats::of(|| try_atomically(count()));
    assert_eq!((result, stats.conflicts, stats.pessimistic_runs), (Ok((20_000, 20_000)), 6, 0));
    assert_eq!(pollster::block_on(try_atomically_async(count())), Ok((20_001, 20_001)));
}

#[test]
fn a_starving_reader_that_then_writes_or_waits_has_its_reads_checked() {
    for waits in [false, true] {
        let ([source, copy], runs) = ([0; 2].map(TVar::new), Cell::new(0));
        let body = starved(|tx| {
            let is_first = runs.replace(runs.get() + 1) == 0;
            if is_first {
                meanwhile(|tx| source.write(tx, 5));
            }
            let seen = source.read(tx)?;
            assert_eq!(seen, if is_first { 0 } else { 5 });
            guard(!waits || seen == 5)?;
            TryResult::<_, ()>::Ok(copy.write(tx, seen)?)
        });
        assert_eq!(try_atomically_timeout(Duration::from_secs(60), body), Some(Ok(())));
        assert_eq!((runs.get(), copy.read_atomic()), (2, 5));
    }
}

#[test]
fn a_first_write_locks_all_that_a_starving_reader_has_read() {
    let [read, written] = [0; 2].map(TVar::new);
    let is_free_for_others =
        || together(1, |_| atomically_timeout(Duration::ZERO, |tx| read.write(tx, 1)));
    let body = starved(|tx| {
        read.read(tx).and_then(|n| written.write(tx, n))?;
        TryResult::<_, ()>::Ok(is_free_for_others())
    });
    assert_eq!(try_atomically(body), Ok(vec![None]));
}

#[test]
fn a_thousand_tasks_on_ten_variables_need_under_ten_runs_for_a_commit() {
    const TASKS: usize = 1_000;
    let (vars, runs) = (Arc::new([0; 10].map(TVar::new)), Arc::new(AtomicUsize::new(0)));
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(8).build().unwrap();
    // Each starts at another variable, so that those which lock meet each other.
    let task = |first: usize| {
        let (vars, runs) = (vars.clone(), runs.clone());
        runtime.spawn(async move {
            for _ in 0..20 {
                atomically_async(|tx| {
                    runs.fetch_add(1, SeqCst);
                    vars.iter().cycle().skip(first % 10).take(10).try_for_each(|var| {
                        std::hint::black_box((0..2_000u64).map(std::hint::black_box).sum::<u64>());
                        var.modify(tx, |n| n + 1)
                    })
                })
                .await;
            }
        })
    };
    let tasks = while_held(&vars[0], || {
        let tasks = Vec::from_iter((0..TASKS).map(task));
        wait_until(|| runs.load(SeqCst) >= TASKS);
        tasks
    });
    tasks.into_iter().for_each(|task| runtime.block_on(task).unwrap());
    assert_eq!(vars[9].read_atomic() as usize, 20 * TASKS);
    assert!(runs.load(SeqCst) < 10 * 20 * TASKS, "{runs:?}");
}

#[test]
fn a_release_wakes_a_few_tasks_and_each_of_those_the_next() {
    let var = TVar::new(0);
    let new = |_| {
        let flag = Arc::new(Flag(AtomicBool::new(false)));
        (Box::pin(atomically_async(|tx| var.modify(tx, |n| n + 1))), flag)
    };
    let mut tasks = Vec::from_iter((0..2_000).map(new));
    while_held(&var, || {
        for (task, flag) in &mut tasks {
            assert!(
                task.as_mut().poll(&mut Context::from_waker(&flag.clone().into())).is_pending()
            );
        }
    });
    // Two more are woken each time that a baton lies unused for 50 ms.
    assert!(tasks.iter().filter(|(_, flag)| flag.0.load(SeqCst)).count() < 1_000);
    for (task, flag) in tasks {
        wait_until(|| flag.0.load(SeqCst));
        pollster::block_on(task);
    }
    assert_eq!(var.read_atomic(), 2_100);
}

#[test]
fn tasks_that_are_cancelled_or_never_polled_keep_nobody_from_a_free_lock() {
    let var = TVar::new(0);
    let add = || Box::pin(atomically_async(|tx| var.modify(tx, |n| n + 1)));
    let (mut idle, mut cancelled) = ([(); 3].map(|()| add()), [(); 3].map(|()| add()));
    let (mut last, flag) = (add(), Arc::new(Flag(AtomicBool::new(false))));
    while_held(&var, || {
        for task in idle.iter_mut().chain(&mut cancelled) {
            assert!(task.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
        }
        assert!(last.as_mut().poll(&mut Context::from_waker(&flag.clone().into())).is_pending());
    });
    drop(cancelled);
    wait_until(|| flag.0.load(SeqCst));
    pollster::block_on(last);
    assert_eq!(var.read_atomic(), 101);
}

#[test]
fn a_maps_length_that_one_attempt_holds_is_not_changed_by_another_that_locks() {
    let map = TMap::new();
    let insert = || {
        try_atomically_timeout::<_, ()>(Duration::ZERO, starved(|tx| Ok(map.insert(tx, 1, ())?)))
    };
    let seen = once(|tx| Ok((map.len(tx)?, together(1, |_| insert()), map.len(tx)?)));
    assert_eq!((seen, insert()), ((0, vec![None], 0), Some(Ok(None))));
}

/// For AddressSanitizer. An inserter takes its part of the length last, and loses a deadlock over that. Releasing its many
/// locks gives the winner time to end, and to free the map.
#[test]
fn a_maps_length_outlives_its_last_handle() {
    for _ in 0..30 {
        let (many, shared) = (Vec::from_iter((0..100_000).map(TVar::new)), TVar::new(0));
        let (handle, step) = (Mutex::new(Some(TMap::new())), AtomicUsize::new(0));
        let map = || handle.lock().unwrap().clone();
        let reach = |next| wait_until(|| step.load(SeqCst) >= next);
        let insert = |tx: &mut Transaction| {
            many.iter().try_for_each(|var| var.read(tx).map(drop))?;
            shared.write(tx, 1)?;
            if let Some(map) = map() {
                map.insert(tx, 1, ())?;
                drop(map);
                step.store(1, SeqCst);
                reach(3);
            }
            TryResult::<_, ()>::Ok(())
        };
        let count = |tx: &mut Transaction| {
            map().unwrap().len(tx)?;
            step.store(2, SeqCst);
            reach(4);
            shared.write(tx, 2)
        };
        together(4, |thread| match thread {
            0 => {
                // With a write in its earlier attempts, it locks from the start.
                let (starved, mark) = (starved(insert), TVar::new(0));
                try_atomically(|tx| starved(mark.write(tx, 1).map(|()| tx)?)).unwrap()
            }
            1 => (reach(1), once(count), collect(), step.store(5, SeqCst)).0,
            2 => {
                reach(2);
                drop(handle.lock().unwrap().take());
                collect();
                step.store(3, SeqCst);
                thread::sleep(Duration::from_millis(30));
                step.store(4, SeqCst);
            }
            // This keeps the epoch moving.
            _ => wait_until(|| {
                (0..300).for_each(|n| drop(TVar::new(n)));
                step.load(SeqCst) == 5
            }),
        });
        assert_eq!(shared.read_atomic(), 1);
    }
}

#[test]
fn a_deadline_is_kept_behind_a_lock() {
    let [held, mark] = [0; 2].map(TVar::new);
    let body = |tx: &mut Transaction| Ok(mark.write(tx, 1).and(held.modify(tx, |n| n + 1))?);
    while_held(&held, || {
        let timeout = Duration::from_millis(1);
        assert_eq!(try_atomically_timeout::<_, ()>(timeout, body), None);
        assert_eq!(try_atomically_timeout::<_, ()>(timeout, starved(body)), None);
        assert!(is_free(&mark));
    });
    assert!(is_free(&held));
    assert_eq!([held, mark].map(|var| var.read_atomic()), [100, 0]);
}

#[test]
#[cfg(unix)]
fn waiting_for_a_lock_parks() {
    use kit::threads::thread_cpu_time;
    let (var, patience) = (TVar::new(0), Duration::from_millis(300));
    let add = |tx: &mut Transaction| TryResult::<_, ()>::Ok(var.modify(tx, |n| n + 1)?);
    while_held(&var, || {
        let before = thread_cpu_time();
        assert_eq!(try_atomically_timeout(patience, add), None);
        assert_eq!(try_atomically_timeout(patience, starved(add)), None);
        assert!(thread_cpu_time() - before < patience / 3);
    });
}

struct Flag(AtomicBool);

impl Wake for Flag {
    fn wake(self: Arc<Self>) {
        self.0.store(true, SeqCst);
    }
}

#[test]
fn a_task_is_suspended_behind_a_lock_and_holds_none_itself() {
    let [held, own] = [0; 2].map(TVar::new);
    let add = |tx: &mut Transaction| {
        TryResult::<_, ()>::Ok(own.modify(tx, |n| n + 1).and(held.modify(tx, |n| n + 1))?)
    };
    let flags = [(); 2].map(|()| Arc::new(Flag(AtomicBool::new(false))));
    let wakers = flags.clone().map(Waker::from);
    let (mut plain, mut starving) =
        (pin!(try_atomically_async(add)), pin!(try_atomically_async(starved(add))));
    let mut poll = || {
        [
            plain.as_mut().poll(&mut Context::from_waker(&wakers[0])),
            starving.as_mut().poll(&mut Context::from_waker(&wakers[1])),
        ]
    };
    while_held(&held, || {
        assert_eq!(poll(), [Poll::Pending; 2]);
        assert!(is_free(&own) && flags.iter().all(|flag| !flag.0.load(SeqCst)));
    });
    assert!(flags.iter().all(|flag| flag.0.load(SeqCst)));
    assert_eq!(poll(), [Poll::Ready(Ok(())); 2]);
    assert_eq!([&held, &own].map(TVar::read_atomic), [102, 2]);
}

/// Each takes its own variable, and then, once all have, the next one's.
#[test]
fn a_deadlock_is_broken_and_never_at_the_cost_of_the_irrevocable_one() {
    for threads in [2, 3, 7] {
        let (vars, all_hold) =
            (Vec::from_iter((0..threads).map(|_| TVar::new(0))), Barrier::new(threads));
        let stats = together(threads, |me| {
            let is_first = Cell::new(true);
            let body = |tx: &mut Transaction| {
                vars[me].modify(tx, |n| n + 1)?;
                if is_first.take() {
                    all_hold.wait();
                }
                TryResult::<_, ()>::Ok(vars[(me + 1) % threads].modify(tx, |n| n + 1)?)
            };
            Stats::of(|| {
                if me == 0 { atomically_once(body) } else { try_atomically(starved(body)) }.unwrap()
            })
            .1
        });
        assert!(vars.iter().all(|var| var.read_atomic() == 2));
        assert_eq!(stats[0].conflicts, 0);
        assert!(
            stats.iter().any(|it| it.conflicts > 6) && stats.iter().all(|it| it.conflicts <= 9),
            "{stats:?}"
        );
    }
}

#[test]
fn no_closure_runs_more_than_ten_times_in_a_crowd_that_locks() {
    let most = crowd(|me| me < 2);
    assert!(most[..2] == [1, 1] && most.iter().all(|&runs| runs <= 10), "{most:?}");
}

/// The tenth run is only for a deadlock with `atomically_once`, and so is the wait for its turn.
#[test]
fn a_crowd_needs_nine_runs_at_most_and_does_not_wait_for_a_strangers_io() {
    let most = once(|tx| TVar::new(0).write(tx, 1).map(|()| crowd(|_| false)));
    assert!(most.iter().all(|&runs| runs <= 9), "{most:?}");
}

/// Returns the most runs that a transfer took, on each of twelve threads that share four variables.
fn crowd(uses_once: fn(usize) -> bool) -> Vec<usize> {
    let vars = [0i64; 4].map(TVar::new);
    let most = together(12, |me| {
        let transfer = |turn: usize| {
            let (attempts, from) = (Cell::new(0), (me + turn) % 4);
            let body = |tx: &mut Transaction| {
                attempts.set(attempts.get() + 1);
                vars[from].modify(tx, |n| n - 1)?;
                thread::yield_now();
                vars[(from + 1 + turn % 3) % 4].modify(tx, |n| n + 1)
            };
            if uses_once(me) {
                once(body)
            } else {
                atomically(body)
            }
            attempts.get()
        };
        (0..300).map(transfer).max().unwrap()
    });
    assert_eq!(vars.iter().map(TVar::read_atomic).sum::<i64>(), 0);
    most
}

/// Each holds one variable and wants the other's. If both gave up, they could meet like that for ever.
#[test]
fn of_two_tasks_that_meet_only_one_gives_up() {
    let (vars, both_hold) = ([0; 2].map(TVar::new), Barrier::new(2));
    let conflicts = together(2, |me| {
        let is_first = Cell::new(true);
        let body = starved(|tx| {
            vars[me].modify(tx, |n| n + 1)?;
            if is_first.take() {
                // A task may wait for as long as it has worked.
                thread::sleep(Duration::from_secs(1));
                both_hold.wait();
            }
            TryResult::<_, ()>::Ok(vars[1 - me].modify(tx, |n| n + 1)?)
        });
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        runtime.block_on(Stats::of_future(try_atomically_async(body))).1.conflicts
    });
    assert_eq!(conflicts.iter().min(), Some(&6), "{conflicts:?}");
    assert_eq!(vars.map(|var| var.read_atomic()), [2, 2]);
}

#[test]
fn a_thread_and_a_task_get_past_one_that_is_always_locking() {
    let (var, is_done) = (TVar::new(0u64), AtomicBool::new(false));
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    thread::scope(|s| {
        s.spawn(|| {
            while !is_done.load(SeqCst) {
                once(|tx| {
                    var.modify(tx, |n| n + 1).map(|()| thread::sleep(Duration::from_micros(200)))
                });
            }
        });
        let add = |tx: &mut Transaction| var.modify(tx, |n| n + 1);
        let mut most = 0;
        for _ in 0..10 {
            let seen = var.read_atomic();
            wait_until(|| var.read_atomic() != seen);
            most = most.max(Stats::of(|| atomically(add)).1.conflicts);
            most =
                most.max(runtime.block_on(Stats::of_future(atomically_async(add))).1.conflicts / 5);
        }
        is_done.store(true, SeqCst);
        assert!(most <= 9, "{most}");
    });
}

#[test]
fn once_runs_once_beside_hot_writers_and_sees_its_io_in_order() {
    let (var, log, is_done) =
        (TVar::new(0u64), std::sync::Mutex::new(Vec::new()), AtomicUsize::new(0));
    let counts = together(4, |me| {
        let mut count = 0;
        while if me < 2 { count < 2_000 } else { is_done.load(SeqCst) < 2 } {
            count += 1;
            if me < 2 {
                once(|tx| {
                    var.read(tx).and_then(|n| (log.lock().unwrap().push(n), var.write(tx, n + 1)).1)
                });
            } else {
                atomically(|tx| var.modify(tx, |n| n + 1));
            }
        }
        is_done.fetch_add(1, SeqCst);
        count
    });
    let log = log.into_inner().unwrap();
    assert!(log.len() == 4_000 && log.is_sorted_by(|a, b| a < b));
    assert_eq!(var.read_atomic(), counts.iter().sum());
}

#[test]
fn once_undoes_an_abort_a_panic_and_a_retry() {
    let var = TVar::new(0);
    let ending_in = |end: fn() -> TryResult<(), &'static str>| {
        atomically_once(|tx| var.write(tx, 1).map_err(TryError::from).and_then(|()| end()))
    };
    assert_eq!(ending_in(|| abort("no")), Err("no"));
    assert_eq!(panic_message(|| _ = ending_in(|| panic!("planned"))), "planned");
    assert!(panic_message(|| _ = ending_in(|| Ok(retry()?))).contains("ended `atomically_once`"));
    assert!(
        panic_message(|| _ = atomically(|_| Ok(ending_in(|| Ok(())).is_ok())))
            .contains("inside a transaction")
    );
    assert!(is_free(&var) && var.read_atomic() == 0);
    assert_eq!(once(|tx| optionally(tx, |tx| var.write(tx, 2).and(retry::<()>()))), None);
    assert_eq!(var.read_atomic(), 0);
}

#[test]
fn a_consumer_that_locks_does_not_stop_the_producers() {
    let queue = TQueue::bounded(4);
    atomically(|tx| queue.push(tx, 1));
    let push = |tx: &mut Transaction| queue.push(tx, 2);
    assert_eq!(once(|tx| queue.pop(tx).inspect(|_| meanwhile(push))), 1);
    assert_eq!(atomically(|tx| queue.try_pop(tx)), Some(2));
}

#[test]
fn a_commit_under_locks_wakes_a_waiter() {
    let (ready, attempts) = (TVar::new(false), AtomicUsize::new(0));
    thread::scope(|s| {
        s.spawn(|| {
            atomically(|tx| guard(ready.read(tx).inspect(|_| _ = attempts.fetch_add(1, SeqCst))?))
        });
        wait_until(|| attempts.load(SeqCst) > 0);
        once(|tx| ready.write(tx, true).map(|()| thread::sleep(Duration::from_millis(5))));
    });
    assert!(attempts.into_inner() >= 2);
}

#[test]
fn a_reader_that_fails_to_take_its_locks_sees_nothing_newer() {
    let (queue, is_first) = (TQueue::from([1]), Cell::new(true));
    let body = starved(|tx| {
        let len = queue.len(tx)?;
        if is_first.take() {
            meanwhile(|tx| queue.push(tx, 2));
        }
        queue.pop(tx)?;
        TryResult::<_, ()>::Ok(queue.is_empty(tx)? == (len == 1))
    });
    let is_torn = Cell::new(false);
    try_atomically(|tx| body(tx).map(|agrees| is_torn.update(|it| it | !agrees))).unwrap();
    assert!(!is_torn.get());
}
