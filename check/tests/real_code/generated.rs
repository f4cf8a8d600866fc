//! Scenarios from a list of operations.

use crate::assert_has;
use latchless_check::FailureKind::*;
use latchless_check::atomic::{AtomicU32, AtomicUsize, Ordering::SeqCst};
use latchless_check::sync::Mutex;
use latchless_check::{Generator, Search};
use std::collections::VecDeque;

#[derive(Clone, Debug, PartialEq)]
enum Op {
    Push(u32),
    Pop,
}

const OPS: [Op; 3] = [Op::Push(1), Op::Push(2), Op::Pop];

fn apply(queue: &mut VecDeque<u32>, op: &Op) -> Option<u32> {
    match *op {
        Op::Push(value) => (queue.push_back(value), None).1,
        Op::Pop => queue.pop_front(),
    }
}

/// Right for one producer and one consumer only.
#[derive(Default)]
struct Ring {
    head: AtomicUsize,
    tail: AtomicUsize,
    slots: [AtomicU32; 16],
}

fn ring() -> Generator<Ring, Op> {
    let run = |ring: &Ring, op: &Op| match *op {
        Op::Push(value) => {
            let tail = ring.tail.load(SeqCst);
            ring.slots[tail].store(value, SeqCst);
            ring.tail.store(tail + 1, SeqCst);
            None
        }
        Op::Pop => {
            let head =
                Some(ring.head.load(SeqCst)).filter(|&head| head < ring.tail.load(SeqCst))?;
            ring.head.store(head + 1, SeqCst);
            Some(ring.slots[head].load(SeqCst))
        }
    };
    Generator::new(Ring::default, OPS, run, VecDeque::new(), apply)
}

#[test]
fn a_failure_is_shrunk_to_the_fewest_threads_and_calls() {
    for seed in 0..2 {
        // The first scenario is already of the full size.
        let generator =
            ring().on_one_thread(|op| *op != Op::Pop).threads(4).calls(3).scenarios(2, seed);
        let failure = generator.check(Search::random(seed, 60)).unwrap_err();
        assert_eq!(failure.kind(), NotLinearizable);
        let calls = failure.message().split("not linearizable").next().unwrap();
        let expected = |value| {
            format!("with these calls:\n  first: Push({value})\n  thread0: Pop\n  thread1: Pop\n")
        };
        assert!([1, 2].map(expected).contains(&calls.to_owned()), "{failure}");
        let again = generator.check(Search::replay(failure.replay())).unwrap_err();
        assert_eq!(again.to_string(), failure.to_string());
    }
}

#[test]
fn operations_can_be_kept_to_one_thread() {
    let apart = ring().on_one_thread(|op| *op == Op::Pop).on_one_thread(|op| *op != Op::Pop);
    let report =
        apart.scenarios(10, 0).configure(|it| it.wait_free(4)).check(Search::complete()).unwrap();
    assert!(report.schedules() > 50 && report.most_steps() == 4);
    ring().on_one_thread(|op| *op == Op::Pop).check(Search::complete()).unwrap_err();
}

#[test]
fn progress_is_checked_on_request_and_a_foreign_replay_is_refused() {
    let run = |queue: &Mutex<VecDeque<u32>>, op: &Op| apply(&mut queue.lock().unwrap(), op);
    let locked = Generator::new(Mutex::default, OPS, run, VecDeque::new(), apply).scenarios(4, 0);
    locked.check(Search::random(1, 20)).unwrap();
    for text in ["0x1", "/7/:-", "0:-"] {
        assert_has(locked.check(Search::replay(text)).unwrap_err(), &["not a replay string"]);
    }
    assert_eq!(locked.lock_free().check(Search::complete()).unwrap_err().kind(), NotLockFree);
}
