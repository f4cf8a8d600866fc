//! The choosers behind each kind of search, and the loop that runs them.

use crate::engine::{self, Chooser, Options};
use crate::schedule::{Move, Schedule};
use crate::search::{Goal, Strategy};
use crate::shrink::{self, Replay};
use crate::{Failure, FailureKind, Report, Scenario, StepKind, Trace};
use std::collections::VecDeque;

pub(crate) fn check<S: Send + Sync + 'static>(
    scenario: &Scenario<S>,
    strategy: Strategy,
) -> Result<Report, Failure> {
    let misuse = |why: String| Failure::general(FailureKind::Misuse, why);
    if scenario.threads.is_empty() {
        return Err(misuse("the scenario has no thread".into()));
    }
    let is_search = matches!(strategy, Strategy::Exhaustive { .. } | Strategy::Random { .. });
    let report = Report { schedules: 0, most_steps: 0, harmless_abas: 0, trace: Trace::empty() };
    let mut explorer = Explorer { scenario, report, shrinks: is_search };
    if is_search && scenario.rules.wait_free.is_some() {
        for (victim, stride) in (0..scenario.threads.len())
            .flat_map(|victim| (1..=3).map(move |stride| (victim, stride)))
        {
            explorer.run(Hostile { victim, stride, taken: 0, rival: victim })?;
        }
    }
    match strategy {
        Strategy::Exhaustive { preemptions } => {
            let (mut walk, limit) = (
                Walk { preemptions, path: Vec::new(), depth: 0, spent: 0 },
                scenario.rules.schedule_limit,
            );
            loop {
                walk = explorer.run(walk)?;
                if walk.depth < walk.path.len() {
                    return Err(misuse(UNREPEATABLE.into()));
                } else if !walk.advance() {
                    break;
                } else if explorer.report.schedules >= limit {
                    let why = format!(
                        "gave up at the limit of {limit} schedules, none of which failed; allow fewer preemptions, shorten the scenario or raise `schedule_limit`"
                    );
                    return Err(Failure::general(FailureKind::SearchLimit, why));
                }
            }
        }
        Strategy::Random { seed, schedules } => {
            let mut dice = Dice { state: seed, odds: 1 };
            for _ in 0..schedules {
                // Both fine interleavings and long runs of one thread: ABA needs the latter.
                dice.odds = 2 << dice.below(5);
                dice = explorer.run(dice)?;
            }
        }
        Strategy::Script(script) => {
            let find = |(name, goal): (String, Goal)| match scenario
                .threads
                .iter()
                .position(|(known, _)| *known == name)
            {
                Some(thread) => Ok((thread, name, goal)),
                None => {
                    Err(misuse(format!("the script names {name:?}, but there is no such thread")))
                }
            };
            let Scripted(left) = explorer
                .run(Scripted(script.0.into_iter().map(find).collect::<Result<_, _>>()?))?;
            if let Some((_, name, goal)) =
                left.iter().find(|(.., goal)| !matches!(goal, Goal::End | Goal::Steps(0)))
            {
                return Err(misuse(unreached(name, *goal)));
            }
        }
        Strategy::Replay(text) => {
            let schedule = Schedule::parse(&text)
                .ok_or_else(|| misuse(format!("{text:?} is not a replay string")))?;
            if !explorer.run(Replay::strict(schedule))?.is_used_up() {
                return Err(misuse("the replay string is longer than the scenario".into()));
            }
        }
    }
    if scenario.rules.wait_free.is_some() && explorer.report.most_steps == 0 {
        return Err(misuse("`wait_free` found no step inside a `call` to count".into()));
    }
    Ok(explorer.report)
}

const UNREPEATABLE: &str = "the scenario did not do the same thing twice under one schedule; it may depend on a static, the time or a random number";

struct Explorer<'a, S> {
    scenario: &'a Scenario<S>,
    report: Report,
    shrinks: bool,
}

