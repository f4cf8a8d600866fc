//! The shim's backend under loom.

use super::Ordering;
use alloc::{vec, vec::Vec};

pub use super::shared::loom_and_check::*;
pub use loom::cell::UnsafeCell;
pub use loom::sync::Arc;
pub use loom::sync::atomic::{AtomicBool, AtomicPtr, AtomicU8, AtomicU64, AtomicUsize, fence};
pub use loom::thread::yield_now as spin_hint;

/// Loom's atomics stop at 64 bits, so this one holds an index into the values it has met. Equal
/// values share an index, which keeps ABA possible.
pub struct AtomicU128 {
    index: AtomicUsize,
    values: std::sync::Mutex<Vec<u128>>,
}

impl AtomicU128 {
    pub fn new(value: u128) -> Self {
        Self { index: AtomicUsize::new(0), values: vec![value].into() }
    }

    fn index_of(&self, value: u128) -> usize {
        let mut values = self.values.lock().unwrap();
        values.iter().position(|&met| met == value).unwrap_or_else(|| {
            values.push(value);
            values.len() - 1
        })
    }

    fn value_at(&self, index: usize) -> u128 {
        self.values.lock().unwrap()[index]
    }

    pub fn load(&self, order: Ordering) -> u128 {
        self.value_at(self.index.load(order))
    }

    pub fn store(&self, value: u128, order: Ordering) {
        self.index.store(self.index_of(value), order);
    }

    pub fn swap(&self, value: u128, order: Ordering) -> u128 {
        self.value_at(self.index.swap(self.index_of(value), order))
    }

    pub fn compare_exchange(
        &self,
        current: u128,
        new: u128,
        success: Ordering,
        failure: Ordering,
    ) -> Result<u128, u128> {
        self.index
            .compare_exchange(self.index_of(current), self.index_of(new), success, failure)
            .map(|index| self.value_at(index))
            .map_err(|index| self.value_at(index))
    }
}

pub fn prefetch_for_write<T>(_target: *const T) {}

pub fn prefetch_for_read(_address: usize) {}

#[doc(hidden)]
#[macro_export]
macro_rules! __array_of {
    ($value:expr; $len:expr) => {
        core::array::from_fn::<_, { $len }, _>(|_| $value)
    };
}
pub use __array_of as array_of;
