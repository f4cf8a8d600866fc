//! `Copy` values, which lie in their variable or their map's leaf, and are read as copies.

use crate::common::meanwhile;
use kit::threads::together;
use latchless_stm::*;
use std::cell::Cell;
use std::fmt::Debug;
use std::sync::Mutex;

trait Sample: Copy + Debug + PartialEq + Send + Sync + 'static {}
impl<T: Copy + Debug + PartialEq + Send + Sync + 'static> Sample for T {}

/// Takes values down each path that copies them: both logs, a rollback, a home, a lock and a snapshot.
fn check<T: Sample>(value: fn(u8) -> T) {
    // More than a log scans, with words between them.
    let vars = Vec::from_iter((0..30).map(|n| (TVar::new(value(n)), TVar::new(n))));
    let expect = |tx: &Transaction, base: u8| {
        let borrows = vars.iter().map(|it| it.0.read_ref(tx)).collect::<StmResult<Vec<_>>>()?;
        assert!(borrows.iter().all(|it| std::ptr::from_ref(*it).is_aligned()));
        assert_eq!(
            Vec::from_iter(borrows.into_iter().copied()),
            Vec::from_iter((base..base + 30).map(value))
        );
        StmResult::Ok(())
    };
    let set = |tx: &mut Transaction, base: u8| {
        vars.iter().try_for_each(|(var, n)| {
            n.replace(tx, 0)
                .and_then(|own| n.write(tx, own).and(var.modify(tx, |_| value(base + own))))
        })
    };
    snapshot(|view| {
        atomically(|tx| {
            set(tx, 40)?;
            optionally(tx, |tx| set(tx, 80).and(expect(tx, 80)).and(retry::<()>()))?;
            expect(tx, 40)
        });
        expect(view, 0).unwrap();
        assert_eq!((view.read(&vars[1].0), vars[1].0.read_atomic()), (value(1), value(41)));
    });
    atomically_once::<_, ()>(|tx| Ok(expect(tx, 40).and(set(tx, 120))?)).unwrap();
    atomically(|tx| expect(tx, 120));
    let var = &vars[0].0;
    var.write_atomic(value(7));
    assert_eq!(atomically(|tx| var.update(tx, |it| std::mem::replace(it, value(8)))), value(7));
    assert_eq!(atomically(|tx| var.read(tx)), value(8));

    let (map, queue) =
        (TMap::<_, _>::from_iter((0..200).map(|n| (n, value(n)))), TQueue::from([value(1)]));
    atomically(|tx| {
        (0..200).try_for_each(|n| {
            map.insert(tx, n, value(n + 1)).map(|old| assert_eq!(old, Some(value(n))))
        })
    });
    assert!((0..200).all(|n| atomically(|tx| map.remove(tx, &n)) == Some(value(n + 1))));
    assert_eq!(atomically(|tx| queue.pop(tx)), value(1));
}

#[test]
fn values_of_any_size_and_alignment_come_back_whole() {
    #[derive(Clone, Copy, Debug, PartialEq)]
    #[repr(align(32))]
    struct Wide(u8);

    check(|n| [n; 3]);
    check(|n| [n; 9]);
    check(|n| [u64::from(n); 8]);
    check(|n| [n; 128]);
    check(|n| [n; 129]);
    check(|n| (u128::from(n) << 100, n));
    check(Wide);
    check(|_| [0u128; 0]);
}

#[test]
fn padding_and_pointers_come_back_too() {
    #[derive(Clone, Copy, Debug, PartialEq)]
    #[allow(unpredictable_function_pointer_comparisons, reason = "no two are compared")]
    enum Order {
        Open(u8),
        Named(&'static str, u16),
        Run(fn() -> u8),
    }

    const NAMES: [&str; 2] = ["pear", "quince"];
    check(|n| (n, u32::from(n)));
    check(|n| match n % 3 {
        0 => Order::Open(n),
        _ => Order::Named(NAMES[usize::from(n % 2)], n.into()),
    });
    let Order::Run(run) = TVar::new(Order::Run(|| 7)).read_atomic() else {
        panic!("it has changed")
    };
    assert_eq!(run(), 7);
}

#[test]
fn no_reader_sees_a_torn_value() {
    let var = TVar::new([0u64; 16]);
    let is_whole = |value: [u64; 16]| value == [value[0]; 16];
    together(4, |me| {
        for _ in 0..200_000 {
            let seen = match me {
                0 | 1 => {
                    atomically(|tx| var.update(tx, |it| std::mem::replace(it, [it[15] + 1; 16])))
                }
                2 => var.read_atomic(),
                _ => snapshot(|view| view.read(&var)),
            };
            assert!(is_whole(seen), "{seen:?}");
        }
    });
    assert_eq!(var.read_atomic(), [400_000; 16]);
}

#[test]
fn a_borrow_keeps_its_value_while_others_write_the_variable() {
    let (vars, is_first) =
        (Vec::from_iter((0..20_000u64).map(|n| TVar::new([n % 5_000; 3]))), Cell::new(true));
    atomically(|tx| {
        let borrows = vars.iter().map(|var| var.read_ref(tx)).collect::<StmResult<Vec<_>>>()?;
        if is_first.take() {
            meanwhile(|tx| vars.iter().try_for_each(|var| var.write(tx, [1; 3])));
        }
        assert!(borrows.into_iter().zip(0..).all(|(seen, n)| *seen == [n % 5_000; 3]));
        Ok(())
    });
}

/// It has no destructor, so only `Copy` tells it from plain data.
#[test]
fn an_entry_with_interior_mutability_is_not_copied_with_its_leaf() {
    let map = TMap::<_, _>::from_iter((0..1_000).map(|key| (key, Shared(Mutex::new(0)))));
    snapshot(|view| {
        let old = map.get_ref(view, &0).unwrap().unwrap();
        atomically(|tx| (1..1_000).try_for_each(|key| map.remove(tx, &key).map(drop)));
        *old.0.lock().unwrap() = 7;
    });
    assert_eq!(atomically(|tx| Ok(*map.get_ref(tx, &0)?.unwrap().0.lock().unwrap())), 7);

    struct Shared(Mutex<u8>);

    impl Clone for Shared {
        fn clone(&self) -> Self {
            Self(Mutex::new(0))
        }
    }
}
