//! Very large elements, and ones of no size.

use kit::sizes::{Large, Sample};
use latchless_stm::protocol::{Optimistic, Protocol, TimestampOrdering, TwoPhaseLocking};
use latchless_stm::{
    TBTreeMap, TMap, TQueue, TVar, atomically, atomically_once, atomically_timeout, snapshot,
};
use std::sync::Arc;

kit::for_both_sizes!(
    tvar,
    tvar_results,
    tvar_in_place,
    tqueue,
    tqueue_in_bulk,
    tmap,
    tmap_in_bulk,
    tbtree_map,
    tbtree_map_keys,
    tbtree_map_in_bulk,
    protocols
);

fn tvar<T: Sample>() {
    let var = TVar::new(T::VALUE);
    atomically(|tx| var.write(tx, T::VALUE));
    atomically(|tx| var.read_ref(tx).map(T::check));
    atomically(|tx| var.modify(tx, |value| value));
    atomically(|tx| var.read(tx)).check();
    snapshot(|view| view.read(&var)).check();
}

fn tvar_results<T: Sample>() {
    let var = TVar::new(T::VALUE);
    let take = || atomically(|tx| var.replace(tx, T::VALUE)).check();
    let once = || atomically_once::<_, ()>(|tx| Ok(var.read(tx)?)).as_ref().unwrap().check();
    let timed = || {
        atomically_timeout(std::time::Duration::MAX, |tx| var.read(tx)).as_ref().unwrap().check()
    };
    take();
    once();
    timed();
}

fn tvar_in_place<T: Sample>() {
    let var = TVar::new(T::VALUE);
    var.write_atomic(T::VALUE);
    atomically(|tx| (0..2).try_for_each(|_| var.update(tx, |value| value.check())));
}

fn tqueue<T: Sample>() {
    let queue = TQueue::unbounded();
    atomically(|tx| queue.push(tx, T::VALUE));
    assert!(atomically(|tx| Ok(matches!(queue.try_push(tx, T::VALUE), Ok(Ok(()))))));
    atomically(|tx| queue.peek(tx).map(|value| value.check()));
    atomically(|tx| queue.try_pop(tx).map(|value| value.as_ref().unwrap().check()));
    atomically(|tx| queue.pop(tx)).check();
}

fn tqueue_in_bulk<T: Sample>() {
    let queue = TQueue::from_iter((0..40).map(|_| T::VALUE));
    atomically(|tx| queue.try_peek(tx).map(|value| value.as_ref().unwrap().check()));
    assert_eq!(atomically(|tx| queue.drain(tx)).iter().map(T::check).count(), 40);
}

fn tmap<T: Sample>() {
    let map = TMap::new();
    atomically(|tx| map.insert(tx, 1, T::VALUE).map(drop));
    atomically(|tx| map.get(tx, &1).map(|value| value.as_ref().unwrap().check()));
}

fn tmap_in_bulk<T: Sample>() {
    let map: TMap<_, _> = (0..3).map(|key| (key, T::VALUE)).collect();
    atomically(|tx| map.update(tx, 1, |value| value.as_ref().unwrap().check()));
    atomically(|tx| map.clear(tx));
}

fn tbtree_map<T: Sample>() {
    let map = TBTreeMap::new();
    (0..40).for_each(|key| atomically(|tx| map.insert(tx, key, T::VALUE).map(drop)));
    atomically(|tx| map.get(tx, &1).map(|value| value.as_ref().unwrap().check()));
    atomically(|tx| map.remove(tx, &1).map(|value| value.as_ref().unwrap().check()));
}

fn tbtree_map_keys<T: Sample + Ord>() {
    let map = TBTreeMap::new();
    (0..40u8).for_each(|n| atomically(|tx| map.insert(tx, (n, T::VALUE), n).map(drop)));
    atomically(|tx| map.iter(tx).try_for_each(|entry| entry.map(|(key, _)| key.1.check())));
    atomically(|tx| map.pop_last(tx).map(|entry| entry.as_ref().unwrap().0.1.check()));
}

fn tbtree_map_in_bulk<T: Sample>() {
    let map: TBTreeMap<_, _> = (0..40).map(|key| (key, T::VALUE)).collect();
    atomically(|tx| map.update(tx, 1, |value| value.as_ref().unwrap().check()));
    atomically(|tx| map.iter(tx).try_for_each(|entry| entry.map(|(_, value)| value.check())));
    atomically(|tx| map.pop_first(tx).map(|entry| entry.as_ref().unwrap().1.check()));
}

fn protocols<T: Sample>() {
    // A sanitizer would give the three their own room in one frame.
    #[inline(never)]
    fn check<T: Sample, P: Protocol>(protocol: P) {
        let var = protocol.var(T::VALUE);
        protocol.atomically(|tx| protocol.write(tx, &var, T::VALUE));
        protocol.atomically(|tx| protocol.modify(tx, &var, |value| value));
        protocol.atomically(|tx| protocol.read(tx, &var)).check();
    }
    check::<T, _>(TwoPhaseLocking::new());
    check::<T, _>(TimestampOrdering::new());
    check::<T, _>(Optimistic);
}

/// Any thread may be the one that drops a variable's value, however small its stack.
#[test]
fn a_variables_value_is_dropped_without_a_copy() {
    let token = Arc::new(());
    let var = TVar::new((token.clone(), Large::VALUE));
    let small = std::thread::Builder::new().stack_size(64 * 1024);
    small.spawn(|| drop(var)).unwrap().join().unwrap();
    assert_eq!(Arc::strong_count(&token), 1);
}
