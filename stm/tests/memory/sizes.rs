//! Memory follows the work that is being done now.

use kit::heap::{allocations, alone, live_bytes};
use kit::threads::{together, wait_until};
use latchless_stm::*;
use std::cell::Cell;
use std::hash::{BuildHasherDefault, Hasher};

const KIB: isize = 1024;
const MIB: isize = 1024 * KIB;

/// Returns the most bytes, over those at the start, that were live when `work` called its argument.
fn peak(work: impl FnOnce(&dyn Fn())) -> isize {
    let (before, most) = (live_bytes(), Cell::new(0));
    work(&|| most.set(most.get().max(live_bytes() - before)));
    most.get()
}

#[test]
fn a_large_value_is_rewritten_in_little_room() {
    alone(|| {
        let var = TVar::new(Vec::new());
        let rewrite = |sample: &dyn Fn()| {
            for _ in 0..1_000 {
                atomically(|tx| var.write(tx, vec![0u8; MIB as usize]).map(|()| sample()));
            }
        };
        assert!(peak(rewrite) < 3 * MIB);
        assert!(snapshot(|_| peak(rewrite)) < 3 * MIB);
    });
}

#[test]
fn a_loop_of_writes_in_one_transaction_keeps_few_old_values() {
    type Push = fn(&mut Transaction, &TVar<Vec<u64>>) -> StmResult<()>;
    const MODIFY: Push = |tx, var| var.modify(tx, |old| [&old[..], &[0]].concat());
    let ways: [Push; 4] = [
        MODIFY,
        |tx, var| var.read(tx).and_then(|old| var.write(tx, [&old[..], &[0]].concat())),
        |tx, var| optionally(tx, |tx| MODIFY(tx, var)).map(drop),
        |tx, var| tx.or(|tx| MODIFY(tx, var).and(retry()), |tx| MODIFY(tx, var)),
    ];
    alone(|| {
        for push in ways {
            let var = TVar::new(Vec::new());
            let most = peak(|sample| {
                atomically(|tx| (0..10_000).try_for_each(|_| push(tx, &var).map(|()| sample())))
            });
            assert!(most < 2 * MIB && var.read_atomic().len() == 10_000, "{most}");
        }
    });
}

#[test]
fn repeated_reads_take_no_memory() {
    alone(|| {
        let (vars, empty) = ([1u64, 2].map(TVar::new), TQueue::<u8>::unbounded());
        let read = |tx: &mut Transaction, turn: usize| match turn % 8 {
            0 => empty.is_empty(tx).map(drop),
            1..4 => vars[turn % 2].read(tx).map(drop),
            _ => vars[turn % 2].read_ref(tx).map(drop),
        };
        let most = peak(|sample| {
            atomically(|tx| (0..10_000_000).try_for_each(|turn| read(tx, turn).map(|()| sample())))
        });
        assert!(most < 4 * MIB, "{most}");
        let count = |tx: &mut Transaction| {
            vars[0].modify(tx, |n| n + 1).and(vars[0].read_ref(tx).map(drop))
        };
        assert!(
            peak(|sample| atomically(
                |tx| (0..500_000).try_for_each(|_| count(tx).map(|()| sample()))
            )) < MIB
        );
    });
}

#[test]
fn a_maps_memory_follows_its_entries() {
    alone(|| {
        crate::settle();
        let (before, map) = (live_bytes(), TMap::new());
        let churn = |keys: std::ops::Range<u32>, live: u32| {
            for key in keys {
                atomically(|tx| {
                    map.insert(tx, key, key).and(map.remove(tx, &key.wrapping_sub(live)))
                });
            }
            live_bytes() - before
        };
        let (young, old) = (churn(0..4_000, 2_000), churn(4_000..500_000, 2_000));
        assert!(old < young * 3 / 2, "{young} bytes became {old}");
        assert!(churn(0..1_000_000, 2_000_000) > 20 * MIB);
        (0..1_000_000).for_each(|key| _ = atomically(|tx| map.remove(tx, &key)));
        assert!(live_bytes() - before < 256 * KIB, "{}", live_bytes() - before);
    });
}

/// The steps are short enough to meet each stage between two waves of splits.
#[test]
fn a_small_entry_takes_at_most_64_bytes_and_no_allocation_of_its_own() {
    alone(|| {
        crate::settle();
        let (before, map) = (live_bytes(), TMap::new());
        for key in 1..=1_000_000u64 {
            atomically(|tx| map.insert(tx, key, key));
            if key >= 200_000 && key % 10_000 == 0 {
                // That leaves room for the allocator's own bytes.
                assert!(
                    live_bytes() - before < 56 * key as isize,
                    "{key}: {}",
                    live_bytes() - before
                );
            }
        }
        let start = allocations();
        (1..=100_000).for_each(|key| _ = atomically(|tx| map.insert(tx, key, 0)));
        assert!(allocations() - start < 100);
    });
}

