//! Scripts of operations, and whether their results fit a sequential stack or queue.

use super::{Kind, Structure};
use std::collections::VecDeque;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Op {
    Push(u32),
    Pop,
    IsEmpty,
}

/// An operation with its result.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Event {
    Pushed(u32),
    Popped(Option<u32>),
    WasEmpty(bool),
}

impl Op {
    pub fn run<T: From<u32> + Into<u32>>(self, structure: &impl Structure<T>) -> Event {
        match self {
            Op::Push(value) => {
                structure.push(value.into());
                Event::Pushed(value)
            }
            Op::Pop => Event::Popped(structure.pop().map(Into::into)),
            Op::IsEmpty => Event::WasEmpty(structure.is_empty()),
        }
    }
}

pub fn run_all<T: From<u32> + Into<u32>>(script: &[Op], on: &impl Structure<T>) -> Vec<Event> {
    script.iter().map(|op| op.run(on)).collect()
}

/// The sequential specification.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Model {
    fifo: bool,
    /// In the order of `pop`.
    pub items: VecDeque<u32>,
}

impl Model {
    pub fn of<K: Kind>() -> Self {
        Self { fifo: K::FIFO, items: VecDeque::new() }
    }

    pub fn apply(&mut self, op: Op) -> Event {
        match op {
            Op::Push(value) => {
                self.items.insert(if self.fifo { self.items.len() } else { 0 }, value);
                Event::Pushed(value)
            }
            Op::Pop => Event::Popped(self.items.pop_front()),
            Op::IsEmpty => Event::WasEmpty(self.items.is_empty()),
        }
    }

    /// Applies the event's operation, and says whether the model gives the same result.
    pub fn accepts(&mut self, event: Event) -> bool {
        event
            == self.apply(match event {
                Event::Pushed(value) => Op::Push(value),
                Event::Popped(_) => Op::Pop,
                Event::WasEmpty(_) => Op::IsEmpty,
            })
    }

    /// Whether some interleaving of `threads` is accepted and leaves `rest`.
    fn explains(&self, threads: &[&[Event]], rest: &[u32]) -> bool {
        if threads.iter().all(|events| events.is_empty()) {
            return self.items == rest;
        }
        (0..threads.len()).any(|index| {
            let Some((&event, later)) = threads[index].split_first() else { return false };
            let (mut model, mut threads) = (self.clone(), threads.to_vec());
            threads[index] = later;
            model.accepts(event) && model.explains(&threads, rest)
        })
    }
}

/// Asserts that `before`, then some interleaving of `threads`, leads to what `structure` holds.
pub fn assert_explained<K: Kind, T: Send + Into<u32>>(
    before: &[Event],
    threads: &[Vec<Event>],
    structure: &K::Of<T>,
) {
    // Bounded, since a corrupt list may have a cycle.
    let rest: Vec<u32> = std::iter::from_fn(|| structure.pop()).take(100).map(Into::into).collect();
    let mut model = Model::of::<K>();
    let slices: Vec<_> = threads.iter().map(Vec::as_slice).collect();
    assert!(
        before.iter().all(|&event| model.accepts(event)) && model.explains(&slices, &rest),
        "no order explains {before:?}, then {threads:?}, leaving {rest:?}"
    );
}
