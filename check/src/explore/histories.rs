//! The histories of the schedules that are equivalent to one run.
//!
//! They have the same calls and results, but differ in which calls overlap, and linearizability asks
//! more of calls that do not. Treating starts and ends as conflicts would multiply the runs. Here they
//! are only reordered on paper: starts in every order that the events allow, and ends as soon as can be.

use super::Stop;
use super::order::Order;
use super::scripted::Replay;
use crate::FailureKind;
use crate::linearizability::Verdict;
use crate::record::Call;
use crate::schedule::{Move, Reuse, Schedule};
use std::collections::HashSet;

/// Partial histories that one run may have.
const LIMIT: usize = 1_000_000;

/// For each of the threads' calls that has started: how many had ended by then. And the order of ends.
#[derive(Clone, PartialEq, Eq, Hash)]
struct History {
    starts: Vec<Option<usize>>,
    ends: Vec<usize>,
}

/// Returns a schedule whose history is not linearizable, if there is one. It overwrites the times.
pub(super) fn find_failure(
    history: &mut [Call],
    order: &Order,
    model: &dyn Fn(&[Call]) -> Verdict,
) -> Result<Option<Replay>, Stop> {
    // The set-up's calls come first in the history, and the final checks' last.
    let offset = history.iter().position(|call| call.events.is_some()).unwrap_or(0);
    let calls = Vec::from_iter(history.iter().filter_map(|call| call.events));
    let count = calls.len();
    let thread = |call: usize| order.events[calls[call][0]].0;
    let mut threads: Vec<Vec<usize>> = Vec::new();
    for call in 0..count {
        threads.resize(threads.len().max(thread(call) + 1), Vec::new());
        threads[thread(call)].push(call);
    }
    let set_times = |call: &mut Call, start, end| (call.start, call.end) = (start, end);
    for (index, call) in history.iter_mut().enumerate() {
        set_times(call, 2 * index, 2 * index + 1);
    }

    let mut pending = vec![History { starts: vec![None; count], ends: Vec::new() }];
    let mut visited = HashSet::new();
    while let Some(partial) = pending.pop() {
        if partial.ends.len() == count {
            for (rank, &call) in partial.ends.iter().enumerate() {
                let start = partial.starts[call].expect("it has ended");
                set_times(
                    &mut history[offset + call],
                    2 * (offset + start),
                    2 * (offset + rank) + 1,
                );
            }
            if model(history).is_err() {
                return Ok(Some(schedule(&partial.ends, &calls, order)));
            }
        }
        for own in &threads {
            let Some(&call) = own.iter().find(|&&call| partial.starts[call].is_none()) else {
                continue;
            };
            let mut next = partial.clone();
            next.starts[call] = Some(next.ends.len());
            // Each thread's calls that have started, and its next one.
            let progress = Vec::from_iter(threads.iter().map(|own| {
                let (started, left) =
                    own.split_at(own.partition_point(|&it| next.starts[it].is_some()));
                (started.last().copied(), left.first().copied())
            }));
            let can_come = |call: usize, event: usize| {
                let mut others =
                    progress.iter().filter_map(|it| it.1).filter(|&it| thread(it) != thread(call));
                others.all(|other| !order.precedes(calls[other][0], event))
            };
            if can_come(call, calls[call][0]) {
                for open in progress.iter().filter_map(|it| it.0) {
                    if !next.ends.contains(&open) && can_come(open, calls[open][1]) {
                        next.ends.push(open);
                    }
                }
                if visited.insert(next.clone()) {
                    pending.push(next);
                }
            }
        }
        if visited.len() > LIMIT {
            let why = "gave up on the orders in which calls that share nothing could run; use fewer calls";
            return Err(Stop::Refused(FailureKind::SearchLimit, why.into()));
        }
    }
    Ok(None)
}

/// Runs only what each call needs to end, in this order. That starts no call sooner than the history did.
fn schedule(ends: &[usize], calls: &[[usize; 2]], order: &Order) -> Replay {
    let (mut moves, mut left) = (Vec::new(), Vec::from_iter(0..order.events.len()));
    for &call in ends {
        let needed = left.extract_if(.., |&mut event| order.precedes(event, calls[call][1]));
        moves.extend(needed.map(|event| Move::Run(order.events[event].0)));
    }
    moves.extend(left.into_iter().map(|event| Move::Run(order.events[event].0)));
    Replay::lenient(&Schedule::of(&moves, Reuse::default()))
}
