//! The bottom layer: a variable, the words that it holds, and the clock.

mod blocks;
pub(super) mod clock;
pub(super) mod stamp;
mod value;
mod var;

pub(crate) use stamp::Stamp;
pub(crate) use value::{AnyBox, Destroy, EMPTY, Kind, LONGEST_TAIL, Value, Words};
pub(crate) use var::{DeadVars, Read, Var, VarPtr};
