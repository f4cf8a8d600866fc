//! Private helpers that several structures share. They import only the shim.

pub(crate) mod exclusive;
pub(crate) mod storage;
pub(crate) mod thread_slot;
