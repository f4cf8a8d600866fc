//! Mutual exclusion, progress and order, for every lock.

use kit::channel::block_on;
use kit::checked::weak;
use latchless::blocking::*;
use latchless::elision::{self, Policy, Stats};
use latchless::lock_api::{Mutex, RawMutex, RawRwLock, RwLock};
use latchless_check::atomic::{AtomicU32, Ordering::SeqCst};
use latchless_check::{FailureKind, Scenario, Script, Search, StepKind, call, thread};
use std::sync::Mutex as Log;

/// An increment in two steps, which loses an update unless it is excluded.
fn bump(count: &AtomicU32) {
    count.store(count.load(SeqCst) + 1, SeqCst);
}

/// The processor orders a transaction before the next holder of the real lock. The language has no such rule.
fn weak_unless_elided<S: Send + Sync + 'static>(
    setup: impl Fn() -> S + Send + Sync + 'static,
) -> Scenario<S> {
    if std::any::type_name::<S>().contains("elision") { Scenario::new(setup) } else { weak(setup) }
}

/// Three threads that each run `section`. They must all finish, and lose no update.
fn contest<L: Send + Sync + 'static>(
    make: fn() -> L,
    section: fn(&L, &dyn Fn()),
) -> Scenario<(L, AtomicU32)> {
    let thread =
        move |(lock, count): &(L, AtomicU32)| call("section", || section(lock, &|| bump(count)));
    let scenario = weak_unless_elided(move || (make(), AtomicU32::new(0)))
        .thread("a", thread)
        .thread("b", thread)
        .thread("c", thread);
    scenario.finally(|(_, count)| assert_eq!(count.load(SeqCst), 3))
}

fn excludes_and_makes_progress<L: Send + Sync + 'static>(
    make: fn() -> L,
    section: fn(&L, &dyn Fn()),
) {
    contest(make, section).check(Search::exhaustive(1)).unwrap();
    contest(make, section).spurious_failures().check(Search::random(1965, 500)).unwrap();
    let failure = contest(make, section).lock_free().check(Search::exhaustive(0)).unwrap_err();
    assert_eq!(failure.kind(), FailureKind::NotLockFree);
}

fn mutex<R: RawMutex + Send + Sync + 'static>() {
    let make = || Mutex::<R, ()>::new(());
    excludes_and_makes_progress(make, |lock, work| (lock.lock(), work()).1);
    excludes_and_makes_progress(make, |lock, work| {
        (lock.try_lock().unwrap_or_else(|| lock.lock()), work()).1
    });
}

#[test]
fn spin_locks_exclude_and_make_progress() {
    mutex::<RawTasLock>();
    mutex::<RawTtasLock>();
    mutex::<RawBackoffLock>();
    mutex::<RawTicketLock>();
}

#[test]
fn semaphores_and_the_monitor_exclude_and_make_progress() {
    excludes_and_makes_progress(|| Semaphore::new(1), |lock, work| (lock.acquire(), work()).1);
    excludes_and_makes_progress(|| Semaphore::fair(1), |lock, work| (lock.acquire(), work()).1);
    excludes_and_makes_progress(
        || BinarySemaphore::new(true),
        |lock, work| (lock.acquire(), work()).1,
    );
    excludes_and_makes_progress(
        || Semaphore::new(1),
        |lock, work| (block_on(lock.acquire_async()), work()).1,
    );
    excludes_and_makes_progress(|| Monitor::new(()), |lock, work| (lock.enter(), work()).1);
}

/// A holder has the lock, and two waiters queue in turn. The holder releases it and asks again, and
/// the scheduler favours everyone over the first waiter. Returns the order in which they get it.
fn order<L: Send + Sync + 'static>(
    make: fn() -> L,
    section: fn(&L, &dyn Fn()),
    waits: Script,
) -> String {
    let log = std::sync::Arc::new(Log::new(String::new()));
    let visit = |name| {
        let log = log.clone();
        move |lock: &L| section(lock, &|| call("inside", || log.lock().unwrap().push(name)))
    };
    let holder = visit('H');
    // The script runs once for each way in which the allocator may reuse memory.
    let stale = log.clone();
    let scenario = weak(move || (stale.lock().unwrap().clear(), make()).1)
        .thread("holder", move |lock| (0..2).for_each(|_| holder(lock)));
    scenario.thread("second", visit('2')).thread("first", visit('1')).check(waits).unwrap();
    log.lock().unwrap().clone()
}

