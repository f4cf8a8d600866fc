//! The ordered map, whose nodes hold three here, and the count that both maps keep.

use kit::checked::weak;
use latchless_check::{Scenario, Search};
use latchless_stm::*;

type Map = TBTreeMap<u8, ()>;

fn keys(map: &Map, tx: &Transaction, is_backwards: bool) -> StmResult<Vec<u8>> {
    let keys = map.iter(tx).map(|entry| Ok(*entry?.0));
    let mut keys: Vec<_> =
        if is_backwards { keys.rev().collect() } else { keys.collect::<StmResult<_>>() }?;
    keys.sort();
    Ok(keys)
}

/// `len` multiples of ten, and a thread that inserts or removes `key`.
fn beside_a_change(len: u8, key: u8) -> Scenario<Map> {
    let flip = move |map: &Map| atomically(|tx| map.update(tx, key, |it| *it = it.xor(Some(()))));
    weak(move || (0..len).map(|n| (10 * n, ())).collect()).thread("writer", flip)
}

/// One preemption puts a whole commit between any two steps of the other thread, and that thread between any two of it.
fn search(scenario: &Scenario<Map>) {
    scenario.check(Search::exhaustive(1)).unwrap();
    scenario.check(Search::random(1979, 200)).unwrap();
}

/// A split of the root, of a leaf and of both; a merge, and one that takes a level away.
const CHANGES: [(u8, u8); 5] = [(3, 15), (6, 35), (9, 45), (7, 20), (4, 20)];

#[test]
fn a_scan_sees_all_of_a_split_or_a_merge_or_none() {
    for ((len, key), is_backwards) in CHANGES.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        let scan = move |map: &Map| {
            atomically(|tx| {
                let mut seen = keys(map, tx, is_backwards)?;
                seen.retain(|&it| it != key);
                assert!(seen.into_iter().eq((0..len).map(|n| 10 * n).filter(|&it| it != key)));
                Ok(())
            })
        };
        search(&beside_a_change(len, key).thread("scanner", scan));
    }
}

#[test]
fn a_key_that_a_split_or_a_merge_moves_is_found_and_an_insert_beside_it_is_kept() {
    for (len, key) in CHANGES {
        let last = 10 * (len - 1);
        let insert = move |map: &Map| {
            atomically(|tx| {
                assert!(map.contains_key(tx, &last)? && map.contains_key(tx, &0)?);
                map.insert(tx, last + 1, ()).map(drop)
            })
        };
        let check = move |map: &Map| {
            let (seen, count) = atomically(|tx| Ok((keys(map, tx, false)?, map.len(tx)?)));
            assert_eq!((seen.len(), seen.contains(&key)), (count, key % 10 != 0));
            assert_eq!(count as u8, if key % 10 == 0 { len } else { len + 2 });
            assert!(atomically(|tx| map.contains_key(tx, &(last + 1))));
        };
        search(&beside_a_change(len, key).thread("other", insert).finally(check));
    }
}

#[test]
fn a_wake_up_passes_among_those_who_wait_on_an_empty_map() {
    let pop = |map: &Map| _ = atomically(|tx| unwrap_or_retry(map.pop_first(tx)?));
    weak(Map::new)
        .thread("picky", |map: &Map| atomically(|tx| guard(map.contains_key(tx, &9)?)))
        .thread("first", pop)
        .thread("second", pop)
        .thread("producer", |map| {
            [1, 2, 9].into_iter().for_each(|key| _ = atomically(|tx| map.insert(tx, key, ())))
        })
        .check(Search::random(1979, 1_500))
        .unwrap();
}

/// Two of the three threads share a stripe.
#[test]
fn the_count_is_right_in_every_attempt_of_every_kind() {
    let check = |map: &Map, tx: &Transaction| {
        assert_eq!(map.len(tx)?, map.entries(tx)?.len());
        StmResult::Ok(())
    };
    let once = move |map: &Map, key| {
        atomically_once::<_, ()>(|tx| Ok(map.insert(tx, key, ()).and(check(map, tx))?)).unwrap()
    };
    beside_a_change(6, 5)
        .thread("remover", |map| (0..2).for_each(|_| _ = atomically(|tx| map.pop_last(tx))))
        .thread("counter", move |map| {
            once(map, 1);
            atomically_once::<_, ()>(|tx| Ok(map.remove(tx, &1)?)).unwrap();
            atomically(|tx| map.insert(tx, 2, ()));
            snapshot(|view| check(map, view)).unwrap();
        })
        .finally(move |map| assert_eq!(atomically(|tx| check(map, tx).and(map.len(tx))), 6))
        .check(Search::random(1979, 1_500))
        .unwrap();
}
