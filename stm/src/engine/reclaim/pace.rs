//! Decides when a thread whose garbage meets other readers looks at them again.
//!
//! A scan reads the others' cache lines, which would halve the speed of very fast commits. So a run of those
//! shares one scan. It is paced by time and not by count, because a value's size cannot be known, but the
//! time that it takes to make one follows its size.

use latchless::sync::tuned;
use std::time::{Duration, Instant};

/// The longest pause between two commits of a run.
const GAP: Duration = Duration::from_micros(4);
/// Commits in a row that make a run. The models have no clock, and so no runs.
const RUN: usize = tuned(8, 0);
/// How long a run goes on without a scan.
const WINDOW: Duration = Duration::from_micros(30);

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
    /// When the last commit and the last scan were.
    last: Option<(Instant, Instant)>,
    streak: usize,
}

impl Pace {
    /// Follows a pause that the engine has made itself, and that does not end the run.
    pub(super) fn resumed(self) -> Self {
        Self { last: self.last.map(|(_, scan)| (Instant::now(), scan)), ..self }
    }

    /// Follows a commit that has replaced something.
    #[inline]
    pub(super) fn step(&mut self) -> Step {
        if RUN == 0 {
            return Step::Alone;
        }
        let now = Instant::now();
        let (commit, scan) = self.last.unwrap_or((now, now));
        self.streak = if now < commit + GAP { self.streak.saturating_add(1) } else { 0 };
        let step = if (0..RUN).contains(&self.streak) {
            Step::Alone
        } else if now < scan + WINDOW {
            Step::Coast
        } else {
            Step::Scan
        };
        self.last = Some((now, if step == Step::Coast { scan } else { now }));
        step
    }
}
