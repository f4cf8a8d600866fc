//! The rules of locking and of timestamp ordering, step by step, and awkward callers.

use super::ownership::on_drop;
use crate::kit::threads::{in_thread_and_its_destructor, panic_message};
use latchless_stm::protocol::Refusal::*;
use latchless_stm::protocol::*;
use std::sync::Arc;

fn steppers<S: Scheduler, const N: usize>(scheduler: &S) -> [Stepper<'_, S>; N] {
    std::array::from_fn(|_| Stepper::begin(scheduler))
}

fn value<P: Protocol, T: Clone + Send + Sync + 'static>(protocol: &P, var: &P::Var<T>) -> T {
    protocol.atomically(|tx| protocol.read(tx, var))
}

#[test]
fn of_two_that_upgrade_the_older_waits_and_the_younger_dies() {
    let bank = TwoPhaseLocking::new();
    let var = bank.var(0);
    let [mut older, mut younger] = steppers(&bank);
    assert_eq!((older.read(&var), younger.read(&var)), (Ok(0), Ok(0)));
    assert_eq!(older.write(&var, 1), Err(Wait(2)));
    assert!(var.state().holders().eq([1, 2]) && var.state().waiters().eq([1]));
    assert_eq!((younger.write(&var, 2), younger.read(&var)), (Err(Die(1)), Err(Die(1))));
    assert_eq!((older.write(&var, 1), var.state().is_exclusive()), (Ok(()), true));
    assert_eq!(older.commit(), Ok(()));
    younger.restart();
    assert_eq!((younger.timestamp(), younger.read(&var)), (2, Ok(1)));
}

#[test]
fn no_later_claim_passes_one_that_waits() {
    let bank = TwoPhaseLocking::new();
    let var = bank.var(0);
    let [mut oldest, mut writer, mut reader, mut late] = steppers(&bank);
    assert_eq!((reader.read(&var), writer.write(&var, 2)), (Ok(0), Err(Wait(3))));
    assert_eq!((late.read(&var), oldest.read(&var)), (Err(Die(2)), Err(Wait(2))));
    // The holder was there first.
    assert_eq!((reader.write(&var, 3), reader.commit()), (Ok(()), Ok(())));
    assert_eq!((oldest.read(&var), writer.write(&var, 2)), (Err(Wait(2)), Ok(())));
    drop(writer);
    // It may read beside the one that has yet to look again, but not upgrade.
    late.restart();
    assert_eq!((late.read(&var), late.write(&var, 4)), (Ok(3), Err(Die(1))));
    assert_eq!((late.commit(), oldest.read(&var)), (Err(Die(1)), Ok(3)));
}

#[test]
fn a_late_access_rolls_back_and_restarts_with_a_new_timestamp() {
    let bank = TimestampOrdering::new();
    let (read, written) = (bank.var(0), bank.var(0));
    let [mut a, mut b, mut c, mut youngest] = steppers(&bank);
    assert_eq!((youngest.read(&read), youngest.write(&written, 4)), (Ok(0), Ok(())));
    assert_eq!((a.read(&read), a.read(&written)), (Ok(0), Err(WrittenByYounger(4))));
    assert_eq!(b.write(&read, 2), Err(ReadByYounger(4)));
    assert_eq!(c.write(&written, 3), Err(WrittenByYounger(4)));
    a.restart();
    assert_eq!((a.timestamp(), a.read(&written)), (5, Err(Wait(4))));
    drop(youngest);
    assert_eq!((a.read(&written), written.state().written()), (Ok(0), 0));
}

#[test]
fn an_obsolete_write_counts_if_the_younger_one_rolls_back() {
    for younger_commits in [true, false] {
        let bank = TimestampOrdering::with_thomas_write_rule();
        let var = bank.var(0);
        let [mut older, mut younger] = steppers(&bank);
        assert_eq!([younger.write(&var, 2), older.write(&var, 1), older.commit()], [Ok(()); 3]);
        if younger_commits {
            younger.commit().unwrap()
        } else {
            drop(younger)
        }
        assert_eq!(value(&bank, &var), if younger_commits { 2 } else { 1 });
    }
}

#[test]
fn an_attempt_that_ignores_its_conflict_commits_nothing() {
    let bank = TimestampOrdering::new();
    let (source, copy) = (bank.var(0), bank.var(Vec::new()));
    let mut is_first = true;
    bank.atomically(|tx| {
        bank.modify(tx, &copy, |copy| [copy, vec![is_first]].concat())?;
        if std::mem::take(&mut is_first) {
            std::thread::scope(|s| {
                drop(s.spawn(|| bank.atomically(|tx| bank.write(tx, &source, 1))))
            });
            assert!(bank.read(tx, &source).is_err());
        }
        Ok(())
    });
    assert_eq!(value(&bank, &copy), [false]);
}