#[test]
#[cfg(all(any(target_arch = "x86_64", target_arch = "aarch64"), target_pointer_width = "64"))]
fn a_copy_value_lies_in_its_variable_and_a_stalled_reader_holds_nothing_back() {
    alone(|| {
        let start = allocations();
        let var = TVar::new([0u64; 16]);
        assert_eq!(allocations() - start, 1);
        let count = |sample: &dyn Fn()| {
            (0..100_000).for_each(|_| atomically(|tx| var.update(tx, |it| it[15] += 1)));
            sample();
        };
        assert!(crate::drops::while_read(&TVar::new(String::new()), || peak(count)) < 16 * KIB);
    });
}

#[test]
fn plain_boxes_go_in_batches_and_with_their_thread() {
    #[derive(Clone)]
    struct Plain(#[expect(dead_code)] [u8; 200]);

    alone(|| {
        crate::settle();
        let (before, var) = (live_bytes(), TVar::new(Plain([0; _])));
        let write = |times| (0..times).for_each(|_| atomically(|tx| var.modify(tx, |it| it)));
        assert!(peak(|sample| (write(100_000), sample()).1) < 128 * KIB);
        (0..1_000).for_each(|_| _ = together(1, |_| write(20)));
        crate::drops::while_read(&var, || (0..1_000).for_each(|_| _ = together(1, |_| write(20))));
        wait_until(|| live_bytes() - before < 256 * KIB);
    });
}

#[test]
fn a_snapshot_keeps_nothing_of_what_is_pushed_and_drained() {
    alone(|| {
        let (before, queue) = (live_bytes(), TQueue::from([vec![1u8]]));
        snapshot(|view| {
            for _ in 0..1_000 {
                (0..100).for_each(|_| atomically(|tx| queue.push(tx, vec![0; KIB as usize])));
                atomically(|tx| queue.drain(tx));
            }
            wait_until(|| live_bytes() - before < 4 * MIB);
            assert_eq!(queue.peek(view), Ok(vec![1]));
        });
    });
}

#[test]
fn a_slow_locking_attempt_keeps_only_the_variables_that_it_holds() {
    alone(|| {
        let queue = TQueue::unbounded();
        let pass = |sample: &dyn Fn()| {
            for _ in 0..10_000 {
                (0..100).for_each(|n| atomically(|tx| queue.push(tx, n)));
                (0..100).for_each(|_| _ = atomically(|tx| queue.pop(tx)));
                sample();
            }
        };
        let slow = |tx: &mut Transaction| {
            // It dies on another thread, and the commit and the release still use it.
            let held = TVar::new(String::new());
            held.modify(tx, |text| text + "x")?;
            std::thread::spawn(|| (drop(held), collect())).join().unwrap();
            TryResult::<_, ()>::Ok(together(1, |_| peak(pass))[0])
        };
        let most = atomically_once(slow).unwrap();
        assert!(most < MIB, "{most}");
    });
}

#[test]
fn a_snapshot_keeps_nothing_for_variables_that_come_and_go() {
    alone(|| {
        let (before, map) = (live_bytes(), TMap::new());
        snapshot(|view| {
            for key in 0..100_000u32 {
                atomically(|tx| {
                    map.insert(tx, key, [0u8; 1_000]).and(map.remove(tx, &key.wrapping_sub(200)))
                });
            }
            wait_until(|| live_bytes() - before < 2 * MIB);
            assert_eq!(map.len(view), Ok(0));
        });
    });
}

#[test]
fn keys_of_one_hash_take_linear_memory() {
    #[derive(Default)]
    struct Constant;

    impl Hasher for Constant {
        fn write(&mut self, _: &[u8]) {}

        fn finish(&self) -> u64 {
            7
        }
    }

    alone(|| {
        let map = TMap::<u32, u32, BuildHasherDefault<Constant>>::default();
        let most = peak(|sample| {
            atomically(|tx| {
                (0..5_000).try_for_each(|key| map.insert(tx, key, key).map(|_| sample()))
            })
        });
        assert!(most < 2 * MIB, "{most}");
    });
}

#[test]
fn a_steady_queue_allocates_nothing_and_a_drained_one_is_small() {
    fn check<T: Copy + Send + Sync + 'static>(value: T) {
        let (before, queue) = (live_bytes(), TQueue::unbounded());
        let push = |count| (0..count).for_each(|_| atomically(|tx| queue.push(tx, value)));
        let pop = |count| (0..count).for_each(|_| _ = atomically(|tx| queue.pop(tx)));
        push(20_000);
        let steady = |turns| {
            let start = allocations();
            (0..turns).for_each(|_| (push(1), pop(1)).0);
            allocations() - start
        };
        assert_eq!((steady(1_000), steady(10_000)).1, 0);
        pop(20_000);
        assert_eq!(steady(10_000), 0);
        assert!(live_bytes() - before < 256 * KIB, "{}", live_bytes() - before);
    }

    alone(|| {
        check(1u64);
        check((1u8, 2u32));
        check([0u8; 4_000]);
    });
}

