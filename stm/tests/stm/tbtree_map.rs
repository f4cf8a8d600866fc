//! `TBTreeMap`, with nodes of their real size. The seeded model has small ones, and is in `src/btree/tests.rs`.

use crate::common::{collect_until, conflict, meanwhile, on_drop};
use kit::threads::{panic_message, together, wait_until};
use latchless_stm::*;
use std::cell::Cell;
use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::task::{Context, Wake, Waker};
use std::time::Duration;

/// The multiples of ten.
fn tens(len: u32) -> TBTreeMap<u32, u32> {
    (0..len).map(|n| (10 * n, n)).collect()
}

#[test]
fn bounds_are_as_in_std() {
    let (map, model) = (tens(100), BTreeMap::from_iter((0..100).map(|n| (10 * n, n))));
    let keys = [0, 5, 240, 245, 250, 990, 2_000];
    let bounds =
        Vec::from_iter(keys.into_iter().flat_map(|it| [Included(it), Excluded(it), Unbounded]));
    for range in bounds.iter().flat_map(|&start| bounds.iter().map(move |&end| (start, end))) {
        let ours = catch_unwind(|| {
            atomically(|tx| {
                map.range(tx, range).map(|it| Ok(*it?.0)).collect::<StmResult<Vec<_>>>()
            })
        });
        let theirs = catch_unwind(|| Vec::from_iter(model.range(range).map(|it| *it.0)));
        assert_eq!(ours.ok(), theirs.ok(), "{range:?}");
    }
}

#[test]
fn keys_need_no_clone_and_are_found_by_their_borrowed_form() {
    #[derive(PartialEq, Eq, PartialOrd, Ord)]
    struct Name(String);

    impl std::borrow::Borrow<str> for Name {
        fn borrow(&self) -> &str {
            &self.0
        }
    }

    let map = TBTreeMap::new();
    (0..500).for_each(|n| _ = atomically(|tx| map.insert(tx, Name(format!("{n:03}")), n)));
    assert_eq!(atomically(|tx| map.remove(tx, "101")), Some(101));
    let values = atomically(|tx| {
        let range = map.range::<str, _>(tx, (Included("1"), Excluded("104")));
        range.rev().map(|it| Ok(*it?.1)).collect::<StmResult<Vec<_>>>()
    });
    assert_eq!(values, [103, 102, 100]);
}

#[test]
fn of_two_that_find_a_range_empty_only_one_inserts() {
    let map = tens(10_000);
    // Some of these gaps lie between two leaves, and some between two branches.
    for start in (1..20_000).step_by(10) {
        let claim = |key| {
            let map = &map;
            move |tx: &mut Transaction| match map.range(tx, start..start + 9).next().transpose()? {
                None => map.insert(tx, key, 0).map(drop),
                Some(_) => Ok(()),
            }
        };
        assert!(conflict(claim(start), claim(start + 8)));
        assert_eq!(atomically(|tx| Ok(map.range(tx, start..start + 9).count())), 1);
    }
}

#[test]
fn a_key_that_arrives_anywhere_in_a_walked_range_is_a_conflict() {
    let mark = TVar::new(0);
    for key in (1_000..3_000).step_by(5) {
        let map = tens(400);
        let backwards = |tx: &mut Transaction| {
            map.range(tx, 1_000..3_000).rev().try_for_each(|it| it.map(drop))?;
            mark.write(tx, 1)
        };
        assert!(conflict(backwards, |tx| map.insert(tx, key, 0)));
    }
}

#[test]
fn a_range_reads_only_what_it_walks() {
    let (map, mark) = (tens(100_000), TVar::new(0));
    let reads = |take| {
        atomically(|tx| {
            map.range(tx, 5_000..).take(take).try_for_each(|it| it.map(drop))?;
            let text = format!("{tx:?}");
            Ok(text.split(' ').nth(3).unwrap().trim_end_matches(',').parse::<usize>().unwrap())
        })
    };
    assert!(reads(0) == 0 && reads(50) <= 5 && reads(5_000) < 250);
    let page = |tx: &mut Transaction| {
        map.iter(tx).take(50).try_for_each(|it| it.map(drop))?;
        mark.write(tx, 1)
    };
    assert!(!conflict(page, |tx| map.pop_last(tx)));
    assert!(conflict(page, |tx| map.clear(tx)));
    assert!(!conflict(|tx| map.clear(tx), |tx| map.insert(tx, 1, 1)));
    assert_eq!(atomically(|tx| map.len(tx)), 0);
}

