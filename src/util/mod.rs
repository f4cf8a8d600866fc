//! Private helpers that several structures share. They import only the shim.

pub(crate) mod crate_copy;
pub(crate) mod exclusive;
pub(crate) mod grow_list;
pub(crate) mod length;
pub(crate) mod per_slot;
pub(crate) mod storage;
pub(crate) mod thread_slot;
pub(crate) mod wakeup;
