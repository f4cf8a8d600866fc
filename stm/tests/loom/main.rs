//! Loom models of the shipping engine. Under loom a transaction locks, or reads a snapshot, after one conflict, is senior after two
//! and irrevocable after three, and an attempt raises the clock from its third read on.

#![cfg(any(loom, latchless_check))]

mod locking;
mod protocols;
mod snapshots;

use kit::loom_model::{Plain, loom, model, spawn};
use latchless_stm::*;
use loom::sync::mpsc::channel;
use std::cell::Cell;
use std::fmt::Debug;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

#[cfg(latchless_check)]
#[global_allocator]
static HEAP: latchless_check::heap::Allocator = latchless_check::heap::Allocator;

type Vars = [TVar<u32>; 2];

/// Does so outside the search, which it would swamp.
fn claim_slot() {
    loom::stop_exploring();
    atomically(|_| Ok(()));
    loom::explore();
}

/// Runs the two roles on two threads, with each going first in turn. Then checks their results.
fn explore<S: 'static, R: 'static>(
    preemptions: usize,
    make: fn() -> S,
    roles: [fn(&S) -> R; 2],
    check: impl Fn([R; 2], &S) + Copy + Send + Sync + 'static,
) {
    for first in 0..2 {
        model(preemptions, move || {
            claim_slot();
            let (shared, (done, is_done), (exit, may_exit)) =
                (Arc::new(make()), channel(), channel());
            let other = spawn(&shared, move |state| {
                claim_slot();
                let result = roles[1 - first](state);
                done.send(()).unwrap();
                may_exit.recv().unwrap();
                result
            });
            let own = roles[first](&shared);
            is_done.recv().unwrap();
            loom::skip_branch();
            exit.send(()).unwrap();
            let mut results = [own, other.join().unwrap()];
            results.rotate_left(first);
            check(results, &shared);
            assert!(!DROP_HAS_RACED.get(), "a value was dropped during a use");
        });
    }
}

/// Explores roles on two variables that start at zero.
fn race<R: 'static>(preemptions: usize, roles: [fn(&Vars) -> R; 2], check: fn([R; 2], [u32; 2])) {
    let check = move |results, vars: &Vars| check(results, vars.each_ref().map(TVar::read_atomic));
    explore(preemptions, || [0; 2].map(TVar::new), roles, check);
}

#[test]
fn commits_in_opposite_orders_lose_no_update() {
    fn bump<const FIRST: usize>(vars: &Vars) {
        atomically(|tx| {
            vars[FIRST].modify(tx, |n| n + 1)?;
            vars[1 - FIRST].modify(tx, |n| n + 1)
        });
    }
    race(2, [bump::<0>, bump::<1>], |_, end| assert_eq!(end, [2, 2]));
}

#[test]
fn commits_admit_no_write_skew() {
    fn claim<const MINE: usize>(vars: &Vars) {
        atomically(
            |tx| if vars[1 - MINE].read(tx)? == 0 { vars[MINE].write(tx, 1) } else { Ok(()) },
        );
    }
    race(2, [claim::<0>, claim::<1>], |_, [a, b]| assert_eq!(a + b, 1));
}

#[test]
fn a_reader_never_sees_half_a_commit() {
    fn check<T: From<u8> + Clone + Debug + PartialEq + Send + Sync + 'static>() {
        let write = |vars: &[TVar<T>; 2]| {
            atomically(|tx| vars.iter().try_for_each(|var| var.write(tx, 1.into())))
        };
        let read = |[x, y]: &[TVar<T>; 2]| {
            atomically(|tx| {
                assert_eq!(y.read(tx)?, x.read(tx)?);
                Ok(())
            })
        };
        let is_written = |_, vars: &[TVar<T>; 2]| {
            assert_eq!(vars.each_ref().map(TVar::read_atomic), [1, 1].map(T::from));
        };
        explore(3, || [0; 2].map(|n| TVar::new(n.into())), [write, read], is_written);
    }
    check::<u32>();
    check::<Box<u8>>();
}

#[test]
fn a_reader_never_sees_half_a_value() {
    type Wide = TVar<[u64; 3]>;
    let write = |var: &Wide| atomically(|tx| var.replace(tx, [1; 3]));
    let readers: [fn(&Wide) -> _; 3] = [
        |var| atomically(|tx| var.read(tx)),
        Wide::read_atomic,
        |var| snapshot(|view| view.read(var)),
    ];
    for read in readers {
        let check = |[_, seen]: [[u64; 3]; 2], _: &_| assert_eq!(seen, [seen[0]; 3]);
        explore(3, || TVar::new([0; 3]), [write, read], check);
    }
}

#[test]
fn writes_that_read_nothing_do_not_interleave() {
    fn set<const VALUE: u32>(vars: &Vars) {
        atomically(|tx| vars.iter().try_for_each(|var| var.write(tx, VALUE)));
    }
    race(2, [set::<1>, set::<2>], |_, [x, y]| assert_eq!(x, y));
}

/// The third read raises the clock, and the fourth may then be accepted with no check.
#[test]
fn a_raised_limit_admits_no_later_commit() {
    type Four = [TVar<u32>; 4];
    let make = || {
        let vars = [0; 4].map(TVar::new);
        atomically(|tx| vars[2].write(tx, 0));
        vars
    };
    let write =
        |[first, .., last]: &Four| atomically(|tx| last.write(tx, 1).and(first.write(tx, 1)));
    let read = |vars: &Four| {
        atomically(|tx| {
            let seen = vars.iter().map(|var| var.read(tx)).collect::<StmResult<Vec<_>>>()?;
            assert_eq!(seen[0], seen[3]);
            Ok(())
        })
    };
    explore(2, make, [write, read], |_, vars| assert_eq!(vars[3].read_atomic(), 1));
}

