//! The non-blocking structures.

use kit::checked::weak;
use kit::history::{Model, Op, Op::*};
use kit::{Kind, Scheme, for_every_kind};
use latchless::atomic::LlSc;
use latchless::{BoundedQueue, Counter};
use latchless_check::{FailureKind, Generator, Scenario, Search, call, thread};
use std::collections::VecDeque;

for_every_kind!(is_linearizable_and_lock_free);
for_every_kind!(passes_generated_scenarios);

/// The harness cannot see the fences of another crate's scheme, and would take its loads for stale.
fn weak_if_ours<K: Kind, S: Send + Sync + 'static>(scenario: Scenario<S>) -> Scenario<S> {
    if K::Scheme::IS_OURS { scenario.weak_memory() } else { scenario }
}

fn structure<K: Kind>(start: &'static [Op], scripts: &[&'static [Op]]) -> Scenario<K::Of<u32>> {
    let run =
        |script: &[Op], on: &K::Of<u32>| script.iter().for_each(|&op| _ = call(op, || op.run(on)));
    let setup = move || {
        let structure = Default::default();
        run(start, &structure);
        structure
    };
    let scenario = weak_if_ours::<K, _>(Scenario::new(setup)).finally(move |it| run(&[Pop; 6], it));
    let scenario = scripts.iter().enumerate().fold(scenario, |scenario, (index, &script)| {
        scenario.thread(&format!("thread{index}"), move |it| run(script, it))
    });
    scenario.linearizable(Model::of::<K>(), |model, &op| model.apply(op)).lock_free()
}

fn is_linearizable_and_lock_free<K: Kind>() {
    let check = |start, scripts, search| structure::<K>(start, scripts).check(search).unwrap();
    let deep = || Search::exhaustive(if K::HAS_LONG_OPERATIONS { 1 } else { 2 });
    check(&[], &[&[Push(1)], &[Push(2), Pop]], deep());
    check(&[Push(1), Push(2)], &[&[Pop], &[Pop, Pop, Push(3)]], deep());
    check(&[Push(1)], &[&[Push(2), IsEmpty], &[Pop, Push(3), Pop, Push(4)]], Search::exhaustive(1));
    // Three threads and two slots, so one of them has no cache.
    let mixed: &[&[Op]] =
        &[&[Push(3), Pop, Push(4), Pop], &[Pop, Pop, Push(5), IsEmpty], &[Push(6), Pop, Pop]];
    check(&[Push(1), Push(2)], mixed, Search::random(1996, 2_000));
}

/// `LATCHLESS_SCENARIOS` asks for more, and for longer ones.
fn passes_generated_scenarios<K: Kind>() {
    let asked = std::env::var("LATCHLESS_SCENARIOS").ok().map(|count| count.parse().unwrap());
    let (ops, run) = ([Push(1), Push(2), Pop, IsEmpty], |on: &K::Of<u32>, op: &Op| op.run(on));
    Generator::new(Default::default, ops, run, Model::of::<K>(), |model, &op| model.apply(op))
        .calls(if asked.is_some() { 2 } else { 1 })
        .scenarios(asked.unwrap_or(8), 2023)
        .configure(weak_if_ours::<K, _>)
        .lock_free()
        .check(if K::HAS_LONG_OPERATIONS { Search::exhaustive(1) } else { Search::complete() })
        .unwrap();
}

/// One thread adds 1, and the others have many more calls to hinder it with.
fn adders<S: Send + Sync + 'static>(
    setup: fn() -> S,
    add: fn(&S, u64),
    get: fn(&S) -> u64,
    calls: u64,
) -> Scenario<S> {
    let adder =
        move |amount, calls| move |it: &S| (0..calls).for_each(|_| call("add", || add(it, amount)));
    weak(setup)
        .thread("one", adder(1, 1))
        .thread("hundreds", adder(100, calls))
        .thread("thousands", adder(10_000, 1))
        .finally(move |it| assert_eq!(get(it), 10_001 + 100 * calls))
}

/// With two slots: two steps for each slot tried, and two for the addition.
const COUNTER_STEPS: usize = 6;

#[test]
fn the_counter_is_wait_free() {
    let counter =
        |calls| adders(Counter::new, Counter::add, Counter::get, calls).wait_free(COUNTER_STEPS);
    counter(1).check(Search::exhaustive(2)).unwrap();
    counter(20).check(Search::random(1, 500)).unwrap();
}

#[test]
fn llsc_is_lock_free_but_not_wait_free() {
    let cell = |calls| {
        adders(LlSc::zeroed, |cell, amount| _ = cell.update(|n| n + amount), LlSc::load, calls)
    };
    cell(1).lock_free().check(Search::exhaustive(2)).unwrap();
    let failure = cell(20).wait_free(COUNTER_STEPS).check(Search::random(1, 1)).unwrap_err();
    assert_eq!(failure.kind(), FailureKind::NotWaitFree);
}

/// With segments of three, stalled pushes are skipped both inside a segment and at its end.
#[test]
fn the_queue_stays_linearizable_across_segments() {
    let scripts: &[&[Op]] = &[&[Push(2), Pop], &[Push(3), Push(4), IsEmpty, Pop]];
    structure::<kit::Segmented>(&[Push(1), Pop], scripts).check(Search::exhaustive(2)).unwrap();
    let crowd: &[&[Op]] =
        &[&[Push(2), Push(3)], &[Push(4), IsEmpty], &[Pop, IsEmpty, Pop], &[IsEmpty, Pop, Push(5)]];
    structure::<kit::Segmented>(&[Push(1), Pop], crowd).check(Search::random(2016, 2_000)).unwrap();
}