#[test]
fn distant_keys_rarely_conflict_even_through_splits_and_merges() {
    let map = &tens(200);
    // Each of theirs splits or merges leaves, and the tree grows and shrinks by a level.
    let ours = |n: u32| {
        move |tx: &mut Transaction| map.update(tx, n % 10, |it| *it = (n % 20 < 10).then_some(0))
    };
    let keys = |n: u32| 10_000 + 100 * n..10_100 + 100 * n;
    for n in 0..100 {
        assert!(
            !conflict(ours(n), |tx| keys(n).try_for_each(|key| map.insert(tx, key, 0).map(drop)))
        );
    }
    for n in 0..100 {
        assert!(!conflict(ours(n), |tx| keys(n).try_for_each(|key| map.remove(tx, &key).map(drop))));
    }
}

#[test]
fn a_consumer_at_the_front_does_not_conflict_with_producers_at_the_back() {
    // In a short queue, both ends are under one branch. At worst, each merge there meets a split.
    for (len, most) in [(200, 2_000 / 16), (2_000, 0), (20_000, 0)] {
        let map = tens(len);
        let push = |n| {
            let map = &map;
            move |tx: &mut Transaction| map.insert(tx, 10 * (len + n), 0)
        };
        let conflicts = (0..2_000).filter(|&n| conflict(|tx| map.pop_first(tx), push(n))).count();
        assert!(conflicts <= most, "{conflicts} in a queue of {len}");
    }
}

#[test]
fn retry_on_an_empty_range_wakes_for_a_key_in_it_and_not_for_a_distant_one() {
    for (map, distant) in [(TBTreeMap::new(), 0..0), (tens(1_000), 20_000..22_000)] {
        let runs = AtomicUsize::new(0);
        let wait = |tx: &mut Transaction| {
            let first = map.range(tx, 4_001..4_010).next().transpose()?.map(|it| *it.0);
            runs.fetch_add(1, SeqCst);
            unwrap_or_retry(first)
        };
        std::thread::scope(|s| {
            let waiter = s.spawn(|| atomically_timeout(Duration::from_secs(60), wait));
            wait_until(|| runs.load(SeqCst) == 1);
            distant.for_each(|key| _ = atomically(|tx| map.insert(tx, key, 0)));
            atomically(|tx| map.insert(tx, 4_009, 0));
            assert_eq!((waiter.join().unwrap(), runs.load(SeqCst)), (Some(4_009), 2));
        });
    }
}

#[test]
fn an_entry_wakes_few_of_those_who_wait_on_an_empty_map() {
    const WORKERS: usize = 100;
    let (map, runs) = (TBTreeMap::new(), AtomicUsize::new(0));
    let pop = |tx: &mut Transaction| {
        let first = map.pop_first(tx)?;
        runs.fetch_add(1, SeqCst);
        unwrap_or_retry(first)
    };
    std::thread::scope(|s| {
        // It comes first, takes nothing until the end, and must pass each wake-up on.
        s.spawn(|| atomically(|tx| guard(map.contains_key(tx, &WORKERS)?)));
        (0..WORKERS).for_each(|_| _ = s.spawn(|| atomically(pop)));
        wait_until(|| runs.load(SeqCst) == WORKERS);
        for key in 0..=WORKERS {
            wait_until(|| atomically(|tx| map.is_empty(tx)));
            atomically(|tx| map.insert(tx, key, ()));
        }
    });
    // Waking all each time would take some 5,000 runs. A worker that is held up for 50 ms has them all woken once.
    assert!(runs.load(SeqCst) < 25 * WORKERS, "{runs:?}");
}

#[test]
fn a_slow_waiter_on_an_empty_map_does_not_keep_the_next_asleep() {
    let (map, steps) = (TBTreeMap::new(), AtomicUsize::new(0));
    let has = |tx: &mut Transaction, key| {
        let is_there = map.contains_key(tx, &key)?;
        steps.fetch_add(1, SeqCst);
        guard(is_there)
    };
    let after = |count| {
        wait_until(|| steps.load(SeqCst) >= count);
        // Time to park. A right engine passes however short it is.
        std::thread::sleep(Duration::from_millis(20));
    };
    std::thread::scope(|s| {
        s.spawn(|| atomically(|tx| has(tx, 1).map(|()| after(4))));
        after(1);
        s.spawn(|| atomically(|tx| has(tx, 2)));
        after(2);
        atomically(|tx| map.insert(tx, 1, ()).and(map.insert(tx, 2, ())));
    });
    assert_eq!(steps.load(SeqCst), 4);
}