#[test]
fn the_fifo_locks_serve_in_order_and_the_others_need_not() {
    let held = || Script::new().until("holder", StepKind::Call);
    let spinning = || held().steps("first", 5).steps("second", 5).steps("holder", 1);
    let parked =
        || held().until("first", StepKind::Park).until("second", StepKind::Park).steps("holder", 1);
    assert_eq!(
        order(|| TicketLock::new(()), |lock, work| (lock.lock(), work()).1, spinning()),
        "H12H"
    );
    assert_eq!(
        order(|| Semaphore::fair(1), |lock, work| (lock.acquire(), work()).1, parked()),
        "H12H"
    );
    assert_eq!(
        order(|| BinarySemaphore::new(true), |lock, work| (lock.acquire(), work()).1, parked()),
        "H12H"
    );
    assert_eq!(
        order(|| FairRwLock::new(()), |lock, work| (lock.write(), work()).1, parked()),
        "H12H"
    );
    assert_eq!(
        order(|| ReaderPriorityLock::new(()), |lock, work| (lock.write(), work()).1, parked()),
        "H12H"
    );
    assert_eq!(
        order(|| WriterPriorityLock::new(()), |lock, work| (lock.write(), work()).1, parked()),
        "H12H"
    );
    assert_eq!(
        order(|| Semaphore::new(1), |lock, work| (lock.acquire(), work()).1, parked()),
        "HH12"
    );
    assert_eq!(
        order(|| TasLock::new(()), |lock, work| (lock.lock(), work()).1, spinning()),
        "HH21"
    );
    assert_eq!(
        order(|| TtasLock::new(()), |lock, work| (lock.lock(), work()).1, spinning()),
        "HH21"
    );
    assert_eq!(
        order(|| BackoffLock::new(()), |lock, work| (lock.lock(), work()).1, spinning()),
        "HH21"
    );
}

#[test]
fn peterson_excludes_and_lets_a_waiter_in_next() {
    let setup = || {
        let (left, right) = peterson(String::new());
        ([left, right].map(Log::new), AtomicU32::new(0))
    };
    let side = |side: usize| {
        move |(handles, count): &([Log<PetersonHandle<String>>; 2], AtomicU32)| {
            let handle = &mut handles[side].lock().unwrap();
            for _ in 0..2 {
                let mut log = handle.lock();
                call("inside", || bump(count));
                *log += &side.to_string();
            }
        }
    };
    let scenario = weak(setup).thread("0", side(0)).thread("1", side(1));
    let scenario = scenario.finally(|(_, count)| assert_eq!(count.load(SeqCst), 4));
    scenario.check(Search::exhaustive(3)).unwrap();
    let alternates = scenario
        .finally(|(handles, _)| assert!(handles[0].lock().unwrap().lock().starts_with("01")));
    alternates.check(Script::new().until("0", StepKind::Call).steps("1", 4).steps("0", 1)).unwrap();
}

/// Two writers that keep two words equal, and a reader.
fn readers_and_writers<R: RawRwLock + Send + Sync + 'static>(make: fn() -> R) {
    type Pair<R> = (RwLock<R, ()>, [AtomicU32; 2]);
    let write = |(lock, words): &Pair<R>| {
        (lock.try_write().unwrap_or_else(|| lock.write()), words.iter().for_each(bump)).1
    };
    let read = |(lock, [x, y]): &Pair<R>| {
        let seen = (lock.read(), x.load(SeqCst) == y.load(SeqCst)).1;
        assert!(seen && lock.try_read().is_none_or(|_guard| x.load(SeqCst) == y.load(SeqCst)));
    };
    let scenario = weak_unless_elided(move || (RwLock::from_raw(make(), ()), Default::default()));
    let scenario =
        scenario.thread("a", write).thread("b", write).thread("r", read).thread("s", read);
    scenario
        .finally(|(lock, words)| assert!(!lock.is_locked() && words[1].load(SeqCst) == 2))
        .spurious_failures()
        .check(Search::random(1971, 2_000))
        .unwrap();
}

