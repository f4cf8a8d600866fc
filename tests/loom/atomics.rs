//! `Counter` and `LlSc`.

use crate::{Plain, model, spawn};
use latchless::Counter;
use latchless::atomic::LlSc;
use std::sync::Arc;

/// Three threads and two slots: a thread shares a stripe, or inherits one from a thread that exits.
#[test]
fn the_counter_is_exact() {
    model(3, || {
        let counter = Arc::new(Counter::new());
        let threads = [1, 10].map(|amount| spawn(&counter, move |counter| counter.add(amount)));
        counter.add(100);
        threads.into_iter().for_each(|thread| thread.join().unwrap());
        assert_eq!(counter.get(), 111);
    });
}

#[test]
fn the_counter_never_seems_to_decrease() {
    model(3, || {
        let counter = Arc::new(Counter::new());
        let writer = spawn(&counter, |counter| (0..2).for_each(|_| counter.increment()));
        counter.add(10);
        let (first, second) = (counter.get(), counter.get());
        assert!(10 <= first && first <= second && second <= 12);
        writer.join().unwrap();
    });
}

#[test]
fn a_conditional_store_never_spans_other_stores() {
    model(4, || {
        let cell = Arc::new(LlSc::new('A'));
        let link = cell.load_linked();
        let other = spawn(&cell, |cell| [cell.update(|_| 'B'), cell.update(|_| 'A')]);
        let stored = link.store_conditional('C');
        assert_eq!(other.join().unwrap(), [if stored { 'C' } else { 'A' }, 'B']);
    });
}

#[test]
fn a_store_publishes_earlier_writes() {
    model(4, || {
        let shared = Arc::new((LlSc::new(false), Plain::default()));
        let reader = spawn(&shared, |(ready, data)| !ready.load() || data.add(0) == 1);
        shared.1.add(1);
        shared.0.store(true);
        assert!(reader.join().unwrap());
    });
}
