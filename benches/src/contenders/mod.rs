//! The implementations that race, each behind a workload's trait.

pub(crate) mod buffers;
pub(crate) mod collections;
pub(crate) mod counters;
pub(crate) mod locks;
pub(crate) mod transactional;
