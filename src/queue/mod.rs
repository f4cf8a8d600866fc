//! The four first-in, first-out queues.
//!
//! | file | type | capacity | threads |
//! |---|---|---|---|
//! | `segmented` | `Queue` | unbounded | any |
//! | `bounded` | `BoundedQueue` | fixed | any |
//! | `spsc` | `spsc::ring` | fixed | one producer and one consumer |
//! | `michael_scott` | `MsQueue`, the textbook list | unbounded | any |

mod bounded;
mod michael_scott;
mod segmented;
pub mod spsc;

pub use bounded::BoundedQueue;
pub use michael_scott::MsQueue;
pub use segmented::Queue;