#[test]
fn slow_waiters_on_a_map_that_stays_empty_come_to_rest() {
    let (map, runs) = (TBTreeMap::new(), AtomicUsize::new(0));
    let wait = |tx: &mut Transaction| {
        let is_empty = map.is_empty(tx)?;
        runs.fetch_add(1, SeqCst);
        std::thread::sleep(Duration::from_millis(60));
        guard(!is_empty)
    };
    let seen = std::thread::scope(|s| {
        (0..3).for_each(|_| _ = s.spawn(|| atomically(wait)));
        wait_until(|| runs.load(SeqCst) == 3);
        std::thread::sleep(Duration::from_millis(100));
        atomically(|tx| map.clear(tx));
        std::thread::sleep(Duration::from_millis(500));
        let seen = runs.load(SeqCst);
        atomically(|tx| map.insert(tx, 1, ()));
        seen
    });
    // Each may run at the start, for the `clear`, and at the timeout.
    assert!(seen <= 9, "{seen}");
}

#[test]
fn one_who_has_waited_on_a_dropped_map_takes_no_wake_up_and_keeps_no_entry() {
    let (mut context, token) = (Context::from_waker(Waker::noop()), Arc::new(()));
    for _ in 0..50 {
        let handle = Mutex::new(Some(TBTreeMap::new()));
        let mut idle = pin!(atomically_async(|tx| {
            guard(!handle.lock().unwrap().as_ref().unwrap().is_empty(tx)?)
        }));
        // Its map goes during the attempt, and the next one is likely to get the same addresses.
        let mut stale =
            pin!(atomically_async(|tx| guard(!TBTreeMap::<u8, u8>::new().is_empty(tx)?)));
        assert!(
            idle.as_mut().poll(&mut context).is_pending()
                && stale.as_mut().poll(&mut context).is_pending()
        );
        collect();
        let maps = [(); 8].map(|()| TBTreeMap::new());
        let mut pops = maps
            .each_ref()
            .map(|map| Box::pin(atomically_async(|tx| unwrap_or_retry(map.pop_first(tx)?))));
        let wakes = Arc::new(Wakes(AtomicUsize::new(0)));
        for (map, pop) in maps.iter().zip(&mut pops) {
            assert!(
                pop.as_mut().poll(&mut Context::from_waker(&wakes.clone().into())).is_pending()
            );
            atomically(|tx| map.insert(tx, 1, 1));
        }
        assert_eq!(wakes.0.load(SeqCst), 8);

        let map = handle.lock().unwrap().take().unwrap();
        atomically(|tx| map.insert(tx, 1, token.clone()));
        drop(map);
        collect_until(|| Arc::strong_count(&token) == 1);
    }
}

struct Wakes(AtomicUsize);

impl Wake for Wakes {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, SeqCst);
    }
}

