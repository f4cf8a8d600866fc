//! What only the bounded queues have: being full, and reusing their slots.

use crate::{Plain, loom, model, spawn};
use latchless::{BoundedQueue, spsc};
use std::sync::Arc;

#[test]
fn one_cell_passes_buffers_round() {
    model(3, || {
        let queue = Arc::new(BoundedQueue::<Plain>::new(1));
        let consumer = spawn(&queue, |queue| [(); 2].map(|()| queue.pop().map(u32::from)));
        let pushed = Vec::from_iter((1..=3).filter(|&value| queue.push(value.into()).is_ok()));
        let popped = consumer.join().unwrap().into_iter().chain([queue.pop().map(u32::from)]);
        assert_eq!(Vec::from_iter(popped.flatten()), pushed);
    });
}

/// Every element is popped, displaced or left, and no thread sees two of one producer out of order.
fn forced<T: 'static>(capacity: usize, pack: fn(u32) -> T, unpack: fn(T) -> u32) {
    model(2, move || {
        let queue = Arc::new(BoundedQueue::new(capacity));
        assert!(queue.push(pack(1)).is_ok());
        let other = spawn(&queue, move |queue| {
            [queue.force_push(pack(4)), queue.pop()].map(|it| it.map(unpack))
        });
        let own = [2, 3].map(|value| queue.force_push(pack(value)).map(unpack));
        let (other, rest) = (other.join().unwrap(), [(); 2].map(|()| queue.pop().map(unpack)));
        for seen in [own, other, rest] {
            assert!(seen.iter().flatten().filter(|&&value| value < 4).is_sorted());
        }
        let mut all = Vec::from_iter([own, other, rest].into_iter().flatten().flatten());
        all.sort_unstable();
        assert_eq!(all, [1, 2, 3, 4]);
    });
}

#[test]
fn force_push_passes_spares_round() {
    forced(1, Plain::from, u32::from);
}

#[test]
fn force_push_swaps_words() {
    forced(2, |value| Box::new(Plain::from(value)), |value| u32::from(*value));
}

/// A producer meets a consumer's buffer and trades it away, and another producer takes it from the spare.
#[test]
fn a_buffer_that_was_in_use_comes_back() {
    model(2, || {
        let queue = Arc::new(BoundedQueue::<Plain>::new(1));
        assert!(queue.push(1.into()).is_ok());
        let force =
            |value: u32| spawn(&queue, move |queue| queue.force_push(value.into()).map(u32::from));
        let threads = [spawn(&queue, |queue| queue.pop().map(u32::from)), force(2), force(3)];
        let taken = threads.map(|thread| thread.join().unwrap());
        assert_eq!(taken.into_iter().flatten().chain(queue.pop().map(u32::from)).sum::<u32>(), 6);
    });
}

#[test]
fn a_length_is_never_more_than_was_inside() {
    model(3, || {
        let queue = Arc::new(BoundedQueue::new(2));
        let other = spawn(&queue, |queue| (0..2).for_each(|n| _ = (queue.push(n), queue.pop())));
        assert!(queue.len() <= 1);
        other.join().unwrap();
    });
}

#[test]
fn the_ring_hands_chunks_over() {
    model(3, || {
        let (mut producer, mut consumer) = spsc::ring::<u8>(2);
        let other = loom::thread::spawn(move || {
            let mut block = [0; 4];
            let first = consumer.pop_slice(&mut block);
            let second = consumer.pop_slice(&mut block[first..]);
            assert_eq!(block[..first + second], [1, 2, 3, 4][..first + second]);
        });
        let pushed = producer.push_slice(&[1]);
        let pushed = pushed + producer.push_slice(&[2, 3]);
        producer.push_slice(&[1, 2, 3, 4][pushed..]);
        other.join().unwrap();
    });
}

/// So a producer that sees the ring empty may use what the consumer was using.
#[test]
fn a_producers_count_shows_what_came_before_the_pop() {
    model(3, || {
        let ((mut producer, mut consumer), data) = (spsc::ring(1), Arc::new(Plain::default()));
        producer.push(()).unwrap();
        let other = spawn(&data, move |data| (data.add(1), consumer.pop()).1.unwrap());
        loom::thread::yield_now();
        assert!(!producer.is_empty() || data.add(0) == 1);
        other.join().unwrap();
    });
}

#[test]
fn the_ring_hands_each_slot_over() {
    model(3, || {
        let (mut producer, mut consumer) = spsc::ring::<Plain>(2);
        let mut pop = move |most| Vec::from_iter(consumer.pop_many(most).map(u32::from));
        assert_eq!(producer.push_many(&mut (0..1).map(Plain::from)), 1);
        let other = loom::thread::spawn(move || ([pop(1), pop(2)].concat(), pop));
        let pushed = Vec::from_iter((1..4).filter(|&value| producer.push(value.into()).is_ok()));
        let (early, mut pop) = other.join().unwrap();
        assert_eq!([early, pop(2)].concat()[1..], pushed);
    });
}

/// One thread pops, a second moves the hint on for it, and the third believes that hint.
#[test]
fn a_queue_seen_empty_has_room() {
    model(2, || {
        let queue = Arc::new(BoundedQueue::<Plain>::new(1));
        assert!(queue.push(1.into()).is_ok());
        let others = [
            spawn(&queue, |queue| queue.pop().is_some()),
            spawn(&queue, BoundedQueue::is_empty),
            spawn(&queue, |queue| queue.is_empty() && queue.is_full()),
        ];
        let [popped, _, was_both] = others.map(|thread| thread.join().unwrap());
        assert!(popped && !was_both);
    });
}

#[test]
fn a_ring_that_is_not_empty_or_is_abandoned_shows_what_came_before() {
    model(3, || {
        let ((mut producer, mut consumer), data) = (spsc::ring(1), Arc::new(Plain::default()));
        let other = spawn(&data, move |data| (data.add(1), producer.push(())).1.unwrap());
        assert!(consumer.is_empty() || data.add(0) == 1);
        assert!(!consumer.is_abandoned() || consumer.pop().is_some());
        other.join().unwrap();
    });
}

#[test]
fn a_leaked_batch_gives_its_room_back_in_order() {
    model(3, || {
        let (mut producer, mut consumer) = spsc::ring::<Plain>(1);
        assert!(producer.push(1.into()).is_ok());
        let other = loom::thread::spawn(move || {
            std::mem::ManuallyDrop::new(consumer.pop_many(1)).next().map(u32::from)
        });
        loom::thread::yield_now();
        let _ = producer.push(2.into());
        assert_eq!(other.join().unwrap(), Some(1));
    });
}

/// Loom reports it if the last end drops an element that the other end has not released.
#[test]
fn either_end_may_free_the_ring() {
    struct Counted(Arc<Plain>);

    impl Drop for Counted {
        fn drop(&mut self) {
            self.0.add(1);
        }
    }

    model(3, || {
        let ((mut producer, consumer), drops) = (spsc::ring(1), Arc::new(Plain::default()));
        let element = Counted(drops.clone());
        let other = loom::thread::spawn(move || assert!(producer.push(element).is_ok()));
        drop(consumer);
        other.join().unwrap();
        assert_eq!(drops.add(0), 1);
    });
}
