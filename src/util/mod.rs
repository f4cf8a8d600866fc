//! Private helpers that several structures share. They import only the shim and `latchless-core`.

pub(crate) mod aligned_arc;
pub(crate) mod atomic_arc;
pub(crate) mod crate_copy;
pub(crate) mod patricia;
pub(crate) mod per_slot;
pub(crate) mod thread_slot;
pub(crate) mod yielding;
