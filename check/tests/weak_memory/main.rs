//! Weak memory and spurious failures. This program leaves the allocator alone, as most loom models do.

mod litmus;
mod oracle;
mod program;
mod random;
