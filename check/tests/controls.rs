//! Broken structures that each check must catch, beside sound ones that it must pass.

use latchless_check::FailureKind::*;
use latchless_check::atomic::{Atomic, AtomicBool, AtomicU32, AtomicUsize, Ordering::SeqCst};
use latchless_check::heap::{Heap, Ptr};
use latchless_check::sync::Mutex;
use latchless_check::{Failure, FailureKind, Scenario, Search, call, thread};
use std::time::Duration;

/// Asserts that both searches find `kind`, and that the replay string gives the same trace again.
fn caught<S: Send + Sync + 'static>(scenario: &Scenario<S>, kind: FailureKind) -> Failure {
    let [_, failure] = [Search::random(1, 2_000), Search::exhaustive(2)].map(|search| {
        let failure = scenario.check(search).unwrap_err();
        assert_eq!(failure.kind(), kind, "{failure}");
        let again = scenario.check(Search::replay(failure.replay())).unwrap_err();
        assert_eq!(again.to_string(), failure.to_string());
        failure
    });
    failure
}

fn two<S: Send + Sync + 'static>(setup: fn() -> S, body: fn(&S)) -> Scenario<S> {
    Scenario::new(setup).thread("a", body).thread("b", body)
}

#[test]
fn a_spin_locked_stack_is_not_lock_free() {
    let scenario =
        two(<(AtomicBool, AtomicUsize, [AtomicU32; 2])>::default, |(lock, len, items)| {
            call("push", || {
                while lock.swap(true, SeqCst) {}
                let top = len.load(SeqCst);
                items[top].store(1, SeqCst);
                len.store(top + 1, SeqCst);
                lock.store(false, SeqCst);
            });
        });
    let scenario = scenario.finally(|(_, len, _)| assert_eq!(len.load(SeqCst), 2));
    scenario.check(Search::exhaustive(3)).unwrap();
    let failure = caught(&scenario.lock_free(), NotLockFree);
    assert!(
        failure.message().contains("is frozen in push")
            && failure.message().contains("spins in push")
    );
}

#[test]
fn a_mutex_is_not_lock_free_even_with_no_step_inside() {
    caught(
        &two(Mutex::<u8>::default, |count| *count.lock().unwrap() += 1).lock_free(),
        NotLockFree,
    );
}

#[test]
fn a_cas_loop_counter_is_lock_free_but_not_wait_free() {
    let counter = |increment: fn(&AtomicU32)| {
        let many = move |count: &AtomicU32| (0..30).for_each(|_| call("add", || increment(count)));
        Scenario::new(AtomicU32::default).thread("a", many).thread("b", many)
    };
    let cas_loop = counter(|count| _ = count.fetch_update(SeqCst, SeqCst, |n| Some(n + 1)));
    cas_loop.clone().lock_free().check(Search::random(1, 100)).unwrap();
    caught(&cas_loop.wait_free(20), NotWaitFree);
    counter(|count| _ = count.fetch_add(1, SeqCst))
        .wait_free(1)
        .check(Search::random(1, 100))
        .unwrap();
}

/// An array queue whose producer claims a slot first and fills it later.
#[derive(Default)]
struct Claiming {
    claimed: AtomicUsize,
    taken: AtomicUsize,
    slots: [Atomic<Option<u32>>; 2],
}

fn claiming_queue(consumer_waits: bool) -> Scenario<Claiming> {
    let push = |queue: &Claiming, value| {
        call(Some(value), || {
            queue.slots[queue.claimed.fetch_add(1, SeqCst)].swap(Some(value), SeqCst)
        })
    };
    let pop = move |queue: &Claiming| {
        let next =
            Some(queue.taken.load(SeqCst)).filter(|&next| next < queue.claimed.load(SeqCst))?;
        let mut looks = std::iter::repeat_with(|| queue.slots[next].load(SeqCst));
        let value = looks.find(|value| value.is_some() || !consumer_waits)??;
        queue.taken.store(next + 1, SeqCst);
        Some(value)
    };
    let model = |items: &mut std::collections::VecDeque<u32>, op: &Option<u32>| match *op {
        Some(value) => {
            items.push_back(value);
            None
        }
        None => items.pop_front(),
    };
    Scenario::new(Claiming::default)
        .thread("a", move |queue| _ = push(queue, 1))
        .thread("b", move |queue| _ = (push(queue, 2), call(None::<u32>, || pop(queue))))
        .linearizable(Default::default(), model)
}

#[test]
fn a_queue_that_waits_on_a_claimed_slot_is_not_lock_free() {
    claiming_queue(true).check(Search::exhaustive(3)).unwrap();
    caught(&claiming_queue(true).lock_free(), NotLockFree);
}

