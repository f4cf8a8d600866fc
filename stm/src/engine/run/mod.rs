//! The top layer: the loop of attempts.

mod course;
pub(crate) mod drivers;
mod guest;
mod logs;
mod policy;
mod transact;

pub(crate) use drivers::Step;
pub(crate) use guest::Guest;
pub(crate) use policy::Ending;
pub(crate) use transact::transact;

const NESTED: &str = "a transaction, or a `write_atomic`, was started inside a transaction; pass the `&mut Transaction` on instead";
