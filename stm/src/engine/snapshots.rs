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

use super::lock;
use super::reclaim::{Local, call_janitor, forget_versions_with};
use super::variables::stamp::TICK;
use super::variables::{AnyBox, DeadVars, Kind, LONGEST_TAIL, Stamp, Value, Var, VarPtr, clock};
use latchless::Stack;
use latchless::spsc::{self, Consumer, Producer};
use latchless::sync::Ordering::{Acquire, Relaxed, Release, SeqCst};
use latchless::sync::process::ForkHandler;
use latchless::sync::{AtomicU64, Mutex, fence, global, prefetch_for_write, tuned};
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// A thread's first ring, and its largest. One that is full is left to the snapshots, for a larger one.
const FIRST_RING: usize = tuned(16, 2);
const LARGEST_RING: usize = 1024;

struct Version {
    /// The variable's address, plus 1 if the value is boxed. The version owns that. A value with a tail is
    /// saved as a `Wide`.
    key: usize,
    bits: u64,
    /// The times of the snapshots that see it: from this one, and before that one.
    from: u64,
    until: u64,
}

type Wide = [u64; 1 + LONGEST_TAIL];

/// A version that one snapshot needs.
struct Kept {
    bits: u64,
    /// A box, which all those snapshots own together.
    owner: Option<Arc<Value>>,
}

struct Running {
    time: u64,
    /// Its thread's `Local::address`.
    thread: usize,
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

/// The child ends the snapshots of the threads that it lacks. The values that they have kept are the parent's to drop.
static FORK: ForkHandler = ForkHandler::new(|| {
    let mut shared = lock(shared());
    Box::new(move || {
        shared.empty_rings(&|_| ());
        shared.running.retain(|it| it.thread == Local::address());
        shared.announce_newest();
    })
});

/// Returns a reading of the clock for which no stamp that follows one at `latest` is more than `LEAD` ahead.
#[inline]
pub(crate) fn limit_lead(latest: u64, now: Stamp) -> Stamp {
    if latest + TICK > now.time() + clock::LEAD { clock::raise(latest, 0) } else { now }
}

/// Where one thread's commits save old versions.
#[derive(Default)]
pub(crate) struct Ring(Option<Producer<Version>>);

/// One commit's use of its thread's ring.
pub(crate) struct Saver<'a> {
    ring: &'a mut Option<Producer<Version>>,
    newest: u64,
    /// The earliest `until` of a box that it has saved.
    boxes_until: u64,
}

impl Ring {
    /// For a commit that has read the clock, and has found a snapshot running.
    pub(crate) fn begin_commit(&mut self) -> Saver<'_> {
        Saver { ring: &mut self.0, newest: newest().load(Acquire), boxes_until: u64::MAX }
    }
}

