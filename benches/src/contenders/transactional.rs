//! Transactional memories, and locks that do the same job.

use super::copy_and_cas::CopyAndCas;
use super::locks::Lock;
use crate::workloads::cells::{Attempts, Cells, Memory, Step, Value};
use crate::workloads::set::{Action, MAP_KEYS, Set};
use latchless::lock_api::{RawRwLock, RwLock};
use latchless_stm::TMap;
use parking_lot::Mutex;
use rustc_hash::{FxBuildHasher, FxHashMap};
use std::convert::Infallible;

/// Defines a contender for a crate with the interface of `stm`.
macro_rules! stm_like {
    ($name:ident, $stm:ident $(, $survey:item)?) => {
        pub(crate) struct $name<T>(Vec<$stm::TVar<T>>);

        impl<T: Value> Cells<T> for (&$name<T>, &mut $stm::Transaction) {
            type Conflict = $stm::StmError;

            #[inline]
            fn get(&mut self, index: usize) -> Result<T, Self::Conflict> {
                self.0.0[index].read(self.1)
            }

            #[inline]
            fn set(&mut self, index: usize, value: T) -> Result<(), Self::Conflict> {
                self.0.0[index].write(self.1, value)
            }

            #[inline]
            fn update(
                &mut self,
                index: usize,
                f: impl FnOnce(&mut T),
            ) -> Result<(), Self::Conflict> {
                self.0.0[index].modify(self.1, |mut value| {
                    f(&mut value);
                    value
                })
            }
        }

        impl<T: Value> Memory<T> for $name<T> {
            fn new(values: Vec<T>) -> Self {
                Self(values.into_iter().map($stm::TVar::new).collect())
            }

            #[inline]
            fn run<S: Step<T>>(&self, step: &S, attempts: &Attempts) -> S::Output {
                $stm::atomically(|tx| {
                    attempts.count();
                    step.run(&mut (self, tx))
                })
            }

            $($survey)?
        }
    };
}

stm_like!(
    Latchless,
    latchless_stm,
    fn survey<S: Step<T>>(&self, step: &S, attempts: &Attempts) -> S::Output {
        attempts.count();
        let Ok(output) = latchless_stm::snapshot(|view| step.run(&mut (self, view)));
        output
    }
);
stm_like!(Stm, stm);
stm_like!(FastStm, fast_stm);

impl<T: Value> Cells<T> for (&Latchless<T>, &latchless_stm::View) {
    type Conflict = Infallible;

    #[inline]
    fn get(&mut self, index: usize) -> Result<T, Infallible> {
        Ok(self.1.read(&self.0.0[index]))
    }

    fn set(&mut self, _: usize, _: T) -> Result<(), Infallible> {
        unreachable!("a survey only reads")
    }
}

/// Our map, with the hash function that the fixed buckets use.
impl Set for TMap<usize, usize, FxBuildHasher> {
    const KEYS: usize = MAP_KEYS;

    fn empty() -> Self {
        Self::default()
    }

    #[inline]
    fn apply(&self, action: Action, key: usize, attempts: &Attempts) -> bool {
        let old = latchless_stm::atomically(|tx| {
            attempts.count();
            match action {
                Action::Find => self.get(tx, &key),
                Action::Insert => self.insert(tx, key, key),
                Action::Remove => self.remove(tx, &key),
            }
        });
        old.is_some()
    }
}

/// Cells that the caller has locked.
trait Locked<T> {
    fn cell(&mut self, index: usize) -> &mut T;
}

struct InPlace<L>(L);

impl<T: Value, L: Locked<T>> Cells<T> for InPlace<L> {
    type Conflict = Infallible;

    #[inline]
    fn get(&mut self, index: usize) -> Result<T, Infallible> {
        self.view(index, T::clone)
    }

    #[inline]
    fn set(&mut self, index: usize, value: T) -> Result<(), Infallible> {
        self.update(index, |cell| *cell = value)
    }

    #[inline]
    fn view<R>(&mut self, index: usize, f: impl FnOnce(&T) -> R) -> Result<R, Infallible> {
        Ok(f(self.0.cell(index)))
    }

