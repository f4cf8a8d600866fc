//! The harness, turned on the STM through the shim. `.ci/check` runs it.

#![cfg(latchless_check)]

use latchless_check::serializability::{Access, serial_order};
use latchless_check::{FailureKind, Scenario, Search, call};
use latchless_stm::{StmResult, TVar, Transaction, atomically, guard};
use std::sync::Mutex;

/// Reads some variables, and then writes some of those.
type Program = (&'static [usize], &'static [usize]);

/// A transaction's thread, and its turn there.
type Id = (usize, usize);

/// Each variable holds the number of writes to it, which tells when each access took effect.
struct Bank {
    vars: [TVar<usize>; 3],
    /// Each access with its place among those of its variable. Not a part of what is checked.
    accesses: Mutex<Vec<(usize, Access<Id, usize>)>>,
}

impl Bank {
    fn run(&self, id: Id, (reads, writes): Program) {
        let body = |tx: &mut Transaction| {
            let mut seen = [0; 3];
            reads
                .iter()
                .try_for_each(|&var| self.vars[var].read(tx).map(|count| seen[var] = count))?;
            writes.iter().try_for_each(|&var| self.vars[var].write(tx, seen[var] + 1))?;
            StmResult::Ok(seen)
        };
        let seen = call(format!("read {reads:?}, write {writes:?}"), || atomically(body));
        let accesses = &mut self.accesses.lock().unwrap();
        accesses.extend(reads.iter().map(|&var| (2 * seen[var], Access::Read(id, var))));
        accesses.extend(writes.iter().map(|&var| (2 * seen[var] + 1, Access::Write(id, var))));
    }

    fn assert_serializable(&self) {
        let accesses = &mut self.accesses.lock().unwrap();
        accesses.sort_by_key(|&(place, _)| place);
        if let Err(cycle) =
            serial_order(&Vec::from_iter(accesses.iter().map(|&(_, access)| access)))
        {
            panic!("{cycle}");
        }
    }
}

fn bank(threads: &[&'static [Program]]) -> Scenario<Bank> {
    let scenario =
        Scenario::new(|| Bank { vars: [0; 3].map(TVar::new), accesses: Mutex::default() });
    let scenario = threads.iter().enumerate().fold(scenario, |scenario, (thread, &programs)| {
        scenario.thread(&format!("thread{thread}"), move |bank| {
            programs
                .iter()
                .enumerate()
                .for_each(|(turn, &program)| bank.run((thread, turn), program));
        })
    });
    scenario.finally(Bank::assert_serializable)
}

#[test]
fn histories_are_serializable() {
    let lost_update: &[&[Program]] = &[&[(&[0, 1], &[0, 1])], &[(&[1, 0], &[1, 0])]];
    let write_skew: &[&[Program]] = &[&[(&[0, 1], &[0])], &[(&[0, 1], &[1])]];
    let torn_read: &[&[Program]] = &[&[(&[0, 1], &[0, 1]), (&[0, 1], &[0, 1])], &[(&[1, 0], &[])]];
    for threads in [lost_update, write_skew, torn_read] {
        bank(threads).check(Search::exhaustive(2)).unwrap();
    }
    let mixed: &[&[Program]] = &[
        &[(&[0, 1], &[0]), (&[2], &[2]), (&[0, 1, 2], &[])],
        &[(&[1, 2], &[1, 2]), (&[0, 1], &[1])],
        &[(&[2, 1, 0], &[]), (&[2, 0], &[0, 2])],
    ];
    bank(mixed).check(Search::random(2006, 3_000)).unwrap();
}

#[test]
fn commit_takes_locks_so_it_is_not_lock_free() {
    let failure = bank(&[&[(&[0], &[0])], &[(&[0], &[])]]).lock_free().check(Search::exhaustive(0));
    assert_eq!(failure.unwrap_err().kind(), FailureKind::NotLockFree);
}

#[test]
fn two_waiters_both_wake() {
    let wait = |flag: &TVar<bool>| atomically(|tx| guard(flag.read(tx)?));
    let scenario = Scenario::new(|| TVar::new(false)).thread("a", wait).thread("b", wait);
    assert_eq!(scenario.check(Search::exhaustive(0)).unwrap_err().kind(), FailureKind::Deadlock);
    let scenario = scenario.thread("setter", |flag| atomically(|tx| flag.write(tx, true)));
    scenario.check(Search::exhaustive(2)).unwrap();
}
