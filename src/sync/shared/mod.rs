//! What two builds' backends have in common, named after those builds.

#[cfg(any(loom, latchless_check))]
pub mod loom_and_check;
#[cfg(not(loom))]
pub mod normal_and_check;
