//! Pessimistic attempts, against commits and against each other.

use crate::{Vars, Watched, explore, race};
use latchless_stm::*;
use std::time::Duration;

fn once<T>(f: impl FnOnce(&mut Transaction) -> StmResult<T>) -> T {
    atomically_once::<T, ()>(|tx| Ok(f(tx)?)).unwrap()
}

fn bump<const FIRST: usize>(tx: &mut Transaction, vars: &Vars) -> StmResult<()> {
    vars[FIRST].modify(tx, |n| n + 1)?;
    vars[1 - FIRST].modify(tx, |n| n + 1)
}

#[test]
fn a_transaction_commits_within_its_attempts() {
    fn bump(times: u64, [x, _]: &Vars) {
        let ((), stats) =
            Stats::of(|| (0..times).for_each(|_| atomically(|tx| x.modify(tx, |n| n + 1))));
        // One more if its first read fails: it then takes its locks only at its write.
        assert!(stats.conflicts <= times + 1, "{stats:?}");
    }
    race(2, [|vars| bump(1, vars), |vars| bump(2, vars)], |_, end| assert_eq!(end, [3, 0]));
}

/// Loom reports a lost wake-up, or a cycle that is not broken, as a deadlock.
#[test]
fn locks_in_opposite_orders_lose_no_update() {
    let forwards = |vars: &Vars| (0..2).for_each(|_| once(|tx| bump::<0>(tx, vars)));
    let backwards = |vars: &Vars| atomically(|tx| bump::<1>(tx, vars));
    race(1, [forwards, backwards], |_, end| assert_eq!(end, [3, 3]));
}

#[test]
fn what_is_only_read_under_a_lock_admits_no_write_skew() {
    fn claim<const MINE: usize>(tx: &mut Transaction, vars: &Vars) -> StmResult<()> {
        if vars[1 - MINE].read(tx)? == 0 { vars[MINE].write(tx, 1) } else { Ok(()) }
    }
    let roles = [
        |vars: &Vars| once(|tx| claim::<0>(tx, vars)),
        |vars: &Vars| atomically(|tx| claim::<1>(tx, vars)),
    ];
    race(3, roles, |_, [a, b]| assert_eq!(a + b, 1));
}

#[test]
fn a_timeout_behind_a_lock_leaves_it_free() {
    let hold = |vars: &Vars| once(|tx| bump::<0>(tx, vars).map(|()| true));
    let try_briefly = |vars: &Vars| {
        atomically_timeout(Duration::from_secs(1), |tx| bump::<1>(tx, vars)).is_some()
    };
    explore(
        2,
        || [0; 2].map(TVar::new),
        [hold, try_briefly],
        |[_, has_bumped], vars| {
            atomically(|tx| bump::<0>(tx, vars));
            assert_eq!(vars[1].read_atomic(), 2 + u32::from(has_bumped));
        },
    );
}

/// It takes no pin.
#[test]
fn a_lock_keeps_a_boxed_value_alive() {
    let look = |var: &TVar<Watched>| once(|tx| Ok(var.read_ref(tx)?.0.add(0)));
    let replace =
        |var: &TVar<Watched>| atomically(|tx| var.write(tx, Watched(2.into())).map(|()| 2));
    explore(2, || TVar::new(Watched(1.into())), [look, replace], |[seen, _], _| assert!(seen <= 2));
}

/// The second read fails before any write, so the next attempt reads a snapshot, and locks at its write.
#[test]
fn a_snapshot_that_goes_over_to_locks_loses_no_update() {
    let sum = |[x, y]: &Vars| {
        atomically(|tx| {
            let sum = x.read(tx)? + y.read(tx)?;
            y.write(tx, sum + 10)
        })
    };
    let bump_twice = |vars: &Vars| (0..2).for_each(|_| atomically(|tx| bump::<0>(tx, vars)));
    // Before, between or after the two.
    race(2, [sum, bump_twice], |_, [x, y]| assert!(x == 2 && [12, 13, 14].contains(&y), "{y}"));
}
