//! Types that change, and odd names and sizes.

use super::{buffered, new_dir, reopened};
use latchless_stm::durable::{Error, Storable, Store};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::sync::Arc;

#[test]
fn another_type_is_an_error_that_names_it_and_keeps_the_data() {
    let dir = new_dir();
    let store = buffered(&dir);
    let (map, queue) = (store.map::<u8, u8>("map").unwrap(), store.queue::<u8>("queue").unwrap());
    store.var("var", -1).unwrap();
    store.atomically(|tx| map.insert(tx, 1, 2).and(queue.push(tx, 3))).unwrap();
    let check = |store: &Store| {
        let errors = [
            ("var", store.var("var", 0u64).err()),
            ("var", store.var("var", String::new()).err()),
            ("var", store.queue::<i32>("var").err()),
            ("map", store.map::<String, u8>("map").err()),
            ("map", store.map::<u8, String>("map").err()),
            ("queue", store.queue::<bool>("queue").err()),
            ("queue", store.var("queue", vec![0u8]).err()),
        ];
        for (expected, error) in errors {
            assert!(
                matches!(&error, Some(Error::WrongType { name, .. }) if name == expected),
                "{error:?}"
            );
            assert!(error.unwrap().to_string().contains(expected));
        }
    };
    check(&store);
    assert!(matches!(store.bounded_queue::<u8>("queue", 5), Err(Error::WrongType { .. })));
    drop(store);
    reopened(&dir, check);
    reopened(&dir, |store| {
        let (map, queue) =
            (store.map::<u8, u8>("map").unwrap(), store.queue::<u8>("queue").unwrap());
        assert_eq!(
            store.atomically(|tx| Ok((map.get(tx, &1)?, queue.peek(tx)?))).unwrap(),
            (Some(2), 3)
        );
        assert_eq!(store.var("var", 0).unwrap().read_atomic(), -1);
    });
}

#[test]
fn a_negative_number_is_no_u128_at_any_depth() {
    let dir = new_dir();
    let store = buffered(&dir);
    for (name, number) in [("negative", -1i64), ("positive", 1)] {
        store.var(name, number).unwrap();
        store.var(&format!("{name} inside"), vec![Ok::<_, ()>(Some(number))]).unwrap();
    }
    drop(store);
    reopened(&dir, |store| {
        let inside = |name| store.var(name, Vec::<Result<Option<u128>, ()>>::new());
        assert!(matches!(store.var("negative", 0u128), Err(Error::WrongType { .. })));
        assert!(matches!(inside("negative inside"), Err(Error::WrongType { .. })));
        assert_eq!(store.var("positive", 0u128).unwrap().read_atomic(), 1);
        assert_eq!(inside("positive inside").unwrap().read_atomic(), [Ok(Some(1))]);
    });
    assert_eq!(buffered(&dir).var("negative", 0i128).unwrap().read_atomic(), -1);
}

mod before {
    use super::*;

    #[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
    pub struct Key {
        pub x: u8,
        pub y: u8,
    }

    #[derive(Clone, Serialize, Deserialize)]
    pub enum State {
        Idle,
        Busy { job: u8 },
    }
}

mod after {
    use super::*;

    #[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
    pub struct Key {
        #[serde(default)]
        pub z: u8,
        pub y: u64,
        pub x: u8,
    }

    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    pub enum State {
        Gone,
        Busy {
            #[serde(default)]
            since: u32,
            job: u16,
        },
        Idle,
    }
}

#[test]
fn keys_and_values_may_gain_and_reorder_fields_and_variants() {
    let dir = new_dir();
    let store = buffered(&dir);
    let map = store.map("map").unwrap();
    let state = |x| if x == 0 { before::State::Idle } else { before::State::Busy { job: x } };
    store
        .atomically(|tx| {
            (0..4).try_for_each(|x| map.insert(tx, before::Key { x, y: 9 }, state(x)).map(drop))
        })
        .unwrap();
    drop(store);

    // These keys are equal to stored ones, and have other bytes.
    let (store, key) = (buffered(&dir), |x| after::Key { x, y: 9, z: 0 });
    let map = store.map("map").unwrap();
    store
        .atomically(|tx| map.remove(tx, &key(2)).and(map.insert(tx, key(3), after::State::Gone)))
        .unwrap();
    drop(store);

    let busy = after::State::Busy { since: 0, job: 1 };
    let expected = [Some(after::State::Idle), Some(busy), None, Some(after::State::Gone)];
    // A checkpoint that does not know the keys' type.
    buffered(&dir).checkpoint().unwrap();
    reopened(&dir, |store| {
        let map = store.map::<after::Key, after::State>("map").unwrap();
        assert_eq!(
            [0, 1, 2, 3].map(|x| store.atomically(|tx| map.get(tx, &key(x))).unwrap()),
            expected
        );
    });
}

