//! The interface of the transactional workloads: an array of cells, changed in atomic steps.

use std::cell::Cell;

/// What a cell can hold.
pub(crate) trait Value: Clone + Default + Send + Sync + 'static {}

impl<T: Clone + Default + Send + Sync + 'static> Value for T {}

/// The cells, as one attempt sees them.
pub(crate) trait Cells<T: Value> {
    /// Asks for another attempt.
    type Conflict;

    fn get(&mut self, index: usize) -> Result<T, Self::Conflict>;
    fn set(&mut self, index: usize, value: T) -> Result<(), Self::Conflict>;

    /// Overridden where a value can be seen without a clone.
    #[inline]
    fn view<R>(&mut self, index: usize, f: impl FnOnce(&T) -> R) -> Result<R, Self::Conflict> {
        self.get(index).map(|value| f(&value))
    }

    /// Overridden where a value can be changed in place.
    #[inline]
    fn update(&mut self, index: usize, f: impl FnOnce(&mut T)) -> Result<(), Self::Conflict> {
        let mut value = self.get(index)?;
        f(&mut value);
        self.set(index, value)
    }
}

/// One atomic step.
///
/// # Safety
/// `run` touches only the cells that `footprint` names, and that names the same ones every time.
pub(crate) unsafe trait Step<T: Value> {
    type Output;

    fn run<C: Cells<T>>(&self, cells: &mut C) -> Result<Self::Output, C::Conflict>;

    /// Whether `run` only reads.
    fn is_read_only(&self) -> bool {
        false
    }

    /// The cells that `run` may touch, in ascending order and each once. Only locks need it.
    fn footprint(&self) -> impl Iterator<Item = usize>;
}

/// Cells that threads share.
pub(crate) trait Memory<T: Value>: Sync {
    fn new(values: Vec<T>) -> Self;

    /// Runs `step` atomically, and adds to `attempts` each time that it starts.
    fn run<S: Step<T>>(&self, step: &S, attempts: &Attempts) -> S::Output;

    /// Runs a long step that only reads. Overridden where there is a way made for that.
    fn survey<S: Step<T>>(&self, step: &S, attempts: &Attempts) -> S::Output {
        self.run(step, attempts)
    }
}

/// One thread's count of attempts.
#[derive(Default)]
pub(crate) struct Attempts(Cell<u64>);

impl Attempts {
    #[inline]
    pub(crate) fn count(&self) {
        self.0.update(|attempts| attempts + 1);
    }

    pub(crate) fn total(&self) -> u64 {
        self.0.get()
    }
}

/// The share of `attempts` that did not end one of `steps`.
pub(crate) fn abort_rate(steps: u64, attempts: u64) -> Option<f64> {
    Some((attempts - steps) as f64 / attempts.max(1) as f64)
}
