//! The memory model.

mod clock;
mod clocks;
pub(crate) mod races;

pub(crate) use clock::Clock;
pub(crate) use clocks::{Clocks, Operation, Released};
pub(crate) use races::{Access, Accesses};
