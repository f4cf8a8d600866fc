//! The STM.

#[path = "../../../stm/tests/stm/interfere.rs"]
mod interfere;

mod collections;
mod compatibility;
mod everyday;
mod ownership;
mod protocols;
