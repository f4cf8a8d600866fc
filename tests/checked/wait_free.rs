//! The wait-free queue and object. In this build the first handle and the third ask for help at once, and
//! the second tries alone once.

use kit::checked::weak;
use latchless::MsQueue;
use latchless::wait_free::{Object, ObjectHandle, Queue, QueueHandle};
use latchless_check::{FailureKind, Scenario, Script, Search, call};
use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// The bounds that the docs state.
const fn queue_steps(threads: usize) -> usize {
    80 * threads + 100
}

const fn object_steps(threads: usize) -> usize {
    (2 * threads + 5) * (5 * threads + 32)
}

#[derive(Clone, Copy, Debug)]
enum Op {
    Push(u32),
    Pop,
    IsEmpty,
    IsFull,
}

use Op::*;

/// A push returns the element that it leaves out, and a question returns an element for yes.
fn run(op: Op, handle: &mut QueueHandle<u32>) {
    call(op, || match op {
        Push(value) => handle.push(value).err(),
        Pop => handle.pop(),
        IsEmpty => handle.queue().is_empty().then_some(0),
        IsFull => handle.queue().is_full().then_some(0),
    });
}

/// Runs each script on a thread of its own, after `start`.
fn queue(capacity: usize, start: &'static [Op], scripts: &[&[Op]]) -> Scenario<Queue<u32>> {
    let threads = scripts.len();
    let alone = |script: &[Op], queue: &Queue<u32>| {
        let mut handle = queue.handle().unwrap();
        script.iter().for_each(|&op| run(op, &mut handle));
    };
    let setup = move || {
        let queue = Queue::new(capacity, threads);
        alone(start, &queue);
        queue
    };
    let scenario = weak(setup).finally(move |queue| alone(&[Pop; 3], queue));
    let scenario = scripts.iter().enumerate().fold(scenario, |scenario, (index, script)| {
        let script = script.to_vec();
        scenario.thread_with(
            &format!("thread{index}"),
            |queue| queue.handle().unwrap(),
            move |_, mut handle| script.iter().for_each(|&op| run(op, &mut handle)),
        )
    });
    let model = move |items: &mut VecDeque<u32>, op: &Op| match *op {
        Push(value) if items.len() == capacity => Some(value),
        Push(value) => (items.push_back(value), None).1,
        Pop => items.pop_front(),
        IsEmpty => items.is_empty().then_some(0),
        IsFull => (items.len() == capacity).then_some(0),
    };
    scenario.linearizable(VecDeque::new(), model).wait_free(queue_steps(threads))
}

/// A helper that finds it full or empty races one that finds it ready, in every way.
#[test]
fn a_refusal_and_a_trade_exclude_each_other() {
    queue(1, &[], &[&[Pop], &[Push(1), Pop]]).check(Search::exhaustive(2)).unwrap();
    queue(1, &[Push(1)], &[&[Push(2)], &[Pop, Push(3)]]).check(Search::exhaustive(2)).unwrap();
}

/// A helper finds it empty for one pop, and is too late to say so until the same seat asks for another.
#[test]
fn a_late_refusal_misses_the_next_request() {
    let scenario = queue(2, &[], &[&[Pop, Pop], &[Push(1)], &[Push(2)]]);
    // Ranges, so that it does not rest on the exact steps of a stage.
    for (looking, finishing) in (4..10).flat_map(|first| (5..11).map(move |second| (first, second)))
    {
        let script = Script::new().steps("thread0", 6).steps("thread1", looking);
        let script = script.steps("thread0", finishing).finish("thread2");
        for asking in 2..8 {
            scenario.check(script.clone().steps("thread0", asking).finish("thread1")).unwrap();
        }
    }
}

#[test]
fn two_that_want_one_position_both_get_an_answer() {
    queue(1, &[], &[&[Push(1), Pop], &[Push(2), Pop]]).check(Search::exhaustive(2)).unwrap();
    queue(2, &[Push(1)], &[&[Pop, Pop], &[Pop, Push(2)]]).check(Search::exhaustive(2)).unwrap();
}

#[test]
fn the_wait_free_queue_is_linearizable_within_its_bound() {
    let scripts: &[&[Op]] = &[
        &[Push(1), Pop, Pop, Push(2)],
        &[Pop, Push(3), IsFull, Push(4), Pop],
        &[Push(5), IsEmpty, Pop, Pop],
        &[Pop, Push(6), Pop],
    ];
    for capacity in [1, 2] {
        queue(capacity, &[], &scripts[..3]).check(Search::random(2011, 1_500)).unwrap();
        queue(capacity, &[], scripts).check(Search::random(2012, 1_000)).unwrap();
    }
}

/// Calls by a rival, which are more than any bound here has steps.
const RIVAL_CALLS: usize = 400;

