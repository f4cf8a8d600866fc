//! Decides when a thread whose garbage meets other readers looks at them again.
//!
//! A scan reads the others' cache lines, which would halve the speed of very fast commits. So a run of those
//! shares one scan. It is paced by time and not by count, because a value's size cannot be known, but the
//! time that it takes to make one follows its size.

use latchless::sync::{self, tuned};
use std::cell::Cell;

/// The longest pause between two commits of a run, in nanoseconds.
const GAP: u64 = 4_000;
/// Commits in a row that make a run. The models have no clock, and so no runs.
const RUN: usize = tuned(8, 0);
/// How long a run goes on without a scan, in nanoseconds.
const WINDOW: u64 = 10_000;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Step {
    /// Not in a run: scan, and drop all that is safe.
    Alone,
    /// In a run: scan, and drop about as much as was added.
    Scan,
    /// The same, with no scan.
    Coast,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Pace {
    last_commit: u64,
    last_scan: u64,
    streak: usize,
}

impl Pace {
    /// Follows some commits that have replaced something.
    ///
    /// A time that goes backwards, as after a move to another core, only ends the run.
    #[inline]
    pub(super) fn step(&mut self, commits: usize) -> Step {
        if RUN == 0 {
            return Step::Alone;
        }
        let now = now();
        let gap = now.wrapping_sub(std::mem::replace(&mut self.last_commit, now));
        self.streak = if gap < GAP * commits as u64 { self.streak.saturating_add(1) } else { 0 };
        let is_in_run = !(0..RUN).contains(&self.streak);
        if is_in_run && now.wrapping_sub(self.last_scan) < WINDOW {
            return Step::Coast;
        }
        self.last_scan = now;
        if is_in_run { Step::Scan } else { Step::Alone }
    }

    /// Follows a pause that the engine has made itself, and that does not end the run.
    pub(super) fn resumed(self) -> Self {
        Self { last_commit: now(), ..self }
    }
}

/// How often in a row a thread has given up its core for readers.
#[derive(Default)]
pub(super) struct Yields(Cell<usize>);

impl Yields {
    /// Few, in case it does not help.
    const MOST: usize = 16;

    /// With more threads than cores, one that was preempted while it read holds all garbage back. Lets it run, and
    /// says whether it has tried to.
    pub(super) fn let_readers_run(&self, has_backlog: bool) -> bool {
        self.0.update(|yields| if has_backlog { yields.saturating_add(1) } else { 0 });
        (1..=Self::MOST).contains(&self.0.get()).then(sync::yield_now).is_some()
    }
}

/// Nanoseconds, within a factor of two. Unlike `Instant::now`, this does not wait for earlier cache misses,
/// which makes two threads 7% faster on heap values.
#[cfg(all(target_arch = "x86_64", not(miri)))]
#[inline]
fn now() -> u64 {
    // SAFETY: every x86-64 processor has the instruction, which touches no memory.
    unsafe { std::arch::x86_64::_rdtsc() / 3 }
}

#[cfg(not(all(target_arch = "x86_64", not(miri))))]
fn now() -> u64 {
    sync::now().as_nanos() as u64
}
