//! The choices and sizes that several layers go by.

use std::time::Duration;

/// When a commit reaches the disk. Under either, a crash leaves the store as it was after some commit.
///
/// ```
/// use latchless_stm::durable::{Durability, Store};
/// # let dir = tempfile::tempdir().unwrap();
///
/// let store = Store::options().durability(Durability::Buffered).open(&dir)?;
/// let views = store.var("views", 0)?;
/// for _ in 0..1_000 {
///     store.atomically(|tx| views.modify(tx, |n| n + 1))?;
/// }
/// store.flush()?; // One sync for them all.
/// # Ok::<(), latchless_stm::durable::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Durability {
    /// Before its transaction returns. Commits that wait at the same time share one sync.
    #[default]
    Synced,
    /// Soon after: a sync starts within 50 ms, or when the one before it ends. [`flush`](super::Store::flush) and
    /// dropping the store sync at once. A crash, even of the process alone, loses the commits since the last sync.
    ///
    /// A writer waits only if 4 MiB of commits have piled up behind the disk.
    Buffered,
}

/// Sizes in bytes, and times. They are values so that a small test can reach their edges.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    pub(crate) record: usize,
    /// How long the flusher lets a commit wait, and the writer goes without a look at its files.
    pub(crate) sync_delay: Duration,
    /// With so much unwritten, a buffered writer waits. With a quarter of it, the flusher starts early.
    pub(crate) backlog: usize,
    /// What a log file grows by, at least and at most. The least is the unit of the reserve too.
    pub(crate) least_growth: u64,
    pub(crate) most_growth: u64,
    /// A log that is shorter is not worth a checkpoint.
    pub(crate) least_log: u64,
    /// The first pause after a checkpoint has failed.
    pub(crate) checkpoint_pause: Duration,
    /// A checkpoint's frame ends once it is this long. That is what one damaged byte can cost.
    pub(crate) frame: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            record: 1 << 30,
            sync_delay: Duration::from_millis(50),
            backlog: 4 << 20,
            least_growth: 64 << 10,
            most_growth: 64 << 20,
            least_log: 4 << 20,
            checkpoint_pause: Duration::from_secs(1),
            frame: 64 << 10,
        }
    }
}