#[test]
fn readers_writers_locks_exclude_and_make_progress() {
    readers_and_writers(|| RawFairRwLock::INIT);
    readers_and_writers(|| RawPriorityRwLock::<false>::INIT);
    readers_and_writers(|| RawPriorityRwLock::<true>::INIT);
}

/// Threads named r... read and w... write. The first holds the lock while the others arrive in turn.
fn admitted<R: RawRwLock + Send + Sync + 'static>(
    names: [&'static str; 3],
    last_waits: bool,
) -> String {
    let log = std::sync::Arc::new(Log::new(Vec::new()));
    let scenario = names.iter().fold(weak(|| RwLock::<R, ()>::new(())), |scenario, &name| {
        let log = log.clone();
        scenario.thread(name, move |lock| {
            let _guards = (
                name.starts_with('r').then(|| lock.read()),
                name.starts_with('w').then(|| lock.write()),
            );
            log.lock().unwrap().push(name);
            call("inside", thread::yield_now);
        })
    });
    let script = Script::new().until(names[0], StepKind::Call).until(names[1], StepKind::Park);
    scenario
        .check(script.until(names[2], if last_waits { StepKind::Park } else { StepKind::Call }))
        .unwrap();
    log.lock().unwrap().join(" ")
}

#[test]
fn each_policy_admits_whom_it_says() {
    assert_eq!(admitted::<RawPriorityRwLock<false>>(["r1", "w", "r2"], false), "r1 r2 w");
    assert_eq!(admitted::<RawPriorityRwLock<false>>(["w1", "w2", "r"], true), "w1 r w2");
    assert_eq!(admitted::<RawPriorityRwLock<true>>(["r1", "w", "r2"], true), "r1 w r2");
    assert_eq!(admitted::<RawPriorityRwLock<true>>(["w1", "r", "w2"], true), "w1 w2 r");
    assert_eq!(admitted::<RawFairRwLock>(["r1", "w", "r2"], true), "r1 w r2");
    assert_eq!(admitted::<RawFairRwLock>(["w1", "r", "w2"], true), "w1 r w2");
    assert_eq!(admitted::<RawFairRwLock>(["w1", "w2", "r"], true), "w1 w2 r");
}

/// A release adds its permits before it hands them over, and a transaction must not take that for free.
#[test]
fn a_fair_lock_shows_as_locked_on_its_way_to_a_waiter() {
    let scenario = weak(|| FairRwLock::new(()))
        .thread("holder", |lock| (lock.read(), call("inside", || ())).1)
        .thread("writer", |lock| drop(lock.write()))
        .thread("transaction", |lock| assert!(lock.is_locked()));
    let queued = Script::new().until("holder", StepKind::Call).until("writer", StepKind::Park);
    scenario.check(queued.until("holder", StepKind::Lock).finish("transaction")).unwrap();
}

/// Under the harness, transactions are simulated: some abort, and the rest are indivisible.
#[test]
fn nothing_is_elided_outside_a_scenario() {
    let mutex = elision::Mutex::new(());
    assert!((0..1_000).all(|_| !(mutex.lock(), elision::rtm::is_active()).1));
}

#[test]
fn elided_and_real_holders_exclude_each_other() {
    static STATS: Stats = Stats::new();
    static COUNTED: Policy = Policy::new().stats(&STATS);
    let make = || Mutex::from_raw(elision::RawMutex::<RawTicketLock>::with_policy(&COUNTED), ());
    contest(make, |lock, work| (lock.lock(), work()).1).check(Search::exhaustive(2)).unwrap();
    assert!(
        STATS.commits() > 0
            && STATS.fallbacks() > 0
            && STATS.aborts(elision::rtm::Cause::LockBusy) > 0
    );
    mutex::<elision::RawMutex<RawTasLock>>();
    readers_and_writers(|| elision::RawRwLock::<RawFairRwLock>::INIT);
}
