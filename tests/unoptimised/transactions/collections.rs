//! `TQueue` and `TMap`.

use super::interfere::meanwhile;
use super::ownership::collect_until;
use crate::kit::threads::panic_message;
use latchless_stm::*;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use std::cell::Cell;
use std::collections::{HashMap, VecDeque};
use std::hash::{BuildHasherDefault, Hash, Hasher};
use std::sync::Arc;

/// Puts a key's few low bits at the top of the hash, so the trie gets deep and hashes collide.
#[derive(Default)]
struct Poor(u64);

impl Hasher for Poor {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = u64::from(bytes.iter().fold(0, |sum, byte| sum ^ byte) % 8) << 61;
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

fn map_matches<S: std::hash::BuildHasher + Default>(steps: &[(u8, u16)]) {
    // Each key comes several times.
    let pairs = || (0..steps.len()).map(|value| ((value * 7 % 300) as u16, value));
    let (map, mut model) =
        (TMap::<_, _, S>::from_iter(pairs()), HashMap::<_, _>::from_iter(pairs()));
    for (value, &(op, key)) in steps.iter().enumerate() {
        match op {
            0 if key < 5 => {
                atomically(|tx| map.clear(tx));
                model.clear();
            }
            0 => assert_eq!(atomically(|tx| map.get(tx, &key)), model.get(&key).copied()),
            1 => assert_eq!(atomically(|tx| map.remove(tx, &key)), model.remove(&key)),
            2 => {
                let new = (value % 2 == 0).then_some(value);
                let old = atomically(|tx| map.update(tx, key, |old| std::mem::replace(old, new)));
                assert_eq!(old, model.remove(&key));
                model.extend(new.map(|value| (key, value)));
            }
            _ => assert_eq!(atomically(|tx| map.insert(tx, key, value)), model.insert(key, value)),
        }
    }
    atomically(|tx| {
        assert_eq!((map.len(tx)?, map.is_empty(tx)?), (model.len(), model.is_empty()));
        assert_eq!(HashMap::from_iter(map.entries(tx)?), model.iter().collect::<HashMap<_, _>>());
        Ok(())
    });
}

proptest! {
    #![proptest_config(Config { cases: 100, rng_seed: RngSeed::Fixed(2005), failure_persistence: None, ..Config::default() })]

    #[test]
    fn the_queue_matches_a_deque(capacity in 0..5usize, pushes in prop::collection::vec(any::<bool>(), 0..200)) {
        let queue = if capacity == 0 { TQueue::unbounded() } else { TQueue::bounded(capacity) };
        let mut model = VecDeque::new();
        for (value, push) in pushes.into_iter().enumerate() {
            if !push {
                prop_assert_eq!(atomically(|tx| queue.try_pop(tx)), model.pop_front());
            } else if Some(model.len()) == queue.capacity() {
                prop_assert_eq!(atomically(|tx| queue.try_push(tx, value)), Err(value));
            } else {
                atomically(|tx| queue.push(tx, value));
                model.push_back(value);
            }
            let seen = atomically(|tx| Ok((queue.len(tx)?, queue.is_empty(tx)?, optionally(tx, |tx| queue.peek(tx))?)));
            prop_assert_eq!(seen, (model.len(), model.is_empty(), model.front().copied()));
        }
    }

    /// Each round is one transaction. The counts show that the queue keeps no element that has left it.
    #[test]
    fn a_collected_queue_matches_a_deque_through_drains(
        len in 0..80usize,
        rounds in prop::collection::vec((0..80usize, 0..40usize, 0..3u8), 0..8),
    ) {
        let token = Arc::new(());
        let queue = TQueue::from_iter((0..len).map(|n| (n, token.clone())));
        let mut model = VecDeque::from_iter(0..len);
        for (pushes, pops, ending) in rounds {
            model.extend(0..pushes);
            let expected = Vec::from_iter(model.drain(..if ending == 0 { pops.min(model.len()) } else { model.len() }));
            let taken = atomically(|tx| {
                (0..pushes).try_for_each(|n| queue.push(tx, (n, token.clone())))?;
                let mut taken = Vec::new();
                for _ in 0..pops {
                    taken.extend(queue.try_pop(tx)?);
                }
                match ending {
                    0 => drop(optionally(tx, |tx| queue.drain(tx).and(retry::<()>()))?),
                    _ => taken.extend(queue.drain(tx)?),
                }
                Ok(Vec::from_iter(taken.into_iter().map(|element| element.0)))
            });
            prop_assert_eq!(taken, expected);
            prop_assert_eq!(atomically(|tx| queue.try_peek(tx)).map(|it| it.0), model.front().copied());
            collect_until(|| Arc::strong_count(&token) == 1 + model.len());
        }
    }

    #[test]
    fn the_map_matches_a_hash_map(steps in prop::collection::vec((0..5u8, 0..1_000u16), 0..2_000)) {
        map_matches::<BuildHasherDefault<std::hash::DefaultHasher>>(&steps);
        map_matches::<BuildHasherDefault<Poor>>(&steps);
    }
}

#[test]
fn a_capacity_of_zero_panics_and_the_largest_works() {
    assert!(panic_message(|| drop(TQueue::<u8>::bounded(0))).contains("`capacity`"));
    let queue = TQueue::bounded(usize::MAX);
    assert_eq!(atomically(|tx| queue.push(tx, 1).and(queue.pop(tx))), 1);
}

/// Whether a commit of `theirs` in the middle of `mine` makes that run again.
fn conflict<A, B>(
    mine: impl Fn(&mut Transaction) -> StmResult<A>,
    theirs: impl Fn(&mut Transaction) -> StmResult<B> + Sync,
) -> bool {
    let attempts = Cell::new(0);
    atomically(|tx| {
        mine(tx)?;
        if attempts.replace(attempts.get() + 1) == 0 {
            meanwhile(|tx| theirs(tx).map(drop));
        }
        Ok(())
    });
    attempts.get() > 1
}

#[test]
fn a_producer_and_a_consumer_do_not_conflict_but_two_producers_do() {
    for queue in [TQueue::unbounded(), TQueue::bounded(100)] {
        atomically(|tx| (0..10).try_for_each(|n| queue.push(tx, n)));
        let (push, pop) = (|tx: &mut _| queue.push(tx, 0), |tx: &mut _| queue.pop(tx));
        assert_eq!(
            [conflict(push, pop), conflict(pop, push), conflict(push, push)],
            [false, false, true]
        );
    }
}

#[test]
fn different_keys_rarely_conflict_even_as_the_map_grows() {
    let map = &TMap::<_, _, BuildHasherDefault<std::hash::DefaultHasher>>::default();
    let insert = |key: u32| move |tx: &mut Transaction| map.insert(tx, key, ());
    let conflicts = (0..2_000).filter(|n| conflict(insert(2 * n), insert(2 * n + 1))).count();
    assert!(conflicts < 40, "{conflicts} of 2,000 pairs conflicted");
    assert!(conflict(insert(7), insert(7)));
}

#[test]
fn update_hashes_once_and_writes_nothing_for_a_key_that_stays_absent() {
    thread_local!(static HASHES: Cell<usize> = const { Cell::new(0) });

    #[derive(PartialEq, Eq)]
    struct Key;

    impl Hash for Key {
        fn hash<H: Hasher>(&self, _: &mut H) {
            HASHES.set(HASHES.get() + 1);
        }
    }

    let (map, other) = (TMap::<_, u8>::new(), TVar::new(0));
    let look = |tx: &mut _| map.get(tx, &Key).and(other.write(tx, 1));
    assert!(!conflict(look, |tx| map.update(tx, Key, |_| ())));
    HASHES.set(0);
    atomically(|tx| map.update(tx, Key, |value| *value = Some(1)));
    assert_eq!(HASHES.get(), 1);
    assert!(conflict(look, |tx| map.clear(tx)));
    assert!(!conflict(|tx| map.clear(tx), |tx| map.insert(tx, Key, 2)));
    assert!(atomically(|tx| map.is_empty(tx)));
}

#[test]
fn a_panicking_hash_leaves_the_map_as_it_was() {
    #[derive(PartialEq, Eq)]
    struct Key(u8);

    impl Hash for Key {
        fn hash<H: Hasher>(&self, state: &mut H) {
            assert!(self.0 != 200, "planned");
            self.0.hash(state);
        }
    }

    let map = TMap::new();
    let fill =
        |end| atomically(|tx| (0..=end).try_for_each(|n| map.insert(tx, Key(n), n).map(drop)));
    fill(9);
    assert_eq!(panic_message(|| fill(200)), "planned");
    assert_eq!(atomically(|tx| map.len(tx)), 10);
}
