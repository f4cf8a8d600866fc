//! Snapshots, against commits.

use crate::{Vars, Watched, explore, race};
use latchless_stm::*;

/// The second commit finds the stamps too far ahead of the clock.
#[test]
fn a_snapshot_sees_whole_commits() {
    let write =
        |[x, y]: &Vars| (1..=2).for_each(|n| atomically(|tx| x.write(tx, n).and(y.write(tx, n))));
    let look_twice = |[x, y]: &Vars| {
        let [first, second] = [(); 2].map(|()| snapshot(|view| (view.read(y), view.read(x))));
        assert!(first.0 == first.1 && second.0 == second.1 && first <= second);
    };
    race(2, [write, look_twice], |_, end| assert_eq!(end, [2, 2]));
}

#[test]
fn a_snapshot_sees_commits_in_their_order() {
    let write = |[x, y]: &Vars| {
        atomically(|tx| x.write(tx, 1));
        atomically(|tx| y.write(tx, 1));
    };
    let look = |[x, y]: &Vars| snapshot(|view| assert!(view.read(x) >= view.read(y)));
    race(2, [write, look], |_, end| assert_eq!(end, [1, 1]));
}

#[test]
fn a_saved_box_outlives_the_snapshots_reads() {
    let look = |var: &TVar<Watched>| snapshot(|view| view.read_ref(var).0.add(0));
    let replace = |var: &TVar<Watched>| {
        atomically(|tx| var.write(tx, Watched(2.into())));
        collect();
        2
    };
    explore(2, || TVar::new(Watched(1.into())), [look, replace], |[seen, _], _| assert!(seen <= 2));
}
