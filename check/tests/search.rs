//! The searches, their limits, and what they say of misuse.

use latchless_check::atomic::{AtomicPtr, AtomicU32, Ordering::SeqCst};
use latchless_check::serializability::{Access, serial_order};
use latchless_check::{
    Failure, FailureKind, Report, Scenario, Script, Search, StepKind, call, note,
};
use std::collections::HashSet;
use std::sync::{Arc, Mutex};
use std::time::Duration;

/// Threads that each append their number to a decimal string, `steps` times.
fn appenders(threads: u32, steps: usize) -> Scenario<(AtomicU32, Mutex<u64>)> {
    (1..=threads).fold(Scenario::new(Default::default), |scenario, digit| {
        scenario.thread(&digit.to_string(), move |(cell, order): &(AtomicU32, Mutex<u64>)| {
            for _ in 0..steps {
                cell.fetch_add(1, SeqCst);
                let order = &mut *order.lock().unwrap();
                *order = order.wrapping_mul(10).wrapping_add(digit.into());
            }
        })
    })
}

fn orders(threads: u32, steps: usize, search: impl Into<Search>) -> Vec<u64> {
    let seen = Arc::new(Mutex::new(Vec::new()));
    let log = seen.clone();
    let scenario = appenders(threads, steps)
        .finally(move |(_, order)| log.lock().unwrap().push(*order.lock().unwrap()));
    scenario.check(search).unwrap();
    seen.lock().unwrap().clone()
}

#[test]
fn an_exhaustive_search_tries_each_interleaving_within_its_bound_once() {
    // 6! / (2! 2! 2!) in all; 3! with no preemption.
    for (threads, steps, preemptions, expected) in
        [(3, 2, 9, 90), (3, 2, 0, 6), (2, 4, 9, 70), (2, 4, 1, 8)]
    {
        let search = || Search::exhaustive(preemptions);
        assert_eq!(HashSet::<_>::from_iter(orders(threads, steps, search())).len(), expected);
        // The limit counts only the schedules that delay no plain code.
        let within =
            |limit| appenders(threads, steps).schedule_limit(limit).check(search()).is_ok();
        assert!(within(expected + 1) && !within(expected - 1));
    }
}

#[test]
fn a_seed_decides_the_random_schedules() {
    let [first, again, other] = [5, 5, 6].map(|seed| orders(3, 4, Search::random(seed, 50)));
    assert!(first == again && first != other && HashSet::<_>::from_iter(first).len() > 20);
}

#[test]
fn a_script_is_followed() {
    assert_eq!(
        orders(
            3,
            2,
            Script::new().steps("2", 1).finish("3").until("1", StepKind::Rmw).steps("1", 1)
        ),
        [233112]
    );
}

#[test]
fn a_failure_is_shrunk_to_one_preemption() {
    let noisy = |(count, noise): &(AtomicU32, AtomicU32)| {
        (0..10).for_each(|_| _ = noise.fetch_add(1, SeqCst));
        count.store(count.load(SeqCst) + 1, SeqCst);
    };
    let scenario = Scenario::new(Default::default).thread("a", noisy).thread("b", noisy);
    let scenario = scenario.finally(|(count, _)| assert_eq!(count.load(SeqCst), 2));
    for seed in 0..8 {
        let failure = scenario.check(Search::random(seed, 5_000)).unwrap_err();
        assert!(failure.replay().split(',').count() <= 2, "{}", failure.replay());
        assert!(failure.message().contains("the main thread panicked at "));
    }
}

#[track_caller]
fn assert_refused(result: Result<Report, Failure>, kind: FailureKind, words: &str) {
    let failure = result.unwrap_err();
    assert!(failure.kind() == kind && failure.message().contains(words), "{failure:?}");
}

#[test]
fn a_lock_cannot_let_others_into_an_uninterrupted_section() {
    let scenario = Scenario::new(|| latchless_check::sync::Mutex::new(())).thread("a", |lock| {
        let _alone = latchless_check::thread::uninterrupted();
        drop(lock.lock());
    });
    assert_refused(scenario.check(Search::replay("-")), FailureKind::Misuse, "be interrupted");
}

#[test]
fn every_limit_ends_with_a_message() {
    let too_large = appenders(3, 5).schedule_limit(100).check(Search::exhaustive(9));
    assert_refused(too_large, FailureKind::SearchLimit, "limit of 100 schedules");

    let endless_check = appenders(1, 1).finally(|(cell, _)| while cell.load(SeqCst) > 0 {});
    assert_refused(
        endless_check.check(Search::replay("-")),
        FailureKind::Livelock,
        "accesses in a set-up or a check",
    );

    let selfish = appenders(1, 1).thread("a", |(cell, _)| {
        let _alone = latchless_check::thread::uninterrupted();
        while cell.load(SeqCst) < 9 {}
    });
    assert_refused(
        selfish.check(Search::replay("-")),
        FailureKind::Livelock,
        "could not be interrupted",
    );

    let blind = Scenario::new(|| ()).thread("a", |_| {
        loop {
            std::thread::park()
        }
    });
    let stuck = blind.patience(Duration::from_millis(50)).check(Search::exhaustive(0));
    assert_refused(stuck, FailureKind::Misuse, "not instrumented");
}

