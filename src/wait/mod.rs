//! Sleeping and waking, for the channel, the semaphore, the STM and the store.
//!
//! ```text
//! a thread:   spin, if that has lately paid --> list a `Parker`'s waker --> look again --> park
//! a task:                                       list its own waker      --> look again --> `Pending`
//! a waker:    take the sleepers off the list --> unlock it --> wake them, through `Wakeups`
//! ```
//!
//! So every sleeper is a [`Waker`](std::task::Waker), and each user keeps its own list of them.
//!
//! Nothing here yields the processor. Beside a busy thread, a yield gives away a whole time slice, whereas the
//! scheduler runs a thread that was parked as soon as it is woken.
//!
//! It is not part of the API: it is public only for `latchless-stm`, which pins this exact version.

mod budget;
mod panics;
mod parker;
mod spin;
mod throttle;
mod wakeups;

pub use budget::Budget;
pub use panics::{FirstPanic, Panic, contain};
pub use parker::Parker;
pub use spin::{Pace, poll_for, spin};
pub use throttle::{back_off, throttle};
pub use wakeups::Wakeups;
