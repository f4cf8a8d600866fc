//! How much memory a store takes, while it runs and while it is opened.

use super::new_dir;
use kit::heap::{alone, assert_drains_to, live_bytes, peak_bytes};
use latchless_stm::collect;
use latchless_stm::durable::{Durability, Store};
use std::thread;

#[test]
fn memory_is_flat_while_threads_and_stores_come_and_go() {
    alone(|| {
        let dir = new_dir();
        let session = || {
            let store = Store::options().durability(Durability::Buffered).open(&dir).unwrap();
            let (map, queue) = (store.map("map").unwrap(), store.queue("queue").unwrap());
            let work = || {
                for n in 0..100u32 {
                    store
                        .atomically(|tx| {
                            map.insert(tx, n, "text".repeat(250)).and(queue.push(tx, n))
                        })
                        .unwrap();
                    store.atomically(|tx| queue.pop(tx)).unwrap();
                }
            };
            thread::scope(|s| [(); 4].map(|()| s.spawn(work)).map(|it| it.join().unwrap()));
            store.checkpoint().unwrap();
        };
        session();
        collect();
        let before = live_bytes();
        (0..30).for_each(|_| session());
        // The engine keeps some spare blocks. One session's data is 100 kB.
        assert_drains_to(before + 512 * 1024, collect);
    });
}

#[test]
fn a_hundred_thousand_names_are_small() {
    const NAMES: u32 = 100_000;
    alone(|| {
        let (dir, before) = (new_dir(), live_bytes());
        let open = |store: &Store| -> Vec<_> {
            (0..NAMES).map(|n| store.var(&n.to_string(), 0).unwrap()).collect()
        };
        let store = Store::open(&dir).unwrap();
        let vars = open(&store);
        store.atomically(|tx| (0..NAMES).try_for_each(|n| vars[n as usize].write(tx, n))).unwrap();
        store.checkpoint().unwrap();
        drop((store, vars));

        let store = Store::open(&dir).unwrap();
        let vars = open(&store);
        assert!(vars.iter().map(|var| var.read_atomic()).eq(0..NAMES));
        assert_drains_to(before + 300 * NAMES as isize, collect);
    });
}

/// The most bytes that `open` takes at once, over those that its result keeps.
fn peak_over_kept<R>(open: impl FnOnce() -> R) -> f64 {
    collect();
    let before = live_bytes();
    peak_bytes();
    let _opened = open();
    (peak_bytes() - before) as f64 / (live_bytes() - before) as f64
}

#[test]
fn opening_a_store_takes_little_more_than_running_it() {
    for (len, count) in [(8, 60_000u32), (2_000, 5_000)] {
        alone(|| {
            let [map_dir, queue_dir] = [new_dir(), new_dir()];
            let open = |dir| Store::options().durability(Durability::Buffered).open(dir).unwrap();
            let (store, value) = (open(&map_dir), || "x".repeat(len));
            let map = store.map("map").unwrap();
            (0..count)
                .for_each(|key| _ = store.atomically(|tx| map.insert(tx, key, value())).unwrap());
            store.checkpoint().unwrap();
            // Nearly as long a log as a store can have.
            (0..count / 2).for_each(|key| {
                _ = store.atomically(|tx| map.insert(tx, key * 2, value())).unwrap()
            });
            drop((map, store));
            let ratio = peak_over_kept(|| open(&map_dir).map::<u32, String>("map").unwrap());
            assert!(ratio < 1.3, "a map of {len} bytes in each entry: {ratio}");

            let store = open(&queue_dir);
            let queue = store.queue("queue").unwrap();
            (0..count).for_each(|_| store.atomically(|tx| queue.push(tx, value())).unwrap());
            drop((queue, store));
            let ratio = peak_over_kept(|| open(&queue_dir).queue::<String>("queue").unwrap());
            assert!(ratio < 1.3, "a queue of {len} bytes in each element: {ratio}");
        });
    }
}
