//! The memory model: RC11 (Lahav, Vafeiadis, Kang, Hur and Dreyer, 2017), with the release sequences of C++20.
//!
//! Happens-before is always kept, to find data races. With weak memory there is also a graph of all operations, which
//! tells what else than the latest value a load may give. This module knows nothing of schedules: the engine asks what
//! is allowed, and says what was done.
//!
//! | file | holds |
//! |---|---|
//! | `clocks`, `races` | happens-before, and races on plain data |
//! | `graph`, `stored` | the operations, and the values written |
//! | `weak`, `seq_cst`, `precedence` | which writes an access may miss |
//! | `edges`, `advice` | which ordering would have prevented a race or a miss |

mod advice;
mod clocks;
mod edges;
mod graph;
mod model;
mod precedence;
mod races;
mod seq_cst;
mod stored;
mod weak;

pub(crate) use clocks::Operation;
pub(crate) use graph::Effect;
pub(crate) use model::{History, Memory};
pub(crate) use races::{Access, Race, Verb};
pub(crate) use stored::Stored;
