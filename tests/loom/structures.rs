//! Every structure under every scheme. Loom reports races on elements and on freed nodes, and each
//! history must match a sequential run.

use crate::kit::history::Op::{self, IsEmpty, Pop, Push};
use crate::kit::history::{assert_explained, run_all};
use crate::kit::{Kind, Queues, Scheme, Segmented, Stacks, for_every_kind};
use crate::{Plain, model, spawn};
use latchless::reclaim::Tagged;
use std::sync::Arc;

for_every_kind!(
    first_pushes,
    push_against_pop,
    pop_against_recycling,
    push_against_recycling,
    never_empty
);

/// After `start`, runs each script on its own thread, and then collects.
///
/// Each script gets a turn at going first. Loom remembers only the last access to an atomic, so a
/// load followed by a CAS can hide from it that an earlier thread's load might have come later.
fn race<K: Kind>(preemptions: usize, start: &'static [Op], scripts: &'static [&'static [Op]]) {
    for first in 0..scripts.len() {
        model(preemptions, move || {
            let structure = Arc::new(K::Of::<Plain>::default());
            let before = run_all(start, &*structure);
            let others = scripts[first + 1..].iter().chain(&scripts[..first]);
            let others: Vec<_> =
                others.map(|script| spawn(&structure, |it| run_all(script, it))).collect();
            let mut events = vec![run_all(scripts[first], &*structure)];
            // An epoch must pass twice before anything is freed.
            (0..if K::Scheme::BOUNDED { 1 } else { 3 }).for_each(|_| K::Scheme::collect());
            events.extend(others.into_iter().map(|thread| thread.join().unwrap()));
            assert_explained::<K, _>(&before, &events, &structure);
        });
    }
}

fn first_pushes<K: Kind>() {
    race::<K>(2, &[], &[&[Push(1)], &[Push(2)]]);
}

fn push_against_pop<K: Kind>() {
    race::<K>(2, &[Push(1)], &[&[Pop, Pop], &[Push(2), Pop]]);
}

/// The ABA schedule: the node that a pop has read leaves and comes back.
fn pop_against_recycling<K: Kind>() {
    race::<K>(2, &[Push(1), Push(2)], &[&[Pop], &[Pop, Pop, Push(3)]]);
}

/// The node that a push has read as the last comes back, and is not linked yet.
fn push_against_recycling<K: Kind>() {
    race::<K>(2, &[Push(1)], &[&[Push(2), Pop], &[Pop, Push(3), Pop, Push(4)]]);
}

fn never_empty<K: Kind>() {
    race::<K>(2, &[Push(1)], &[&[IsEmpty], &[Push(2), Pop, Push(3)]]);
}

/// With two slots and caches of two, these reach the shared free list, a thread with no slot, and
/// a node that is retired while its value is still being taken.
fn pool<K: Kind>() {
    race::<K>(3, &[Push(1), Push(2), Push(3)], &[&[Pop], &[Pop, Pop, Push(4), Push(5), Push(6)]]);
    let start = &[Push(1), Push(2), Push(3), Push(4), Pop, Pop, Pop];
    race::<K>(2, start, &[&[Push(5)], &[Push(6)], &[Pop, Pop]]);
}

#[test]
fn stack_pool() {
    pool::<Stacks<Tagged>>();
}

#[test]
fn queue_pool() {
    pool::<Queues<Tagged>>();
}

/// With segments of three, these cross a boundary, skip a slot, and free a segment.
#[test]
fn segments() {
    race::<Segmented>(2, &[Push(1), Push(2), Pop, Pop], &[&[Push(3), Pop], &[Push(4), Pop, Pop]]);
    race::<Segmented>(
        2,
        &[Push(1), Push(2), Push(3), Push(4), Pop, Pop],
        &[&[Pop], &[Pop, Pop, Push(5)]],
    );
}

#[test]
fn one_cell_passes_buffers_round() {
    model(3, || {
        let queue = Arc::new(latchless::BoundedQueue::<Plain>::new(1));
        let consumer = spawn(&queue, |queue| [(); 2].map(|()| queue.pop().map(u32::from)));
        let pushed = Vec::from_iter((1..=3).filter(|&value| queue.push(value.into()).is_ok()));
        let popped = consumer.join().unwrap().into_iter().chain([queue.pop().map(u32::from)]);
        assert_eq!(Vec::from_iter(popped.flatten()), pushed);
    });
}

#[test]
fn the_ring_hands_each_slot_over() {
    model(3, || {
        let (mut producer, mut consumer) = latchless::spsc::ring::<Plain>(2);
        let mut pop = move |most| Vec::from_iter(consumer.pop_many(most).map(u32::from));
        assert_eq!(producer.push_many(&mut (0..1).map(Plain::from)), 1);
        let other = loom::thread::spawn(move || ([pop(1), pop(2)].concat(), pop));
        let pushed = Vec::from_iter((1..4).filter(|&value| producer.push(value.into()).is_ok()));
        let (early, mut pop) = other.join().unwrap();
        assert_eq!([early, pop(2)].concat()[1..], pushed);
    });
}
