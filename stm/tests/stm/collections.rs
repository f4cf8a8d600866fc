//! `TQueue` and `TMap`.

use crate::threads::together;
use latchless_stm::*;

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