#[test]
fn a_producer_gets_its_blocks_back_from_the_consumer() {
    alone(|| {
        let (queue, turns) = (TQueue::unbounded(), std::sync::Barrier::new(2));
        let counts = together(2, |me| {
            let start = allocations();
            for _ in 0..1_000 {
                (0..20 * (1 - me)).for_each(|_| atomically(|tx| queue.push(tx, (1u64, 2u64))));
                turns.wait();
                (0..20 * me).for_each(|_| _ = atomically(|tx| queue.pop(tx)));
                turns.wait();
            }
            allocations() - start
        });
        assert!(counts.iter().sum::<u64>() < 500, "{counts:?}");
    });
}

#[test]
fn variables_that_die_beside_a_long_attempt_are_freed_after_it() {
    alone(|| {
        let before = live_bytes();
        crate::drops::while_read(&TVar::new(0), || (0..200_000).for_each(|n| drop(TVar::new(n))));
        wait_until(|| live_bytes() - before < 256 * KIB);
        snapshot(|_| (0..200_000).for_each(|n| drop(TVar::new(n))));
        wait_until(|| live_bytes() - before < 256 * KIB);
    });
}

#[test]
#[cfg(target_pointer_width = "64")]
fn a_protocols_variable_is_small_also_after_a_crowd_and_a_huge_transaction() {
    fn check<S: protocol::Scheduler>(bank: S, crowd_writes: bool) {
        use protocol::{Protocol, Stepper};
        let before = live_bytes();
        let vars = Vec::from_iter((0..100_000u64).map(|n| bank.var(n)));
        assert!(live_bytes() - before < 100_000 * 112, "{}", live_bytes() - before);

        let before = live_bytes();
        bank.atomically(|tx| vars.iter().try_for_each(|var| bank.modify(tx, var, |n| n + 1)));
        let mut crowd = Vec::from_iter((0..300).map(|_| Stepper::begin(&bank)));
        for stepper in &mut crowd {
            for var in &vars[..100] {
                if crowd_writes { stepper.write(var, 0) } else { stepper.read(var).map(drop) }
                    .unwrap();
            }
        }
        drop(crowd);
        let most = peak(|sample| {
            let bump = |tx: &mut _| bank.modify(tx, &vars[0], |n| n + 1).map(|()| sample());
            bank.atomically(|tx| (0..100_000).try_for_each(|_| bump(tx)));
        });
        assert!(most < 16 * KIB && live_bytes() - before < 16 * KIB, "{most}");
    }
    alone(|| {
        check(protocol::TwoPhaseLocking::new(), false);
        check(protocol::TimestampOrdering::new(), true);
    });
}

#[test]
fn an_ordered_map_takes_at_most_48_bytes_for_an_entry_however_it_is_used() {
    const LEN: u64 = 300_000;
    alone(|| {
        crate::settle();
        let (before, map) = (live_bytes(), TBTreeMap::new());
        let assert_small = |len: u64| {
            collect();
            // That leaves room for the allocator's own bytes, and the second term for spare blocks.
            let bytes = live_bytes() - before;
            assert!(bytes < 40 * len as isize + 400 * KIB, "{bytes} for {len}");
        };
        (0..LEN).for_each(|key| _ = atomically(|tx| map.insert(tx, key, key)));
        assert_small(LEN);
        (LEN..4 * LEN)
            .for_each(|key| _ = atomically(|tx| map.insert(tx, key, key).and(map.pop_first(tx))));
        assert_small(LEN);
        let scattered = (0..LEN).map(|n| 3 * LEN + n * 7_919 % LEN);
        scattered
            .filter(|key| key % 10 != 0)
            .for_each(|key| _ = atomically(|tx| map.remove(tx, &key)));
        assert_small(LEN / 10);
        while atomically(|tx| map.pop_last(tx)).is_some() {}
        assert_small(0);
    });
}

#[test]
fn a_snapshot_keeps_nothing_of_what_passes_through_an_ordered_map() {
    alone(|| {
        let map = TBTreeMap::from_iter((0..100u32).map(|key| (key, Vec::new())));
        let pass = |sample: &dyn Fn()| {
            for key in 100..100_000 {
                atomically(|tx| map.insert(tx, key, vec![0u8; 1_000]).and(map.pop_first(tx)));
                sample();
            }
        };
        assert!(snapshot(|_| peak(pass)) < 4 * MIB);
    });
}
