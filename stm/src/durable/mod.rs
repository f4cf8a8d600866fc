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

// The layers, from the bottom. Each uses only those above it in this table, and `error` and `settings`.
//
// | layer | knows |
// |---|---|
// | `disk` | the operating system's files, locks and syncs |
// | `format` | the bytes in those files |
// | `recovery`, `log` | the order in which they are read and written, and who waits for a sync |
// | `names` | what is stored under each name, and how a checkpoint saves that |
// | `handles` | the public types |

mod disk;
mod error;
mod format;
mod handles;
mod log;
mod names;
mod recovery;
mod settings;
#[cfg(test)]
mod tests;

pub use error::Error;
pub use format::codec::Storable;
pub use handles::btree_map::{BTreeMap, BTreeRange};
pub use handles::inspect::{Inspection, Record};
pub use handles::map::Map;
pub use handles::options::Options;
pub use handles::pending::Pending;
pub use handles::queue::Queue;
pub use handles::salvage::Salvage;
pub use handles::stats::Stats;
pub use handles::store::Store;
pub use handles::var::Var;
pub use settings::Durability;
