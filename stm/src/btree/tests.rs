//! The tree with nodes of three, so that most operations split or merge. The rest is in `tests/stm/tbtree_map.rs`.

use super::TBTreeMap;
use super::node::Run;
use super::tree::Tree;
use crate::engine::test_turns;
use crate::{StmResult, Transaction, TryResult, abort, atomically, atomically_once, snapshot};
use fastrand::Rng;
use std::collections::BTreeMap;
use std::fmt::Debug;
use std::ops::Bound::{Excluded, Included, Unbounded};

trait Data: Clone + Ord + Debug + Send + Sync + 'static {
    fn of(number: u32) -> Self;
}

impl Data for u32 {
    fn of(number: u32) -> Self {
        number
    }
}

impl Data for u128 {
    fn of(number: u32) -> Self {
        number.into()
    }
}

impl Data for Box<u32> {
    fn of(number: u32) -> Self {
        number.into()
    }
}

/// Checks the invariants below `node`, whose keys must be within `range`. Returns its height and its entries.
fn check<K: Data, V: Data>(
    tx: &Transaction,
    node: Run<K, V>,
    range: (Option<&K>, Option<&K>),
    is_root: bool,
) -> StmResult<(usize, usize)> {
    assert!(Tree::fits(node, is_root));
    let keys = Vec::from_iter((0..node.len()).map(|index| node.keys.get(index)));
    let used = &keys[usize::from(!node.is_leaf() && range.0.is_none())..];
    assert!(used.is_sorted_by(|a, b| a < b));
    assert!(used.iter().all(|&key| range.0 <= Some(key) && range.1.is_none_or(|end| key < end)));
    if node.is_leaf() {
        return Ok((1, node.len()));
    }
    assert!(node.len() > 1 && range.0.is_none_or(|start| start == keys[0]));
    let child = |index: usize| {
        let start = if index == 0 { range.0 } else { Some(keys[index]) };
        check(
            tx,
            node.child(index).get(tx)?.run(),
            (start, keys.get(index + 1).copied().or(range.1)),
            false,
        )
    };
    let children = (0..node.len()).map(child).collect::<StmResult<Vec<_>>>()?;
    assert!(children.iter().all(|child| child.0 == children[0].0));
    Ok((children[0].0 + 1, children.iter().map(|child| child.1).sum()))
}

fn height<K: Data, V: Data>(map: &TBTreeMap<K, V>, tx: &Transaction) -> StmResult<usize> {
    let (height, len) = check(tx, map.tree.root().get(tx)?.run(), (None, None), true)?;
    assert_eq!((map.len(tx)?, map.is_empty(tx)?), (len, len == 0));
    Ok(height)
}

fn assert_equal<K: Data, V: Data>(
    map: &TBTreeMap<K, V>,
    tx: &Transaction,
    model: &BTreeMap<K, V>,
) -> StmResult<()> {
    height(map, tx)?;
    assert_eq!(map.entries(tx)?, Vec::from_iter(model));
    assert_eq!(map.is_empty(tx)?, model.is_empty());
    Ok(())
}

/// Does one random operation on both. A map that `grows` gets more inserts than removals.
fn step<K: Data, V: Data>(
    map: &TBTreeMap<K, V>,
    tx: &mut Transaction,
    model: &mut BTreeMap<K, V>,
    rng: &mut Rng,
    grows: bool,
) -> StmResult<()> {
    let (key, value) = (K::of(rng.u32(..300)), V::of(rng.u32(..)));
    match rng.u32(..if grows { 24 } else { 10 }) {
        0 => assert_eq!(map.get(tx, &key)?.as_ref(), model.get(&key)),
        1 => assert_eq!(map.pop_first(tx)?, model.pop_first()),
        2 => assert_eq!(map.pop_last(tx)?, model.pop_last()),
        3 => {
            assert_eq!(map.first_key_value(tx)?, model.first_key_value());
            assert_eq!(map.last_key_value(tx)?, model.last_key_value());
        }
        4 => {
            let new = rng.bool().then_some(value);
            let old = map.update(tx, key.clone(), |old| std::mem::replace(old, new.clone()))?;
            assert_eq!(old, model.remove(&key));
            model.extend(new.map(|value| (key, value)));
        }
        5 => {
            let (start, len) = (rng.u32(..310), rng.u32(..40));
            let mut bound =
                |at| [Included(K::of(at)), Excluded(K::of(at)), Unbounded][rng.usize(..3)].clone();
            let bounds = (bound(start), bound(start + len));
            if len > 0 || !matches!(bounds, (Excluded(_), Excluded(_))) {
                let (mut ours, mut theirs) = (map.range(tx, bounds.clone()), model.range(bounds));
                let (backwards, mut misses) = (rng.u8(..4), 0);
                while misses < 3 {
                    let (ours, theirs) = match rng.u8(..3) < backwards {
                        true => (ours.next_back(), theirs.next_back()),
                        false => (ours.next(), theirs.next()),
                    };
                    assert_eq!(ours.transpose()?, theirs);
                    misses += u32::from(theirs.is_none());
                }
            }
        }
        6 if rng.u32(..100) == 0 => {
            map.clear(tx)?;
            model.clear();
        }
        6..9 => assert_eq!(map.remove(tx, &key)?, model.remove(&key)),
        _ => assert_eq!(map.insert(tx, key.clone(), value.clone())?, model.insert(key, value)),
    }
    assert_eq!(map.len(tx)?, model.len());
    Ok(())
}

