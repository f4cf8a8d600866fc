//! The top layer: the loop of attempts.

mod course;
mod guest;
mod logs;
mod policy;
mod transact;

pub(crate) use guest::Guest;
pub(crate) use policy::{Driver, Ending, Outcome, Run, Step};
pub(crate) use transact::transact;

const NESTED: &str = "a transaction, or a `write_atomic`, was started inside a transaction; pass the `&mut Transaction` on instead";
