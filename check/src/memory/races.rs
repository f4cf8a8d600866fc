//! Data races on an `UnsafeCell`: two accesses, one of them a write, neither ordered before the other.

use super::clocks::{Clocks, Edge};
use crate::place::{Place, short};

#[derive(Clone, Copy)]
pub(crate) struct Access {
    pub(crate) thread: usize,
    pub(crate) is_write: bool,
    /// The write that made the cell.
    pub(crate) is_making: bool,
    /// How many rows the trace had.
    pub(crate) row: usize,
    pub(crate) place: Place,
    /// Its thread's own count.
    pub(crate) time: u32,
}

/// The last write to a cell, and each thread's last read since.
#[derive(Default)]
pub(crate) struct Accesses(Vec<Access>);

impl Accesses {
    /// Adds `new`, or returns the access that it races with.
    pub(crate) fn add(&mut self, new: Access, clocks: &Clocks) -> Result<(), Access> {
        let now = clocks.now(new.thread);
        let races =
            |old: &&Access| (old.is_write || new.is_write) && old.time > now.get(old.thread);
        if let Some(&old) = self.0.iter().rfind(races) {
            return Err(old);
        }
        self.0.retain(|old| !new.is_write && (old.is_write || old.thread != new.thread));
        self.0.push(new);
        Ok(())
    }
}

/// Names both accesses, and what would have ordered them.
pub(crate) fn explain(
    cell: &str,
    [old, new]: [Access; 2],
    clocks: &Clocks,
    names: &[&str],
) -> String {
    let describe = |access: Access| {
        let verb = match (access.is_making, access.is_write) {
            (true, _) => "making of it",
            (_, true) => "write",
            (_, false) => "read",
        };
        format!("{}'s {verb} at {}", names[access.thread], short(access.place))
    };
    let mut text =
        format!("data race on {cell}: {} is not ordered before {}", describe(old), describe(new));
    let Some(path) = best_path(old, new, clocks) else {
        let (first, second) = (names[old.thread], names[new.thread]);
        return text
            + &format!(
                "\n  missing edge: {second} has read nothing that {first} wrote after its access, so no ordering can help"
            );
    };
    for edge in path {
        let (needs_release, needs_acquire) = gaps(edge, old, clocks);
        let remedy = match (needs_release, needs_acquire) {
            (true, true) => "the write needs Release and the read Acquire",
            (true, false) => "the write needs Release",
            (false, true) => "the read needs Acquire",
            (false, false) => continue,
        };
        let Edge { write, read } = edge;
        text += &format!(
            "\n  missing edge: from {}'s {:?} write at {} to {}'s {:?} read at {}; {remedy}, or a fence",
            names[write.thread],
            write.order,
            short(write.place),
            names[read.thread],
            read.order,
            short(read.place),
        );
    }
    text
}

/// Whether the write fails to release `old`, and whether the read fails to acquire.
fn gaps(Edge { write, read }: &Edge, old: Access, clocks: &Clocks) -> (bool, bool) {
    let fences = |thread| clocks.fences.iter().filter(move |fence| fence.thread == thread);
    let is_released = write.releases()
        || fences(write.thread).any(|it| it.releases() && (old.row..write.row).contains(&it.row));
    let is_acquired =
        read.acquires() || fences(read.thread).any(|it| it.acquires() && it.row > read.row);
    (!is_released, !is_acquired)
}

/// The chain of writes and reads from `old` to `new` that has the fewest gaps, and then the fewest links.
fn best_path(old: Access, new: Access, clocks: &Clocks) -> Option<Vec<&Edge>> {
    // For each edge that `old` reaches: the cost, and the edge before.
    let mut reached: Vec<(&Edge, (usize, usize), Option<usize>)> = Vec::new();
    for edge in
        clocks.edges.iter().filter(|edge| edge.write.row >= old.row + usize::from(!old.is_making))
    {
        let before = (0..reached.len())
            .filter(|&at| {
                let read = reached[at].0.read;
                read.thread == edge.write.thread && read.row <= edge.write.row
            })
            .min_by_key(|&at| reached[at].1);
        let ((weak, links), before) = match before {
            _ if edge.write.thread == old.thread => ((0, 0), None),
            Some(at) => (reached[at].1, before),
            None => continue,
        };
        let (release, acquire) = gaps(edge, old, clocks);
        reached.push((
            edge,
            (weak + usize::from(release) + usize::from(acquire), links + 1),
            before,
        ));
    }
    let ends = (0..reached.len()).rev().filter(|&at| reached[at].0.read.thread == new.thread);
    let last = ends.min_by_key(|&at| reached[at].1)?;
    let back = std::iter::successors(Some(last), |&at| reached[at].2);
    let mut path = Vec::from_iter(back.map(|at| reached[at].0));
    path.reverse();
    Some(path)
}
