//! What the shared models miss of the wait-free types: a full queue, a third thread that carries an element or
//! an answer between two others, and a value that threads read while others drop it.

use crate::{Plain, loom, model, spawn};
use latchless::wait_free::{Object, Queue};
use loom::cell::UnsafeCell;
use loom::thread;
use std::sync::Arc;

/// Runs each body on its own thread, with its own handle, once with each of the first `turns` going first.
fn race<S: 'static, H: Send + 'static>(
    (preemptions, turns): (usize, usize),
    setup: impl Fn() -> S + Copy + Send + Sync + 'static,
    handle: fn(&S) -> H,
    bodies: &'static [fn(&mut H) -> u32],
    check: impl Fn(u32, H) + Copy + Send + Sync + 'static,
) {
    for first in 0..turns {
        model(preemptions, move || {
            let shared = setup();
            let mut jobs: Vec<_> = bodies.iter().map(|body| (body, handle(&shared))).collect();
            jobs.rotate_left(first);
            let (own_body, mut own) = jobs.remove(0);
            // Each handle comes back, since dropping it here would only add steps.
            let start = |(body, mut own): (&'static fn(&mut H) -> u32, H)| {
                thread::spawn(move || (body(&mut own), own))
            };
            let others: Vec<_> = jobs.into_iter().map(start).collect();
            let sum = own_body(&mut own);
            let others: Vec<_> = others.into_iter().map(|it| it.join().unwrap()).collect();
            check(sum + others.iter().map(|it| it.0).sum::<u32>(), own);
        });
    }
}

type Handle = latchless::wait_free::QueueHandle<Plain>;

/// Each of these returns what it has taken out, or has not put in.
fn push<const VALUE: u32>(handle: &mut Handle) -> u32 {
    handle.push(VALUE.into()).map_or_else(u32::from, |()| 0)
}

fn pop(handle: &mut Handle) -> u32 {
    handle.pop().map_or(0, u32::from)
}

#[test]
fn one_cell_trades_buffers_with_two_seats() {
    race(
        (3, 2),
        || Queue::new(1, 2),
        |queue| queue.handle().unwrap(),
        &[|it| push::<1>(it) + pop(it), |it| pop(it) + push::<10>(it)],
        |sum, mut last| assert_eq!(sum + pop(&mut last), 11),
    );
}

#[test]
fn a_third_thread_carries_a_buffer_between_two() {
    race(
        (2, 3),
        || Queue::new(1, 3),
        |queue| queue.handle().unwrap(),
        &[push::<1>, push::<10>, pop],
        |sum, mut last| assert_eq!(sum + pop(&mut last), 11),
    );
}

#[test]
fn a_seat_passes_its_buffer_to_the_next_handle() {
    model(3, || {
        let queue = Arc::new(Queue::<Plain>::new(1, 1));
        let visit =
            |queue: &Queue<_>| queue.handle().map(|mut it| push::<1>(&mut it) + pop(&mut it));
        let other = spawn(&queue, visit);
        let visits = [visit(&queue), other.join().unwrap()];
        assert!(visits.contains(&Some(1)) && visits.iter().flatten().all(|&sum| sum == 1));
    });
}

/// Whoever has seen it empty after a pop can push.
#[test]
fn a_wait_free_queue_seen_empty_has_room() {
    model(2, || {
        let queue = Arc::new(Queue::<Plain>::new(1, 1));
        let mut handle = queue.handle().unwrap();
        assert_eq!(push::<1>(&mut handle), 0);
        let other = spawn(&queue, |queue| queue.is_empty() && queue.is_full());
        thread::yield_now();
        assert_eq!(pop(&mut handle), 1);
        assert!(!other.join().unwrap());
    });
}

/// Loom sees its clone as a read, and its drop as a write.
#[derive(Default)]
struct Watched(UnsafeCell<u32>);

// SAFETY: loom fails the model before any racing access happens.
unsafe impl Sync for Watched {}

impl Watched {
    fn get(&self) -> u32 {
        // SAFETY: as above.
        self.0.with(|value| unsafe { *value })
    }
}

impl Clone for Watched {
    fn clone(&self) -> Self {
        Self(UnsafeCell::new(self.get()))
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        self.0.with_mut(|_| ());
    }
}

type Applier = latchless::wait_free::ObjectHandle<Watched>;

/// Returns the new count. The step and the result are watched too.
fn increment(handle: &mut Applier) -> u32 {
    let step = Watched(UnsafeCell::new(1));
    let result = handle.apply(move |count| {
        *count = Watched(UnsafeCell::new(count.get() + step.get()));
        count.clone()
    });
    result.get()
}

fn look(handle: &mut Applier) -> u32 {
    assert!(handle.read(Watched::get) <= 2);
    0
}

/// Races `bodies` on one count, and checks the sum of their results and the count at the end.
fn count(search: (usize, usize), bodies: &'static [fn(&mut Applier) -> u32], expected: (u32, u32)) {
    race(
        search,
        || Object::new(Watched::default(), bodies.len()),
        |object| object.handle().unwrap(),
        bodies,
        move |sum, mut last| assert_eq!((sum, last.read(Watched::get)), expected),
    );
}

#[test]
fn each_operation_gets_its_own_result() {
    count((3, 2), &[increment, increment], (1 + 2, 2));
}

#[test]
fn a_third_thread_turns_to_a_version_and_drops_another() {
    count((2, 3), &[increment, increment, look], (1 + 2, 2));
}

/// One asks, a second answers, and a third delivers that while the second still holds the request.
#[test]
fn a_third_thread_delivers_an_answer() {
    count((2, 1), &[increment, increment, increment], (1 + 2 + 3, 3));
}