#[test]
fn misuse_is_named() {
    static RUNS: std::sync::atomic::AtomicUsize = std::sync::atomic::AtomicUsize::new(0);
    let small = || appenders(2, 1);
    let drifting = small().thread("c", |(cell, _)| {
        (RUNS.fetch_add(1, SeqCst)..1).for_each(|_| cell.store(0, SeqCst))
    });
    let peeking = Scenario::new(latchless_check::sync::Mutex::<u8>::default)
        .thread("a", |mutex| drop(mutex.lock()))
        .show(|mutex| mutex.lock().unwrap().to_string());
    let wrong_types = small().thread("c", |_| call(1u8, || ())).linearizable((), |_, _: &u16| ());
    for (result, words) in [
        (Scenario::new(|| ()).check(Search::exhaustive(1)), "no thread"),
        (small().check(Script::new().finish("9")), "no such thread"),
        (small().check(Script::new().until("1", StepKind::Cas)), "before a Cas step"),
        (small().check(Script::new().finish("1").steps("2", 2)), "does not fit"),
        (small().check(Search::replay("banana")), "not a replay string"),
        (small().check(Search::replay("7x1")), "does not fit"),
        (small().check(Search::replay("0x1,1x5")), "longer than the scenario"),
        (small().wait_free(1).check(Search::exhaustive(1)), "no step inside a `call`"),
        (small().linearizable((), |_, _: &()| ()).check(Search::exhaustive(1)), "no `call`"),
        (wrong_types.check(Search::exhaustive(1)), "takes a u16"),
        (
            Scenario::new(|| ())
                .thread("a", |_| call("op", || ()))
                .lock_free()
                .check(Search::exhaustive(1)),
            "no thread took",
        ),
        (peeking.check(Search::exhaustive(1)), "a mutex that a thread holds"),
        (drifting.check(Search::exhaustive(1)), "same thing twice"),
    ] {
        assert_refused(result, FailureKind::Misuse, words);
    }
}

#[test]
fn a_nested_call_counts_once_and_a_caught_panic_still_fails() {
    let nested = || call("outer", || call("inner", || 1u32));
    let scenario = Scenario::new(nested).thread("a", move |_| _ = nested());
    scenario
        .clone()
        .linearizable((), |_, op: &&str| u32::from(*op == "outer"))
        .check(Search::replay("-"))
        .unwrap();
    let catching = scenario.thread("b", |_| {
        _ = std::panic::catch_unwind(|| call::<_, ()>("op", || panic!("planned")))
    });
    assert_refused(catching.check(Search::replay("-")), FailureKind::Panic, "planned");
}

#[test]
fn traces_name_addresses_and_escape_labels() {
    const NASTY: &str = "</text><script>\"&\x1b[2J\n";
    let scenario = Scenario::new(|| AtomicPtr::<u8>::default().named(NASTY))
        .show(|_| NASTY.into())
        .thread(NASTY, |cell| {
            call(NASTY, || cell.store(&raw mut *Box::new(1), SeqCst));
            note(NASTY);
            panic!("{NASTY}");
        });
    let failure = scenario.check(Search::exhaustive(0)).unwrap_err();
    let (text, svg) = (failure.to_string(), failure.trace().to_svg());
    assert!(
        text.contains(":= *A") && text.contains("search.rs:") && !text.contains('\x1b'),
        "{text}"
    );
    assert!(
        svg.contains("&lt;/text&gt;&lt;script&gt;&quot;&amp;")
            && !svg.contains("<script")
            && !svg.contains('\x1b')
    );
}

/// Every schedule of five accesses by three transactions to two items, against the definition.
#[test]
fn every_serial_order_and_cycle_fits_the_conflicts() {
    let parts =
        |&(Access::Read(who, item) | Access::Write(who, item)): &Access<u32, u32>| (who, item);
    for code in 0..12u32.pow(5) {
        let access = |digit: u32| {
            [Access::Read, Access::Write][digit as usize % 2](digit / 4, digit / 2 % 2)
        };
        let schedule = Vec::from_iter((0..5).map(|at| access(code / 12u32.pow(at) % 12)));
        let mut conflicts = HashSet::new();
        for (at, early) in schedule.iter().enumerate() {
            for late in &schedule[at + 1..] {
                let ((first, item), (second, other)) = (parts(early), parts(late));
                if first != second
                    && item == other
                    && !matches!((early, late), (Access::Read(..), Access::Read(..)))
                {
                    conflicts.insert((first, second, item));
                }
            }
        }
        match serial_order(&schedule) {
            Ok(order) => {
                let place = |who| order.iter().position(|&it| it == who).unwrap();
                assert!(conflicts.iter().all(|&(first, second, _)| place(first) < place(second)));
                assert_eq!(
                    order.len(),
                    HashSet::<_>::from_iter(schedule.iter().map(|it| parts(it).0)).len()
                );
            }
            Err(cycle) => {
                let links = cycle.links().iter().zip(cycle.links().iter().cycle().skip(1));
                assert!(
                    links
                        .map(|(&(first, item), &(second, _))| (first, second, item))
                        .all(|link| conflicts.contains(&link))
                );
                assert!(cycle.links().len() > 1);
            }
        }
    }
}