fn matches_std<K: Data, V: Data>(seed: u64) {
    let mut seeds = Rng::with_seed(seed);
    let pair = |value| (K::of(seeds.u32(..300)), V::of(value));
    let pairs = Vec::from_iter((0..seed as u32 * 13).map(pair));
    let (map, mut model) = (TBTreeMap::from_iter(pairs.clone()), BTreeMap::from_iter(pairs));
    for round in 0..300 {
        let (rng, grows) = (seeds.fork(), round % 150 < 70);
        let body = |tx: &mut Transaction| {
            let (mut rng, mut model) = (rng.clone(), model.clone());
            for _ in 0..rng.u32(1..4) {
                let (mut changed, is_undone) = (model.clone(), rng.u8(..4) == 0);
                let branch = |tx: &mut Transaction| {
                    (0..rng.u32(..8))
                        .try_for_each(|_| step(&map, tx, &mut changed, &mut rng, grows))?;
                    if is_undone { abort(()) } else { Ok(()) }
                };
                if tx.try_branch(branch)?.is_ok() {
                    model = changed;
                }
            }
            assert_equal(&map, tx, &model).map(|()| model)
        };
        let commit = || match round % 3 {
            0 => atomically_once(|tx| TryResult::<_, ()>::Ok(body(tx)?)).unwrap(),
            _ => atomically(body),
        };
        model = match round % 5 {
            0 => snapshot(|view| (commit(), assert_equal(&map, view, &model).unwrap()).0),
            _ => commit(),
        };
        atomically(|tx| assert_equal(&map, tx, &model));
    }
}

#[test]
fn the_map_matches_that_of_std() {
    let _turn = test_turns::shared();
    for seed in 0..12 {
        matches_std::<u32, u128>(seed);
        matches_std::<Box<u32>, u32>(seed);
        matches_std::<u128, Box<u32>>(seed);
    }
}

#[test]
fn the_tree_stays_shallow() {
    let _turn = test_turns::shared();
    let map = TBTreeMap::new();
    let assert_shallow =
        |len: u32| assert!(atomically(|tx| height(&map, tx)) <= len.ilog2() as usize);
    (0..2_000u32).for_each(|key| _ = atomically(|tx| map.insert(tx, key, key)));
    assert_shallow(2_000);
    (2_000..20_000)
        .for_each(|key| _ = atomically(|tx| map.insert(tx, key, key).and(map.pop_first(tx))));
    assert_shallow(2_000);
    (18_000..20_000)
        .filter(|key| key % 100 != 0)
        .for_each(|key| _ = atomically(|tx| map.remove(tx, &key)));
    assert_shallow(20);
}

/// Tokens move between keys, so every scan must count the same, and some of them beside a `clear`.
#[test]
fn scans_see_one_state_while_nodes_split_and_merge() {
    const TOKENS: u32 = 60;
    let _turn = test_turns::shared();
    let map = TBTreeMap::from_iter((0..TOKENS).map(|key| (3 * key, 1u32)));
    let count = |tx: &Transaction, is_backwards: bool| {
        let (mut entries, mut sum) = (map.iter(tx), 0);
        while let Some(entry) = if is_backwards { entries.next_back() } else { entries.next() } {
            sum += entry?.1;
        }
        assert_eq!(sum, TOKENS);
        StmResult::Ok(())
    };
    let move_one = |tx: &mut Transaction, from: u32, to: u32| {
        let Some((&key, _)) = map.range(tx, from..).next().transpose()? else { return Ok(()) };
        map.update(tx, key, |it| *it = it.map(|it| it - 1).filter(|&it| it > 0))?;
        map.update(tx, to, |it| *it.get_or_insert(0) += 1)
    };
    kit::threads::together(4, |thread| {
        let mut rng = Rng::with_seed(thread as u64);
        for _ in 0..20_000 {
            let (from, to) = (rng.u32(..200), rng.u32(..200));
            match rng.u32(..500) {
                0 => atomically(|tx| map.clear(tx).and(map.insert(tx, to, TOKENS).map(drop))),
                1..10 => {
                    snapshot(|view| count(view, false).and(height(&map, view)).map(drop)).unwrap()
                }
                10..20 => atomically_once::<_, ()>(|tx| Ok(move_one(tx, from, to)?)).unwrap(),
                20..100 => atomically(|tx| count(tx, from % 2 == 0)),
                _ => atomically(|tx| move_one(tx, from, to)),
            }
        }
    });
    atomically(|tx| count(tx, false).and(height(&map, tx)));
}

/// A commit lands after each number of a scan's steps, and changes nothing that the scan has read by then.
#[test]
fn a_scan_misses_nothing_that_a_split_or_a_merge_has_moved() {
    let _turn = test_turns::shared();
    for (pause, removes) in (1..30).flat_map(|pause| [(pause, false), (pause, true)]) {
        let map = TBTreeMap::from_iter((0..40u32).map(|key| (10 * key, ())));
        let change = |tx: &mut Transaction| {
            (pause + 6..pause + 12).try_for_each(|key| match removes {
                true => map.remove(tx, &(10 * key)).map(drop),
                false => (1..4).try_for_each(|more| map.insert(tx, 10 * key + more, ()).map(drop)),
            })
        };
        let change = std::cell::Cell::new(Some(change));
        let seen = atomically(|tx| {
            let mut keys = map.iter(tx).map(|entry| Ok(*entry?.0));
            let before = keys.by_ref().take(pause as usize).collect::<StmResult<Vec<_>>>()?;
            if let Some(change) = change.take() {
                kit::threads::together(1, |_| atomically(change));
            }
            before.into_iter().map(Ok).chain(keys).collect::<StmResult<Vec<_>>>()
        });
        assert_eq!(
            seen,
            atomically(|tx| map.iter(tx).map(|entry| Ok(*entry?.0)).collect::<StmResult<Vec<_>>>())
        );
    }
}
