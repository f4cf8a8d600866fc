//! Variables, maps and queues that outlive a crash. It needs the cargo feature `durable`.
//!
//! A [`Store`] is a directory. Its data lives in memory, in the same transactions as any other, with
//! [`retry`](crate::retry) and [`or`](crate::Transaction::or). Each commit also goes to a write-ahead log.
//!
//! ```
//! # let dir = tempfile::tempdir().unwrap();
//! use latchless_stm::durable::Store;
//!
//! let store = Store::open(&dir)?;
//! let next_id = store.var("next id", 1u64)?;
//! let orders = store.map::<u64, String>("orders")?;
//! let to_ship = store.queue::<u64>("to ship")?;
//!
//! let id = store.atomically(|tx| {
//!     let id = next_id.read(tx)?;
//!     next_id.write(tx, id + 1)?;
//!     orders.insert(tx, id, "two pears".into())?;
//!     to_ship.push(tx, id)?;
//!     Ok(id)
//! })?;
//! // All three changes are on the disk now. A crash before this line would have left all of them or none.
//! # assert_eq!(id, 1);
//! # Ok::<(), latchless_stm::durable::Error>(())
//! ```
//!
//! The repository's `docs/durable.md` is the manual, and specifies the files.

// | for | see |
// |---|---|
// | one commit | `var`, `map`, `queue` and `opened` make its record, `run` ends it, `log` orders and syncs it |
// | the files | `format` and `codec` for the bytes; `writer`, `checkpoint` and `disk` for their order |
// | opening | `lifecycle`, `recovery`, `stored`, `names`; `inspect` and `salvage` |

mod checkpoint;
mod codec;
mod disk;
mod error;
mod format;
mod inspect;
mod lifecycle;
mod log;
mod map;
mod names;
mod opened;
mod options;
mod queue;
mod recovery;
mod run;
mod salvage;
mod store;
mod stored;
#[cfg(test)]
mod tests;
mod var;
mod writer;

pub use codec::Storable;
pub use error::Error;
pub use inspect::{Inspection, Record};
pub use map::Map;
pub use options::{Durability, Options};
pub use queue::Queue;
pub use salvage::Salvage;
pub use store::Store;
pub use var::Var;
