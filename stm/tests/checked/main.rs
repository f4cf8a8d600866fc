//! The harness, turned on the STM through the shim. `.ci/check` runs it.

#![cfg(latchless_check)]

mod maps;
mod protocols;

use kit::checked::weak;
use latchless_check::serializability::{Access, serial_order};
use latchless_check::sync::Semaphore;
use latchless_check::{FailureKind, Scenario, Search, call};
use latchless_stm::*;
use std::sync::Mutex;

#[global_allocator]
static HEAP: latchless_check::heap::Allocator = latchless_check::heap::Allocator;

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
    let scenario = weak(|| Bank { vars: [0; 3].map(TVar::new), accesses: Mutex::default() });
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
    bank(mixed).spurious_failures().check(Search::random(2006, 3_000)).unwrap();
}

#[test]
fn commit_takes_locks_so_it_is_not_lock_free() {
    let failure = bank(&[&[(&[0], &[0])], &[(&[0], &[])]]).lock_free().check(Search::exhaustive(0));
    assert_eq!(failure.unwrap_err().kind(), FailureKind::NotLockFree);
}

#[test]
fn two_waiters_both_wake() {
    let wait = |flag: &TVar<bool>| atomically(|tx| guard(flag.read(tx)?));
    let scenario = weak(|| TVar::new(false)).thread("a", wait).thread("b", wait);
    assert_eq!(scenario.check(Search::exhaustive(0)).unwrap_err().kind(), FailureKind::Deadlock);
    let scenario = scenario.thread("setter", |flag| atomically(|tx| flag.write(tx, true)));
    scenario.check(Search::exhaustive(1)).unwrap();
    scenario.without_delays().check(Search::exhaustive(2)).unwrap();
}

/// Three threads, which loom cannot afford. Each schedule must end, with every transfer made once.
#[test]
fn lockers_in_opposite_orders_and_a_snapshot_all_finish() {
    type Vars = [TVar<i32>; 2];
    fn transfer(tx: &mut Transaction, vars: &Vars, from: usize) -> StmResult<()> {
        vars[from].modify(tx, |n| n - 1 - from as i32)?;
        vars[1 - from].modify(tx, |n| n + 1 + from as i32)
    }
    let once = |vars: &Vars| atomically_once::<_, ()>(|tx| Ok(transfer(tx, vars, 0)?)).unwrap();
    let back = |vars: &Vars| {
        let ((), stats) = Stats::of(|| atomically(|tx| transfer(tx, vars, 1)));
        assert!(stats.conflicts <= 3, "{stats:?}");
    };
    weak(|| [0; 2].map(TVar::new))
        .thread("once", move |vars| (0..3).for_each(|_| once(vars)))
        .thread("back", move |vars| (0..2).for_each(|_| back(vars)))
        .thread("both", move |vars| {
            back(vars);
            assert_eq!(snapshot(|view| view.read(&vars[0]) + view.read(&vars[1])), 0);
        })
        .finally(|vars| assert_eq!(vars.each_ref().map(TVar::read_atomic), [3, -3]))
        .spurious_failures()
        .check(Search::random(2023, 3_000))
        .unwrap();
}

#[test]
fn a_writer_finishes_while_a_snapshot_is_open() {
    use latchless_check::thread::{current, park};
    // The snapshot parks for good unless the writer gets through, so a writer that waits is a deadlock.
    let scenario = weak(|| (TVar::new(String::new()), Mutex::new((None, false))))
        .thread("snapshot", |(var, turn)| {
            snapshot(|view| {
                let before = view.read(var);
                turn.lock().unwrap().0 = Some(current());
                while !turn.lock().unwrap().1 {
                    park();
                }
                assert_eq!(view.read(var), before);
            });
        })
        .thread("writer", |(var, turn)| {
            (0..2).for_each(|_| atomically(|tx| var.modify(tx, |text| text + "x")));
            let sleeper = std::mem::replace(&mut *turn.lock().unwrap(), (None, true)).0;
            sleeper.iter().for_each(|thread| thread.unpark());
        });
    scenario.check(Search::exhaustive(1)).unwrap();
}

#[test]
fn a_wake_up_passes_from_a_consumer_that_peeks_or_times_out() {
    let pop = |queue: &TQueue<u8>| assert_eq!(atomically(|tx| queue.pop(tx)), 7);
    weak(TQueue::unbounded)
        .thread("peeker", |queue: &TQueue<u8>| {
            atomically_timeout(std::time::Duration::from_secs(1), |tx| queue.peek(tx));
        })
        .thread("first", pop)
        .thread("second", pop)
        .thread("producer", |queue| atomically(|tx| queue.push(tx, 7).and(queue.push(tx, 7))))
        .spurious_failures()
        .check(Search::random(2005, 3_000))
        .unwrap();
}

/// The harness reports a use of freed memory. The variable dies while a locking attempt holds it.
#[test]
fn a_held_variable_outlives_its_last_handle() {
    type Handles = [Mutex<Option<TVar<u8>>>; 2];
    let take = |handle: &Mutex<Option<_>>| handle.lock().unwrap().take().unwrap();
    let make = || {
        let var = TVar::new(0);
        [var.clone(), var].map(|handle| Mutex::new(Some(handle)))
    };
    weak(make)
        .thread("once", move |[own, _]: &Handles| {
            atomically_once::<_, ()>(|tx| Ok(TVar::modify(&take(own), tx, |n| n + 1)?)).unwrap();
        })
        .thread("dropper", move |[_, own]| (drop(take(own)), collect()).1)
        .check(Search::exhaustive(2))
        .unwrap();
}

/// While an older snapshot runs, a commit learns that a newer one has ended only from the time of the newest.
#[test]
fn a_value_is_dropped_after_the_reads_of_a_snapshot_that_has_ended() {
    struct Watched(latchless_check::cell::Cell<u8>);
    // SAFETY: the harness runs one thread at a time, and reports a race on the cell.
    unsafe impl Sync for Watched {}
    impl Drop for Watched {
        fn drop(&mut self) {
            self.0.set(0);
        }
    }
    let signals = || ["begun", "written", "over"].map(|name| Semaphore::new(name, 0));
    weak(move || (TVar::new(Watched(1.into())), signals()))
        .thread("older", |(_, [begun, _, over])| snapshot(|_| (begun.release(), over.acquire()).1))
        .thread("writer", |(var, [begun, written, over])| {
            let write = || atomically(|tx| var.write(tx, Watched(2.into())));
            begun.acquire();
            write();
            written.release();
            write();
            over.release();
        })
        .thread("newer", |(var, [_, written, _])| {
            written.acquire();
            snapshot(|view| view.read_ref(var).0.get());
        })
        .without_delays()
        .check(Search::exhaustive(1))
        .unwrap();
}
