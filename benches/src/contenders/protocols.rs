//! The textbook protocols. The optimistic one is `transactional::Latchless`.

use crate::workloads::cells::{Attempts, Cells, Memory, Step, Value};
use latchless_stm::protocol::{Conflict, Protocol, TimestampOrdering, TwoPhaseLocking};

pub(crate) struct Textbook<P: Protocol, T: Value> {
    protocol: P,
    vars: Vec<P::Var<T>>,
}

pub(crate) type Locking<T> = Textbook<TwoPhaseLocking, T>;
pub(crate) type Timestamps<T> = Textbook<TimestampOrdering, T>;

/// Timestamp ordering with Thomas's write rule. It differs only where something is written without being read.
pub(crate) struct Thomas<T: Value>(Timestamps<T>);

impl<P: Protocol, T: Value> Textbook<P, T> {
    fn with(protocol: P, values: Vec<T>) -> Self {
        Self { vars: values.into_iter().map(|value| protocol.var(value)).collect(), protocol }
    }
}

struct Attempt<'a, 'v, P: Protocol, T: Value>(&'v Textbook<P, T>, &'a mut P::Transaction<'v>);

// Out of line: beside two mutexes a call costs nothing, and there are many workloads to build.
impl<P: Protocol, T: Value> Cells<T> for Attempt<'_, '_, P, T> {
    type Conflict = Conflict;

    #[inline(never)]
    fn get(&mut self, index: usize) -> Result<T, Conflict> {
        self.0.protocol.read(self.1, &self.0.vars[index])
    }

    #[inline(never)]
    fn set(&mut self, index: usize, value: T) -> Result<(), Conflict> {
        self.0.protocol.write(self.1, &self.0.vars[index], value)
    }

    fn update(&mut self, index: usize, f: impl FnOnce(&mut T)) -> Result<(), Conflict> {
        self.0.protocol.modify(self.1, &self.0.vars[index], |mut value| {
            f(&mut value);
            value
        })
    }
}

impl<P: Protocol + Default, T: Value> Memory<T> for Textbook<P, T> {
    fn new(values: Vec<T>) -> Self {
        Self::with(P::default(), values)
    }

    #[inline]
    fn run<S: Step<T>>(&self, step: &S, attempts: &Attempts) -> S::Output {
        self.protocol.atomically(|tx| {
            attempts.count();
            step.run(&mut Attempt(self, tx))
        })
    }
}

impl<T: Value> Memory<T> for Thomas<T> {
    fn new(values: Vec<T>) -> Self {
        Self(Textbook::with(TimestampOrdering::with_thomas_write_rule(), values))
    }

    #[inline]
    fn run<S: Step<T>>(&self, step: &S, attempts: &Attempts) -> S::Output {
        self.0.run(step, attempts)
    }
}
