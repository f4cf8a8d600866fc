//! Attempts to reach undefined behaviour from safe code. `programs.md` has those that must not compile.

#[path = "../kit/hooked.rs"]
mod hooked;
#[path = "../kit/mod.rs"]
mod kit;

mod allocator;
mod leaks;
mod markers;

#[global_allocator]
static HEAP: hooked::Hooked = hooked::Hooked;
