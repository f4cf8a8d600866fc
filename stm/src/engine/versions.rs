//! Old versions, which commits save while a snapshot runs, and at no other time (as in SMV: Perelman,
//! Byshevsky, Litmanovich and Keidar, "SMV: Selective Multi-Versioning STM", 2011).
//!
//! A snapshot moves the clock on by `LEAD`, takes that as its time, and sets `VERSIONED` there. A commit that
//! sees the flag copies it to its stamps, and keeps them within `LEAD` of the clock. So a version is too new
//! for a snapshot exactly if its stamp has the flag and a later time: its commit read the clock after the
//! snapshot began. A commit reads the clock between its locks and its checks, so that order is a serial one.
//!
//! Before it unlocks a variable, such a commit pushes the old version on its thread's ring, if the newest
//! snapshot can see that. So it saves one version for each variable and snapshot, and takes no lock. A
//! snapshot that meets a version that is too new empties all rings, and gives each old version to the
//! snapshots that need it. The last of them to end retires it. Without the rings, each variable would need a pointer
//! to its old versions, and be a third larger, even in a program that takes no snapshot.
//!
//! So a snapshot needs no pin: whatever it can see is saved when it is replaced. Versions are found by their
//! variable's address, and go before that is freed: no snapshot can ask for a variable that has no handle.

use super::reclaim::{Garbage, janitor};
use super::stamp::{Stamp, TICK, VERSIONED};
use super::value::AnyBox;
use super::var::{Var, VarPtr};
use super::write_log::Write;
use super::{Local, Value, clock, lock};
use latchless::Stack;
use latchless::spsc::{self, Consumer, Producer};
use latchless::sync::Ordering::{Acquire, Release, SeqCst};
use latchless::sync::{AtomicU64, Mutex, fence, global, prefetch_for_write, tuned};
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// A thread's first ring, and its largest. One that is full is left to the snapshots, for a larger one.
const FIRST_RING: usize = tuned(16, 2);
const LARGEST_RING: usize = 1024;

pub(super) struct Version {
    /// The variable's address, plus 1 if the value is boxed. The version owns that.
    key: usize,
    bits: u64,
    /// The times of the snapshots that see it: from this one, and before that one.
    from: u64,
    until: u64,
}

/// A version that one snapshot needs.
struct Kept {
    bits: u64,
    /// A box, which all those snapshots own together.
    owner: Option<Arc<AnyBox>>,
}

struct Running {
    time: u64,
    /// By their variables' addresses.
    versions: FxHashMap<usize, Kept>,
}

/// Only snapshots and sweeps lock it.
struct Shared {
    /// Oldest first.
    running: Vec<Running>,
    rings: Vec<Consumer<Version>>,
}

global! {
    fn shared() -> &Mutex<Shared> = Mutex::new(Shared { running: Vec::new(), rings: Vec::new() });
}

global! {
    fn new_rings() -> &Stack<Consumer<Version>> = Stack::new();
}

global! {
    /// No running snapshot has a later time. It is raised before the clock moves, and read after that.
    ///
    /// Release and Acquire: a commit that finds it lowered drops values that the ended snapshot has read.
    fn newest() -> &AtomicU64 = AtomicU64::new(0);
}

/// Returns a reading of the clock for which no new stamp of `writes` is more than `LEAD` ahead.
#[inline]
pub(super) fn limit_lead(writes: &[Write], now: Stamp) -> Stamp {
    let latest = writes.iter().map(|write| write.stamp.time()).max().unwrap_or(0);
    if latest + TICK > now.time() + clock::LEAD { clock::raise(latest, 0) } else { now }
}

/// Stores and unlocks `writes`, for a commit that has read `now`. What is not saved stays in the log.
pub(super) fn publish(writes: &mut [Write], now: Stamp, local: &Local) {
    let ring = &mut *local.versions.borrow_mut();
    let (newest, mut has_saved_box) = (newest().load(Acquire), false);
    for write in writes {
        // SAFETY: by the invariant of `Transaction`, the pointer is valid.
        let var = unsafe { write.var.get() };
        write.bits = var.replace(write.value());
        let (old, stamp) = (write.value(), write.stamp.next(now));
        let from = write.stamp.visible_from();
        if from <= newest {
            let key = write.var.address() + usize::from(old.boxed);
            push(ring, Version { key, bits: old.bits, from, until: stamp.time() });
            has_saved_box |= old.into_box().is_some();
            write.boxed = false;
        }
        var.unlock(stamp);
    }
    if let Some(ring) = ring {
        prepare_pushes(ring);
    }
    if has_saved_box {
        // Pairs with the fence in `Snapshot::end`: that finds these versions, or this finds it gone.
        fence(SeqCst);
        if !are_kept() {
            janitor::call();
        }
    }
}