/// One call of `victim`, against `RIVAL_CALLS` of `rival`. The search's hostile schedules put whole calls of
/// one between the steps of the other.
fn starves<S: Send + Sync + 'static, H: Send + 'static>(
    steps: usize,
    setup: fn() -> S,
    handle: fn(&S, u8) -> H,
    [victim, rival]: [fn(&S, &mut H); 2],
) -> bool {
    let thread = |calls, op: fn(&S, &mut H)| {
        move |it: &S, mut own| (0..calls).for_each(|_| call("op", || op(it, &mut own)))
    };
    // The victim has the default patience at most. The rival never loses, so it never asks for help.
    let outcome = weak(setup)
        .thread_with("victim", move |it| handle(it, 2), thread(1, victim))
        .thread_with("rival", move |it| handle(it, u8::MAX), thread(RIVAL_CALLS, rival))
        .wait_free(steps)
        .step_limit(100 * RIVAL_CALLS)
        .check(Search::random(1, 1));
    outcome.inspect_err(|it| assert_eq!(it.kind(), FailureKind::NotWaitFree, "{it}")).is_err()
}

#[test]
fn what_starves_a_caller_of_ms_queue_starves_none_here() {
    const STEPS: usize = queue_steps(2);
    fn full_ms() -> MsQueue<u32> {
        (0..=RIVAL_CALLS as u32).collect()
    }
    assert!(starves(STEPS, MsQueue::new, |_, _| (), [|queue: &MsQueue<_>, _| queue.push(0); 2]));
    assert!(starves(STEPS, full_ms, |_, _| (), [|queue, _| _ = queue.pop().unwrap(); 2]));

    fn empty() -> Queue<u32> {
        Queue::new(RIVAL_CALLS + 1, 2)
    }
    fn full() -> Queue<u32> {
        let queue = empty();
        while queue.handle().unwrap().push(0).is_ok() {}
        queue
    }
    let handle = |queue: &Queue<u32>, tries| {
        let mut handle = queue.handle().unwrap();
        handle.set_patience(tries);
        handle
    };
    assert!(!starves(STEPS, empty, handle, [|_, own| own.push(0).unwrap(); 2]));
    assert!(!starves(STEPS, full, handle, [|_, own| _ = own.pop().unwrap(); 2]));
}

#[test]
fn no_caller_of_an_object_starves() {
    let handle = |object: &Object<u32>, tries| {
        let mut handle = object.handle().unwrap();
        handle.set_patience(tries);
        handle
    };
    let add: fn(&_, &mut ObjectHandle<u32>) = |_, own| own.apply(|count| *count += 1);
    // Reads and panics change the word that the victim has to swap, and leave the value as it is.
    let read: fn(&_, &mut ObjectHandle<u32>) = |_, own| own.read(|_| ());
    let panic: fn(&_, &mut ObjectHandle<u32>) = |_, own| assert!(apply(own, Step::Panic).is_none());
    for rival in [add, read, panic] {
        assert!(!starves(object_steps(2), || Object::new(0, 2), handle, [add, rival]));
    }
}

#[derive(Clone, Copy, Debug)]
enum Step {
    /// Appends a digit, so that the order shows.
    Append(u32),
    /// Spoils its copy, and panics.
    Panic,
    /// The same, but only if the value is odd. So one run of it can panic, and another not.
    PanicIfOdd,
    Read,
}

impl Step {
    fn run(self, value: &mut u32) -> Option<u32> {
        match self {
            Self::Append(digit) => *value = 10 * *value + digit,
            Self::PanicIfOdd if value.is_multiple_of(2) => *value *= 10,
            Self::Panic | Self::PanicIfOdd => return None,
            Self::Read => {}
        }
        Some(*value)
    }
}

/// Returns `None` if it panics.
fn apply(handle: &mut ObjectHandle<u32>, step: Step) -> Option<u32> {
    let operation = move |value: &mut u32| {
        step.run(value).map(Box::new).unwrap_or_else(|| {
            *value = 9;
            resume_unwind(Box::new(step))
        })
    };
    match step {
        Step::Read => Some(handle.read(|value| *value)),
        _ => catch_unwind(AssertUnwindSafe(|| *handle.apply(operation))).ok(),
    }
}

