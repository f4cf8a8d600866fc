//! What a scan costs and decides, which no public call shows.

use super::bag::Bag;
use super::threads;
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
        threads::for_each_pin(|_, _| count += 1);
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

#[test]
fn a_reader_holds_only_what_was_added_since_the_scan_before_it() {
    let mut bag = Bag::default();
    let mut step = |item, spans: [u64; 2]| {
        bag.append(&mut vec![item]);
        bag.scan(|note| (0..2).for_each(|slot| note(slot, spans[slot])));
        let mut safe = String::new();
        bag.take_safe(usize::MAX, |item| safe.push(item));
        safe
    };
    assert_eq!(step('a', [1, 0]), "");
    assert_eq!(step('b', [1, 1]), "");
    assert_eq!(step('c', [3, 1]), "a");
    assert_eq!(step('d', [3, 2]), "b");
    assert_eq!(step('e', [4, 2]), "cde");
}
