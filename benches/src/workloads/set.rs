//! Sets of keys under a mix of look-ups, inserts and removals.

use super::cells::{Attempts, Cells, Memory, Step, abort_rate};
use super::{Worker, scramble};
use crate::team::{self, Member};
use crate::{Outcome, Settings};
use crossbeam_utils::CachePadded;
use rustc_hash::FxBuildHasher;
use std::hash::BuildHasher;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Action {
    Find,
    Insert,
    Remove,
}

/// A set of the keys below `KEYS`.
pub(crate) trait Set: Sync {
    const KEYS: usize;

    fn empty() -> Self;

    /// Does `action` atomically, and says whether `key` was there before.
    fn apply(&self, action: Action, key: usize, attempts: &Attempts) -> bool;
}

/// One operation is one action on a random key. One in `odds` is an insert, and one a removal, so the set
/// stays about half full.
#[inline(never)]
pub(crate) fn mixed<S: Set>(settings: &Settings, odds: usize) -> Result<Outcome, String> {
    let set = &*CachePadded::new(S::empty());
    let apply = |action, key| set.apply(action, key, &Attempts::default());
    fill_run_and_check(settings, S::KEYS, &apply, &|member| {
        let (mut worker, attempts) =
            (Worker::new(settings.work, member.index), Attempts::default());
        let mut change = 0u64;
        let ops = member.repeat(|| {
            let action = [Action::Insert, Action::Remove].get(worker.below(odds)).copied();
            let key = worker.below(S::KEYS);
            match (action, set.apply(action.unwrap_or(Action::Find), key, &attempts)) {
                (Some(Action::Insert), false) => change = change.wrapping_add(weight(key)),
                (Some(Action::Remove), true) => change = change.wrapping_sub(weight(key)),
                _ => {}
            }
            worker.work();
        });
        Done { ops, attempts: attempts.total(), change }
    })
}

/// What one thread did.
struct Done {
    ops: u64,
    attempts: u64,
    /// The weights of the keys that it inserted, less those that it removed.
    change: u64,
}

/// Inserts every other key through `apply`, runs `body` on each thread, and checks the keys left.
fn fill_run_and_check(
    settings: &Settings,
    keys: usize,
    apply: &dyn Fn(Action, usize) -> bool,
    body: &(dyn Fn(&Member) -> Done + Sync),
) -> Result<Outcome, String> {
    let inserted = (0..keys).step_by(2).filter(|&key| !apply(Action::Insert, key));
    let start = inserted.map(weight).fold(0, u64::wrapping_add);
    let (threads, timing) = team::run(settings, body);
    let expected = threads.iter().map(|done| done.change).fold(start, u64::wrapping_add);
    let left = (0..keys).filter(|&key| apply(Action::Find, key));
    if left.map(weight).fold(0, u64::wrapping_add) != expected {
        return Err("the keys left are not those inserted, less those removed".into());
    }
    let ops: Vec<_> = threads.iter().map(|done| done.ops).collect();
    let (total, attempts) = (ops.iter().sum(), threads.iter().map(|done| done.attempts).sum());
    Ok(Outcome { abort_rate: abort_rate(total, attempts), ..Outcome::new(total, timing, &[&ops]) })
}

fn weight(key: usize) -> u64 {
    scramble(key as u64 + 1)
}

/// A sorted linked list. Each key has a node set aside, and a cell holds the next node's number.
pub(crate) struct List<M>(M);

const LIST_KEYS: usize = 256;
/// The cell that starts the list, and the link that ends it.
const HEAD: usize = LIST_KEYS;

struct ListStep(Action, usize);

// SAFETY: the walk starts at the head and stops at the key.
unsafe impl Step<usize> for ListStep {
    type Output = bool;

    #[inline]
    fn run<C: Cells<usize>>(&self, links: &mut C) -> Result<bool, C::Conflict> {
        let (&Self(action, key), mut before, mut at) = (self, HEAD, links.get(HEAD)?);
        while at < key {
            (before, at) = (at, links.get(at)?);
        }
        if action == Action::Insert && at != key {
            links.set(key, at)?;
            links.set(before, key)?;
        } else if action == Action::Remove && at == key {
            let after = links.get(key)?;
            links.set(before, after)?;
        }
        Ok(at == key)
    }

    fn footprint(&self) -> impl Iterator<Item = usize> {
        (0..=self.1).chain([HEAD])
    }
}

impl<M: Memory<usize>> Set for List<M> {
    const KEYS: usize = LIST_KEYS;

    fn empty() -> Self {
        Self(M::new(vec![HEAD; LIST_KEYS + 1]))
    }

    #[inline]
    fn apply(&self, action: Action, key: usize, attempts: &Attempts) -> bool {
        self.0.run(&ListStep(action, key), attempts)
    }
}

/// The keys of the map workload.
pub(crate) const MAP_KEYS: usize = 8192;

/// A map with about half a million entries, which no cache holds. A debug build, which is only tested, has fewer.
pub(crate) struct Large<S>(S);

impl<S: Set> Set for Large<S> {
    const KEYS: usize = if cfg!(debug_assertions) { MAP_KEYS } else { 1 << 20 };

    fn empty() -> Self {
        Self(S::empty())
    }

    #[inline]
    fn apply(&self, action: Action, key: usize, attempts: &Attempts) -> bool {
        self.0.apply(action, key, attempts)
    }
}

/// A hash map with a fixed number of buckets, sized in advance, for contenders that have no map.
pub(crate) struct Buckets<M>(M);

const BUCKETS: usize = MAP_KEYS / 4;

struct BucketStep {
    action: Action,
    key: usize,
    bucket: usize,
}

// SAFETY: it touches its one bucket.
unsafe impl Step<Vec<(usize, usize)>> for BucketStep {
    type Output = bool;

    #[inline]
    fn run<C: Cells<Vec<(usize, usize)>>>(&self, cells: &mut C) -> Result<bool, C::Conflict> {
        let &Self { action, key, bucket } = self;
        let position = cells.view(bucket, |pairs| pairs.iter().position(|pair| pair.0 == key))?;
        match (action, position) {
            (Action::Insert, None) => cells.update(bucket, |pairs| pairs.push((key, key)))?,
            (Action::Insert, Some(at)) => cells.update(bucket, |pairs| pairs[at].1 = key)?,
            (Action::Remove, Some(at)) => {
                cells.update(bucket, |pairs| _ = pairs.swap_remove(at))?
            }
            _ => {}
        }
        Ok(position.is_some())
    }

    fn footprint(&self) -> impl Iterator<Item = usize> {
        std::iter::once(self.bucket)
    }
}

impl<M: Memory<Vec<(usize, usize)>>> Set for Buckets<M> {
    const KEYS: usize = MAP_KEYS;

    fn empty() -> Self {
        Self(M::new(vec![Vec::new(); BUCKETS]))
    }

    #[inline]
    fn apply(&self, action: Action, key: usize, attempts: &Attempts) -> bool {
        let bucket = FxBuildHasher.hash_one(key) as usize % BUCKETS;
        self.0.run(&BucketStep { action, key, bucket }, attempts)
    }
}
