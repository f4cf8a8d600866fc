//! The STM.

#[path = "../../../stm/tests/stm/turns.rs"]
pub mod turns;

mod collections;
mod compatibility;
mod ownership;
