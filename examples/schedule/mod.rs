//! The parts of the example `schedules`.

pub mod conflicts;
pub mod notation;
pub mod optimistic;
pub mod replay;
pub mod schedulers;
#[cfg(test)]
mod tests;
