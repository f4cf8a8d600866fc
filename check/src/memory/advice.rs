//! Says what would have kept an access from missing a write.

use super::clocks::Clocks;
use super::edges;
use super::graph::{Event, Graph};
use super::weak::Miss;
use crate::place::short;
use std::collections::VecDeque;

/// Returns lines of text.
pub(super) fn advise(graph: &Graph, clocks: &Clocks, miss: Miss, names: &[&str]) -> Vec<String> {
    let (access, write) = (&graph.events[miss.access], &graph.events[miss.write]);
    // Whoever is ordered after one of these cannot miss the write.
    let witnesses = Vec::from_iter((0..miss.access).filter(|&index| {
        let event = &graph.events[index];
        event.location() == write.location() && event.rank >= write.rank
    }));
    let chains = witnesses.iter().filter_map(|&index| {
        let from = graph.events[index].operation;
        edges::missing(
            clocks,
            (from.thread, from.row + 1),
            (access.thread(), access.operation.row),
            names,
        )
    });
    if let Some(lines) = chains.filter(|lines| !lines.is_empty()).min_by_key(Vec::len) {
        return lines;
    }

    let describe = |event: &Event| {
        let verb = if event.writes() { "write" } else { "read" };
        format!(
            "{}'s {:?} {verb} at {}",
            names[event.thread()],
            event.operation.order,
            short(event.operation.place)
        )
    };
    let mut lines =
        vec!["Release and Acquire cannot prevent that. It takes a SeqCst fence".to_owned()];
    match stretches(graph, &witnesses, miss.access) {
        Some(stretches) => {
            let gaps = stretches.iter().filter(|(first, last)| !has_fence(graph, first, last));
            lines.extend(gaps.map(|(first, last)| {
                format!("  between {} and {}", describe(first), describe(last))
            }));
            let ends = stretches.iter().flat_map(|&(first, last)| [first, last]);
            let mut weak = Vec::from_iter(
                [write].into_iter().chain(ends).filter(|it| !it.is_seq_cst()).map(describe),
            );
            weak.dedup();
            lines.extend(
                (!weak.is_empty()).then(|| "or else SeqCst all the way, which is lacking".into()),
            );
            lines.extend(weak.iter().map(|access| format!("  on {access}")));
        }
        // A failed `try_lock`, a timeout or the like links the threads.
        None => lines.extend([
            format!("  after {}", describe(write)),
            format!("  before {}", describe(access)),
        ]),
    }
    lines
}

fn has_fence(graph: &Graph, first: &Event, last: &Event) -> bool {
    let threads = 0..graph.threads.len();
    let latest = threads.filter_map(|thread| graph.at(thread, last.past.get(thread)));
    let mut fences = latest.filter_map(|event| graph.at(event.thread(), event.last_fence));
    fences.any(|fence| first.is_in(&fence.past))
}

/// The shortest way from one of `starts` to `goal`, as pairs of accesses. In each, the first happens before the
/// last, which comes before the next pair's first in coherence order. A `SeqCst` fence in each rules the miss out.
fn stretches<'a>(
    graph: &'a Graph,
    starts: &[usize],
    goal: usize,
) -> Option<Vec<(&'a Event, &'a Event)>> {
    let events = &graph.events[..=goal];
    // For each access that begins a stretch, the stretch before.
    let mut reached: Vec<Option<Option<(usize, usize)>>> = vec![None; events.len()];
    starts.iter().for_each(|&start| reached[start] = Some(None));
    let mut pending = VecDeque::from_iter(starts.iter().copied());
    let mut has_ended = vec![false; events.len()];
    while let Some(first) = pending.pop_front() {
        if events[first].is_in(&events[goal].past) {
            let back = std::iter::successors(Some((first, goal)), |&(first, _)| reached[first]?);
            let way = Vec::from_iter(back.map(|(first, last)| (&events[first], &events[last])));
            return Some(way.into_iter().rev().collect());
        }
        for (last, end) in events.iter().enumerate().filter(|&(last, _)| last != first) {
            let Some(location) = end.location().filter(|_| events[first].is_in(&end.past)) else {
                continue;
            };
            if std::mem::replace(&mut has_ended[last], true) {
                continue;
            }
            for &next in graph.locations[location].accesses.iter().filter(|&&next| next < goal) {
                if events[next].rank > end.rank && reached[next].is_none() {
                    reached[next] = Some(Some((first, last)));
                    pending.push_back(next);
                }
            }
        }
    }
    None
}
