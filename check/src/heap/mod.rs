//! Memory whose addresses are reused predictably, and whose misuse is reported.
//!
//! [`Allocator`] does that for real `Box`es, in code as it is. A [`Heap`] needs code that is written
//! for it, but no `unsafe`, and sees every use of a freed node.

mod allocator;
mod nodes;

pub use allocator::Allocator;
pub use nodes::{Heap, Ptr};
