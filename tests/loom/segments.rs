//! `Queue` at the edges of its segments, which here have three slots. Loom reports any use of a segment
//! that is not ordered after its making and before its recycling.

use crate::kit::Segmented;
use crate::kit::history::Op::{self, Pop, Push};
use crate::kit::history::{assert_explained, run_all};
use crate::structures::race;
use crate::{Plain, model, spawn};
use latchless::Queue;
use loom::sync::mpsc::channel;
use std::sync::Arc;

const ONE_LEFT_IN_THE_FIRST: &[Op] = &[Push(1), Push(2), Push(3), Push(4), Pop, Pop];
const FIRST_USED_UP: &[Op] = &[Push(1), Push(2), Push(3), Pop, Pop, Pop];
const SECOND_FULL: &[Op] = &[Push(1), Push(2), Push(3), Push(4), Push(5), Push(6), Pop, Pop, Pop];

#[test]
fn a_slot_is_skipped_at_the_boundary() {
    race::<Segmented>(2, &[Push(1), Push(2), Pop, Pop], &[&[Push(3), Pop], &[Push(4), Pop, Pop]]);
}

#[test]
fn a_push_out_of_turn_publishes_its_element() {
    race::<Segmented>(2, &[Push(1), Pop], &[&[Push(2), Pop, Pop], &[Push(3)]]);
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
    race::<Segmented>(3, SECOND_FULL, &[&[Pop], &[Pop, Push(7), Pop, Pop, Pop]]);
}

/// Like `race`, but in one order only, and with no exploring until every thread has made its first use
/// of the queue. The main thread and the first script take the two slots, so the others have none.
fn race_three(start: &'static [Op], scripts: [&'static [Op]; 3]) {
    model(2, move || {
        loom::stop_exploring();
        let queue = Arc::new(Queue::<Plain>::new());
        assert!(queue.is_empty());
        let threads = scripts.map(|script| {
            let ((ready, is_ready), (go, may_go)) = (channel(), channel());
            let thread = spawn(&queue, move |queue| {
                ready.send(queue.is_empty()).unwrap();
                may_go.recv().unwrap();
                run_all(script, queue)
            });
            assert!(is_ready.recv().unwrap());
            (thread, go)
        });
        // Not on this thread, whose hazards would keep the first segment for good.
        let before = spawn(&queue, |queue| run_all(start, queue)).join().unwrap();
        threads.iter().for_each(|(_, go)| go.send(()).unwrap());
        loom::explore();
        let events = threads.map(|(thread, _)| thread.join().unwrap());
        loom::skip_branch();
        assert_explained::<Segmented, _>(&before, &events, &queue);
    });
}

/// One thread links a segment, a second moves a root to it, and a third follows that root.
#[test]
fn a_pop_passes_a_new_segment_on() {
    race_three(FIRST_USED_UP, [&[Push(4)], &[Pop], &[Pop]]);
}

#[test]
fn threads_without_a_slot_pass_a_record_on() {
    race_three(ONE_LEFT_IN_THE_FIRST, [&[], &[Pop], &[Pop, Pop]]);
}
