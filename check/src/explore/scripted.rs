//! Single schedules: a user's script, or a replay.

use super::{Explorer, Stop};
use crate::Script;
use crate::engine::{Chooser, Offer, Options};
use crate::schedule::{Anomaly, Move, Schedule};
use crate::search::Goal;
use std::collections::VecDeque;

pub(super) fn follow(explorer: &mut Explorer, script: &Script) -> Result<(), Stop> {
    let mut goals = VecDeque::new();
    for (name, goal) in &script.0 {
        let Some(thread) = explorer.runner.program.threads.iter().position(|known| known == name)
        else {
            return Err(Stop::misuse(format!(
                "the script names {name:?}, but there is no such thread"
            )));
        };
        goals.push_back((thread, name.clone(), *goal));
    }
    let Scripted(left) = explorer.run(Scripted(goals))?;
    match left.iter().find(|(.., goal)| !matches!(goal, Goal::End | Goal::Steps(0))) {
        Some((_, name, goal)) => Err(Stop::misuse(unreached(name, *goal))),
        None => Ok(()),
    }
}

/// What is left of a script.
struct Scripted(VecDeque<(usize, String, Goal)>);

fn unreached(name: &str, goal: Goal) -> String {
    let goal = match goal {
        Goal::Before(kind) => format!("a {kind:?} step"),
        Goal::Steps(steps) => format!("the last {steps} of its steps"),
        Goal::End => "its end".into(),
    };
    format!("the script does not fit: {name} finished or blocked before {goal}")
}

impl Chooser for Scripted {
    fn is_given(&self) -> bool {
        true
    }

    fn choose(&mut self, options: &Options) -> Result<Move, String> {
        while let Some((thread, name, goal)) = self.0.front_mut() {
            let is_reached = match *goal {
                Goal::Before(kind) => options.next(*thread) == Some(kind),
                Goal::Steps(steps) => steps == 0,
                Goal::End => options.next(*thread).is_none(),
            };
            if is_reached {
                self.0.pop_front();
            } else if options.runnable.contains(thread) {
                if let Goal::Steps(steps) = goal {
                    *steps -= 1;
                }
                return Ok(Move::Run(*thread));
            } else {
                return Err(unreached(name, *goal));
            }
        }
        Ok(Move::Run(options.default))
    }
}

/// Follows a schedule, and then the default.
pub(super) struct Replay {
    runs: VecDeque<(Move, usize)>,
    /// Whether a move that cannot be made is an error, or is skipped.
    is_strict: bool,
    /// Further ones, as in `Record`.
    pub(super) anomalies: Vec<(usize, usize, Anomaly)>,
}

impl Replay {
    pub(super) fn strict(schedule: &Schedule) -> Self {
        Self { is_strict: true, ..Self::lenient(schedule) }
    }

    pub(super) fn lenient(schedule: &Schedule) -> Self {
        let runs = schedule.runs.iter().copied().filter(|&(_, count)| count > 0).collect();
        Self { runs, is_strict: false, anomalies: Vec::new() }
    }

    pub(super) fn is_used_up(&self) -> bool {
        self.runs.is_empty()
    }

    fn take_one(&mut self) {
        self.runs[0].1 -= 1;
        self.runs.pop_front_if(|(_, count)| *count == 0);
    }
}

impl Chooser for Replay {
    fn is_given(&self) -> bool {
        true
    }

    fn choose(&mut self, options: &Options) -> Result<Move, String> {
        while let Some(&(next, _)) = self.runs.front() {
            let is_possible = match next {
                Move::Run(thread) => options.runnable.contains(&thread),
                Move::Freeze(thread) => options.freezable == Some(thread),
                Move::Pause(_) | Move::Anomaly(_) => false,
            };
            if is_possible {
                self.take_one();
                return Ok(next);
            } else if self.is_strict {
                return Err(format!(
                    "the replay string does not fit this scenario: {next:?} is not possible"
                ));
            }
            self.runs.pop_front();
        }
        Ok(Move::Run(options.default))
    }

    fn may_pause(&self) -> bool {
        matches!(self.runs.front(), Some((Move::Pause(_), _)))
    }

    fn pauses(&mut self, thread: usize) -> Result<bool, String> {
        Ok(self.runs.pop_front_if(|(next, _)| *next == Move::Pause(thread)).is_some())
    }

    fn anomaly(&mut self, offer: &Offer) -> Result<Option<Anomaly>, String> {
        let next = self.runs.front().map(|&(next, _)| next);
        let chosen = offer.allowed.iter().copied().find(|&it| next == Some(Move::Anomaly(it)));
        Ok(chosen.inspect(|_| self.take_one()).or_else(|| offer.as_in(&self.anomalies)))
    }
}
