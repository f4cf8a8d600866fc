//! What only the bounded queues have: being full, and reusing their slots.

use crate::{Plain, model, spawn};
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
