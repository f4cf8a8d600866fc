//! The rule for `SeqCst`: RC11's relation `psc` has no cycle (Lahav and others, 2017).
//!
//! ```text
//!  scb = po | po≠loc ; hb ; po≠loc | hb at one location | mo | rb
//!  psc = ([SeqCst] | [SeqCst fence] ; hb?) ; scb ; ([SeqCst] | hb? ; [SeqCst fence])
//!      | [SeqCst fence] ; (hb | hb ; eco ; hb) ; [SeqCst fence]
//! ```
//!
//! `po` is program order, `hb` happens-before, `mo` modification order, and `eco` coherence order. `rb` goes from a
//! read to the writes after the one that it read. The order in which the steps ran plays no part.
//!
//! Since `psc` includes `po`, all that precedes an event is a prefix of each thread, which a `Clock` can stand for.

use super::graph::{Event, Graph, Kind};
use crate::clock::Clock;

/// Whether the graph's last event closes a cycle, in a graph that had none. No such cycle has an event before `oldest`.
pub(super) fn has_cycle(graph: &Graph, oldest: usize) -> bool {
    let new = graph.events.last().expect("one was pushed");
    // Each new edge starts at the new event, or at a fence that happens before it.
    let mut starts = Clock::default();
    add_fences(graph, new, &mut starts);
    let fences = (0..graph.threads.len()).filter_map(|thread| graph.at(thread, starts.get(thread)));
    let own = Some(new).filter(|new| new.is_seq_cst());
    own.into_iter().chain(fences).any(|start| precedes_itself(graph, start, oldest))
}

fn precedes_itself(graph: &Graph, start: &Event, oldest: usize) -> bool {
    // For each thread, the events that have been looked at, or are too old to matter.
    let too_old = |events: &Vec<usize>| events.partition_point(|&event| event < oldest) as u32;
    let mut done = Vec::from_iter(graph.threads.iter().map(too_old));
    if start.time <= done[start.thread()] {
        return false;
    }
    let mut reached = Clock::default();
    add_predecessors(graph, start, oldest, &mut reached);
    while let Some(thread) = (0..done.len()).find(|&thread| done[thread] < reached.get(thread)) {
        let from = std::mem::replace(&mut done[thread], reached.get(thread));
        let events = (from + 1..=done[thread]).rev().filter_map(|time| graph.at(thread, time));
        for event in events.filter(|event| event.is_seq_cst()) {
            if start.is_in(&reached) {
                return true;
            }
            add_predecessors(graph, event, oldest, &mut reached);
        }
    }
    start.is_in(&reached)
}

/// Adds those from `oldest` on, at least.
fn add_predecessors(graph: &Graph, event: &Event, oldest: usize, into: &mut Clock) {
    into.raise(event.thread(), event.time - 1);
    match event.kind {
        Kind::Access { location, .. } => before_access(graph, event, location, oldest, into),
        Kind::Fence | Kind::Other => before_fence(graph, event, oldest, into),
    }
}

/// For each thread, the last event that happens before `event` or is it.
fn frontier<'a>(graph: &'a Graph, event: &'a Event) -> impl Iterator<Item = &'a Event> {
    (0..graph.threads.len()).filter_map(|thread| graph.at(thread, event.past.get(thread)))
}

/// Adds the `SeqCst` fences that happen before `event` or are it.
fn add_fences(graph: &Graph, event: &Event, into: &mut Clock) {
    frontier(graph, event).for_each(|last| into.raise(last.thread(), last.last_fence));
}

fn add_if_seq_cst(event: &Event, into: &mut Clock) {
    if event.is_seq_cst() {
        into.raise(event.thread(), event.time);
    }
}

fn before_access(graph: &Graph, access: &Event, location: usize, oldest: usize, into: &mut Clock) {
    // fence ; hb? ; po
    if let Some(previous) = graph.at(access.thread(), access.time - 1) {
        add_fences(graph, previous, into);
    }
    // po≠loc ; hb ; po≠loc
    if let Some(elsewhere) = graph.at(access.thread(), access.last_elsewhere) {
        frontier(graph, elsewhere).for_each(|last| into.raise(last.thread(), last.last_elsewhere));
    }
    // hb at one location, mo and rb
    for other in
        graph.accesses_since(location, oldest).filter(|&other| !std::ptr::eq(other, access))
    {
        if other.is_in(&access.past) || access.writes() && other.rank < access.rank {
            add_if_seq_cst(other, into);
            add_fences(graph, other, into);
        }
    }
}

fn before_fence(graph: &Graph, fence: &Event, oldest: usize, into: &mut Clock) {
    for last in frontier(graph, fence).filter(|last| last.thread() != fence.thread()) {
        // po ; hb, and fence ; hb. An update's read comes before its write in `po`.
        into.raise(last.thread(), last.time - 1);
        // hb at one location ; hb
        let is_between = |other: &Event| {
            !std::ptr::eq(other, last) && last.is_in(&other.past) && other.is_in(&fence.past)
        };
        if last.is_update()
            || last.location().is_none_or(|at| graph.accesses_since(at, oldest).any(is_between))
        {
            add_if_seq_cst(last, into);
        }
    }
    for location in 0..graph.locations.len() {
        let (mut last_access, mut last_write) = (0, 0);
        for seen in
            graph.accesses_since(location, oldest).filter(|access| access.is_in(&fence.past))
        {
            last_access = seen.rank.max(last_access);
            last_write = if seen.writes() { seen.rank.max(last_write) } else { last_write };
        }
        // What happens before the fence has been covered above.
        for unseen in
            graph.accesses_since(location, oldest).filter(|access| !access.is_in(&fence.past))
        {
            // fence ; hb ; eco ; hb
            if unseen.rank < last_access {
                add_fences(graph, unseen, into);
            }
            // (mo | rb) ; hb
            if unseen.rank < last_write {
                add_if_seq_cst(unseen, into);
            }
        }
    }
}
