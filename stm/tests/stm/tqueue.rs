//! `TQueue`.

use crate::common::{collect_until, conflict, meanwhile};
use kit::threads::{panic_message, together};
use latchless_stm::*;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use std::collections::VecDeque;
use std::sync::Arc;

proptest! {
    #![proptest_config(Config { cases: 100, rng_seed: RngSeed::Fixed(2005), failure_persistence: None, ..Config::default() })]

    #[test]
    fn the_queue_matches_a_deque(capacity in 0..5usize, pushes in prop::collection::vec(any::<bool>(), 0..200)) {
        let queue = if capacity == 0 { TQueue::unbounded() } else { TQueue::bounded(capacity) };
        let mut model = VecDeque::new();
        for (value, push) in pushes.into_iter().enumerate() {
            if !push {
                prop_assert_eq!(atomically(|tx| queue.try_pop(tx)), model.pop_front());
            } else if Some(model.len()) == queue.capacity() {
                prop_assert_eq!(atomically(|tx| queue.try_push(tx, value)), Err(value));
            } else {
                atomically(|tx| queue.push(tx, value));
                model.push_back(value);
            }
            let seen = atomically(|tx| Ok((queue.len(tx)?, queue.is_empty(tx)?, optionally(tx, |tx| queue.peek(tx))?)));
            prop_assert_eq!(seen, (model.len(), model.is_empty(), model.front().copied()));
        }
    }

    /// Each round is one transaction. The counts show that the queue keeps no element that has left it.
    #[test]
    fn a_collected_queue_matches_a_deque_through_drains(
        len in 0..80usize,
        rounds in prop::collection::vec((0..80usize, 0..40usize, 0..3u8), 0..8),
    ) {
        let token = Arc::new(());
        let queue = TQueue::from_iter((0..len).map(|n| (n, token.clone())));
        let mut model = VecDeque::from_iter(0..len);
        for (pushes, pops, ending) in rounds {
            model.extend(0..pushes);
            let expected = Vec::from_iter(model.drain(..if ending == 0 { pops.min(model.len()) } else { model.len() }));
            let taken = atomically(|tx| {
                (0..pushes).try_for_each(|n| queue.push(tx, (n, token.clone())))?;
                let mut taken = Vec::new();
                for _ in 0..pops {
                    taken.extend(queue.try_pop(tx)?);
                }
                match ending {
                    0 => drop(optionally(tx, |tx| queue.drain(tx).and(retry::<()>()))?),
                    _ => taken.extend(queue.drain(tx)?),
                }
                Ok(Vec::from_iter(taken.into_iter().map(|element| element.0)))
            });
            prop_assert_eq!(taken, expected);
            prop_assert_eq!(atomically(|tx| queue.try_peek(tx)).map(|it| it.0), model.front().copied());
            collect_until(|| Arc::strong_count(&token) == 1 + model.len());
        }
    }
}

#[test]
fn a_capacity_of_zero_panics_and_the_largest_works() {
    assert!(panic_message(|| drop(TQueue::<u8>::bounded(0))).contains("`capacity`"));
    let queue = TQueue::bounded(usize::MAX);
    assert_eq!(atomically(|tx| queue.push(tx, 1).and(queue.pop(tx))), 1);
}

#[test]
fn a_producer_and_a_consumer_do_not_conflict_but_two_producers_do() {
    for queue in [TQueue::unbounded(), TQueue::bounded(100)] {
        atomically(|tx| (0..10).try_for_each(|n| queue.push(tx, n)));
        let (push, pop) = (|tx: &mut _| queue.push(tx, 0), |tx: &mut _| queue.pop(tx));
        assert_eq!(
            [conflict(push, pop), conflict(pop, push), conflict(push, push)],
            [false, false, true]
        );
    }
}

#[test]
fn drains_take_each_element_once_and_in_order() {
    const EACH: usize = 10_000;
    for queue in [TQueue::unbounded(), TQueue::bounded(70)] {
        let left = TVar::new(2 * EACH);
        let taken = together(4, |thread| {
            let mut taken = Vec::new();
            if thread < 2 {
                (0..EACH).for_each(|n| atomically(|tx| queue.push(tx, (thread, n))));
            }
            while thread >= 2 && left.read_atomic() > 0 {
                taken.extend(atomically(|tx| {
                    let batch = queue.drain(tx)?;
                    let left =
                        left.update(tx, |left| std::mem::replace(left, *left - batch.len()))?;
                    guard(!batch.is_empty() || left == 0).map(|()| batch)
                }));
            }
            taken
        });
        for (own, producer) in taken.iter().flat_map(|own| [(own, 0), (own, 1)]) {
            assert!(own.iter().filter(|element| element.0 == producer).is_sorted());
        }
        let mut all = taken.concat();
        all.sort_unstable();
        assert!(all.into_iter().eq((0..2).flat_map(|thread| (0..EACH).map(move |n| (thread, n)))));
    }
}

#[test]
fn a_queue_and_a_map_compose_in_one_transaction() {
    const JOBS: usize = 20_000;
    let (queue, done, sent) = (TQueue::bounded(8), TMap::new(), TVar::new(0));
    together(5, |thread| match thread {
        0 | 1 => (thread..JOBS)
            .step_by(2)
            .for_each(|job| atomically(|tx| queue.push(tx, job).and(sent.modify(tx, |n| n + 1)))),
        2 | 3 => (0..JOBS / 2).for_each(|_| {
            let old = atomically(|tx| queue.pop(tx).and_then(|job| done.insert(tx, job, thread)));
            assert_eq!(old, None);
        }),
        _ => (0..200).for_each(|_| {
            let (inside, expected) =
                atomically(|tx| Ok((done.len(tx)? + queue.len(tx)?, sent.read(tx)?)));
            assert_eq!(inside, expected);
        }),
    });
    assert!((0..JOBS).all(|job| atomically(|tx| done.contains_key(tx, &job))));
}

/// Each check takes as long as the reads so far, so one for each push would take quadratic time. A check shows here as
/// a failed pop, since something that the attempt has read has changed.
#[test]
fn a_long_run_of_pops_does_not_check_its_reads_again_for_each_push() {
    let (queue, bait, runs) = (TQueue::from_iter(0..10_000), TVar::new(0), std::cell::Cell::new(0));
    let popped = atomically(|tx| {
        let is_first = runs.replace(runs.get() + 1) == 0;
        bait.read(tx)?;
        (0..10_000).try_fold(0, |sum, n| {
            if is_first && n >= 100 && n % 100 == 0 {
                meanwhile(|tx| queue.push(tx, 0).and(bait.write(tx, n)));
            }
            Ok(sum + queue.pop(tx).expect("it has checked nothing"))
        })
    });
    assert_eq!((popped, runs.get()), ((0..10_000).sum(), 2));
    assert_eq!(atomically(|tx| queue.len(tx)), 99);
}
