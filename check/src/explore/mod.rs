//! Runs the schedules of a search.

mod bounded;
mod contended;
mod histories;
mod late;
mod order;
mod random;
mod reduced;
mod scripted;
mod shrink;
mod sleeper;

pub(crate) use random::Dice;

use crate::engine::{Chooser, Plan, Program, Runner, os};
use crate::record::Record;
use crate::schedule::{Reuse, Schedule};
use crate::search::Strategy;
use crate::{Failure, FailureKind, Report, Trace};
use scripted::Replay;
use std::time::Instant;

const UNREPEATABLE: &str = "the scenario did not do the same thing twice under one schedule; it may depend on the clock (a real deadline, by `Instant::now`), a static or a random number";

/// Why a search ended early.
pub(crate) enum Stop {
    /// This schedule failed. It has yet to be shrunk and explained.
    Failed(Box<Record>),
    Refused(FailureKind, String),
}

impl Stop {
    fn misuse(why: impl Into<String>) -> Self {
        Self::Refused(FailureKind::Misuse, why.into())
    }

    pub(crate) fn kind(&self) -> FailureKind {
        match self {
            Self::Failed(record) => record.problem.as_ref().expect("it has failed").0,
            Self::Refused(kind, _) => *kind,
        }
    }
}

pub(crate) fn check(program: Program, strategy: Strategy) -> Result<Report, Failure> {
    let mut explorer = Explorer::new(program);
    match explorer.search(&strategy) {
        Ok(()) => Ok(explorer.report),
        Err(stop) => Err(explorer.explain(stop, &strategy)),
    }
}

pub(crate) struct Explorer {
    runner: Runner,
    pub(crate) report: Report,
    reuse: Reuse,
    /// Whether `reuse` has mattered.
    had_choice: bool,
    /// Whether the search has ended at the limit on schedules or time.
    pub(crate) is_at_limit: bool,
}

impl Explorer {
    pub(crate) fn new(program: Program) -> Self {
        let runner = Runner::new(program);
        Self {
            runner,
            report: Report::empty(),
            reuse: Reuse::Newest,
            had_choice: false,
            is_at_limit: false,
        }
    }

    pub(crate) fn search(&mut self, strategy: &Strategy) -> Result<(), Stop> {
        let program = self.runner.program.clone();
        if program.threads.is_empty() {
            return Err(Stop::misuse("the scenario has no thread"));
        }
        if let Some(count) = os::too_many_abandoned() {
            let why = format!(
                "failed schedules have left the stacks of {count} threads in this process, and there is no room for more; \
                 spread the tests over more processes, or raise `vm.max_map_count`"
            );
            return Err(Stop::Refused(FailureKind::SearchLimit, why));
        }
        if strategy.is_search() && program.rules.wait_free.is_some() {
            random::hinder_each_thread(self)?;
        }
        match strategy {
            Strategy::Complete => self.with_each_reuse(reduced::search)?,
            &Strategy::Exhaustive { preemptions } => {
                self.with_each_reuse(|explorer| bounded::search(explorer, preemptions))?;
            }
            &Strategy::Contended { preemptions } => {
                self.with_each_reuse(|explorer| contended::search(explorer, preemptions))?;
            }
            &Strategy::Random { seed, schedules } => random::search(self, seed, schedules)?,
            Strategy::Script(script) => {
                self.with_each_reuse(|explorer| scripted::follow(explorer, script))?;
            }
            Strategy::Replay(text) => {
                let schedule = Schedule::parse(text)
                    .ok_or_else(|| Stop::misuse(format!("{text:?} is not a replay string")))?;
                self.reuse = schedule.reuse;
                if !self.run(Replay::strict(&schedule))?.is_used_up() {
                    return Err(Stop::misuse("the replay string is longer than the scenario"));
                }
            }
        }
        if program.rules.wait_free.is_some() && self.report.most_steps == 0 {
            return Err(Stop::misuse("`wait_free` found no step inside a `call` to count"));
        }
        Ok(())
    }

    pub(crate) fn explain(&mut self, stop: Stop, strategy: &Strategy) -> Failure {
        match stop {
            Stop::Failed(record) => {
                shrink::explain(&mut self.runner, *record, strategy.is_search())
            }
            Stop::Refused(kind, why) => Failure::general(kind, why),
        }
    }

    fn with_each_reuse(
        &mut self,
        search: impl Fn(&mut Self) -> Result<(), Stop>,
    ) -> Result<(), Stop> {
        search(self)?;
        if self.had_choice {
            self.reuse = Reuse::Oldest;
            search(self)?;
        }
        Ok(())
    }

    fn run<C: Chooser>(&mut self, chooser: C) -> Result<C, Stop> {
        Ok(self.run_as(chooser, Plan::default())?.1)
    }

    /// Runs one schedule, and adds it to the report.
    fn run_as<C: Chooser>(&mut self, chooser: C, plan: Plan) -> Result<(Record, C), Stop> {
        let (mut record, chooser) = self.runner.run(chooser, Plan { reuse: self.reuse, ..plan });
        if record.problem.is_some() {
            return Err(Stop::Failed(Box::new(record)));
        }
        if record.may_freeze && !record.saw_code {
            return Err(Stop::misuse(
                "no thread took an instrumented step, so there is no progress to check",
            ));
        }
        let (report, abas) =
            (&mut self.report, record.rows.iter().filter(|row| row.aba.is_some()).count());
        if report.schedules == 0 || (abas > 0 && report.harmless_abas == 0) {
            report.trace = Trace::new(&mut record);
        }
        report.schedules += 1;
        report.harmless_abas += abas;
        report.most_steps = report.most_steps.max(record.most_steps);
        self.had_choice |= record.had_choice;
        Ok((record, chooser))
    }

    /// Refuses to go on after so many schedules.
    fn check_limit(&mut self, schedules: usize, advice: &str) -> Result<(), Stop> {
        let rules = &self.runner.program.rules;
        if schedules < rules.schedule_limit && rules.deadline.is_none_or(|at| Instant::now() < at) {
            return Ok(());
        }
        self.is_at_limit = true;
        let why = format!(
            "gave up at the limit of {schedules} schedules, none of which failed; {advice}, shorten the scenario or raise `schedule_limit`"
        );
        Err(Stop::Refused(FailureKind::SearchLimit, why))
    }
}

impl Strategy {
    fn is_search(&self) -> bool {
        !matches!(self, Self::Script(_) | Self::Replay(_))
    }
}