thread_local! {
    /// Comparisons until one panics, or zero.
    static FUSE: Cell<u32> = const { Cell::new(0) };
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Fragile(u32);

impl Ord for Fragile {
    fn cmp(&self, other: &Self) -> Ordering {
        assert!(FUSE.replace(FUSE.get().saturating_sub(1)) != 1, "planned");
        self.0.cmp(&other.0)
    }
}

impl PartialOrd for Fragile {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

#[test]
fn a_panicking_ord_leaves_the_map_as_it_was() {
    let map = TBTreeMap::from_iter((0..500).map(|n| (Fragile(2 * n), ())));
    let mut len = 500;
    for n in 0..500 {
        // The closure catches the panic, and commits.
        let is_inserted = atomically(|tx| {
            FUSE.set(n % 16 + 1);
            Ok(catch_unwind(AssertUnwindSafe(|| map.insert(tx, Fragile(2 * n + 1), ()))).is_ok())
        });
        FUSE.set(0);
        len += usize::from(is_inserted);
        assert_eq!(atomically(|tx| map.contains_key(tx, &Fragile(2 * n + 1))), is_inserted);
    }
    assert_eq!(atomically(|tx| Ok((map.len(tx)?, map.entries(tx)?.len()))), (len, len));
    assert!((550..950).contains(&len));
    FUSE.set(100);
    assert_eq!(
        panic_message(|| _ = TBTreeMap::from_iter((0..500).map(|n| (Fragile(n), ())))),
        "planned"
    );
}

#[test]
fn an_ord_that_answers_at_random_loses_and_leaks_nothing() {
    struct Random(#[expect(dead_code)] Arc<()>);

    impl Ord for Random {
        fn cmp(&self, _: &Self) -> Ordering {
            fastrand::u8(..5).cmp(&2)
        }
    }

    impl PartialOrd for Random {
        fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
            Some(self.cmp(other))
        }
    }

    impl PartialEq for Random {
        fn eq(&self, _: &Self) -> bool {
            fastrand::bool()
        }
    }

    impl Eq for Random {}

    fastrand::seed(1979);
    let (map, token) = (TBTreeMap::new(), Arc::new(()));
    let (key, mut len) = (|| Random(token.clone()), 0);
    for _ in 0..5_000 {
        len += usize::from(atomically(|tx| map.insert(tx, key(), token.clone())).is_none());
        len -= usize::from(atomically(|tx| map.remove(tx, &key())).is_some());
        atomically(|tx| {
            let (mut after, mut before) = (map.range(tx, key()..), map.range(tx, ..=key()));
            (0..20).try_for_each(|_| {
                [after.next(), after.next_back(), before.next_back()]
                    .into_iter()
                    .flatten()
                    .try_for_each(|it| it.map(drop))
            })
        });
    }
    assert_eq!(atomically(|tx| Ok((map.len(tx)?, map.entries(tx)?.len()))), (len, len));
    drop(map);
    collect_until(|| Arc::strong_count(&token) == 1);
}

#[test]
fn a_removed_value_is_dropped_though_its_key_is_a_bound() {
    let token = Arc::new(());
    let map = TBTreeMap::from_iter((0..1_000).map(|n| (format!("{n:03}"), token.clone())));
    (0..1_000).step_by(2).for_each(|n| _ = atomically(|tx| map.remove(tx, &format!("{n:03}"))));
    collect_until(|| Arc::strong_count(&token) == 501);
    atomically(|tx| map.clear(tx));
    collect_until(|| Arc::strong_count(&token) == 1);
}

#[test]
fn destructors_may_panic_and_use_the_map() {
    let (map, drops) = (TBTreeMap::new(), TBTreeMap::new());
    for n in 0..100 {
        let drops = drops.clone();
        let value = Arc::new(on_drop(move || {
            atomically(|tx| drops.insert(tx, n, ()));
            std::panic::resume_unwind(Box::new("planned"));
        }));
        atomically(|tx| map.insert(tx, n, value.clone()));
    }
    atomically(|tx| map.clear(tx));
    collect_until(|| atomically(|tx| drops.len(tx)) == 100);
}

#[test]
fn an_empty_key_has_one_entry() {
    let map = TBTreeMap::from([((), 1), ((), 2)]);
    assert_eq!(atomically(|tx| map.insert(tx, (), 3)), Some(2));
    let ends = atomically(|tx| {
        let mut entries = map.iter(tx);
        Ok([entries.next(), entries.next_back()].map(|it| it.is_some()))
    });
    assert_eq!(ends, [true, false]);
}

#[test]
fn a_snapshot_walks_the_old_tree() {
    let map = tens(5_000);
    snapshot(|view| {
        let mut keys = map.iter(view).map(|it| *it.unwrap().0);
        for n in 0..5_000 {
            assert_eq!(keys.next(), Some(10 * n));
            atomically(|tx| map.pop_last(tx).and(map.insert(tx, 7 * n % 997, 0)));
            if n == 4_000 {
                meanwhile(|tx| map.clear(tx));
            }
        }
        assert_eq!((keys.next(), map.len(view)), (None, Ok(5_000)));
    });
}

#[test]
fn each_job_of_a_priority_queue_is_taken_once() {
    let map = TBTreeMap::new();
    let work = |thread: usize| match thread {
        0..3 => (0..10_000)
            .map(|n| atomically(|tx| map.insert(tx, (n % 7, n, thread), n).map(|_| 0)))
            .sum(),
        _ => {
            (0..10_000).map(|_| atomically(|tx| unwrap_or_retry(map.pop_first(tx)?)).1).sum::<u64>()
        }
    };
    assert_eq!(together(6, work).iter().sum::<u64>(), 3 * (0..10_000).sum::<u64>());
    assert_eq!(atomically(|tx| Ok((map.len(tx)?, map.is_empty(tx)?))), (0, true));
}