/// Makes a test of each named `fn<P: Protocol>()`, for both schedulers.
macro_rules! for_both {
    ($($test:ident),*) => {$(
        mod $test {
            #[test]
            fn locking() {
                super::$test::<super::TwoPhaseLocking>();
            }

            #[test]
            fn timestamps() {
                super::$test::<super::TimestampOrdering>();
            }
        }
    )*};
}

for_both!(
    each_value_is_dropped_once_and_at_once,
    a_panic_commits_nothing_and_holds_nothing,
    a_destructor_may_run_a_transaction_or_panic,
    misuse_panics_and_loses_nothing,
    it_works_while_a_thread_exits
);

fn each_value_is_dropped_once_and_at_once<P: Protocol + Default>() {
    let (bank, tokens) = (P::default(), [(); 4].map(Arc::new));
    let counts = || tokens.each_ref().map(|token| Arc::strong_count(token) - 1);
    let var = bank.var(tokens[0].clone());
    let aborted =
        bank.try_atomically(|tx| bank.write(tx, &var, tokens[1].clone()).map(Err::<(), _>));
    assert_eq!((aborted, counts()), (Err(()), [1, 0, 0, 0]));
    bank.atomically(|tx| {
        (0..100).try_for_each(|_| bank.write(tx, &var, tokens[2].clone()))?;
        assert_eq!(counts(), [1, 0, 1, 0]);
        bank.write(tx, &var, tokens[3].clone())
    });
    assert_eq!(counts(), [0, 0, 0, 1]);
    drop(var);
    assert_eq!(counts(), [0; 4]);
}

fn a_panic_commits_nothing_and_holds_nothing<P: Protocol + Default>() {
    struct Fragile(bool);

    impl Clone for Fragile {
        fn clone(&self) -> Self {
            assert!(!self.0, "planned");
            Self(false)
        }
    }

    let bank = P::default();
    let (count, fragile) = (bank.var(0), bank.var(Fragile(true)));
    let message = panic_message(|| {
        bank.atomically(|tx| {
            bank.write(tx, &count, 1)?;
            bank.read(tx, &fragile).map(drop)
        });
    });
    bank.atomically(|tx| bank.write(tx, &fragile, Fragile(false)));
    assert_eq!(
        (message.as_str(), value(&bank, &count), value(&bank, &fragile).0),
        ("planned", 0, false)
    );
}

fn a_destructor_may_run_a_transaction_or_panic<P: Protocol + Default + 'static>() {
    let bank = Arc::new(P::default());
    let count = Arc::new(bank.var(0));
    let (own_bank, own_count) = (bank.clone(), count.clone());
    let bump = move || own_bank.atomically(|tx| own_bank.modify(tx, &*own_count, |n: i32| n + 1));
    let vars =
        [on_drop(bump), on_drop(|| panic!("planned"))].map(|it| bank.var(Some(Arc::new(it))));
    bank.atomically(|tx| {
        vars.iter().try_for_each(|var| bank.write(tx, var, None))?;
        bank.write(tx, &*count, 10)
    });
    assert_eq!(value(&*bank, &*count), 11);
}

fn misuse_panics_and_loses_nothing<P: Protocol + Default>() {
    let (bank, other) = (P::default(), P::default());
    let (var, foreign) = (bank.var(0), other.var(0));
    let mixed = || bank.atomically(|tx| bank.write(tx, &var, 1).and(bank.write(tx, &foreign, 1)));
    assert!(panic_message(mixed).contains("another protocol value"));
    let nested = || {
        bank.atomically(|tx| bank.write(tx, &var, 1).map(|()| assert_eq!(value(&bank, &var), 0)))
    };
    assert!(panic_message(nested).contains("inside a transaction"));
    assert_eq!((value(&bank, &var), value(&other, &foreign)), (0, 0));
}

fn it_works_while_a_thread_exits<P: Protocol + Default + 'static>() {
    let bank = P::default();
    let shared = Arc::new((bank.var(0), bank));
    let own = shared.clone();
    in_thread_and_its_destructor(move || {
        own.1.atomically(|tx| own.1.modify(tx, &own.0, |n: i32| n + 1))
    });
    assert_eq!(value(&shared.1, &shared.0), 4);
}
