//! The harness, turned on the shipping code through the shim. `.ci/check` runs it.

#![cfg(latchless_check)]

mod channel;
mod coordination;
mod locks;
mod parts;
mod select;
mod structures;
mod wait_free;

#[global_allocator]
static HEAP: latchless_check::heap::Allocator = latchless_check::heap::Allocator;
