//! Decides which threads can move, and what the default is.

use crate::schedule::Move;
use crate::{FailureKind, StepKind};
use std::any::Any;
use std::collections::HashMap;
use std::panic::Location;

/// Visits to one cell from one place, with no change anywhere, that make a thread a spinner.
const SPIN_VISITS: usize = 3;
/// Steps in a row after which the default moves on, for spin loops that write.
const TIME_SLICE: usize = 200;

/// The step that a thread is about to take.
#[derive(Clone, Copy)]
pub(crate) struct Intent {
    pub(crate) kind: StepKind,
    pub(crate) wait: Wait,
    pub(crate) place: &'static Location<'static>,
}

/// What must be so before a step can be taken.
#[derive(Clone, Copy)]
pub(crate) enum Wait {
    Nothing,
    /// The mutex with this id is free.
    Mutex(u64),
    /// The semaphore with this id has a permit.
    Semaphore(u64),
    Unpark,
    /// The step can always be taken, as a timeout; by default others go first.
    UnparkOrTimeout,
}

/// What a chooser may pick from.
pub(crate) struct Options {
    /// Not empty.
    pub(crate) runnable: Vec<usize>,
    /// The last thread if it can make progress, or else the next in turn that can.
    pub(crate) default: usize,
    /// Whether the last thread has finished or blocked, so that any choice is no preemption.
    pub(crate) is_open: bool,
    /// The last thread, if it may be frozen now.
    pub(crate) freezable: Option<usize>,
    /// Each thread's next step; `None` once it has finished.
    pub(crate) next: Vec<Option<StepKind>>,
}

pub(crate) trait Chooser: Any + Send {
    /// Returns a move that `options` allows, or why there is none that fits.
    fn choose(&mut self, options: &Options) -> Result<Move, String>;
}

#[derive(Default)]
pub(crate) struct ThreadState {
    pub(crate) name: String,
    /// `None` while it runs, and once it has finished.
    pub(crate) intent: Option<Intent>,
    pub(crate) is_unparked: bool,
    /// The call that it is in, and its steps in that call.
    pub(crate) call: Option<(String, usize)>,
    pub(crate) is_spinning: bool,
    visits: HashMap<(&'static Location<'static>, u64), usize>,
}

pub(crate) struct Scheduler {
    pub(crate) threads: Vec<ThreadState>,
    /// The holder and the name of each locked mutex.
    pub(crate) locks: HashMap<u64, (usize, String)>,
    /// The name of each semaphore that is known to have no permit.
    pub(crate) exhausted: HashMap<u64, String>,
    pub(crate) moves: Vec<Move>,
    /// How many of `moves` reach the last one that was not the default.
    pub(crate) deliberate: usize,
    frozen: Option<usize>,
    may_freeze: bool,
    last: Option<usize>,
    streak: usize,
    step_limit: usize,
}

pub(crate) type Problem = (FailureKind, String);

impl Scheduler {
    pub(crate) fn new(names: &[String], may_freeze: bool, step_limit: usize) -> Self {
        Self {
            threads: names
                .iter()
                .map(|name| ThreadState { name: name.clone(), ..Default::default() })
                .collect(),
            locks: HashMap::new(),
            exhausted: HashMap::new(),
            moves: Vec::new(),
            deliberate: 0,
            frozen: None,
            may_freeze,
            last: None,
            streak: 0,
            step_limit,
        }
    }

    /// Notes that `thread` looked at a cell and changed nothing.
    pub(crate) fn visited(&mut self, thread: usize, place: &'static Location<'static>, cell: u64) {
        let thread = &mut self.threads[thread];
        let visits = thread.visits.entry((place, cell)).or_default();
        *visits += 1;
        thread.is_spinning = *visits >= SPIN_VISITS;
    }

    /// Notes a change, which any spinner may have been waiting for.
    pub(crate) fn changed(&mut self) {
        for thread in 0..self.threads.len() {
            self.left_loop(thread);
        }
    }

    /// Notes that `thread` is not in any loop that it seemed to be spinning in.
    pub(crate) fn left_loop(&mut self, thread: usize) {
        self.threads[thread].visits.clear();
        self.threads[thread].is_spinning = false;
    }