#[test]
fn what_has_been_replaced_or_removed_need_not_be_readable() {
    #[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
    #[serde(untagged)]
    enum Either {
        Text(String),
        Number(u8),
    }

    let dir = new_dir();
    let store = buffered(&dir);
    let map = store.map("map").unwrap();
    for value in [Either::Text("one".into()), Either::Number(1)] {
        store.atomically(|tx| map.insert(tx, Either::Number(0), value.clone())).unwrap();
        store.atomically(|tx| map.insert(tx, value.clone(), value.clone())).unwrap();
        store.atomically(|tx| map.remove(tx, &value)).unwrap();
    }
    drop(store);
    let store = buffered(&dir);
    let map = store.map::<u8, u8>("map").unwrap();
    assert_eq!(store.atomically(|tx| map.get(tx, &0)).unwrap(), Some(1));
}

#[test]
fn a_key_type_that_would_merge_entries_is_refused() {
    #[derive(PartialEq, Eq, Hash, Serialize, Deserialize)]
    struct OnlyY {
        y: u8,
    }

    let dir = new_dir();
    let store = buffered(&dir);
    let map = store.map("map").unwrap();
    store
        .atomically(|tx| {
            (0..4).try_for_each(|x| map.insert(tx, before::Key { x, y: 9 }, x).map(drop))
        })
        .unwrap();
    drop(store);
    let is_refused = |store: &Store| {
        assert!(matches!(store.map::<OnlyY, u8>("map"), Err(Error::WrongType { .. })))
    };
    reopened(&dir, is_refused);

    // Also behind a change that only the keys' type can place.
    let store = buffered(&dir);
    let map = store.map::<_, u8>("map").unwrap();
    store.atomically(|tx| map.insert(tx, after::Key { x: 0, y: 9, z: 0 }, 5)).unwrap();
    drop(store);
    reopened(&dir, is_refused);
}

#[test]
fn a_type_with_two_forms_may_be_flattened_or_in_a_tagged_enum() {
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    #[serde(tag = "kind")]
    enum Event {
        Login { from: std::net::IpAddr },
    }

    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    struct Entry {
        #[serde(flatten)]
        event: Event,
    }

    let (dir, entry) = (new_dir(), |byte| Entry { event: Event::Login { from: [byte; 4].into() } });
    buffered(&dir).var("last", entry(1)).unwrap();
    reopened(&dir, |store| {
        assert_eq!(store.var("last", entry(2)).unwrap().read_atomic(), entry(1))
    });
}

#[test]
fn names_are_only_names() {
    let (dir, long) = (new_dir(), "long".repeat(100_000));
    let names = [
        "",
        " ",
        ".",
        "..",
        "../outside",
        "/",
        "a/b",
        "a\\b",
        "\0",
        "NUL",
        "a",
        "A",
        "名前",
        "store.manifest",
        &long,
    ];
    let store = buffered(dir.path().join("store"));
    for (value, name) in names.iter().enumerate() {
        assert_eq!(store.var(name, value).unwrap().name(), *name);
    }
    drop(store);
    reopened(dir.path().join("store"), |store| {
        assert!(
            names.iter().map(|name| store.var(name, 99).unwrap().read_atomic()).eq(0..names.len())
        );
    });
    assert_eq!(dir.path().read_dir().unwrap().count(), 1);
}

