//! What a scan costs and decides, which no public call shows.

use super::registry::Span;
use crate::{TVar, atomically};
use std::sync::Barrier;

#[test]
fn sleeping_threads_drop_out_of_the_scan_and_come_back() {
    let _alone = crate::engine::test_turns::alone();
    // More than one group of slots.
    const THREADS: usize = 1_100;
    let (var, turns) = (TVar::new(String::new()), Barrier::new(THREADS + 1));
    let listed = || {
        let mut count = 0;
        Span::Values.for_each(|_, _| count += 1);
        count
    };
    let mut counts = Vec::new();
    std::thread::scope(|s| {
        for _ in 0..THREADS {
            let sleeper =
                || (0..2).for_each(|_| _ = (var.read_atomic(), turns.wait(), turns.wait()));
            std::thread::Builder::new().stack_size(64 * 1024).spawn_scoped(s, sleeper).unwrap();
        }
        for _ in 0..2 {
            turns.wait();
            let awake = listed();
            (0..100).for_each(|_| atomically(|tx| var.modify(tx, |text| text)));
            counts.push((awake >= THREADS, listed()));
            turns.wait();
        }
    });
    assert_eq!(counts, [(true, 1); 2]);
}
