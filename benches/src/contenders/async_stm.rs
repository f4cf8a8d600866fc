//! The `async-stm` crate, which brings tokio with it.

use crate::workloads::cells::{Attempts, Cells, Memory, Step, Value};
use std::pin::pin;
use std::task::{Context, Poll, Waker};

pub(crate) struct AsyncStm<T>(Vec<async_stm::TVar<T>>);

impl<T: Value> Cells<T> for &AsyncStm<T> {
    type Conflict = async_stm::StmControl;

    fn get(&mut self, index: usize) -> Result<T, Self::Conflict> {
        self.0[index].read_clone()
    }

    fn set(&mut self, index: usize, value: T) -> Result<(), Self::Conflict> {
        self.0[index].write(value)
    }

    fn view<R>(&mut self, index: usize, f: impl FnOnce(&T) -> R) -> Result<R, Self::Conflict> {
        self.0[index].read().map(|value| f(&value))
    }
}

impl<T: Value> Memory<T> for AsyncStm<T> {
    fn new(values: Vec<T>) -> Self {
        Self(values.into_iter().map(async_stm::TVar::new).collect())
    }

    fn run<S: Step<T>>(&self, step: &S, attempts: &Attempts) -> S::Output {
        let mut future = pin!(async_stm::atomically(|| {
            attempts.count();
            step.run(&mut &*self)
        }));
        // No step calls `retry`, so there is nothing for an executor to do.
        loop {
            if let Poll::Ready(output) =
                future.as_mut().poll(&mut Context::from_waker(Waker::noop()))
            {
                return output;
            }
        }
    }
}