#[inline]
fn push(ring: &mut Option<Producer<Version>>, version: Version) {
    let pushed = match ring {
        Some(ring) => ring.push(version),
        None => Err(version),
    };
    if let Err(version) = pushed {
        push_on_new_ring(ring, version);
    }
}

/// A snapshot has read the ring's slots, and the next commit's locks would wait for them to come back.
#[inline]
fn prepare_pushes(ring: &mut Producer<Version>) {
    let mut room = ring.write_chunk_uninit(tuned(16, 0));
    let (first, second) = room.as_mut_slices();
    if let Some(slot) = second.last().or(first.last()) {
        prefetch_for_write(slot);
    }
}

#[cold]
fn push_on_new_ring(ring: &mut Option<Producer<Version>>, version: Version) {
    let capacity = ring.as_ref().map_or(FIRST_RING, |full| LARGEST_RING.min(4 * full.capacity()));
    let (producer, consumer) = spsc::ring(capacity);
    new_rings().push(consumer);
    assert!(ring.insert(producer).push(version).is_ok(), "a new ring has room");
}

impl Shared {
    /// Gives each saved version to the snapshots that need it, or else to `garbage`.
    fn empty_rings(&mut self, garbage: &Garbage) {
        self.rings.extend(std::iter::from_fn(|| new_rings().pop()));
        self.rings.retain_mut(|ring| {
            let is_abandoned = ring.is_abandoned();
            for version in ring.pop_many(usize::MAX) {
                let Version { key, bits, from, until } = version;
                let value = Value { bits, boxed: key % 2 == 1 };
                let owner = value.into_box().map(Arc::new);
                for snapshot in
                    self.running.iter_mut().filter(|it| (from..until).contains(&it.time))
                {
                    snapshot.versions.insert(key & !1, Kept { bits, owner: owner.clone() });
                }
                give_up(owner, garbage);
            }
            !is_abandoned
        });
    }

    fn position(&self, time: u64) -> usize {
        self.running.iter().position(|it| it.time == time).expect("the snapshot is running")
    }
}

fn give_up(owner: Option<Arc<AnyBox>>, garbage: &Garbage) {
    // SAFETY: a commit has replaced it, and only its last owner gets it.
    unsafe { garbage.retire(owner.and_then(Arc::into_inner)) };
}

/// Retires what a commit saved for a snapshot that had just ended.
pub(super) fn drop_strays(garbage: &Garbage) {
    lock(shared()).empty_rings(garbage);
}

/// If this says no, no snapshot needs a version of a variable whose commits have all ended.
pub(super) fn are_kept() -> bool {
    clock::read().has(VERSIONED)
}

/// Retires the versions of variables that no handle and no attempt can reach any more.
pub(super) fn forget(addresses: impl Iterator<Item = usize>, garbage: &Garbage) {
    let mut shared = lock(shared());
    shared.empty_rings(garbage);
    for address in addresses {
        for snapshot in &mut shared.running {
            give_up(snapshot.versions.remove(&address).and_then(|kept| kept.owner), garbage);
        }
    }
}

/// One running snapshot.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Snapshot {
    time: u64,
}

impl Snapshot {
    pub(super) fn begin() -> Self {
        let mut shared = lock(shared());
        newest().store(u64::MAX, Release);
        let time = clock::begin_snapshot();
        newest().store(time, Release);
        shared.running.push(Running { time, versions: FxHashMap::default() });
        Self { time }
    }

    /// Returns the bits that `var` held when the snapshot began.
    #[inline]
    pub(super) fn load(self, var: &Var) -> u64 {
        let (bits, stamp) = var.load();
        if stamp.visible_from() <= self.time {
            bits
        } else {
            self.load_old(VarPtr::to(var).address())
        }
    }

    #[inline(never)]
    fn load_old(self, address: usize) -> u64 {
        let mut shared = lock(shared());
        let position = shared.position(self.time);
        if let Some(kept) = shared.running[position].versions.get(&address) {
            return kept.bits;
        }
        shared.empty_rings(&Local::current().garbage);
        let kept = shared.running[position].versions.get(&address);
        kept.expect("a commit saves a version before it unlocks").bits
    }

    /// # Safety
    /// Nothing that it has loaded is still borrowed, and it is not used again.
    pub(super) unsafe fn end(self, garbage: &Garbage) {
        let mut shared = lock(shared());
        let position = shared.position(self.time);
        let versions = shared.running.remove(position).versions;
        match shared.running.last() {
            Some(other) => newest().store(other.time, Release),
            None => clock::end_snapshots(),
        }
        // Pairs with the fence in `publish`.
        fence(SeqCst);
        shared.empty_rings(garbage);
        drop(shared);
        for kept in versions.into_values() {
            give_up(kept.owner, garbage);
        }
    }
}
