//! The implementations that race, each behind a workload's trait.

#[cfg(feature = "tokio")]
pub(crate) mod async_channels;
#[cfg(feature = "tokio")]
pub(crate) mod async_semaphores;
#[cfg(feature = "async-stm")]
pub(crate) mod async_stm;
pub(crate) mod buffers;
pub(crate) mod channels;
pub(crate) mod collections;
pub(crate) mod copy_and_cas;
pub(crate) mod counters;
pub(crate) mod locks;
pub(crate) mod ordered;
pub(crate) mod protocols;
pub(crate) mod selects;
pub(crate) mod transactional;
pub(crate) mod wait_free;
