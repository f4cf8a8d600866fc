//! Every structure under every scheme. Loom reports races on elements and on freed nodes, and each
//! history must match a sequential run.

use crate::{Plain, model, spawn};
use kit::history::Op::{self, IsEmpty, Pop, Push};
use kit::history::{assert_explained, run_all};
use kit::{Kind, Queues, Scheme, Stacks, for_every_kind};
use latchless::reclaim::Tagged;
use std::sync::Arc;

// The crates behind `Epoch` and `Hazard` have a mode for loom, and none for the harness.
for_every_kind!(
    #[cfg(loom)]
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
pub fn race<K: Kind>(preemptions: usize, start: &'static [Op], scripts: &'static [&'static [Op]]) {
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
    let preemptions = if K::HAS_LONG_OPERATIONS { 1 } else { 2 };
    race::<K>(preemptions, &[Push(1)], &[&[Push(2), Pop], &[Pop, Push(3), Pop, Push(4)]]);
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

/// A push walks the shared free list, while its nodes are taken and linked to newly made ones.
#[test]
fn a_stale_walk_of_the_pool_finds_only_whole_nodes() {
    const P: Op = Push(7);
    const START: &[Op] = &[P, P, P, Pop, Pop, Pop];
    // The list's first node is linked by the stack, by a cache, and by the list itself.
    const CHURNS: &[[&[Op]; 2]] = &[
        [&[P], &[P, P, P, P, Pop, Pop, Pop, P, P]],
        [&[P], &[P, P, P, P, Pop, Pop, P, P, Pop, Pop, Pop]],
        [&[P], &[P, P, P, P, P, Pop, Pop, Pop, P, P, Pop, Pop, Pop, Pop]],
    ];
    CHURNS.iter().for_each(|scripts| race::<Stacks<Tagged>>(2, START, scripts));
}

/// A pop that leaves the tail alone recycles the dummy, and must not then find it as the tail.
#[test]
fn a_pop_that_sees_a_successor_sees_the_tail_moved() {
    race::<Queues<Tagged>>(2, &[Push(1), Pop], &[&[Push(2), Push(3)], &[Pop, Push(4)]]);
}
