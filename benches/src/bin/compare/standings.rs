//! The few contenders of a workload that a reader needs in order to choose.

use crate::catalogue::{self, Workload};
use crate::results::{BesideStall, Race, Row};
use latchless_bench::{BASELINE, Work};

/// Why a contender is shown.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    BestNonBlocking,
    BestBlocking,
    Ours,
    Peer,
    Baseline,
}

/// One contender at every thread count.
#[derive(Clone)]
pub struct Contender<'a> {
    /// One for each of the standing's races.
    pub rows: Vec<&'a Row>,
}

impl<'a> Contender<'a> {
    pub fn name(&self) -> &'static str {
        self.rows[0].contender
    }

    pub fn is_blocking(&self) -> bool {
        self.rows[0].is_blocking()
    }

    pub fn beside_stall(&self) -> Option<&'a BesideStall> {
        self.rows.iter().find_map(|row| row.beside_stall.as_ref())
    }

    /// Whether it did its job, and in the way that its name says.
    pub fn may_be_advised(&self) -> bool {
        let is_real =
            |row: &&Row| !row.is_not_elided && row.contender != latchless_bench::UNWATCHED;
        self.rows.iter().all(|row| row.false_empties == 0 && is_real(row))
    }

    /// Orders as the geometric mean of its speeds does, so that no one thread count decides.
    pub fn score(&self) -> f64 {
        self.rows.iter().map(|row| row.median_mops.ln()).sum()
    }
}

/// One workload with one amount of work, across thread counts.
pub struct Standing<'a> {
    pub workload: &'static Workload,
    /// In order of threads.
    pub races: &'a [Race],
    /// Those that ran at every thread count, the fastest first.
    pub ranking: Vec<Contender<'a>>,
}

pub fn standings(races: &[Race]) -> Vec<Standing<'_>> {
    let alike = races.chunk_by(|a, b| (a.workload, a.work) == (b.workload, b.work));
    alike.map(Standing::new).collect()
}

impl<'a> Standing<'a> {
    fn new(races: &'a [Race]) -> Self {
        let contender = |first: &Row| {
            let rows = races.iter().map(|race| race.row(first.contender));
            Some(Contender { rows: rows.collect::<Option<_>>()? })
        };
        let mut ranking: Vec<_> = races[0].rows.iter().filter_map(contender).collect();
        ranking.sort_by(|a, b| b.score().total_cmp(&a.score()));
        Self { workload: catalogue::workload(races[0].workload), races, ranking }
    }

    pub fn title(&self) -> String {
        let work = if self.races[0].work == Work::None { "" } else { ", with work" };
        format!("{}: {}{work}", self.workload.name, self.workload.about)
    }

    pub fn holder(&self, role: Role) -> Option<&Contender<'a>> {
        self.ranking.iter().find(|contender| match role {
            Role::BestNonBlocking => contender.may_be_advised() && !contender.is_blocking(),
            Role::BestBlocking => contender.may_be_advised() && contender.is_blocking(),
            Role::Ours => self.workload.ours.is_some_and(|(name, _)| name == contender.name()),
            Role::Peer => self.workload.peer == Some(contender.name()),
            Role::Baseline => contender.name() == BASELINE,
        })
    }

    /// The holders of the roles, each once, with all of its roles.
    pub fn shown(&self) -> Vec<(Vec<Role>, &Contender<'a>)> {
        use Role::*;
        let mut shown: Vec<(Vec<Role>, &Contender)> = Vec::new();
        for role in [BestNonBlocking, BestBlocking, Ours, Peer, Baseline] {
            let Some(contender) = self.holder(role) else { continue };
            match shown.iter_mut().find(|(_, other)| other.name() == contender.name()) {
                Some((roles, _)) => roles.push(role),
                None => shown.push((vec![role], contender)),
            }
        }
        shown
    }
}

#[cfg(test)]
mod tests {
    use super::Role::*;
    use super::*;
    use crate::results::made_up::{race, row};

    fn shown(races: &[Race]) -> Vec<(Vec<Role>, &'static str)> {
        let standings = standings(races);
        standings[0]
            .shown()
            .into_iter()
            .map(|(roles, contender)| (roles, contender.name()))
            .collect()
    }

    #[test]
    fn the_best_are_those_that_do_well_at_every_thread_count() {
        let field = |sprinter, only_alone: &[f64]| {
            let mut rows = vec![
                row("sdd", "lock-free", sprinter),
                row("latchless", "lock-free", 20.0),
                row("crossbeam-seg", "blocking", 9.0),
                row("semaphore", "blocking", 5.0),
            ];
            rows.extend(only_alone.iter().map(|&mops| row("peterson", "blocking", mops)));
            rows
        };
        let races = [
            race("queue-pairs", 1, field(100.0, &[999.0])),
            race("queue-pairs", 8, field(1.0, &[])),
        ];
        let expected = [
            (vec![BestNonBlocking, Ours], "latchless"),
            (vec![BestBlocking, Peer], "crossbeam-seg"),
            (vec![Baseline], "semaphore"),
        ];
        assert_eq!(shown(&races), expected);
    }

    #[test]
    fn one_that_erred_or_was_not_elided_is_never_the_best() {
        let rows = vec![
            Row { false_empties: 1, ..row("lockfree", "lock-free", 90.0) },
            Row { is_not_elided: true, ..row("hle", "blocking", 80.0) },
            row(latchless_bench::UNWATCHED, "blocking", 70.0),
            row("semaphore", "blocking", 5.0),
        ];
        assert_eq!(
            shown(&[race("disjoint", 2, rows)]),
            [(vec![BestBlocking, Baseline], "semaphore")]
        );
    }
}
