//! Turns a failing schedule into a `Failure`: shrinks it, and finds out whether ABA is to blame.

use crate::engine::{self, Chooser, Options, Record};
use crate::outcome::Details;
use crate::schedule::{Move, Schedule};
use crate::{Failure, FailureKind, Scenario, Trace};
use std::collections::VecDeque;
use std::ops::Range;

/// Schedules that shrinking may try, and how many of those may fail, which leaks their threads.
const TRIES: usize = 400;
const FAILING_TRIES: usize = 40;
/// The latest so many ABAs are tried, one at a time, as the cause.
const SUSPECTS: usize = 8;

/// Follows a schedule, and then the default.
pub(crate) struct Replay {
    runs: VecDeque<(Move, usize)>,
    /// Whether a move that cannot be made is an error, or is skipped.
    is_strict: bool,
}

impl Replay {
    pub(crate) fn strict(schedule: Schedule) -> Self {
        Self { runs: schedule.0.into(), is_strict: true }
    }

    pub(crate) fn is_used_up(&self) -> bool {
        self.runs.iter().all(|&(_, count)| count == 0)
    }
}

impl Chooser for Replay {
    fn choose(&mut self, options: &Options) -> Result<Move, String> {
        while let Some((next, count)) = self.runs.front_mut() {
            let is_possible = match *next {
                Move::Run(thread) => options.runnable.contains(&thread),
                Move::Freeze(thread) => options.freezable == Some(thread),
            };
            if *count > 0 && is_possible {
                *count -= 1;
                return Ok(*next);
            } else if *count > 0 && self.is_strict {
                return Err(format!(
                    "the replay string does not fit this scenario: {next:?} is not possible"
                ));
            }
            self.runs.pop_front();
        }
        Ok(Move::Run(options.default))
    }
}

fn rerun<S: Send + Sync + 'static>(
    scenario: &Scenario<S>,
    schedule: &Schedule,
    vetoes: Range<usize>,
) -> Record {
    engine::run(scenario, Replay { runs: schedule.0.clone().into(), is_strict: false }, vetoes).0
}

fn kind(record: &Record) -> Option<FailureKind> {
    record.problem.as_ref().map(|(kind, _)| *kind)
}

pub(crate) fn explain<S: Send + Sync + 'static>(
    scenario: &Scenario<S>,
    mut record: Record,
    shrinks: bool,
) -> Failure {
    let mut fatal = 0..0;
    if kind(&record) != Some(FailureKind::Misuse) {
        if shrinks {
            record = shrink(scenario, record);
        }
        let abas = record.rows.iter().filter(|row| row.aba.is_some()).count();
        let each = (0..abas).rev().take(SUSPECTS).map(|aba| aba..aba + 1);
        let mut suspects = each.chain((abas > 1).then_some(0..usize::MAX));
        fatal = suspects
            .find(|vetoes| rerun(scenario, &record.schedule, vetoes.clone()).problem.is_none())
            .unwrap_or(0..0);
    }
    let abas = record.rows.iter_mut().filter_map(|row| row.aba.as_mut());
    for (index, aba) in abas.enumerate() {
        aba.is_fatal = fatal.contains(&index);
    }
    let (kind, message) = record.problem.clone().expect("only a failing schedule is explained");
    let replay = record.schedule.to_string();
    let trace = Trace::new(scenario, record);
    Failure(Box::new(Details { kind, message, replay, fatal_aba: trace.fatal_aba(), trace }))
}

/// Looks for the same kind of failure with fewer switches between threads, and then fewer steps.
fn shrink<S: Send + Sync + 'static>(scenario: &Scenario<S>, mut best: Record) -> Record {
    let size = |record: &Record| (record.schedule.0.len(), record.rows.len());
    let (mut tries, mut failures) = (0, 0);
    'improved: loop {
        for candidate in simpler(&best.schedule) {
            if tries == TRIES || failures == FAILING_TRIES {
                break;
            }
            let record = rerun(scenario, &candidate, 0..0);
            tries += 1;
            failures += usize::from(record.problem.is_some());
            if kind(&record) == kind(&best) && size(&record) < size(&best) {
                best = record;
                continue 'improved;
            }
        }
        return best;
    }
}

/// The schedule without some of its runs, many before few; then with two runs of a thread joined.
fn simpler(schedule: &Schedule) -> impl Iterator<Item = Schedule> + use<> {
    let (runs, len) = (schedule.0.clone(), schedule.0.len());
    let widths =
        std::iter::successors(Some(len), |width| Some(width / 2)).take_while(|&width| width > 0);
    let cuts = widths.flat_map(move |width| {
        (0..len).step_by(width).rev().map(move |start| start..len.min(start + width))
    });
    let without = cuts.map({
        let runs = runs.clone();
        move |cut| Schedule([&runs[..cut.start], &runs[cut.end..]].concat())
    });
    let joined = (0..len).flat_map(|later| [(later, true), (later, false)]).filter_map(
        move |(later, earlier_wins)| {
            let earlier = runs[..later].iter().rposition(|run| run.0 == runs[later].0)?;
            let (kept, gone) = if earlier_wins { (earlier, later) } else { (later, earlier) };
            let mut runs = runs.clone();
            runs[kept].1 += runs[gone].1;
            runs.remove(gone);
            Some(Schedule(runs))
        },
    );
    without.chain(joined)
}
