//! The count of entries, which both maps keep in the same way.

macro_rules! length_tests {
    ($module:ident, $map:ty) => {
        mod $module {
            use crate::common::conflict;
            use kit::threads::{together, wait_until};
            use latchless_stm::*;
            use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
            use std::time::Duration;

            fn filled(len: u32) -> $map {
                (0..len).map(|n| (10 * n, ())).collect()
            }

            #[test]
            fn it_reads_a_few_variables_whatever_the_size() {
                let map = filled(100_000);
                let (len, text) = atomically(|tx| Ok((map.len(tx)?, format!("{tx:?}"))));
                assert!(len == 100_000 && text.contains("reads: 8,"), "{text}");
            }

            /// Of so many threads, some share a stripe.
            #[test]
            fn writers_do_not_conflict_over_it_even_with_one_that_locks() {
                let map = filled(100_000);
                let others = |first: u32| {
                    let (arrived, turn) = (std::sync::Barrier::new(40), std::sync::Mutex::new(()));
                    together(40, |thread| {
                        // Each thread has its slot before any ends.
                        atomically(|_| Ok(()));
                        arrived.wait();
                        let _turn = turn.lock();
                        let insert = |tx: &mut _| map.insert(tx, first + 10 * thread as u32, ());
                        assert!(atomically_timeout(Duration::ZERO, insert).is_some());
                    })
                };
                let runs = std::cell::Cell::new(0);
                atomically(|tx| {
                    runs.set(runs.get() + 1);
                    map.remove(tx, &0).map(|_| _ = others(500_001))
                });
                atomically_once::<_, ()>(|tx| {
                    Ok(map.remove(tx, &10).map(|_| _ = others(600_001))?)
                })
                .unwrap();
                assert_eq!((runs.get(), atomically(|tx| map.len(tx))), (1, 100_078));
            }

            #[test]
            fn a_reader_of_it_conflicts_with_whoever_changes_it() {
                let map = filled(1_000);
                let bounded = |tx: &mut Transaction| map.insert(tx, 1, ()).and(map.len(tx));
                assert!(conflict(bounded, |tx| map.insert(tx, 9_001, ())));
                assert!(!conflict(bounded, |tx| map.insert(tx, 9_001, ())));
                assert!(conflict(bounded, |tx| map.remove(tx, &9_001)));
                assert_eq!(atomically(|tx| map.len(tx)), 1_001);
            }

            #[test]
            fn it_follows_branches_that_are_undone_and_a_clear() {
                let map = filled(5);
                let len = atomically(|tx| {
                    map.insert(tx, 1, ())?;
                    optionally(tx, |tx| {
                        map.clear(tx).and(map.insert(tx, 2, ())).and(retry::<()>())
                    })?;
                    map.len(tx)
                });
                assert_eq!((len, atomically(|tx| map.len(tx))), (6, 6));
                snapshot(|view| {
                    atomically(|tx| map.insert(tx, 2, ()));
                    assert_eq!((map.len(view), atomically(|tx| map.len(tx))), (Ok(6), 7));
                });
                atomically(|tx| {
                    map.insert(tx, 3, ()).and(map.clear(tx)).and(map.insert(tx, 4, ()))
                });
                assert_eq!(atomically(|tx| map.len(tx)), 1);
            }

            #[test]
            fn a_bound_on_it_holds_and_wakes_those_who_wait() {
                let (map, is_over) = (filled(0), AtomicBool::new(false));
                let add = |tx: &mut Transaction, key| {
                    guard(map.len(tx)? < 4)?;
                    map.insert(tx, key, ()).map(drop)
                };
                together(13, |thread| {
                    if thread == 0 {
                        return wait_until(|| {
                            let lens = atomically_once::<_, ()>(|tx| {
                                Ok([map.len(tx)?, map.entries(tx)?.len(), map.len(tx)?])
                            });
                            assert!(lens.is_ok_and(|lens| lens == [lens[0].min(4); 3]));
                            is_over.load(SeqCst)
                        });
                    }
                    for _ in 0..1_000 {
                        atomically(|tx| add(tx, thread as u32));
                        atomically(|tx| map.remove(tx, &(thread as u32)));
                    }
                    is_over.store(true, SeqCst);
                });
                assert_eq!(atomically(|tx| map.len(tx)), 0);
            }
        }
    };
}

// With one hash function, so that the same keys share a leaf in each run.
length_tests!(tmap, TMap<u32, (), std::hash::BuildHasherDefault<std::hash::DefaultHasher>>);
length_tests!(tbtree_map, TBTreeMap<u32, ()>);
