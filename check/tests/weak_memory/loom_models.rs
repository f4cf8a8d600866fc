//! What the `loom` module does as loom does, or better.

use latchless_check::loom::cell::UnsafeCell;
use latchless_check::loom::sync::Arc;
use latchless_check::loom::sync::atomic::Ordering::{self, *};
use latchless_check::loom::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize};
use latchless_check::loom::{self, thread};
use latchless_check::{FailureKind, Scenario, Search};
use std::time::{Duration, Instant};

/// The message that a model fails with.
fn failure(bound: Option<usize>, body: impl Fn() + Send + Sync + 'static) -> Option<String> {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = bound;
    let panic =
        std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| builder.check(body))).err()?;
    Some(*panic.downcast().unwrap())
}

#[test]
fn a_model_has_weak_memory_and_knows_seq_cst() {
    let both_enter = |store, load| {
        move || {
            let wants = &<[AtomicBool; 2]>::default();
            let enters = |own: usize| (wants[own].store(true, store), !wants[1 - own].load(load)).1;
            assert!(!thread::scope(|scope| {
                let other = scope.spawn(move || enters(1));
                enters(0) & other.join().unwrap()
            }));
        }
    };
    for bound in [None, Some(0), Some(2)] {
        assert!(failure(bound, both_enter(Release, Acquire)).unwrap().contains("stale load"));
        assert_eq!(failure(bound, both_enter(SeqCst, SeqCst)), None);
    }
}

#[test]
fn an_arc_of_atomics_must_be_published() {
    let publish = |order: Ordering| {
        move || {
            let top = &AtomicPtr::<AtomicUsize>::default();
            thread::scope(|scope| {
                scope.spawn(move || {
                    top.store(Arc::into_raw(Arc::new(AtomicUsize::new(7))).cast_mut(), order)
                });
                // SAFETY: it is null, or lives until it is dropped below.
                unsafe { top.load(Acquire).as_ref() }
                    .inspect(|node| assert_eq!(node.load(Relaxed), 7));
            });
            // SAFETY: it came from `into_raw`.
            drop(unsafe { Arc::from_raw(top.load(Relaxed)) });
        }
    };
    let message = failure(None, publish(Relaxed)).unwrap();
    assert!(message.contains("thread1's making of it at loom_models.rs"), "{message}");
    assert_eq!(failure(None, publish(Release)), None);
}

/// A writer holds a cell's pointer across the store that publishes the cell, and then does `rest`.
fn hold_a_pointer(
    rest: fn(&loom::cell::MutPtr<u32>, &AtomicBool),
) -> impl Fn() + Copy + Send + Sync {
    struct Letter(UnsafeCell<u32>, AtomicBool);
    // SAFETY: the harness runs one thread at a time.
    unsafe impl Sync for Letter {}

    move || {
        let letter = &Letter(UnsafeCell::new(0), AtomicBool::new(false));
        thread::scope(|scope| {
            scope.spawn(move || {
                let text = letter.0.get_mut();
                // SAFETY: as above.
                text.with(|text| unsafe { *text = 7 });
                letter.1.store(true, Release);
                rest(&text, &letter.1);
            });
            letter.1.load(Acquire).then(|| letter.0.with(|_| ()));
        });
    }
}

#[test]
fn a_pointer_that_is_only_dropped_after_its_release_is_no_race() {
    assert_eq!(failure(None, hold_a_pointer(|_, _| ())), None);
    let races =
        |rest| failure(None, hold_a_pointer(rest)).unwrap().starts_with("Causality violation");
    assert!(races(|text, _| text.with(|_| ())));
    // SAFETY: the harness runs one thread at a time.
    assert!(races(|text, _| unsafe { *text.deref() = 8 }));
    assert!(races(|_, flag| _ = flag.load(Relaxed)));
    let scenario = Scenario::from_fn(hold_a_pointer(|_, _| ()));
    assert_eq!(scenario.check(Search::complete()).unwrap_err().kind(), FailureKind::DataRace);
}

#[test]
fn a_real_deadline_passes_or_is_named() {
    for bound in [None, Some(2)] {
        let message = failure(bound, || {
            let (flag, deadline) =
                (&AtomicBool::new(false), Instant::now() + Duration::from_micros(30));
            thread::scope(|scope| {
                scope.spawn(|| flag.store(true, Release));
                (0..20).any(|_| flag.load(Acquire) || Instant::now() > deadline);
            });
        });
        assert!(
            message.as_ref().is_none_or(|message| message.contains("the clock")),
            "{message:?}"
        );
    }
}

#[test]
fn four_threads_that_read_independent_writes_take_fewer_schedules_than_looms_2878() {
    static RUNS: std::sync::atomic::AtomicUsize = std::sync::atomic::AtomicUsize::new(0);
    let model = || {
        RUNS.fetch_add(1, Relaxed);
        let cells = std::sync::Arc::new(<[AtomicUsize; 2]>::default());
        let start = |role: usize| {
            let cells = cells.clone();
            thread::spawn(move || match role {
                0 | 1 => (cells[role].store(1, SeqCst), [0; 2]).1,
                _ => [role % 2, 1 - role % 2].map(|at| cells[at].load(SeqCst)),
            })
        };
        let seen = [0, 1, 2, 3].map(start).map(|thread| thread.join().unwrap());
        assert_ne!(seen[2..], [[1, 0]; 2]);
    };
    assert_eq!(failure(Some(2), model), None);
    assert!(RUNS.load(Relaxed) <= 2_878, "{RUNS:?}");
}

