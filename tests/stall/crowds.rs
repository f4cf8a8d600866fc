//! What crowds of threads, frozen or gone, cost the others. Costs are counted in atomic steps.

use super::{PATIENCE, freeze_at};
use futures_lite::StreamExt;
use kit::channel::Task;
use kit::heap::{alone, live_bytes};
use kit::threads::together;
use kit::{Kind, Structure, for_every_kind};
use latchless::sync::before_each_step;
use latchless::{BoundedQueue, Queue};
use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;

for_every_kind!(a_crowd_that_has_left_costs_nothing);

pub(super) fn steps_of(body: impl FnOnce()) -> usize {
    let steps = Rc::new(Cell::new(0));
    let counter = steps.clone();
    before_each_step(move || counter.update(|steps| steps + 1), body);
    steps.get()
}

type Action = Arc<dyn Fn() + Send + Sync>;

/// Runs `last` while `count` threads are each frozen before step number `step` of `victim`. Says whether
/// it has so many steps.
fn freeze_crowd(count: usize, step: usize, victim: Action, last: Action) -> bool {
    if count == 0 {
        last();
        return true;
    }
    let next = victim.clone();
    let rest = move || freeze_crowd(count - 1, step, next, last);
    freeze_at(step, PATIENCE, || victim(), rest).is_some_and(|((), all_froze)| all_froze)
}

fn a_crowd_that_has_left_costs_nothing<K: Kind>() {
    alone(|| {
        let structure = K::Of::<[u8; 1024]>::default();
        let traffic = |pairs| {
            for _ in 0..pairs {
                structure.push([0; 1024]);
                assert!(structure.pop().is_some());
            }
        };
        traffic(100);
        let before = steps_of(|| traffic(1_000));
        together(60, |_| traffic(40));
        traffic(100);
        let after = steps_of(|| traffic(1_000));
        assert!(after <= before + before / 20, "{before} steps, and then {after}");
    });
}

#[test]
fn a_crowd_that_stalled_in_a_queue_costs_nothing_later() {
    alone(|| {
        let queue = Arc::new(Queue::new());
        let traffic = || (0..2_000).for_each(|value| _ = (queue.push(value), queue.pop()));
        traffic();
        let before = steps_of(traffic);
        // Each push finds the tail at a boundary, so a hundred hold a hazard pointer at once.
        for step in 0..12 {
            let pair = || (queue.push(0), queue.pop());
            while steps_of(|| _ = pair()) < 20 {}
            (1..64).for_each(|_| _ = pair());
            let shared = queue.clone();
            freeze_crowd(100, step, Arc::new(move || shared.push(0)), Arc::new(|| ()));
            while queue.pop().is_some() {}
            traffic();
        }
        let after = steps_of(traffic);
        assert!(after <= before + before / 20, "{before} steps, and then {after}");
    });
}

#[test]
fn is_empty_borrows_no_hazard_on_a_quiet_queue() {
    alone(|| {
        let queue = Queue::new();
        for value in 0..200 {
            queue.push(value);
            assert_eq!(steps_of(|| assert!(!queue.is_empty())), 2);
            queue.pop();
            assert_eq!(steps_of(|| assert!(queue.is_empty())), 3);
        }
    });
}

#[test]
fn a_bounded_queue_has_all_its_room_beside_a_crowd_in_mid_push() {
    fn check<const BYTES: usize>() {
        const CROWD: usize = 150;
        let mut steps_tried = 0;
        // A push that meets another waits for a while, and then goes on with a spare.
        for step in (0..8).chain(180..220) {
            let before = live_bytes();
            let queue = Arc::new(BoundedQueue::<[u8; BYTES]>::new(8));
            let (pusher, filler) = (queue.clone(), queue.clone());
            let fill = move || {
                while filler.pop().is_some() {}
                for lap in 0..3 {
                    assert_eq!((0..20).filter(|&at| filler.push([at; BYTES]).is_ok()).count(), 8);
                    assert_eq!(filler.force_push([lap; BYTES]), Some([0; BYTES]));
                    let rest = std::iter::from_fn(|| filler.pop()).map(|it| it[BYTES - 1]);
                    assert_eq!(Vec::from_iter(rest), [1, 2, 3, 4, 5, 6, 7, lap]);
                }
            };
            let push = move || _ = pusher.force_push([99; BYTES]);
            steps_tried += usize::from(freeze_crowd(CROWD, step, Arc::new(push), Arc::new(fill)));
            let most = (8 + CROWD + 2) * (BYTES + 64) + 64 * 1024;
            assert!(live_bytes() - before < most as isize, "more spares than threads");
        }
        assert!(steps_tried >= 3);
    }
    alone(|| {
        check::<1>();
        check::<4096>();
    });
}

#[test]
fn a_hint_that_is_set_far_back_costs_logarithmic_steps() {
    const BITS: usize = 17;
    const CAPACITY: usize = (1 << BITS) - 5;
    alone(|| {
        let mut most = 0;
        for (pairs, step) in [CAPACITY - 2, 5 * CAPACITY / 2]
            .into_iter()
            .flat_map(|pairs| (0..8).map(move |step| (pairs, step)))
        {
            let queue = Arc::new(BoundedQueue::new(CAPACITY));
            let pair = |queue: &BoundedQueue<usize>| {
                assert!(queue.push(0).is_ok() && queue.pop().is_some())
            };
            let shared = queue.clone();
            freeze_at(
                step,
                PATIENCE,
                || pair(&queue),
                move || (0..pairs).for_each(|_| pair(&shared)),
            );
            most = most.max(steps_of(|| pair(&queue)));
            assert!(steps_of(|| pair(&queue)) <= 10, "the hint was not mended");
        }
        assert!((BITS..5 * BITS).contains(&most), "{most} steps");
    });
}

#[test]
fn a_burst_to_idle_waiters_takes_linear_steps() {
    const CROWD: usize = 10_000;
    alone(|| {
        let ((sender, receiver), task) = (latchless::channel::unbounded(), Task::new());
        let burst = || steps_of(|| (0..CROWD).for_each(|n| sender.send(n).unwrap()));
        let mut futures = Vec::from_iter((0..CROWD).map(|_| receiver.recv_async()));
        assert!(futures.iter_mut().all(|future| task.poll(future).is_pending()));
        assert!(burst() <= 30 * CROWD && receiver.try_iter().count() == CROWD);
        let mut streams = Vec::from_iter((0..CROWD).map(|_| receiver.clone().into_stream()));
        assert!(streams.iter_mut().all(|stream| task.poll(&mut stream.next()).is_pending()));
        assert!(burst() <= 30 * CROWD);
    });
}