#[test]
fn every_value_is_dropped_once_the_store_and_its_handles_are() {
    #[derive(Clone, Serialize, Deserialize)]
    struct Counted(#[serde(skip)] Option<Arc<()>>, u8);

    let (dir, token) = (new_dir(), Arc::new(()));
    let (store, value) = (buffered(&dir), || Counted(Some(token.clone()), 0));
    let (var, map, queue) = (
        store.var("var", value()).unwrap(),
        store.map("map").unwrap(),
        store.queue("queue").unwrap(),
    );
    for n in 0..100 {
        store
            .atomically(|tx| {
                var.write(tx, value())
                    .and(map.insert(tx, n % 7, value()))
                    .and(queue.push(tx, value()))
            })
            .unwrap();
        store.var("var", value()).unwrap();
    }
    store.checkpoint().unwrap();
    assert!(var.read_atomic().0.is_some());
    drop((store, var, map, queue));
    kit::threads::wait_until(|| {
        latchless_stm::collect();
        Arc::strong_count(&token) == 1
    });
}

/// Without the optimiser, every move of it is a copy on the stack.
#[derive(Clone, Debug, PartialEq)]
struct Large([u8; 128 * 1024]);

impl Serialize for Large {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(&self.0)
    }
}

impl<'de> Deserialize<'de> for Large {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        <&[u8]>::deserialize(deserializer).map(|bytes| Self(*bytes.first_chunk().unwrap()))
    }
}

fn use_everything<T: Storable + Clone + PartialEq>(value: fn() -> T) {
    let dir = new_dir();
    // Each in a frame of its own, as in a program of several functions.
    let steps: [&dyn Fn(&Store); 13] = [
        &|store| store.var("var", value()).unwrap().write_atomic(value()).unwrap(),
        &|store| {
            let var = store.var("var", value()).unwrap();
            store.atomically(|tx| var.modify(tx, |it| it).and(var.update(tx, |_| ()))).unwrap();
        },
        &|store| {
            let var = store.var("var", value()).unwrap();
            assert!(store.atomically(|tx| var.read(tx)).as_ref().unwrap() == &value());
        },
        &|store| {
            let var = store.var("var", value()).unwrap();
            let pending = store.submit(|tx| var.read(tx));
            assert!(pending.is_ok_and(|it| it.wait().is_ok()));
        },
        &|store| {
            let map = store.map("map").unwrap();
            (0..2).for_each(|key| {
                store.atomically(|tx| map.insert(tx, key, value()).map(drop)).unwrap()
            });
        },
        &|store| {
            let map = store.map::<u8, T>("map").unwrap();
            assert!(store.atomically(|tx| map.update(tx, 1, |it| it.is_some())).unwrap());
        },
        &|store| {
            let map = store.map::<u8, T>("map").unwrap();
            assert!(store.atomically(|tx| map.remove(tx, &0).map(|it| it.is_some())).unwrap());
        },
        &|store| {
            let map = store.btree_map("map").unwrap();
            store.atomically(|tx| map.insert(tx, 0, value()).map(drop)).unwrap()
        },
        &|store| {
            let map = store.btree_map::<u8, T>("map").unwrap();
            assert!(store.atomically(|tx| map.update(tx, 1, |it| it.is_some())).unwrap());
        },
        &|store| {
            let map = store.btree_map::<u8, T>("map").unwrap();
            assert!(store.atomically(|tx| map.pop_first(tx).map(|it| it.is_some())).unwrap());
            store.checkpoint().unwrap();
        },
        &|store| {
            let queue = store.queue("queue").unwrap();
            (0..2).for_each(|_| store.atomically(|tx| queue.push(tx, value())).unwrap());
        },
        &|store| {
            let queue = store.queue::<T>("queue").unwrap();
            assert!(store.atomically(|tx| queue.pop(tx)).as_ref().unwrap() == &value());
        },
        &|store| {
            store.map::<u8, T>("map").unwrap();
            store.queue::<T>("queue").unwrap();
            store.var("var", value()).unwrap();
            store.checkpoint().unwrap();
        },
    ];
    steps.iter().for_each(|step| step(&buffered(&dir)));
}

#[test]
fn large_and_empty_values_fit_a_default_stack() {
    let test = || (use_everything(|| Large([7; _])), use_everything(|| ()));
    std::thread::Builder::new().stack_size(2 << 20).spawn(test).unwrap().join().unwrap();
}