fn object(scripts: &[&'static [Step]]) -> Scenario<Object<u32>> {
    let threads = scripts.len();
    let run = |script: &[Step], mut handle| {
        script.iter().for_each(|&step| _ = call(step, || apply(&mut handle, step)));
    };
    let scenario = weak(move || Object::new(0, threads))
        .finally(move |object| run(&[Step::Read], object.handle().unwrap()));
    let scenario = scripts.iter().enumerate().fold(scenario, |scenario, (index, &script)| {
        let name = format!("thread{index}");
        scenario.thread_with(&name, |it| it.handle().unwrap(), move |_, own| run(script, own))
    });
    scenario.linearizable(0, |value, step: &Step| step.run(value)).wait_free(object_steps(threads))
}

#[test]
fn the_object_is_linearizable_within_its_bound() {
    use Step::*;
    object(&[&[Append(1)], &[Append(2)]]).check(Search::exhaustive(2)).unwrap();
    let scripts: &[&[Step]] = &[
        &[Append(1), PanicIfOdd, Read],
        &[Append(2), Panic, Append(3)],
        &[Read, Append(5), PanicIfOdd],
        &[Append(4), Read],
    ];
    object(&scripts[..3]).check(Search::random(1991, 1_500)).unwrap();
    object(scripts).check(Search::random(1993, 1_000)).unwrap();
}

#[test]
fn a_panic_reaches_only_its_own_caller() {
    use Step::*;
    object(&[&[PanicIfOdd], &[Append(1), Append(2)]]).check(Search::exhaustive(1)).unwrap();
    object(&[&[Panic], &[Append(1)], &[PanicIfOdd]]).check(Search::random(7, 1_000)).unwrap();
}

/// A run that does not count must not see an impossible value either, or it could panic or never end.
#[test]
fn every_run_sees_a_value_from_during_its_call() {
    let setup = || (Object::new(0, 2), Arc::new(AtomicBool::new(false)));
    let count_up = |(_, was_wrong): &(_, Arc<AtomicBool>), mut handle: ObjectHandle<u32>| {
        for expected in 0..2 {
            let was_wrong = was_wrong.clone();
            handle.apply(move |count| {
                was_wrong.fetch_or(*count != expected, Relaxed);
                *count += 1;
            });
        }
    };
    weak(setup)
        .thread_with("counter", |it| it.0.handle().unwrap(), count_up)
        .thread_with("helper", |it| it.0.handle().unwrap(), |_, mut own| own.apply(|_| ()))
        .finally(|(_, was_wrong)| assert!(!was_wrong.load(Relaxed)))
        .without_delays()
        .check(Search::random(2008, 3_000))
        .unwrap();
}

/// Every copy of the value, every closure and every result holds one of these.
#[test]
fn an_object_keeps_few_copies_and_at_rest_one() {
    const THREADS: usize = 3;
    let setup = || {
        let tokens = [(); 2].map(Arc::new);
        (Object::new(tokens[0].clone(), THREADS), tokens)
    };
    let user = |(_, tokens): &(_, [Arc<()>; 2]), mut handle: ObjectHandle<Arc<()>>| {
        for _ in 0..2 {
            let captured = tokens[1].clone();
            handle.apply(move |_| captured.clone());
        }
    };
    let scenario = (0..THREADS).fold(weak(setup), |scenario, index| {
        scenario.thread_with(&format!("thread{index}"), |it| it.0.handle().unwrap(), user)
    });
    scenario
        .invariant(|(_, [copies, _])| match Arc::strong_count(copies) - 1 {
            count if count <= 2 * THREADS + 1 => Ok(()),
            count => Err(format!("{count} copies")),
        })
        .finally(|(_, tokens)| assert_eq!(tokens.each_ref().map(Arc::strong_count), [2, 1]))
        .check(Search::random(2019, 1_500))
        .unwrap();
}

/// Seats come free behind a thread that is looking for one.
#[test]
fn there_is_a_handle_for_each_thread() {
    let visitor =
        |queue: &Queue<u8>| (0..2).for_each(|_| call("handle", || drop(queue.handle().unwrap())));
    weak(|| Queue::new(1, 3))
        .thread("a", visitor)
        .thread("b", visitor)
        .thread("c", visitor)
        .wait_free(2 * 3 + 5)
        .check(Search::random(1995, 1_500))
        .unwrap();
}

/// If either end could read its cell late, each thread would be refused.
#[test]
fn the_wait_free_queue_is_never_both_full_and_empty() {
    queue(2, &[Push(1)], &[&[Push(2), IsFull], &[Pop, IsEmpty]])
        .check(Search::exhaustive(1))
        .unwrap();
}

/// One asks, a second answers, and a third delivers that, and each stalls there. The answer is a cell, so its making
/// must be published.
#[test]
fn an_answer_arrives_whole_through_a_third_thread() {
    let apply = |_: &_, mut handle: latchless::wait_free::ObjectHandle<u8>| {
        assert_eq!(handle.apply(|_| latchless_check::cell::Cell::new(7)).get(), 7);
    };
    let scenario = ["asks", "answers", "delivers"]
        .into_iter()
        .fold(weak(|| Object::new(0, 3)), |scenario, name| {
            scenario.thread_with(name, |object| object.handle().unwrap(), apply)
        });
    // Says whether each thread has so many steps.
    let fits = |asking, answering, delivering| {
        let script = Script::new()
            .steps("asks", asking)
            .steps("answers", answering)
            .steps("delivers", delivering);
        let failure = scenario.check(script.finish("asks")).err();
        failure
            .inspect(|failure| assert_eq!(failure.kind(), FailureKind::Misuse, "{failure}"))
            .is_none()
    };
    let stalls = (4..16).flat_map(|asking| (4..28).map(move |answering| (asking, answering)));
    let fitting = stalls
        .map(|(asking, answering)| (1..17).take_while(|&it| fits(asking, answering, it)).count());
    assert!(fitting.sum::<usize>() > 1_000);
}
