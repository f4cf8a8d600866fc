//! Which record has last written each name, and each key of a map, so that a reader waits only for what it has seen.
//!
//! As in TL2's striped version locks, the numbers are kept in a table of fixed size. Names or keys that share a slot
//! only make a reader wait for a later record than it has to.

use latchless::sync::AtomicU64;
use latchless::sync::Ordering::Relaxed;
use rustc_hash::FxBuildHasher;
use std::hash::BuildHasher;

/// For names, and as many again for keys.
const SLOTS: u64 = 4096;

/// Relaxed: a slot is set before its commit unlocks any variable, and read after one of those has been.
pub(crate) struct Stamps(Box<[AtomicU64]>);

/// The slot of every change to a name. Ids count up, so the first names have one each.
#[inline]
pub(crate) fn name_slot(id: u64) -> u32 {
    (id % SLOTS) as u32
}

/// The slot of the changes to the key with this hash.
#[inline]
pub(crate) fn key_slot(id: u64, hash: u64) -> u32 {
    (SLOTS + FxBuildHasher.hash_one((id, hash)) % SLOTS) as u32
}

/// The slot of the changes to all keys of a map at once.
#[inline]
pub(crate) fn all_keys_slot(id: u64) -> u32 {
    key_slot(id, 0)
}

/// The slot of the changes to which names there are. No name has this id.
pub(crate) fn list_slot() -> u32 {
    key_slot(u64::MAX, 0)
}

impl Stamps {
    pub(super) fn new() -> Self {
        Self((0..2 * SLOTS).map(|_| AtomicU64::new(0)).collect())
    }

    #[inline]
    pub(crate) fn get(&self, slot: u32) -> u64 {
        self.0[slot as usize].load(Relaxed)
    }

    /// It is called under the log's lock, so a slot never goes back.
    #[inline]
    pub(super) fn set(&self, slots: &[u32], record: u64) {
        slots.iter().for_each(|slot| self.0[*slot as usize].store(record, Relaxed));
    }
}
