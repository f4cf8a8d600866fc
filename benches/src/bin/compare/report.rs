//! Everything that one invocation measured, and what follows from it. This is what `--json` prints.

use crate::advice::advise;
use crate::footprint::Footprint;
use crate::machine::Machine;
use crate::results::Race;
use crate::standings::{Standing, standings};
use crate::targets::{self, Verdict};

#[derive(serde::Serialize)]
pub struct Report {
    pub machine: Machine,
    /// Whether other threads kept every core busy.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub busy: bool,
    pub rounds: usize,
    pub races: Vec<Race>,
    /// Each workload, and what to pick for it where its threads contend the most.
    pub advice: Vec<(&'static str, String)>,
    pub targets: Vec<Verdict>,
    /// Empty unless the plan asks for them.
    pub footprints: Vec<Footprint>,
    #[serde(skip)]
    is_optimised: bool,
}

impl Report {
    pub fn new(machine: Machine, races: Vec<Race>, busy: bool, is_optimised: bool) -> Self {
        let (rounds, targets) =
            (races[0].rows[0].mops_by_round.len(), targets::judge(&races, busy));
        let (advice, footprints) = (Vec::new(), Vec::new());
        let mut report =
            Self { machine, busy, rounds, races, advice, targets, footprints, is_optimised };
        // A workload runs with the least work first.
        let mut hardest = standings(&report.races);
        hardest.dedup_by_key(|standing| standing.workload.name);
        report.advice = hardest.iter().map(|it| (it.workload.name, report.advice_on(it))).collect();
        report
    }

    #[cfg(test)]
    pub fn of(races: Vec<Race>) -> Self {
        Self::new(Machine::detect(), races, false, true)
    }

    pub fn advice_on(&self, standing: &Standing) -> String {
        if !self.is_optimised {
            return "No advice: the speeds of a debug build mean nothing.".into();
        }
        advise(standing, self.machine.cores)
    }

    /// How the figures were taken, in a sentence.
    pub fn method(&self) -> String {
        let (rounds, millis) = (self.rounds, self.races[0].run_millis);
        let plural = if rounds == 1 { "" } else { "s" };
        let load = if self.busy { ", beside a busy thread on each core" } else { "" };
        format!(
            "Medians of {rounds} interleaved round{plural} of {millis:.0} ms{load}. Every run was checked."
        )
    }
}