#[test]
fn one_that_reports_empty_instead_is_not_linearizable() {
    let failure = caught(&claiming_queue(false).lock_free(), NotLinearizable);
    assert!(failure.message().contains("explains b: None -> None"), "{failure}");
}

/// Some order explains a stale read, but not one that keeps real time.
#[test]
fn linearizability_respects_real_time() {
    let scenario = Scenario::new(AtomicU32::default)
        .thread("writer", |register| _ = call(Some(1u32), || register.swap(1, SeqCst)))
        .thread("reader", |_| _ = call(None::<u32>, || 0u32))
        .linearizable(0, |value, op: &Option<u32>| std::mem::replace(value, op.unwrap_or(*value)));
    caught(&scenario, NotLinearizable);
}

#[test]
fn a_deadlock_names_who_waits_for_what() {
    let forks = || ["left", "right"].map(|name| Mutex::new(()).named(name));
    let scenario = Scenario::new(forks)
        .thread("a", |[left, right]| call("eat", || drop((left.lock(), right.lock()))))
        .thread("b", |[left, right]| drop((right.lock(), left.lock())))
        .thread("c", |_| thread::park());
    let failure = scenario.check(Search::replay("0x2,1x1")).unwrap_err();
    for part in
        ["a waits for right, which b holds, in eat at ", "b waits for left, which a", "c is parked"]
    {
        assert!(failure.kind() == Deadlock && failure.message().contains(part), "{failure}");
    }
}

#[test]
fn a_timeout_may_come_early_and_does_come_at_last() {
    let sleep = |_: &()| assert!(thread::park_timeout(Duration::MAX));
    Scenario::new(|| ()).thread("a", sleep).check(Search::exhaustive(1)).unwrap();
    let scenario = Scenario::new(Mutex::<Option<thread::Thread>>::default)
        .thread("sleeper", |waiter| {
            *waiter.lock().unwrap() = Some(thread::current());
            assert!(!thread::park_timeout(Duration::MAX));
        })
        .thread("waker", |waiter| {
            while waiter.lock().unwrap().as_ref().map(thread::Thread::unpark).is_none() {
                thread::yield_now();
            }
        });
    scenario.check(Search::exhaustive(0)).unwrap();
    caught(&scenario, Panic);
}

#[test]
fn a_livelock_ends_at_the_limit() {
    let scenario = two(AtomicU32::default, |count| while count.fetch_add(1, SeqCst) < u32::MAX {});
    let failure = caught(&scenario.step_limit(500), Livelock);
    assert!(
        failure.message().contains("limit of 500 steps")
            && failure.to_string().lines().count() < 100
    );
}

#[test]
fn heap_misuse_is_reported() {
    let setup = || {
        let heap = Heap::new();
        (Atomic::new(heap.alloc(7)), heap)
    };
    let pop = |(top, heap): &(Atomic<Ptr>, Heap<u32>)| {
        let node = top.load(SeqCst);
        if !node.is_null() {
            top.store(Ptr::NULL, SeqCst);
            heap.free(node);
        }
    };
    caught(&two(setup, pop), DoubleFree);
    let peek = |(top, heap): &(Atomic<Ptr>, Heap<u32>)| {
        let node = top.load(SeqCst);
        assert!(node.is_null() || heap.with(node, |value| *value) == 7);
    };
    caught(&Scenario::new(setup).thread("a", peek).thread("b", pop), UseAfterFree);
    caught(&two(Heap::<u8>::pool, |heap| heap.with(Ptr::NULL, |_| ())), UseAfterFree);
}

#[test]
fn an_aba_is_blamed_only_if_it_is_the_cause() {
    let scenario = Scenario::new(<(AtomicU32, AtomicU32)>::default)
        .thread("a", |(cell, wins)| {
            let won = cell.compare_exchange(cell.load(SeqCst), 9, SeqCst, SeqCst).is_ok();
            wins.store(won.into(), SeqCst);
        })
        .thread("b", |(cell, _)| [1, 0].into_iter().for_each(|value| cell.store(value, SeqCst)));
    let aba = || Search::replay("0x1,1x2");
    assert_eq!(scenario.check(aba()).unwrap().harmless_abas(), 1);
    assert_eq!(scenario.check(Search::replay("1x2")).unwrap().harmless_abas(), 0);

    let caused = scenario.clone().finally(|(_, wins)| assert_eq!(wins.load(SeqCst), 0));
    assert_eq!(caused.check(aba()).unwrap_err().fatal_aba(), Some(4));
    let unrelated = scenario.finally(|_| panic!("always")).check(aba()).unwrap_err();
    assert!(unrelated.fatal_aba().is_none() && unrelated.to_string().contains("harmless ABA"));
}
