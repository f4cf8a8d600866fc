//! `Queue` at the edges of its segments, which here have three slots. Loom reports any use of a segment
//! that is not ordered after its making and before its recycling.

use crate::structures::race;
use crate::{Plain, loom, model, spawn};
use kit::Segmented;
use kit::history::Op::{self, IsEmpty, Pop, Push};
use kit::history::{assert_explained, run_all};
use latchless::Queue;
use std::sync::Arc;

const ONE_LEFT_IN_THE_FIRST: &[Op] = &[Push(1), Push(2), Push(3), Push(4), Pop, Pop];
const FIRST_USED_UP: &[Op] = &[Push(1), Push(2), Push(3), Pop, Pop, Pop];
const SECOND_FULL: &[Op] = &[Push(1), Push(2), Push(3), Push(4), Push(5), Push(6), Pop, Pop, Pop];

#[test]
fn a_slot_is_skipped_at_the_boundary() {
    race::<Segmented>(2, &[Push(1), Push(2), Pop, Pop], &[&[Push(3), Pop], &[Push(4), Pop, Pop]]);
}

#[test]
fn a_push_that_is_overtaken_is_no_element_yet() {
    race::<Segmented>(2, &[Push(1), Pop], &[&[Push(2), Pop, Pop], &[Push(3)]]);
    race::<Segmented>(2, &[Push(1), Pop], &[&[IsEmpty, Pop], &[Push(2)]]);
}

/// Whoever is last to use a skipped slot, its segment is recycled only after both.
#[test]
fn a_segment_with_a_skipped_slot_is_recycled() {
    race::<Segmented>(3, &[Push(1), Push(2), Pop, Pop], &[&[Push(3), Pop], &[Pop]]);
}

#[test]
fn a_segment_is_retired_under_is_empty() {
    race::<Segmented>(
        3,
        &[Push(1), Push(2), Pop, Pop],
        &[&[IsEmpty], &[Push(3), Pop, Push(4), Pop]],
    );
}

#[test]
fn two_pushes_race_to_link_a_segment() {
    race::<Segmented>(2, FIRST_USED_UP, &[&[Push(4), Pop], &[Push(5)]]);
}

#[test]
fn a_segment_is_retired_under_a_pop() {
    race::<Segmented>(2, ONE_LEFT_IN_THE_FIRST, &[&[Pop], &[Pop, Pop, Push(5)]]);
    race::<Segmented>(2, ONE_LEFT_IN_THE_FIRST, &[&[Pop, Pop], &[Pop, Pop]]);
}

#[test]
fn a_segment_that_was_still_named_is_freed_by_another_thread() {
    let start = &[Push(1), Push(2), Push(3), Push(4), Push(5), Push(6), Push(7), Pop, Pop, Pop];
    race::<Segmented>(2, start, &[&[Pop], &[Pop, Pop, Pop, Pop]]);
}

#[test]
fn a_spare_passes_to_another_thread() {
    race::<Segmented>(2, SECOND_FULL, &[&[Pop], &[Push(7)]]);
}

/// A stale hazard names a segment that has come back as the head.
#[test]
fn a_segment_returns_at_the_same_address() {
    race::<Segmented>(1, SECOND_FULL, &[&[Pop], &[Pop, Push(7), Pop, Pop, Pop]]);
}

/// Like `race`, but in one order only.
fn race_three(preemptions: usize, start: &'static [Op], scripts: [&'static [Op]; 3]) {
    model(preemptions, move || {
        let queue = Arc::new(Queue::<Plain>::new());
        let before = run_all(start, &*queue);
        let threads = scripts.map(|script| spawn(&queue, |queue| run_all(script, queue)));
        let events = threads.map(|thread| thread.join().unwrap());
        loom::skip_branch();
        assert_explained::<Segmented, _>(&before, &events, &queue);
    });
}

/// One thread links a segment, a second moves an end to it, and a third follows that end.
#[test]
fn a_new_segment_is_passed_on() {
    race_three(1, FIRST_USED_UP, [&[Push(4)], &[Pop], &[Pop]]);
}

#[test]
fn a_new_segment_is_passed_on_to_a_push() {
    race_three(1, FIRST_USED_UP, [&[Push(4)], &[Push(5)], &[Push(6)]]);
}

/// The third thread believes what the second has noted of the tail.
#[test]
fn a_known_tail_is_passed_on() {
    race_three(2, &[], [&[Push(1), Push(2)], &[Pop], &[Pop]]);
}

#[test]
fn a_hazard_is_passed_on() {
    race_three(2, ONE_LEFT_IN_THE_FIRST, [&[Pop], &[Pop], &[Pop]]);
}
