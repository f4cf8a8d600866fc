//! What `latchless` builds on. It is not part of the API: that crate pins this exact version.

pub use crate::atomic::backoff::is_at_longest;
pub use crate::atomic::versioned::{Snapshot, Versioned};
pub use crate::util::crate_copy::{Crate, Maker, refuse};
pub use crate::util::exclusive::{PopExclusive, collection_traits, drop_elements, into_iter};
pub use crate::util::grow_list::GrowList;
pub use crate::wait_free::board::{Board, Member, Round};
pub use crate::wait_free::seats::Seats;

/// What a channel needs of `Queue`. These are no methods, which would be part of the API.
pub mod unbounded {
    pub use crate::queue::segmented::{pop_patiently, pops, push_from, seal};
}

/// What a channel needs of `BoundedQueue`.
pub mod bounded {
    pub use crate::queue::bounded::{interrupt_pushes, pops, push_from};
}
