//! Algorithms that weak orderings break, and what the trace says of them.

use crate::{caught, passes};
use latchless_check::FailureKind::*;
use latchless_check::atomic::Ordering::{self, *};
use latchless_check::atomic::{Atomic, AtomicBool, AtomicU32, fence};
use latchless_check::heap::{Heap, Ptr};
use latchless_check::sync::{Arc, Condvar, Mutex};
use latchless_check::{Generator, Scenario, Search, call, hint, thread};

/// Dekker's lock, as one try: raise a flag, and enter unless the other's is up.
fn dekker(
    store: Ordering,
    between: Option<Ordering>,
    load: Ordering,
) -> Scenario<([AtomicBool; 2], AtomicU32)> {
    let enter = |own: usize| {
        move |(wants, inside): &([AtomicBool; 2], AtomicU32)| {
            wants[own].store(true, store);
            between.into_iter().for_each(fence);
            if !wants[1 - own].load(load) {
                assert_eq!(inside.fetch_add(1, Relaxed), 0, "both are inside");
            }
        }
    };
    Scenario::new(Default::default).thread("ann", enter(0)).thread("bob", enter(1))
}

#[test]
fn dekkers_lock_needs_seq_cst() {
    passes(&dekker(Release, None, Acquire));
    let words = [
        "stale load: it misses",
        "(write wants",
        "SeqCst fence",
        "between ann's Release write",
        "between bob's",
    ];
    caught(&dekker(Release, None, Acquire).weak_memory(), Panic, &words);
    caught(&dekker(Release, Some(AcqRel), Acquire).weak_memory(), Panic, &words);
    let trace =
        caught(&dekker(SeqCst, None, Acquire).weak_memory(), Panic, &["  on bob's Acquire read"])
            .to_string();
    assert!(!trace.contains("  on ann's SeqCst"), "{trace}");
    passes(&dekker(SeqCst, None, SeqCst).weak_memory());
    passes(&dekker(Relaxed, Some(SeqCst), Relaxed).weak_memory());
}

#[test]
fn a_sleepers_flag_needs_a_fence_on_each_side_and_the_trace_names_the_one_that_is_missing() {
    let sleep = |[store, load]: [Ordering; 2], fences: [bool; 2]| {
        Scenario::from_fn(move || {
            let ([is_ready, is_asleep], sleeper) =
                (<[AtomicBool; 2]>::default(), thread::current());
            thread::scope(|scope| {
                scope.spawn(|| {
                    is_ready.store(true, store);
                    fences[0].then(|| fence(SeqCst));
                    is_asleep.load(load).then(|| sleeper.unpark());
                });
                is_asleep.store(true, store);
                fences[1].then(|| fence(SeqCst));
                while !is_ready.load(load) {
                    thread::park();
                }
            });
        })
        .weak_memory()
    };
    caught(&sleep([Release, Acquire], [false; 2]), Deadlock, &["stale load"]);
    let trace = caught(&sleep([Release, Acquire], [false, true]), Deadlock, &["between thread1's"])
        .to_string();
    assert!(!trace.contains("between main's"), "{trace}");
    passes(&sleep([Relaxed; 2], [true; 2]));
    passes(&sleep([SeqCst; 2], [false; 2]));
}

#[test]
fn a_seqlock_needs_both_fences() {
    let seqlock = |fences: [bool; 2]| {
        Scenario::new(<[AtomicU32; 3]>::default)
            .thread("writer", move |[version, low, high]| {
                version.store(1, Relaxed);
                fences[0].then(|| fence(Release));
                [low, high].into_iter().for_each(|half| half.store(7, Relaxed));
                version.store(2, Release);
            })
            .thread("reader", move |[version, low, high]| {
                let (before, halves) =
                    (version.load(Acquire), [low, high].map(|half| half.load(Relaxed)));
                fences[1].then(|| fence(Acquire));
                assert!(
                    before % 2 == 1 || version.load(Relaxed) != before || halves[0] == halves[1]
                );
            })
            .weak_memory()
    };
    caught(
        &seqlock([false; 2]),
        Panic,
        &["stale load", "the write needs Release and the read Acquire"],
    );
    caught(
        &seqlock([false, true]),
        Panic,
        &["(write version := 1)", "; the write needs Release, or a fence"],
    );
    caught(&seqlock([true, false]), Panic, &["; the read needs Acquire, or a fence"]);
    passes(&seqlock([true; 2]));
}

#[test]
fn shrinking_leaves_only_the_stale_load_that_matters() {
    let scenario = Scenario::new(<([AtomicU32; 6], AtomicBool)>::default)
        .thread("writer", |(cells, flag)| {
            (cells.iter().for_each(|cell| cell.store(1, Relaxed)), flag.store(true, Relaxed)).1
        })
        .thread("reader", |(cells, flag)| {
            assert!(!flag.load(Relaxed) || cells.each_ref().map(|cell| cell.load(Relaxed))[3] == 1)
        });
    for seed in 0..10 {
        let trace = scenario
            .clone()
            .weak_memory()
            .check(Search::random(seed, 500))
            .unwrap_err()
            .to_string();
        assert_eq!(trace.matches("stale load").count(), 1, "{trace}");
    }
}

