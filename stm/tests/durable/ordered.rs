//! The ordered map. Its power cuts are with the others'.

use super::{buffered, new_dir, reopened};
use kit::threads::panic_message;
use latchless_stm::durable::{Error, Storable, Store};
use latchless_stm::{StmResult, Transaction, atomically, retry, snapshot};
use serde::{Deserialize, Serialize};
use std::cmp::{Ordering, Reverse};

fn entries<K: Storable + Ord + Clone>(store: &Store) -> Vec<(K, u32)> {
    let map = store.btree_map::<K, u32>("map").unwrap();
    snapshot(|view| {
        map.iter(view).map(Result::unwrap).map(|(key, value)| (key.clone(), *value)).collect()
    })
}

fn fill<K: Storable + Ord>(store: &Store, key: impl Fn(u32) -> K, len: u32) {
    let map = store.btree_map::<K, u32>("map").unwrap();
    store.atomically(|tx| (0..len).try_for_each(|n| map.insert(tx, key(n), n).map(drop))).unwrap();
}

#[test]
fn a_record_has_only_the_entries_that_have_changed_though_nodes_split() {
    let dir = new_dir();
    let store = buffered(&dir);
    fill(&store, |n| n, 32);
    let map = store.btree_map::<u32, u32>("map").unwrap();
    let change = |tx: &mut Transaction| {
        tx.or(|tx| map.clear(tx).and(retry()), |tx| map.insert(tx, 100, 7))?;
        map.pop_first(tx)
            .and(map.pop_last(tx))
            .and(map.remove(tx, &3))
            .and(map.remove(tx, &200))?;
        map.update(tx, 201, |_| ()).and(map.update(tx, 5, |it| *it = Some(9)))
    };
    store.atomically(change).unwrap();
    drop(store);
    let expected = ["[100] = 7", " loses 0", " loses 100", " loses 3", "[5] = 9"];
    let changes = Store::inspect(&dir).unwrap().records.pop().unwrap().changes;
    assert_eq!(changes, expected.map(|it| format!("\"map\"{it}")));
}

#[test]
fn a_name_opens_as_either_kind_but_not_as_both_at_once() {
    let dir = new_dir();
    fill(&buffered(&dir), |n| n, 300);
    let store = buffered(&dir);
    let hashed = store.map::<u32, u32>("map").unwrap();
    assert_eq!(store.atomically(|tx| hashed.remove(tx, &0)).unwrap(), Some(0));
    assert!(matches!(store.btree_map::<u32, u32>("map"), Err(Error::WrongType { .. })));
    drop(store);
    reopened(&dir, |store| {
        assert_eq!(entries::<u32>(store), Vec::from_iter((1..300).map(|n| (n, n))))
    });
}

/// It is stored as a string, and ignores case.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Caseless(String);

impl Ord for Caseless {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.to_lowercase().cmp(&other.0.to_lowercase())
    }
}

impl PartialOrd for Caseless {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Caseless {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Caseless {}

#[test]
fn a_changed_ord_loses_nothing() {
    let dir = new_dir();
    fill(&buffered(&dir), |n| n, 300);
    let backwards = Vec::from_iter((0..300).rev().map(|n| (Reverse(n), n)));
    reopened(&dir, |store| assert_eq!(entries::<Reverse<u32>>(store), backwards));

    let dir = new_dir();
    fill(&buffered(&dir), |n| ["b", "B", "a"][n as usize].to_string(), 3);
    reopened(&dir, |store| {
        let error = store.btree_map::<Caseless, u32>("map").unwrap_err();
        assert!(error.to_string().contains("two of its keys"), "{error}");
        assert_eq!(entries::<String>(store).len(), 3);
    });
}

#[test]
fn equal_keys_with_other_bytes_replace_and_remove_each_other() {
    let (dir, key) = (new_dir(), |text: &str| Caseless(text.into()));
    let store = buffered(&dir);
    fill(&store, |n| key(["a", "b", "A", "B"][n as usize]), 4);
    let map = store.btree_map::<Caseless, u32>("map").unwrap();
    store.atomically(|tx| map.remove(tx, &key("b"))).unwrap();
    drop(store);
    reopened(&dir, |store| assert_eq!(entries::<Caseless>(store), [(key("a"), 2)]));
}

#[test]
fn a_write_outside_its_store_panics_and_changes_nothing() {
    let dir = new_dir();
    let store = buffered(&dir);
    fill(&store, |n| n, 2);
    let map = store.btree_map::<u32, u32>("map").unwrap();
    type Write<'a> = &'a dyn Fn(&mut Transaction) -> StmResult<()>;
    let writes: [Write; 6] = [
        &|tx| map.insert(tx, 5, 5).map(drop),
        &|tx| map.remove(tx, &1).map(drop),
        &|tx| map.update(tx, 1, |it| *it = None),
        &|tx| map.pop_first(tx).map(drop),
        &|tx| map.pop_last(tx).map(drop),
        &|tx| map.clear(tx),
    ];
    for write in writes {
        assert!(panic_message(|| atomically(write)).contains("would not be logged"));
    }
    assert_eq!(entries::<u32>(&store), [(0, 0), (1, 1)]);
}
