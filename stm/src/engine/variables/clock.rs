//! The clock, which commits read and long readers raise.
//!
//! It has the form of a [`Stamp`], whose `VERSIONED` flag says that some snapshot is running.
//!
//! Every access is `SeqCst`, as are a commit's locks and a reader's loads of stamps. A commit locks and
//! then reads the clock, while a reader raises the clock and then loads stamps. So either the commit sees
//! the new time, or the reader sees the lock.

use super::stamp::{Stamp, TICK, VERSIONED};
use crate::engine::keep_order;
use crossbeam_utils::CachePadded;
use latchless::sync::Ordering::SeqCst;
use latchless::sync::{AtomicU64, global, tuned};

/// How far ahead of the clock a `VERSIONED` stamp may be.
pub(crate) const LEAD: u64 = tuned(64, 1) as u64 * TICK;

global! {
    fn clock() -> &CachePadded<AtomicU64> = CachePadded::new(AtomicU64::new(0));
}

#[inline]
pub(crate) fn read() -> Stamp {
    keep_order();
    Stamp(clock().load(SeqCst))
}

/// If this says no, no snapshot needs a version of a variable whose commits have all ended.
pub(crate) fn has_snapshots() -> bool {
    read().has(VERSIONED)
}

/// Applies `change` unless it gives `None`, and returns the clock as it then stands.
fn update(change: impl Fn(Stamp) -> Option<Stamp>) -> Stamp {
    let (Ok(before) | Err(before)) =
        clock().fetch_update(SeqCst, SeqCst, |word| Some(change(Stamp(word))?.0));
    keep_order();
    change(Stamp(before)).unwrap_or(Stamp(before))
}

/// Makes the clock show `time` at least. If that takes a write, it goes `extra` further.
pub(crate) fn raise(time: u64, extra: u64) -> Stamp {
    update(|now| (now.time() < time).then_some(Stamp((time + extra) | now.0 & VERSIONED)))
}

/// Returns a time that divides the `VERSIONED` stamps: those of earlier commits are no later, and those
/// of later commits are later.
pub(crate) fn begin_snapshot() -> u64 {
    update(|now| Some(Stamp(now.0 + LEAD).with(VERSIONED))).time()
}

pub(crate) fn end_snapshots() {
    update(|now| Some(now.without(VERSIONED)));
}

#[cfg(all(test, not(any(loom, latchless_check))))]
#[test]
fn only_a_transaction_on_more_than_four_variables_writes_it() {
    let _alone = crate::engine::test_turns::alone();
    let vars = [0u64; 100].map(crate::TVar::new);
    let moves_clock = |vars: &[crate::TVar<u64>]| {
        let before = read();
        for _ in 0..1_000 {
            crate::atomically(|tx| vars.iter().try_for_each(|var| var.modify(tx, |n| n + 1)));
            crate::atomically(|tx| vars.iter().try_for_each(|var| var.read(tx).map(drop)));
        }
        read() != before
    };
    // Not every four: a variable counts twice if its address shares a bit of the write log's filter.
    assert!(!vars.chunks(4).all(moves_clock));
    assert!(vars.chunks(5).all(moves_clock));
}

#[cfg(all(test, latchless_check))]
mod models {
    use super::*;
    use latchless::sync::AtomicBool;
    use latchless_check::{Scenario, Search};

    /// The first flag is a variable's lock, and the second says that one thread has missed the other.
    #[test]
    fn a_reader_that_finds_the_clock_raised_sees_the_locks_of_earlier_commits() {
        let miss = |has_missed: &AtomicBool| assert!(!has_missed.swap(true, SeqCst));
        Scenario::new(<[AtomicBool; 2]>::default)
            .thread("commit", move |[lock, has_missed]| {
                lock.store(true, SeqCst);
                (read().time() == 0).then(|| miss(has_missed));
            })
            .thread("raiser", |_| _ = raise(TICK, 0))
            .thread("reader", move |[lock, has_missed]| {
                raise(TICK, 0);
                (!lock.load(SeqCst)).then(|| miss(has_missed));
            })
            .weak_memory()
            .check(Search::complete())
            .unwrap();
    }
}