#[test]
fn a_model_can_keep_the_search_out_of_a_part() {
    let lossy = |before: fn()| {
        move || {
            let count = AtomicUsize::new(0);
            let increment = || count.store(count.load(Relaxed) + 1, Relaxed);
            before();
            thread::scope(|scope| (scope.spawn(increment), increment()).1);
            assert_eq!(count.into_inner(), 2);
        }
    };
    for bound in [None, Some(2)] {
        assert_eq!(failure(bound, lossy(loom::stop_exploring)), None);
        assert_eq!(failure(bound, lossy(|| (loom::skip_branch(), loom::explore()).1)), None);
        assert!(failure(bound, lossy(|| (loom::stop_exploring(), loom::explore()).1)).is_some());
    }
}

#[test]
fn a_step_that_is_not_explored_can_still_be_overtaken_as_a_whole() {
    let model = || {
        let [before, inside] = &<[AtomicBool; 2]>::default();
        thread::scope(|scope| {
            let reader = scope.spawn(|| inside.load(SeqCst));
            before.store(true, SeqCst);
            loom::stop_exploring();
            inside.store(true, SeqCst);
            loom::explore();
            assert!(reader.join().unwrap());
        });
    };
    assert!([None, Some(1)].into_iter().all(|bound| failure(bound, model).is_some()));
}

#[test]
fn a_bound_lets_a_thread_take_a_lock_between_any_two_of_anothers_turns() {
    let model = || {
        let (order, count) = (&loom::sync::Mutex::new(String::new()), &AtomicUsize::new(0));
        let seen = thread::scope(|scope| {
            let other =
                scope.spawn(|| (count.fetch_add(1, SeqCst), order.lock().unwrap().push('a')).0);
            for _ in 0..3 {
                let mut order = order.lock().unwrap();
                order.push('b');
                count.fetch_add(1, SeqCst);
            }
            other.join().unwrap()
        });
        assert_ne!((seen, &**order.lock().unwrap()), (1, "babb"));
    };
    assert!(failure(Some(2), model).is_some());
}

#[test]
fn a_cyclic_arc_is_published_to_its_weak_pointers() {
    loom::model(|| {
        let mut reader = None;
        let _strong = Arc::new_cyclic(|weak: &loom::sync::Weak<AtomicBool>| {
            let weak = weak.clone();
            reader = Some(thread::spawn(move || weak.upgrade().map(|flag| flag.load(SeqCst))));
            AtomicBool::new(false)
        });
        reader.unwrap().join().unwrap();
    });
}

/// `malloc` keeps free blocks for each thread, so a thread that served two schedules would get other addresses.
#[test]
fn each_schedule_has_new_threads_where_the_system_allocates() {
    static THREADS: std::sync::Mutex<Vec<std::thread::ThreadId>> =
        std::sync::Mutex::new(Vec::new());
    let scenario = Scenario::from_fn(|| {
        let (mut all, own) = (THREADS.lock().unwrap(), std::thread::current().id());
        assert!(!all.contains(&own));
        all.push(own);
    });
    scenario.check(Search::random(1, 20)).unwrap();
}

#[test]
fn looking_at_one_cell_a_few_times_costs_no_preemption() {
    let model = || {
        let [setting, flag] = &<[AtomicBool; 2]>::default();
        thread::scope(|scope| {
            scope.spawn(|| assert!(!flag.load(SeqCst)));
            (0..5).for_each(|_| _ = setting.load(SeqCst));
            flag.store(true, SeqCst);
        });
    };
    assert!(failure(Some(0), model).is_some());
}

#[test]
fn a_scenario_is_explored_whole() {
    let scenario = Scenario::from_fn(|| {
        let count = AtomicUsize::new(0);
        loom::stop_exploring();
        let increment = || count.store(count.load(SeqCst) + 1, SeqCst);
        thread::scope(|scope| (scope.spawn(increment), increment()).1);
        assert_eq!(count.into_inner(), 2);
    });
    crate::caught(&scenario, FailureKind::Panic, &[]);
}

/// A replay string comes from the environment, so each replay is a process.
#[test]
fn a_failure_after_a_long_part_that_is_not_explored_replays() {
    let message = failure(None, || {
        let count = AtomicUsize::new(0);
        loom::stop_exploring();
        (0..40).for_each(|_| _ = count.load(SeqCst));
        loom::explore();
        let increment = || count.store(count.load(SeqCst) + 1, SeqCst);
        thread::scope(|scope| (scope.spawn(increment), increment()).1);
        assert_eq!(count.into_inner(), 2);
    });
    let message = message.unwrap();
    assert!(message.contains("left: 1"), "{message}");
    if std::env::var_os("LATCHLESS_REPLAY").is_none() {
        let replay = message.rsplit('\'').nth(1).unwrap();
        let mut again = std::process::Command::new(std::env::current_exe().unwrap());
        let output =
            again.arg("not_explored_replays").env("LATCHLESS_REPLAY", replay).output().unwrap();
        assert!(String::from_utf8_lossy(&output.stdout).contains(" 1 passed"), "{output:?}");
    }
}
