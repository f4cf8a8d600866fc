//! The STM and its collections.

use crate::structures::Ledger;
use crate::{Exercise, Exercises};
use latchless_stm::protocol::{Protocol, TimestampOrdering, TwoPhaseLocking};
use latchless_stm::*;
use std::time::Duration;

pub fn all() -> Exercises {
    vec![
        Box::new(Bank::<i64>::default()),
        Box::new(Bank::<i128>::default()),
        Box::new(Textbook::new(TwoPhaseLocking::new())),
        Box::new(Textbook::new(TimestampOrdering::with_thomas_write_rule())),
        Box::new(Nested(TVar::new([1, -1].map(TVar::new)))),
        Box::new(Pipeline(TQueue::bounded(8), TMap::new(), Ledger::default())),
        Box::new(Crowded((0..CROWD).map(|key| (key, key.to_string())).collect())),
    ]
}

/// Accounts that sum to zero. An `i64` is inline, and an `i128` boxed.
#[derive(Default)]
struct Bank<T: Default + Send + Sync + 'static>([TVar<T>; 16]);

impl<T> Exercise for Bank<T>
where
    T: Copy + Default + Send + Sync + From<i8> + Into<i128> + std::ops::Add<Output = T>,
{
    fn step(&self, random: u64) {
        let [from, to, choice, ..] = random.to_le_bytes().map(|byte| usize::from(byte) % 16);
        if choice == 0 {
            return self.check();
        }
        atomically(|tx| {
            self.0[from].modify(tx, |balance| balance + T::from(-1))?;
            self.0[to].modify(tx, |balance| balance + T::from(1))
        });
    }

    /// Inside the closure, so that an attempt which restarts must see it too.
    fn check(&self) {
        atomically(|tx| {
            let sum = self.0.iter().map(|it| it.read(tx).map(T::into)).sum::<StmResult<i128>>()?;
            assert_eq!(sum, 0);
            Ok(())
        });
    }
}

/// A `Bank` under one of the protocols.
struct Textbook<P: Protocol>([P::Var<i64>; 16], P);

impl<P: Protocol> Textbook<P> {
    fn new(protocol: P) -> Self {
        Self([0; 16].map(|balance| protocol.var(balance)), protocol)
    }
}

impl<P: Protocol> Exercise for Textbook<P> {
    fn step(&self, random: u64) {
        let [from, to, choice, ..] = random.to_le_bytes().map(|byte| usize::from(byte) % 16);
        let Self(accounts, bank) = self;
        match choice {
            0 => self.check(),
            1 => bank.atomically(|tx| accounts.iter().try_for_each(|it| bank.write(tx, it, 0))),
            _ => bank.atomically(|tx| {
                let balance = bank.read(tx, &accounts[from])?;
                bank.write(tx, &accounts[from], balance - 1)?;
                bank.modify(tx, &accounts[to], |balance| balance + 1)
            }),
        }
    }

    fn check(&self) {
        let Self(accounts, bank) = self;
        bank.atomically(|tx| {
            let sum = accounts.iter().map(|it| bank.read(tx, it)).sum::<Result<i64, _>>()?;
            assert_eq!(sum, 0);
            Ok(())
        });
    }
}

/// Variables that sum to zero, and are made and dropped while others read and write them.
struct Nested(TVar<[TVar<i64>; 2]>);

impl Exercise for Nested {
    fn step(&self, random: u64) {
        atomically(|tx| {
            let [first, second] = self.0.read(tx)?;
            let (plus, minus) = (first.read(tx)?, second.read(tx)?);
            assert_eq!(plus, -minus);
            match random % 2 {
                0 => self.0.write(tx, [plus, minus].map(TVar::new)),
                _ => first.write(tx, plus + 1).and(second.write(tx, minus - 1)),
            }
        });
    }

    fn check(&self) {
        assert_eq!(self.0.read_atomic().iter().map(TVar::read_atomic).sum::<i64>(), 0);
    }
}

/// Each element of the queue is also a key of the map. A full or empty queue means `retry`.
struct Pipeline(TQueue<u64>, TMap<u64, ()>, Ledger);

impl Pipeline {
    fn take(&self, patience: Duration) -> Option<u64> {
        atomically_timeout(patience, |tx| {
            let value = self.0.pop(tx)?;
            assert!(self.1.remove(tx, &value)?.is_some());
            Ok(value)
        })
    }
}

impl Exercise for Pipeline {
    fn step(&self, random: u64) {
        let patience = Duration::from_micros(20);
        let give = |tx: &mut _| {
            guard(self.1.insert(tx, random, ())?.is_none())?;
            self.0.push(tx, random)
        };
        if random.is_multiple_of(2) {
            self.take(patience).into_iter().for_each(|value| self.2.came_out(value));
        } else if atomically_timeout(patience, give).is_some() {
            self.2.went_in(random);
        }
    }

    fn check(&self) {
        self.2.assert_drained_by(|| self.take(Duration::ZERO));
        assert!(atomically(|tx| self.1.is_empty(tx)));
    }
}

const CROWD: u64 = 200;

/// Entries that leave at the front and come back at later keys, so that nodes split and merge all the time.
struct Crowded(TBTreeMap<u64, String>);

impl Exercise for Crowded {
    fn step(&self, random: u64) {
        if random.is_multiple_of(64) {
            return self.check();
        }
        atomically(|tx| {
            let (first, text) = self.0.pop_first(tx)?.expect("it is never empty");
            let mut key = first + random % (2 * CROWD);
            while self.0.contains_key(tx, &key)? {
                key += 1;
            }
            self.0.insert(tx, key, text).map(drop)
        });
    }

    fn check(&self) {
        atomically(|tx| {
            let numbers = self.0.iter(tx).map(|entry| Ok(entry?.1.parse::<u64>().unwrap()));
            let sum = numbers.sum::<StmResult<u64>>()?;
            assert_eq!((self.0.len(tx)? as u64, sum), (CROWD, (0..CROWD).sum()));
            Ok(())
        });
    }
}
