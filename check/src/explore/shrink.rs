//! Turns a failing schedule into a `Failure`: shrinks it, and finds out whether ABA is to blame.

use super::scripted::Replay;
use crate::engine::{Plan, Runner};
use crate::outcome::Details;
use crate::record::Record;
use crate::schedule::{Move, Schedule};
use crate::{Failure, FailureKind, Trace};

/// Schedules that shrinking may try, and how many of those may fail, which leaks their memory.
const TRIES: usize = 400;
const FAILING_TRIES: usize = 38;
/// The latest so many ABAs are tried, one at a time, as the cause.
const SUSPECTS: usize = 8;

fn rerun(runner: &mut Runner, schedule: &Schedule, plan: Plan) -> Record {
    runner.run(Replay::lenient(schedule), Plan { reuse: schedule.reuse, ..plan }).0
}

fn kind(record: &Record) -> Option<FailureKind> {
    record.problem.as_ref().map(|(kind, _)| *kind)
}

pub(super) fn explain(runner: &mut Runner, mut record: Record, shrinks: bool) -> Failure {
    let mut fatal = 0..0;
    if kind(&record) != Some(FailureKind::Misuse) {
        if shrinks {
            record = shrink(runner, record);
        }
        let abas = record.rows.iter().filter(|row| row.aba.is_some()).count();
        let each = (0..abas).rev().take(SUSPECTS).map(|aba| aba..aba + 1);
        let mut suspects = each.chain((abas > 1).then_some(0..usize::MAX));
        fatal = suspects
            .find(|vetoes| {
                let plan = Plan { vetoes: vetoes.clone(), ..Plan::default() };
                rerun(runner, &record.schedule, plan).problem.is_none()
            })
            .unwrap_or(0..0);
        // A backtrace is slow, so one is taken only now, and only of the blocks that the trace names.
        let traced = Trace::allocations(&record);
        if !traced.is_empty() {
            let again = rerun(runner, &record.schedule, Plan { traced, ..Plan::default() });
            if kind(&again) == kind(&record) && again.rows.len() == record.rows.len() {
                record = again;
            }
        }
    }
    let abas = record.rows.iter_mut().filter_map(|row| row.aba.as_mut());
    for (index, aba) in abas.enumerate() {
        aba.is_fatal = fatal.contains(&index);
    }
    let kind = kind(&record).expect("only a failing schedule is explained");
    let (replay, trace) = (record.schedule.to_string(), Trace::new(&mut record));
    let (message, fatal_aba) = (trace.message().to_owned(), trace.fatal_aba());
    Failure(Box::new(Details { kind, message, replay, fatal_aba, trace }))
}

/// Looks for the same kind of failure with fewer switches between threads, and then fewer steps.
fn shrink(runner: &mut Runner, mut best: Record) -> Record {
    let size = |record: &Record| (record.schedule.runs.len(), record.rows.len());
    let (mut tries, mut failures) = (0, 0);
    'improved: loop {
        for runs in simpler(best.schedule.runs.clone()) {
            if tries == TRIES || failures == FAILING_TRIES {
                break;
            }
            let candidate = Schedule { runs, reuse: best.schedule.reuse };
            let record = rerun(runner, &candidate, Plan::default());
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

/// The schedule without some of its runs, many before few; then without a pause; then with two runs
/// of a thread joined.
fn simpler(runs: Vec<(Move, usize)>) -> impl Iterator<Item = Vec<(Move, usize)>> {
    let len = runs.len();
    let widths =
        std::iter::successors(Some(len), |width| Some(width / 2)).take_while(|&width| width > 0);
    let cuts = widths.flat_map(move |width| {
        (0..len).step_by(width).rev().map(move |start| start..len.min(start + width))
    });
    let without = cuts.map({
        let runs = runs.clone();
        move |cut| [&runs[..cut.start], &runs[cut.end..]].concat()
    });
    let unpaused = (0..len).filter_map({
        let runs = runs.clone();
        move |at| {
            let (Move::Pause(thread), _) = runs[at] else { return None };
            let mut runs = runs.clone();
            runs.remove(at);
            // The move that ended the pause goes too.
            runs[at..].iter_mut().find(|run| run.0 == Move::Run(thread))?.1 -= 1;
            Some(runs)
        }
    });
    let joined = (0..len).flat_map(|later| [(later, true), (later, false)]).filter_map(
        move |(later, earlier_wins)| {
            let earlier = runs[..later].iter().rposition(|run| run.0 == runs[later].0)?;
            let (kept, gone) = if earlier_wins { (earlier, later) } else { (later, earlier) };
            let mut runs = runs.clone();
            runs[kept].1 += runs[gone].1;
            runs.remove(gone);
            Some(runs)
        },
    );
    without.chain(unpaused).chain(joined)
}