#[test]
fn a_spinning_thread_sees_the_new_value_in_the_end() {
    for hints in [false, true] {
        let most = std::sync::Arc::new(std::sync::atomic::AtomicUsize::new(0));
        let rounds = most.clone();
        let scenario = Scenario::new(<[AtomicBool; 2]>::default)
            .thread("writer", |flags| flags.iter().for_each(|flag| flag.store(true, Relaxed)))
            .thread("reader", move |[first, second]| {
                if second.load(Relaxed) {
                    let is_set =
                        |_: &usize| first.load(Relaxed) || (hints.then(hint::spin_loop), false).1;
                    rounds.fetch_max((0..).find(is_set).unwrap(), Relaxed);
                }
            });
        passes(&scenario.weak_memory().lock_free());
        assert_eq!(most.load(Relaxed), if hints { 1 } else { 8 });
    }
}

#[test]
fn progress_still_fails_where_it_should() {
    let section = |lock: &AtomicBool| {
        while lock.load(Relaxed) || lock.swap(true, Acquire) {}
        lock.store(false, Release);
    };
    let scenario = Scenario::new(AtomicBool::default)
        .thread("ann", section)
        .thread("bob", section)
        .weak_memory();
    passes(&scenario);
    caught(&scenario.lock_free().step_limit(200), NotLockFree, &["is frozen"]);
}

#[test]
fn locks_joins_and_unparks_order_atomics() {
    passes(
        &Scenario::from_fn(|| {
            let ([locked, joined, unparked], mutex, main) =
                (<[AtomicBool; 3]>::default(), Mutex::new(false), thread::current());
            thread::scope(|scope| {
                scope.spawn(|| {
                    locked.store(true, Relaxed);
                    *mutex.lock().unwrap() = true;
                    unparked.store(true, Relaxed);
                    main.unpark();
                    joined.store(true, Relaxed);
                });
                assert!(!*mutex.lock().unwrap() || locked.load(Relaxed));
                thread::park();
                assert!(unparked.load(Relaxed));
            });
            assert!(joined.load(Relaxed));
        })
        .weak_memory(),
    );
}

#[test]
fn a_notice_orders_atomics_unless_a_wait_may_end_without_it() {
    let scenario = Scenario::new(<(Mutex<()>, Condvar, AtomicBool)>::default)
        .thread("waiter", |(mutex, changed, flag)| {
            let (_guard, result) =
                changed.wait_timeout(mutex.lock().unwrap(), std::time::Duration::MAX).unwrap();
            assert!(result.timed_out() || flag.load(Relaxed));
        })
        .thread("waker", |(_, changed, flag)| (flag.store(true, Relaxed), changed.notify_one()).1)
        .weak_memory();
    passes(&scenario);
    caught(&scenario.spurious_failures(), Panic, &["woken"]);
}

#[test]
fn a_notice_that_nobody_waited_for_orders_nothing() {
    let scenario = Scenario::new(<(Mutex<()>, Condvar, [AtomicBool; 2])>::default)
        .thread("early", |(_, changed, [data, flag])| {
            data.store(true, Relaxed);
            changed.notify_one();
            flag.store(true, Relaxed);
        })
        .thread("waiter", |(mutex, changed, [data, flag])| {
            if flag.load(Relaxed) {
                let waited = changed.wait_timeout(mutex.lock().unwrap(), std::time::Duration::MAX);
                assert!(waited.unwrap().1.timed_out() || data.load(Relaxed));
            }
        })
        .thread("late", |(_, changed, _)| changed.notify_one());
    caught(&scenario.weak_memory(), Panic, &["stale load"]);
}

/// No atomic links the threads here, so only the steps' order shows that the write came first.
#[test]
fn a_count_of_an_arc_or_a_failed_try_lock_orders_nothing() {
    let counted = Scenario::from_fn(|| {
        let own = Arc::new(AtomicBool::new(false));
        let shared = own.clone();
        thread::spawn(move || shared.store(true, Relaxed));
        assert!(Arc::strong_count(&own) == 2 || own.load(Relaxed));
    });
    caught(&counted.weak_memory(), Panic, &["stale load"]);
    let locked = Scenario::new(<(AtomicBool, Mutex<()>)>::default)
        .thread("ann", |(flag, mutex)| drop((flag.store(true, Relaxed), mutex.lock())))
        .thread("bob", |(flag, mutex)| assert!(mutex.try_lock().is_ok() || flag.load(Relaxed)));
    caught(
        &locked.weak_memory(),
        Panic,
        &["after ann's Relaxed write", "before bob's Relaxed read"],
    );
}