#[derive(Debug)]
enum Bounded {
    Push(u32),
    ForcePush(u32),
    Pop,
}

/// A push returns the element that it leaves out, if any.
fn bounded_model(capacity: usize) -> impl Fn(&mut VecDeque<u32>, &Bounded) -> Option<u32> {
    move |items, op| match *op {
        Bounded::Push(value) if items.len() == capacity => Some(value),
        Bounded::ForcePush(value) if items.len() == capacity => {
            items.push_back(value);
            items.pop_front()
        }
        Bounded::Push(value) | Bounded::ForcePush(value) => (items.push_back(value), None).1,
        Bounded::Pop => items.pop_front(),
    }
}

/// An element of one number lives in its cell, and one of three in a buffer.
fn is_full_exactly_at_its_capacity<const LEN: usize>() {
    type Queue<const LEN: usize> = BoundedQueue<[u32; LEN]>;
    let first = |element: [u32; LEN]| element[0];
    let push = move |queue: &Queue<LEN>, value| {
        _ = call(Bounded::Push(value), || queue.push([value; LEN]).err().map(first))
    };
    let force = move |queue: &Queue<LEN>, value| {
        _ = call(Bounded::ForcePush(value), || queue.force_push([value; LEN]).map(first))
    };
    let pop = move |queue: &Queue<LEN>| _ = call(Bounded::Pop, || queue.pop().map(first));
    for capacity in [1, 2] {
        let scenario = weak(move || BoundedQueue::new(capacity))
            .thread("a", move |queue| _ = (push(queue, 1), pop(queue), force(queue, 6)))
            .thread("b", move |queue| {
                _ = (push(queue, 2), force(queue, 3), pop(queue), push(queue, 4))
            })
            .linearizable(VecDeque::new(), bounded_model(capacity))
            .lock_free();
        scenario.check(Search::exhaustive(1)).unwrap();
        let third = move |queue: &_| _ = (pop(queue), push(queue, 5), pop(queue));
        scenario.thread("c", third).check(Search::random(2019, 1_500)).unwrap();
    }
}

#[test]
fn the_bounded_queue_is_full_exactly_at_its_capacity() {
    is_full_exactly_at_its_capacity::<1>();
}

#[test]
fn the_bounded_queue_is_full_exactly_at_its_capacity_with_buffers() {
    is_full_exactly_at_its_capacity::<3>();
}

#[test]
fn the_ring_is_linearizable_and_wait_free() {
    let setup = || {
        let (producer, consumer) = latchless::spsc::ring(2);
        (Some(producer), Some(consumer))
    };
    let produce = |_: &_, mut end: latchless::spsc::Producer<u32>| {
        (1..=4).for_each(|n| _ = call(Bounded::Push(n), || end.push(n).err()));
    };
    let consume = |_: &_, mut end: latchless::spsc::Consumer<u32>| {
        (0..3).for_each(|_| _ = call(Bounded::Pop, || end.pop()));
    };
    // With weak memory, each end may find the other's count late, as in the next test.
    Scenario::new(setup)
        .thread_with("producer", |ends| ends.0.take().unwrap(), produce)
        .thread_with("consumer", |ends| ends.1.take().unwrap(), consume)
        .linearizable(VecDeque::new(), bounded_model(2))
        .wait_free(2)
        .check(Search::complete())
        .unwrap();
}

#[test]
fn a_ring_keeps_its_order_though_its_ends_lag() {
    let setup = || {
        let (producer, consumer) = latchless::spsc::ring(2);
        (Some(producer), Some(consumer))
    };
    let produce = |_: &_, mut end: latchless::spsc::Producer<u32>| {
        (1..=4).for_each(|n| {
            while end.push(n).is_err() {
                thread::yield_now()
            }
        });
    };
    let consume = |_: &_, mut end: latchless::spsc::Consumer<u32>| {
        let pop = |_| {
            std::iter::repeat_with(|| end.pop().or_else(|| (thread::yield_now(), None).1))
                .flatten()
                .next()
        };
        assert!((1..=4).filter_map(pop).eq(1..=4));
    };
    weak(setup)
        .thread_with("producer", |ends| ends.0.take().unwrap(), produce)
        .thread_with("consumer", |ends| ends.1.take().unwrap(), consume)
        .check(Search::exhaustive(2))
        .unwrap();
}

/// If either end could read its cell late, each thread would be refused.
#[test]
fn the_bounded_queue_is_never_both_full_and_empty() {
    let push = |queue: &BoundedQueue<u32>, n| _ = call(Bounded::Push(n), || queue.push(n).err());
    let setup = move || {
        let queue = BoundedQueue::new(2);
        push(&queue, 1);
        queue
    };
    weak(setup)
        .thread("producer", move |queue| (2..=3).for_each(|n| push(queue, n)))
        .thread("consumer", |queue| (0..2).for_each(|_| _ = call(Bounded::Pop, || queue.pop())))
        .linearizable(VecDeque::new(), bounded_model(2))
        .check(Search::complete())
        .unwrap();
}