    /// Makes the next move. Returns the thread to run, or `None` when all have finished.
    pub(crate) fn decide(&mut self, chooser: &mut dyn Chooser) -> Result<Option<usize>, Problem> {
        if self.unfinished().all(|thread| Some(thread) == self.frozen) {
            self.frozen = None;
        }
        if self.unfinished().next().is_none() {
            return Ok(None);
        }
        let Some(options) = self.options() else {
            return Err(self.stuck(FailureKind::Deadlock, "deadlock"));
        };
        if self.moves.len() >= self.step_limit {
            let limit = format!("livelock: no end within the limit of {} steps", self.step_limit);
            return Err(self.stuck(FailureKind::Livelock, &limit));
        }
        let choice = chooser.choose(&options).map_err(|why| (FailureKind::Misuse, why))?;
        self.moves.push(choice);
        if choice != Move::Run(options.default) {
            self.deliberate = self.moves.len();
        }
        match choice {
            Move::Freeze(thread) => {
                (self.frozen, self.may_freeze) = (Some(thread), false);
                self.decide(chooser)
            }
            Move::Run(thread) => {
                self.threads[thread].is_spinning = false;
                self.streak =
                    if self.last.replace(thread) == Some(thread) { self.streak + 1 } else { 1 };
                Ok(Some(thread))
            }
        }
    }

    fn unfinished(&self) -> impl Iterator<Item = usize> {
        (0..self.threads.len()).filter(|&thread| self.threads[thread].intent.is_some())
    }

    fn options(&self) -> Option<Options> {
        let wait = |thread: usize| self.threads[thread].intent.map(|intent| intent.wait);
        let can_run = |&thread: &usize| match wait(thread) {
            _ if self.frozen == Some(thread) => false,
            Some(Wait::Mutex(id)) => !self.locks.contains_key(&id),
            Some(Wait::Semaphore(id)) => !self.exhausted.contains_key(&id),
            Some(Wait::Unpark) => self.threads[thread].is_unparked,
            other => other.is_some(),
        };
        let is_eager = |&thread: &usize| match wait(thread) {
            Some(Wait::UnparkOrTimeout) => self.threads[thread].is_unparked,
            _ => !self.threads[thread].is_spinning,
        };
        let count = self.threads.len();
        let first = self.last.map_or(0, |last| last + 1);
        let in_turn = (first..first + count).map(|thread| thread % count).filter(can_run);
        let goes_on = self.last.filter(can_run);
        let stays = goes_on.filter(|last| is_eager(last) && self.streak < TIME_SLICE);
        let default = stays.or(in_turn.clone().find(is_eager)).or(in_turn.clone().next())?;
        Some(Options {
            runnable: (0..count).filter(can_run).collect(),
            default,
            is_open: goes_on.is_none(),
            freezable: self.last.filter(|&last| {
                self.may_freeze && wait(last).is_some() && self.unfinished().count() > 1
            }),
            next: self
                .threads
                .iter()
                .map(|thread| thread.intent.map(|intent| intent.kind))
                .collect(),
        })
    }

    /// Says who waits for what. With a thread frozen, it is progress that has failed.
    fn stuck(&self, kind: FailureKind, what: &str) -> Problem {
        let describe = |index: usize| {
            let thread = &self.threads[index];
            let intent = thread.intent?;
            let doing = match intent.wait {
                _ if self.frozen == Some(index) => "is frozen".to_owned(),
                Wait::Mutex(id) if self.locks.contains_key(&id) => {
                    let (holder, mutex) = &self.locks[&id];
                    format!("waits for {mutex}, which {} holds,", self.threads[*holder].name)
                }
                Wait::Semaphore(id) if self.exhausted.contains_key(&id) => {
                    format!("waits for {}", self.exhausted[&id])
                }
                Wait::Unpark if !thread.is_unparked => "is parked".to_owned(),
                _ if thread.is_spinning => "spins".to_owned(),
                _ => "keeps running".to_owned(),
            };
            let call =
                thread.call.as_ref().map_or(String::new(), |(call, _)| format!(" in {call}"));
            Some(format!(
                "\n  {} {doing}{call} at {}:{}",
                thread.name,
                intent.place.file(),
                intent.place.line()
            ))
        };
        let threads: String = (0..self.threads.len()).filter_map(describe).collect();
        match self.frozen {
            Some(frozen) => {
                let name = &self.threads[frozen].name;
                (
                    FailureKind::NotLockFree,
                    format!(
                        "not lock-free: the others cannot finish without {name} ({what}){threads}"
                    ),
                )
            }
            None => (kind, format!("{what}{threads}")),
        }
    }
}