#[test]
fn a_pair_can_be_stale_and_a_reference_cannot() {
    fn publish<T: Copy + std::fmt::Debug + PartialEq + Send + Sync + 'static>(
        old: T,
        new: T,
    ) -> Scenario<(Atomic<T>, AtomicBool)> {
        Scenario::new(move || (Atomic::new(old), AtomicBool::new(false)))
            .thread("writer", move |(cell, flag)| {
                (cell.store(new, Relaxed), flag.store(true, Relaxed)).1
            })
            .thread("reader", move |(cell, flag)| {
                assert!(!flag.load(Relaxed) || cell.load(Relaxed) == new)
            })
            .weak_memory()
    }
    caught(&publish(('A', [0u64; 3]), ('B', [1; 3])), Panic, &["read cell = ('A', [0, 0, 0])"]);
    passes(&publish("old", "new"));
}

#[test]
fn an_atomic_that_is_made_anew_has_no_past() {
    struct Slot(std::cell::UnsafeCell<AtomicU32>);
    // SAFETY: the harness runs one thread at a time, and the cell is replaced while nobody uses it.
    unsafe impl Sync for Slot {}

    let scenario = Scenario::new(|| (Slot(AtomicU32::new(0).into()), AtomicBool::new(false)))
        // SAFETY: as above.
        .thread("first", |(slot, is_done)| unsafe {
            (*slot.0.get()).store(1, Relaxed);
            is_done.store(true, Relaxed);
        })
        // SAFETY: as above.
        .thread("second", |(slot, is_done)| unsafe {
            if is_done.load(Relaxed) {
                *slot.0.get() = AtomicU32::new(2);
                assert_eq!((*slot.0.get()).load(Relaxed), 2);
            }
        });
    passes(&scenario.weak_memory());
}

#[test]
fn a_write_through_get_mut_is_never_missed() {
    #[derive(Clone, Copy, PartialEq)]
    struct Opaque(u8);
    impl std::fmt::Debug for Opaque {
        fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            f.write_str("Opaque")
        }
    }
    let scenario = Scenario::from_fn(|| {
        let (mut cell, flag) = (Atomic::new(Opaque(0)), AtomicBool::new(false));
        cell.store(Opaque(1), Relaxed);
        *cell.get_mut() = Opaque(2);
        thread::scope(|scope| {
            scope.spawn(|| (cell.store(Opaque(3), Relaxed), flag.store(true, Relaxed)));
            assert!(!flag.load(Relaxed) || cell.load(Relaxed).0 >= 2);
        });
    });
    passes(&scenario.weak_memory());
}

#[test]
fn a_node_of_a_heap_must_be_published() {
    let publish = |order| {
        Scenario::new(|| (Heap::new(), Atomic::new(Ptr::NULL)))
            .thread("writer", move |(heap, top)| top.store(heap.alloc(AtomicU32::new(7)), order))
            .thread("reader", |(heap, top)| {
                let node = top.load(Acquire);
                assert!(node.is_null() || heap.with(node, |value| value.load(Relaxed)) == 7);
            })
            .weak_memory()
    };
    caught(&publish(Relaxed), DataRace, &["writer's making of it", "the write needs Release"]);
    passes(&publish(Release));
}

/// Two registers: `(which, Some(value))` writes, and `None` reads.
#[test]
fn linearizability_goes_by_happens_before_where_a_load_is_stale() {
    type Op = (usize, Option<u32>);
    let apply =
        |cells: &mut [u32; 2], &(at, new): &Op| new.map_or(cells[at], |new| (cells[at] = new, 0).1);
    let run = |[store, load]: [Ordering; 2]| {
        move |cells: &[AtomicU32; 2], &(at, new): &Op| {
            new.map_or_else(|| cells[at].load(load), |new| (cells[at].store(new, store), 0).1)
        }
    };
    let registers = |orders| {
        let ops = [(0, Some(1)), (1, Some(1)), (0, None), (1, None)];
        Generator::new(Default::default, ops, run(orders), [0; 2], apply).calls(2).scenarios(400, 1)
    };
    registers([Release, Acquire]).scenarios(40, 1).check(Search::complete()).unwrap();
    registers([SeqCst; 2]).scenarios(40, 1).weak_memory().check(Search::complete()).unwrap();
    let failure =
        registers([Release, Acquire]).weak_memory().check(Search::complete()).unwrap_err();
    assert!(
        failure.kind() == NotLinearizable && failure.to_string().contains("stale"),
        "{failure}"
    );

    // The write has ended before the read starts, but only a `Release` tells the reader so.
    let after = |order| {
        Scenario::new(<([AtomicU32; 2], AtomicBool)>::default)
            .thread("writer", move |(cells, flag)| {
                call((0usize, Some(1u32)), || run([Relaxed; 2])(cells, &(0, Some(1))));
                flag.store(true, order);
            })
            .thread("reader", move |(cells, flag)| {
                flag.load(Acquire);
                call((0usize, None::<u32>), || run([Relaxed; 2])(cells, &(0, None)));
            })
            .linearizable([0; 2], apply)
            .weak_memory()
    };
    passes(&after(Relaxed));
    passes(&after(Release));
}
