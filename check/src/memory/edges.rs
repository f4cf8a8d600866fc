//! Finds the writes and reads that could have ordered two operations, and says what each lacks.

use super::clocks::{Clocks, Edge};
use crate::place::short;

/// A thread, just before a row of the trace.
pub(super) type Point = (usize, usize);

/// A line for each weak link of the best chain. `None` if `to` has read nothing that came after `from`.
pub(super) fn missing(
    clocks: &Clocks,
    from: Point,
    to: Point,
    names: &[&str],
) -> Option<Vec<String>> {
    let line = |edge: &Edge| {
        let remedy = match gaps(edge, from, to, clocks) {
            (true, true) => "the write needs Release and the read Acquire",
            (true, false) => "the write needs Release",
            (false, true) => "the read needs Acquire",
            (false, false) => return None,
        };
        let Edge { write, read } = edge;
        Some(format!(
            "missing edge: from {}'s {:?} write at {} to {}'s {:?} read at {}; {remedy}, or a fence",
            names[write.thread],
            write.order,
            short(write.place),
            names[read.thread],
            read.order,
            short(read.place),
        ))
    };
    Some(best_chain(from, to, clocks)?.into_iter().filter_map(line).collect())
}

/// Whether the write fails to release, and whether the read fails to acquire.
fn gaps(Edge { write, read }: &Edge, from: Point, to: Point, clocks: &Clocks) -> (bool, bool) {
    let fences = |thread| clocks.fences.iter().filter(move |fence| fence.thread == thread);
    let is_released = write.releases()
        || fences(write.thread).any(|it| it.releases() && (from.1..write.row).contains(&it.row));
    let is_acquired = read.acquires()
        || fences(read.thread).any(|it| it.acquires() && (read.row + 1..to.1).contains(&it.row));
    (!is_released, !is_acquired)
}

/// The chain of writes and reads that has the fewest gaps, and then the fewest links.
fn best_chain(from: Point, to: Point, clocks: &Clocks) -> Option<Vec<&Edge>> {
    // For each edge that `from` reaches: the cost, and the edge before.
    let mut reached: Vec<(&Edge, (usize, usize), Option<usize>)> = Vec::new();
    for edge in clocks.edges.iter().filter(|edge| edge.write.row >= from.1 && edge.read.row < to.1)
    {
        let before = (0..reached.len())
            .filter(|&at| {
                let read = reached[at].0.read;
                read.thread == edge.write.thread && read.row <= edge.write.row
            })
            .min_by_key(|&at| reached[at].1);
        let ((weak, links), before) = match before {
            _ if edge.write.thread == from.0 => ((0, 0), None),
            Some(at) => (reached[at].1, before),
            None => continue,
        };
        let (release, acquire) = gaps(edge, from, to, clocks);
        reached.push((
            edge,
            (weak + usize::from(release) + usize::from(acquire), links + 1),
            before,
        ));
    }
    let ends = (0..reached.len()).rev().filter(|&at| reached[at].0.read.thread == to.0);
    let last = ends.min_by_key(|&at| reached[at].1)?;
    let back = std::iter::successors(Some(last), |&at| reached[at].2);
    let mut chain = Vec::from_iter(back.map(|at| reached[at].0));
    chain.reverse();
    Some(chain)
}