    #[inline]
    fn update(&mut self, index: usize, f: impl FnOnce(&mut T)) -> Result<(), Infallible> {
        f(self.0.cell(index));
        Ok(())
    }
}

/// All cells under one lock.
pub(crate) struct OneLock<L>(L);

impl<T> Locked<T> for &mut Vec<T> {
    #[inline]
    fn cell(&mut self, index: usize) -> &mut T {
        &mut self[index]
    }
}

impl<T: Value, L: Lock<Data = Vec<T>>> Memory<T> for OneLock<L> {
    fn new(values: Vec<T>) -> Self {
        let lock = L::default();
        lock.with(|cells| *cells = values);
        Self(lock)
    }

    #[inline]
    fn run<S: Step<T>>(&self, step: &S, attempts: &Attempts) -> S::Output {
        attempts.count();
        let Ok(output) = self.0.with(|cells| step.run(&mut InPlace(cells)));
        output
    }
}

impl<L: Lock<Data = FxHashMap<usize, usize>>> Set for OneLock<L> {
    const KEYS: usize = MAP_KEYS;

    fn empty() -> Self {
        Self(L::default())
    }

    #[inline]
    fn apply(&self, action: Action, key: usize, attempts: &Attempts) -> bool {
        attempts.count();
        self.0.with(|map| match action {
            Action::Find => map.contains_key(&key),
            Action::Insert => map.insert(key, key).is_some(),
            Action::Remove => map.remove(&key).is_some(),
        })
    }
}

/// A lock for each cell. A step takes those of its footprint in order, which rules out deadlock.
pub(crate) struct OrderedLocks<T>(Vec<Mutex<T>>);

impl<T> Locked<T> for &OrderedLocks<T> {
    #[inline]
    fn cell(&mut self, index: usize) -> &mut T {
        // SAFETY: `run` holds the locks of the step's footprint, and a step keeps to that.
        unsafe { &mut *self.0[index].data_ptr() }
    }
}

impl<T: Value> Memory<T> for OrderedLocks<T> {
    fn new(values: Vec<T>) -> Self {
        Self(values.into_iter().map(Mutex::new).collect())
    }

    /// Keeps no guards, since a list of them would need an allocation.
    #[inline]
    fn run<S: Step<T>>(&self, step: &S, attempts: &Attempts) -> S::Output {
        attempts.count();
        step.footprint().for_each(|index| std::mem::forget(self.0[index].lock()));
        let Ok(output) = step.run(&mut InPlace(self));
        // SAFETY: this thread took these locks above, and forgot their guards.
        step.footprint()
            .for_each(|index| unsafe { self.0[index].force_unlock(Default::default()) });
        output
    }
}

/// Cells for a step that only reads.
struct ReadOnly<'a, T>(&'a [T]);

impl<T: Value> Cells<T> for ReadOnly<'_, T> {
    type Conflict = Infallible;

    #[inline]
    fn get(&mut self, index: usize) -> Result<T, Infallible> {
        Ok(self.0[index].clone())
    }

    fn set(&mut self, _: usize, _: T) -> Result<(), Infallible> {
        unreachable!("the step said that it only reads")
    }
}

impl<T: Value, R: RawRwLock + Sync> Memory<T> for RwLock<R, Vec<T>> {
    fn new(values: Vec<T>) -> Self {
        Self::new(values)
    }

    #[inline]
    fn run<S: Step<T>>(&self, step: &S, attempts: &Attempts) -> S::Output {
        attempts.count();
        let Ok(output) = match step.is_read_only() {
            true => step.run(&mut ReadOnly(&self.read())),
            false => step.run(&mut InPlace(&mut *self.write())),
        };
        output
    }
}

impl<T: Value> Memory<T> for CopyAndCas<Vec<T>> {
    fn new(values: Vec<T>) -> Self {
        Self::from(values)
    }

    #[inline]
    fn run<S: Step<T>>(&self, step: &S, attempts: &Attempts) -> S::Output {
        let Ok(output) = match step.is_read_only() {
            true => self.read(|cells| (attempts.count(), step.run(&mut ReadOnly(cells))).1),
            false => self.update(|cells| (attempts.count(), step.run(&mut InPlace(cells))).1),
        };
        output
    }
}