impl<S: Send + Sync + 'static> Explorer<'_, S> {
    fn run<C: Chooser>(&mut self, chooser: C) -> Result<C, Failure> {
        let (record, chooser) = engine::run(self.scenario, chooser, 0..0);
        if record.problem.is_some() {
            return Err(shrink::explain(self.scenario, record, self.shrinks));
        }
        if self.scenario.rules.lock_free && !record.saw_code {
            let why = "no thread took an instrumented step, so there is no progress to check";
            return Err(Failure::general(FailureKind::Misuse, why.into()));
        }
        let most_steps = record.most_steps;
        let (report, abas) =
            (&mut self.report, record.rows.iter().filter(|row| row.aba.is_some()).count());
        if report.schedules == 0 || (abas > 0 && report.harmless_abas == 0) {
            report.trace = Trace::new(self.scenario, record);
        }
        report.schedules += 1;
        report.harmless_abas += abas;
        report.most_steps = report.most_steps.max(most_steps);
        Ok(chooser)
    }
}

/// A depth-first walk over the tree of schedules.
struct Walk {
    preemptions: usize,
    /// At each decision: the moves within the bound, with their costs, and the one being tried.
    path: Vec<(Vec<(Move, usize)>, usize)>,
    depth: usize,
    spent: usize,
}

impl Walk {
    /// Moves to the next schedule, if there is one.
    fn advance(&mut self) -> bool {
        (self.depth, self.spent) = (0, 0);
        while self.path.pop_if(|(moves, tried)| *tried + 1 == moves.len()).is_some() {}
        self.path.last_mut().map(|(_, tried)| *tried += 1).is_some()
    }
}

impl Chooser for Walk {
    fn choose(&mut self, options: &Options) -> Result<Move, String> {
        let cost = usize::from(!options.is_open);
        let others = options
            .runnable
            .iter()
            .filter(|&&thread| thread != options.default && self.spent + cost <= self.preemptions);
        let mut moves = vec![(Move::Run(options.default), 0)];
        moves.extend(options.freezable.map(|thread| (Move::Freeze(thread), 0)));
        moves.extend(others.map(|&thread| (Move::Run(thread), cost)));
        match self.path.get(self.depth) {
            Some((before, _)) if *before != moves => return Err(UNREPEATABLE.into()),
            Some(_) => {}
            None => self.path.push((moves, 0)),
        }
        let (moves, tried) = &self.path[self.depth];
        self.depth += 1;
        self.spent += moves[*tried].1;
        Ok(moves[*tried].0)
    }
}

/// Leaves the default once in `odds` steps.
struct Dice {
    state: u64,
    odds: usize,
}

impl Dice {
    /// SplitMix64 (Steele, Lea and Flood, 2014), written out so that a seed keeps its meaning.
    fn below(&mut self, bound: usize) -> usize {
        self.state = self.state.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed = [(30, 0xBF58_476D_1CE4_E5B9), (27, 0x94D0_49BB_1331_11EB), (31, 1)]
            .iter()
            .fold(self.state, |bits, &(shift, factor)| (bits ^ bits >> shift).wrapping_mul(factor));
        (mixed % bound as u64) as usize
    }
}

impl Chooser for Dice {
    fn choose(&mut self, options: &Options) -> Result<Move, String> {
        Ok(match options.freezable {
            Some(thread) if self.below(4 * self.odds) == 0 => Move::Freeze(thread),
            _ if options.is_open || self.below(self.odds) == 0 => {
                Move::Run(options.runnable[self.below(options.runnable.len())])
            }
            _ => Move::Run(options.default),
        })
    }
}

/// Gives `victim` only `stride` steps for each whole call of another thread.
struct Hostile {
    victim: usize,
    stride: usize,
    taken: usize,
    rival: usize,
}

impl Chooser for Hostile {
    fn choose(&mut self, options: &Options) -> Result<Move, String> {
        let can_run = |thread| options.runnable.contains(&thread);
        let rival_is_in_call = self.rival != self.victim
            && can_run(self.rival)
            && options.next[self.rival] != Some(StepKind::Call);
        if !rival_is_in_call {
            let rival = options.runnable.iter().copied().find(|&thread| thread != self.victim);
            self.rival = rival
                .filter(|_| self.taken >= self.stride || !can_run(self.victim))
                .unwrap_or(self.victim);
            self.taken = if self.rival == self.victim { self.taken + 1 } else { 0 };
        }
        Ok(Move::Run(self.rival))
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
    fn choose(&mut self, options: &Options) -> Result<Move, String> {
        while let Some((thread, name, goal)) = self.0.front_mut() {
            let is_reached = match *goal {
                Goal::Before(kind) => options.next[*thread] == Some(kind),
                Goal::Steps(steps) => steps == 0,
                Goal::End => options.next[*thread].is_none(),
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
