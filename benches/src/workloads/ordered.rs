//! Look-ups, inserts and pages in a large ordered map, which has been filled in a random order.

use super::cells::{Attempts, abort_rate};
use super::{Worker, scramble};
use crate::team::{self, Member};
use crate::{Outcome, Settings};
use crossbeam_utils::CachePadded;

const PAGE: usize = 50;
const LATE: u64 = 1 << 63;

/// A key, which is also its own value.
pub(crate) trait Key: Clone + Ord + Send + Sync + 'static {
    /// The entries at the start.
    const ENTRIES: usize;

    fn of(number: u64) -> Self;
}

impl Key for u64 {
    const ENTRIES: usize = 1_000_000;

    #[inline]
    fn of(number: u64) -> Self {
        number
    }
}

impl Key for String {
    const ENTRIES: usize = 100_000;

    #[inline]
    fn of(number: u64) -> Self {
        format!("{number:016x}")
    }
}

pub(crate) trait OrderedMap<K>: Default + Sync {
    fn put(&self, key: K, attempts: &Attempts);

    /// Whether `key` is there, with the right value.
    fn has(&self, key: &K, attempts: &Attempts) -> bool;

    /// Looks at up to `len` entries from `start` on, and counts those with the right value.
    fn page(&self, start: &K, len: usize, attempts: &Attempts) -> usize;
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Action {
    Get,
    /// Of a new key.
    Insert,
    /// The same, after all others.
    Append,
    Page,
}

/// A debug build, which is only tested, has fewer.
fn entries<K: Key>() -> usize {
    K::ENTRIES / if cfg!(debug_assertions) { 200 } else { 1 }
}

/// The keys in the order in which they are inserted. They are below `LATE`.
#[inline]
fn key<K: Key>(index: usize) -> K {
    // One round would spread them so evenly that all leaves of a tree fill up at once.
    K::of(scramble(scramble(index as u64 + 1)) % LATE)
}

#[inline(never)]
pub(crate) fn ordered<K: Key, M: OrderedMap<K>>(
    settings: &Settings,
    action: Action,
) -> Result<Outcome, String> {
    let (map, entries) = (&*CachePadded::new(M::default()), entries::<K>());
    (0..entries).for_each(|index| map.put(key(index), &Attempts::default()));
    let count = || map.page(&K::of(0), usize::MAX, &Attempts::default());
    run_and_check(settings, action, entries, &count, &|member| {
        let (mut worker, attempts) =
            (Worker::new(settings.work, member.index), Attempts::default());
        let (mut next, mut hits) = (entries + member.index, 0);
        let ops = member.repeat(|| {
            if let Action::Insert | Action::Append = action {
                map.put(
                    if action == Action::Insert { key(next) } else { K::of(LATE + next as u64) },
                    &attempts,
                );
                next += settings.threads;
            } else if action == Action::Get {
                hits += u64::from(map.has(&key(worker.below(entries)), &attempts));
            } else {
                hits += map.page(&key(worker.below(entries)), PAGE, &attempts) as u64;
            }
            worker.work();
        });
        [ops, attempts.total(), hits]
    })
}

/// `body` gives a thread's operations, its attempts, and the entries that it has found.
fn run_and_check(
    settings: &Settings,
    action: Action,
    entries: usize,
    count: &dyn Fn() -> usize,
    body: &(dyn Fn(&Member) -> [u64; 3] + Sync),
) -> Result<Outcome, String> {
    let (threads, timing) = team::run(settings, body);
    let [total, attempts, hits] =
        [0, 1, 2].map(|at| threads.iter().map(|done| done[at]).sum::<u64>());
    let is_right = match action {
        Action::Get => hits == total,
        Action::Insert | Action::Append => count() as u64 == entries as u64 + total,
        // A page near the end is short.
        Action::Page => (total * PAGE as u64)
            .checked_sub(hits)
            .is_some_and(|short| short <= total + 10 * PAGE as u64),
    };
    if !is_right {
        return Err("an entry is missing, or has the wrong value".into());
    }
    let ops: Vec<_> = threads.iter().map(|done| done[0]).collect();
    Ok(Outcome { abort_rate: abort_rate(total, attempts), ..Outcome::new(total, timing, &[&ops]) })
}