#[test]
fn a_pop_sees_the_whole_push_across_a_segments_end() {
    type Queue = TQueue<Arc<Plain>>;
    let push = |queue: &Queue| {
        (1..=2).for_each(|n| atomically(|tx| queue.push(tx, Arc::new(n.into()))));
        0
    };
    let pop = |queue: &Queue| atomically(|tx| queue.pop(tx)).add(0);
    explore(
        1,
        || TQueue::bounded(1),
        [push, pop],
        |[_, first], queue| {
            assert_eq!((first, atomically(|tx| queue.pop(tx)).add(0)), (1, 2));
        },
    );
}

/// Loom reports a lost wake-up as a deadlock.
#[test]
fn retry_never_misses_its_wake_up() {
    let wait = |[x, y]: &Vars| {
        atomically(|tx| tx.or(|tx| guard(x.read(tx)? == 9), |tx| guard(y.read(tx)? == 2)));
    };
    let write = |[_, y]: &Vars| (1..=2).for_each(|n| atomically(|tx| y.write(tx, n)));
    race(2, [wait, write], |_, end| assert_eq!(end, [0, 2]));
}

#[test]
fn a_timeout_commits_all_or_nothing() {
    let take = |[x, y]: &Vars| {
        atomically_timeout(Duration::from_secs(1), |tx| y.write(tx, 1).and(guard(x.read(tx)? == 1)))
            .is_some()
    };
    let give = |[x, _]: &Vars| atomically(|tx| x.write(tx, 1).map(|()| true));
    race(2, [take, give], |[took, _], end| assert_eq!(end, [1, took.into()]));
}

thread_local! {
    /// All of a model's threads share one real thread.
    static DROP_HAS_RACED: Cell<bool> = const { Cell::new(false) };
}

/// Loom reports a use that is not ordered after its making and before its drop.
struct Watched(Plain);

impl Drop for Watched {
    fn drop(&mut self) {
        // The engine would swallow loom's panic, as it does any destructor's.
        if catch_unwind(AssertUnwindSafe(|| self.0.add(100))).is_err() {
            DROP_HAS_RACED.set(true);
        }
    }
}

fn look(var: &TVar<Watched>) -> u32 {
    atomically(|tx| Ok(var.read_ref(tx)?.0.add(0)))
}

#[test]
fn a_boxed_value_is_published_and_freed_in_order() {
    let replace = |var: &TVar<Watched>| {
        atomically(|tx| var.write(tx, Watched(2.into())));
        collect();
        2
    };
    let check = |[seen, _]: [u32; 2], _: &_| assert!([1, 2].contains(&seen));
    explore(2, || TVar::new(Watched(1.into())), [look, replace], check);
}

/// The writer's scans take the reader's slot off the list between its two attempts, or try to during one.
#[test]
fn a_pin_is_seen_while_its_slot_leaves_the_list() {
    let replace = |var: &TVar<Watched>| {
        atomically(|tx| var.read_ref(tx).map(drop));
        (2..=4).for_each(|n| atomically(|tx| var.write(tx, Watched(n.into()))));
        0
    };
    let look_twice = |var: &TVar<Watched>| look(var).max(look(var));
    explore(
        2,
        || TVar::new(Watched(1.into())),
        [look_twice, replace],
        |[seen, _], _| assert!(seen <= 4),
    );
}

/// A handle for each role to drop.
type Handles = [Cell<Option<TVar<Watched>>>; 2];

fn against_a_drop(role: fn(&Handles) -> u32) {
    let make = || {
        let var = TVar::new(Watched(1.into()));
        [var.clone(), var].map(|handle| Cell::new(Some(handle)))
    };
    let give_up = |[_, own]: &Handles| own.take().map_or(0, |_| 1);
    explore(2, make, [role, give_up], |results, _| assert_eq!(results, [1, 1]));
}

#[test]
fn the_last_handle_drops_the_value_after_every_use() {
    against_a_drop(|[own, _]| look(&own.take().unwrap()));
}

#[test]
fn the_last_handle_may_go_during_a_commit() {
    against_a_drop(|[own, _]| {
        atomically(|tx| {
            // The other handle's drop locks the variable, so this may have to run again.
            own.take().map_or(Ok(()), |var| var.write(tx, Watched(0.into())))?;
            Ok(1)
        })
    });
}

/// The attempt checks the variable at its end, after its handle has gone. It may have begun another by the time of the scan.
#[test]
fn a_variable_is_freed_after_the_attempts_that_read_it() {
    let make = || {
        let var = TVar::new(0);
        ([var.clone(), var].map(|handle| Cell::new(Some(handle))), TVar::new(0))
    };
    type State = ([Cell<Option<TVar<u32>>>; 2], TVar<u32>);
    let read = |([own, _], other): &State| {
        atomically(|tx| {
            let seen = own.take().map_or(Ok(0), |var| var.read(tx))?;
            other.write(tx, seen + 1)
        });
        atomically(|tx| other.read(tx).map(drop));
    };
    let free = |([_, own], _): &State| (drop(own.take()), collect()).1;
    explore(3, make, [read, free], |_, (_, other)| assert_eq!(other.read_atomic(), 1));
}
