//! What only the bounded queues have: being full while threads race.

use crate::kit::threads::{CROWD, together, wait_until};
use latchless::{BoundedQueue, spsc};

#[test]
fn a_tiny_queue_loses_nothing_among_many_threads() {
    for (capacity, threads) in [(1, 4), (3, CROWD)] {
        let (queue, each) = (BoundedQueue::new(capacity), 40_000 / threads);
        let sums = together(threads, |thread| {
            let turn = |n| {
                let mut got = None;
                wait_until(|| {
                    if thread % 2 == 0 {
                        queue.push(Box::new(n)).is_ok()
                    } else {
                        queue.pop().map(|n| got = Some(*n)).is_some()
                    }
                });
                got.unwrap_or(0)
            };
            (1..=each).map(turn).sum::<usize>()
        });
        assert_eq!(sums.iter().sum::<usize>(), threads / 2 * each * (each + 1) / 2);
    }
}

#[test]
fn the_ring_keeps_order_between_two_threads() {
    let (mut producer, mut consumer) = spsc::ring(100);
    let sender = std::thread::spawn(move || {
        let mut values = (0..1_000_000).map(Box::new).peekable();
        wait_until(|| producer.push_many(&mut values) == 0 && values.peek().is_none());
    });
    let mut expected = 0..;
    wait_until(|| {
        let was_abandoned = consumer.is_abandoned();
        consumer.pop().into_iter().for_each(|value| assert_eq!(Some(*value), expected.next()));
        consumer.pop_many(70).for_each(|value| assert_eq!(Some(*value), expected.next()));
        was_abandoned && consumer.is_empty()
    });
    assert_eq!((sender.join().is_ok(), expected.start), (true, 1_000_000));
}
