//! `Counter` is wait-free, and `LlSc` lock-free.

use super::{PATIENCE, freeze_at};
use crate::Counter;
use crate::atomic::LlSc;
use crate::kit::heap::alone;
use crate::kit::threads::{CROWD, together};
use crate::sync::stepped::before_each_step;
use crate::thread_slot::SLOTS;
use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;
use std::thread;

/// Counts the steps of `op` while a rival thread runs it before each of them, up to `most`.
fn steps_under_attack(most: usize, op: impl Fn() + Clone + Send + 'static) -> usize {
    let steps = Rc::new(Cell::new(0));
    let (counted, rival) = (steps.clone(), op.clone());
    let hook = move || {
        if counted.replace(counted.get() + 1) < most {
            thread::spawn(rival.clone()).join().unwrap();
        }
    };
    before_each_step(hook, op);
    steps.get()
}

#[test]
fn an_increment_takes_a_bounded_number_of_steps() {
    static COUNTER: Counter = Counter::new();
    let _alone = alone();
    let steps =
        together(CROWD, |_| [(); 2].map(|()| steps_under_attack(1_000, || COUNTER.increment())));
    // The first call may look at every slot, twice, and draw a shared one.
    assert!(steps.iter().all(|&[first, later]| first <= 2 * SLOTS + 2 && later <= 2), "{steps:?}");
    // One step is the shared path and two the owned one.
    assert!([1, 2].iter().all(|path| steps.iter().any(|[_, later]| later == path)));
    assert_eq!(COUNTER.get() as usize, steps.as_flattened().iter().sum::<usize>() + 2 * CROWD);
}

/// The control: a retry loop is only lock-free, and the same attack starves it.
#[test]
fn a_retry_loop_is_caught_starving() {
    static CELL: LlSc<u64> = LlSc::zeroed();
    let _alone = alone();
    assert!(steps_under_attack(1_000, || _ = CELL.update(|count| count + 1)) > 1_000);
}

#[test]
fn a_frozen_update_blocks_nobody() {
    let _alone = alone();
    let frozen = (0..).map_while(|step| {
        let cell = Arc::new(LlSc::new(0));
        let shared = cell.clone();
        freeze_at(step, PATIENCE, || cell.update(|n| n + 1), move || shared.update(|n| n + 10))?;
        Some(cell.load())
    });
    assert_eq!(Vec::from_iter(frozen), [11, 11]);
}
