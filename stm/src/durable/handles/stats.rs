//! What a store's files take, and what it has done to them.

/// A store's sizes and counts, from [`Store::stats`](crate::durable::Store::stats), which has an example.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// How many bytes of the log are synced. A checkpoint empties the log.
    pub log_bytes: u64,
    /// The length of the checkpoint, or zero if there is none.
    pub checkpoint_bytes: u64,
    /// How many commits the store has had since it was made. Making or removing a name is one too.
    pub commits: u64,
    /// How often commits have been synced since the store was opened. One sync may serve many.
    pub syncs: u64,
    /// How many checkpoints have been completed since the store was opened.
    pub checkpoints: u64,
    /// Whether a commit has been refused for a full disk, and there is still under 64 KiB for those that add data.
    pub is_disk_full: bool,
}