impl Saver<'_> {
    /// Takes `old`, which `var` has held between the two stamps, if a snapshot may need it. Says whether it has.
    ///
    /// # Safety
    /// The variable is locked, is of `old`'s kind, and still has its old tail.
    #[inline]
    pub(crate) unsafe fn save(
        &mut self,
        var: &Var,
        mut old: Value,
        from: Stamp,
        until: Stamp,
    ) -> bool {
        let from = from.visible_from();
        if from > self.newest {
            return false;
        }
        if old.kind.tail_len() > 0 {
            let mut words: Wide = [old.bits; _];
            // SAFETY: as the caller says.
            unsafe { var.load_tail(&mut words[1..=old.kind.tail_len()]) };
            old = Value { bits: AnyBox::new(words).0 as u64, kind: Kind::PROMPT };
        }
        let key = VarPtr::to(var).address() + usize::from(old.kind.is_boxed());
        push(self.ring, Version { key, bits: old.bits, from, until: until.time() });
        if old.into_box().is_some() {
            self.boxes_until = self.boxes_until.min(until.time());
        }
        true
    }

    pub(crate) fn end(self) {
        if let Some(ring) = self.ring {
            prepare_pushes(ring);
        }
        if self.boxes_until != u64::MAX {
            // Pairs with the fence in `Snapshot::end`: that finds these versions, or this finds it gone.
            fence(SeqCst);
            let is_for_newest = self.newest < self.boxes_until;
            if !(is_for_newest && clock::has_snapshots() && newest().load(Acquire) == self.newest) {
                call_janitor();
            }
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
    /// Gives each saved version to the snapshots that need it, and then its own share to `give_up`.
    fn empty_rings(&mut self, give_up: &dyn Fn(Option<Arc<Value>>)) {
        self.rings.extend(std::iter::from_fn(|| new_rings().pop()));
        self.rings.retain_mut(|ring| {
            let is_abandoned = ring.is_abandoned();
            for version in ring.pop_many(usize::MAX) {
                let Version { key, bits, from, until } = version;
                let value =
                    Value { bits, kind: if key % 2 == 1 { Kind::PROMPT } else { Kind::WORD } };
                let owner = value.into_box().map(|_| Arc::new(value));
                for snapshot in
                    self.running.iter_mut().filter(|it| (from..until).contains(&it.time))
                {
                    snapshot.versions.insert(key & !1, Kept { bits, owner: owner.clone() });
                }
                give_up(owner);
            }
            !is_abandoned
        });
    }

    /// Follows the end of a snapshot.
    fn announce_newest(&self) {
        match self.running.last() {
            Some(other) => newest().store(other.time, Release),
            None => clock::end_snapshots(),
        }
    }

    fn position(&self, time: u64) -> usize {
        self.running.iter().position(|it| it.time == time).expect("the snapshot is running")
    }
}

fn give_up(owner: Option<Arc<Value>>, local: &Local) {
    // SAFETY: a commit has replaced it, and only its last owner gets it.
    unsafe { local.retire(owner.and_then(Arc::into_inner)) };
}

/// Retires the versions of variables that no handle and no attempt can reach any more, and what a commit has saved for
/// a snapshot that had just ended.
fn forget(dead: &[DeadVars], local: &Local) {
    let mut shared = lock(shared());
    shared.empty_rings(&|owner| give_up(owner, local));
    for address in dead.iter().flat_map(DeadVars::addresses) {
        for snapshot in &mut shared.running {
            give_up(snapshot.versions.remove(&address).and_then(|kept| kept.owner), local);
        }
    }
}

/// One running snapshot.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Snapshot {
    time: u64,
}

impl Snapshot {
    pub(crate) fn begin() -> Self {
        FORK.register();
        let mut shared = lock(shared());
        forget_versions_with(forget);
        // Relaxed: the clock publishes the first, and a commit that finds either keeps all that earlier snapshots have read.
        newest().store(u64::MAX, Relaxed);
        let time = clock::begin_snapshot();
        newest().store(time, Relaxed);
        shared.running.push(Running {
            time,
            thread: Local::address(),
            versions: FxHashMap::default(),
        });
        Self { time }
    }

    /// Like `Var::load`, for the version that `var` held when the snapshot began. If that has been replaced, the stamp
    /// is one that the variable never has again.
    ///
    /// # Safety
    /// `tail` is as long as the variable's.
    #[inline]
    pub(crate) unsafe fn load(self, var: &Var, tail: &mut [u64]) -> (u64, Stamp) {
        // SAFETY: as the caller says.
        let (bits, stamp) = unsafe { var.load(tail) };
        if stamp.visible_from() <= self.time {
            return (bits, stamp);
        }
        let mut bits = self.load_old(VarPtr::to(var).address());
        if !tail.is_empty() {
            // SAFETY: such a variable's version is a `Wide`, which the snapshot keeps.
            let words = unsafe { &*AnyBox(bits as usize).value::<Wide>() };
            bits = words[0];
            tail.copy_from_slice(&words[1..=tail.len()]);
        }
        (bits, Stamp(0))
    }

    #[inline(never)]
    fn load_old(self, address: usize) -> u64 {
        // Before the lock, which no thread may hold while it claims a slot.
        let local = &Local::current();
        let mut shared = lock(shared());
        let position = shared.position(self.time);
        if let Some(kept) = shared.running[position].versions.get(&address) {
            return kept.bits;
        }
        shared.empty_rings(&|owner| give_up(owner, local));
        let kept = shared.running[position].versions.get(&address);
        let bits = kept.expect("a commit saves a version before it unlocks").bits;
        drop(shared);
        // What other snapshots have left on the rings must not wait for the end of this one.
        if local.is_untidy() {
            local.flush();
        }
        bits
    }

    /// # Safety
    /// Nothing that it has loaded is still borrowed, and it is not used again.
    pub(crate) unsafe fn end(self, local: &Local) {
        let mut shared = lock(shared());
        let position = shared.position(self.time);
        let versions = shared.running.remove(position).versions;
        shared.announce_newest();
        // Pairs with the fence in `Saver::end`.
        fence(SeqCst);
        shared.empty_rings(&|owner| give_up(owner, local));
        drop(shared);
        for kept in versions.into_values() {
            give_up(kept.owner, local);
        }
    }
}
