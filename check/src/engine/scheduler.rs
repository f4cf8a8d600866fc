//! Decides which threads can move, and what the default is.

use super::intent::Intent;
use super::loops::{Rounds, Verdict};
use super::program::Rules;
use super::waits::{Wait, Waits};
use crate::place::Place;
use crate::problem::Problem;
use crate::record::{Event, Loop, Mode, Object, Touch};
use crate::schedule::{Anomaly, Move};
use crate::{FailureKind, StepKind};
use smallvec::SmallVec;
use std::any::Any;

/// Visits to one cell from one place, with no change anywhere, that make a thread a spinner.
const SPIN_VISITS: usize = 3;
/// In a loom model. Its spins have hints, as loom demands, and its bound has not allowed for a wrong guess.
const SPIN_VISITS_IN_A_MODEL: usize = 8;
/// Steps in a row after which the default moves on, for spin loops that write.
const TIME_SLICE: usize = 200;
/// Spurious failures in one schedule. With no limit, a loop that retries would never end.
const MOST_SPURIOUS: usize = 2;

pub(crate) type Threads = SmallVec<[usize; 6]>;

/// The anomalies that the step which has just begun may show.
pub(crate) struct Offer {
    pub(crate) thread: usize,
    /// The steps that the thread has ended.
    pub(crate) steps: usize,
    /// The events that have been kept.
    pub(crate) events: usize,
    /// Not empty.
    pub(crate) allowed: SmallVec<[Anomaly; 2]>,
}

impl Offer {
    /// The anomaly that this step showed in an equivalent schedule, whose `Record` had these.
    pub(crate) fn as_in(&self, anomalies: &[(usize, usize, Anomaly)]) -> Option<Anomaly> {
        self.allowed.iter().copied().find(|&it| anomalies.contains(&(self.thread, self.steps, it)))
    }
}

/// What a chooser may pick from.
pub(crate) struct Options<'a> {
    /// Not empty.
    pub(crate) runnable: Threads,
    /// The last thread if it can make progress, or else the next in turn that can.
    pub(crate) default: usize,
    /// Whether the last thread has finished, blocked or paused, so that any choice is no preemption.
    pub(crate) is_open: bool,
    /// The last thread, if it may be frozen now.
    pub(crate) freezable: Option<usize>,
    pub(crate) last: Option<usize>,
    pub(crate) threads: &'a [ThreadState],
    /// Empty unless the plan asks for them.
    pub(crate) events: &'a [Event],
}

impl Options<'_> {
    /// The thread's next step; `None` once it has finished.
    pub(crate) fn next(&self, thread: usize) -> Option<StepKind> {
        self.threads[thread].intent.map(|intent| intent.kind)
    }

    /// The runnable threads, but for one that has only just been paused.
    pub(crate) fn after_pause(&self) -> impl Iterator<Item = usize> {
        let is_other =
            |&thread: &usize| Some(thread) != self.last || !self.threads[thread].is_paused;
        self.runnable.iter().copied().filter(is_other)
    }
}

pub(crate) trait Chooser: Any + Send {
    /// Returns a move that `options` allows, or why there is none that fits.
    fn choose(&mut self, options: &Options) -> Result<Move, String>;

    /// Whether it follows one given schedule.
    fn is_given(&self) -> bool {
        false
    }

    /// Whether `pauses` could say yes, which saves asking.
    fn may_pause(&self) -> bool {
        false
    }

    /// Whether `thread` stops before the plain code at its start, or after the step that it has just
    /// taken. Some other thread can run.
    fn pauses(&mut self, _thread: usize) -> Result<bool, String> {
        Ok(false)
    }

    /// Returns one of the anomalies that are offered, or none.
    fn anomaly(&mut self, _offer: &Offer) -> Result<Option<Anomaly>, String> {
        Ok(None)
    }
}

#[derive(Default)]
pub(crate) struct ThreadState {
    pub(crate) name: String,
    /// `None` while it runs, and once it has finished.
    pub(crate) intent: Option<Intent>,
    /// Its next move only runs plain code, and `intent` only says where it stopped.
    pub(crate) is_paused: bool,
    /// How many steps there had been by then.
    paused_at: usize,
    /// The call that it is in, and its steps in that call.
    pub(crate) call: Option<(String, usize)>,
    pub(crate) is_spinning: bool,
    /// It has gone round a wait in vain, and moves only when no other thread can.
    is_held_back: bool,
    /// How often it has looked at each cell from each place, since the last change.
    visits: Vec<((usize, Place), usize)>,
    rounds: Rounds,
    steps: usize,
    parent: Option<usize>,
    pub(super) last_place: Option<Place>,
}

impl ThreadState {
    /// Whether it repeats itself, in a loop that may be a wait.
    pub(crate) fn is_suspect(&self) -> bool {
        self.rounds.is_suspect() && !self.is_held_back
    }

    pub(super) fn has_started(&self) -> bool {
        self.last_place.is_some() || self.intent.is_none_or(|it| it.kind != StepKind::Spawn)
    }
}

/// Whether a model lets the search leave the default just now.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Exploring {
    #[default]
    Yes,
    NotNow,
    /// For the rest of this schedule.
    NoMore,
    /// The schedule is given, so the model has no say.
    Regardless,
}

impl Exploring {
    fn is_on(self) -> bool {
        matches!(self, Self::Yes | Self::Regardless)
    }
}

#[derive(Default)]
pub(crate) struct Scheduler {
    pub(crate) threads: Vec<ThreadState>,
    pub(crate) waits: Waits,
    pub(crate) moves: Vec<Move>,
    /// As in `Record`.
    pub(super) anomalies: Vec<(usize, usize, Anomaly)>,
    /// How many of `moves` reach the last one that was not the default.
    pub(crate) deliberate: usize,
    /// How many steps there had been when a chooser last left the default.
    last_deviation: usize,
    pub(crate) may_freeze: bool,
    pub(super) may_pause: bool,
    pub(crate) exploring: Exploring,
    /// `Some` for a search that reduces: the loops that are known to be waits.
    pub(super) wait_loops: Option<Vec<Loop>>,
    pub(super) keeps_events: bool,
    pub(super) events: Vec<Event>,
    /// The scenario's threads that have yet to come to their first step.
    unstarted: std::ops::Range<usize>,
    frozen: Option<usize>,
    has_frozen: bool,
    last: Option<usize>,
    streak: usize,
    steps: usize,
    step_limit: usize,
    spin_visits: usize,
}

impl Scheduler {
    pub(super) fn new(threads: usize, rules: &Rules) -> Self {
        let step_limit = rules.step_limit;
        let spin_visits = if rules.is_loom_model { SPIN_VISITS_IN_A_MODEL } else { SPIN_VISITS };
        Self {
            unstarted: 0..threads,
            step_limit,
            spin_visits,
            moves: Vec::with_capacity(256),
            ..Self::default()
        }
    }

    pub(super) fn add_thread(&mut self, name: String, start: Intent) {
        let parent = self.events.len().checked_sub(1);
        self.threads.push(ThreadState { name, intent: Some(start), parent, ..Default::default() });
        self.waits.is_unparked.push(false);
        self.waits.is_finished.push(false);
    }

    pub(crate) fn names(&self) -> Vec<&str> {
        self.threads.iter().map(|thread| &*thread.name).collect()
    }

    /// Adds to what the present event has touched.
    pub(crate) fn touch(&mut self, object: Object, mode: Mode) {
        let touch = Touch { object, mode };
        if let Some(event) = self.events.last_mut().filter(|it| !it.touches.contains(&touch)) {
            event.touches.push(touch);
        }
    }

    /// Notes that `thread` looked at a cell and changed nothing.
    pub(crate) fn visited(&mut self, thread: usize, place: Place, cell: usize) {
        let thread = &mut self.threads[thread];
        match thread.visits.iter_mut().find(|(visit, _)| *visit == (cell, place)) {
            Some((_, visits)) => {
                *visits += 1;
                thread.is_spinning = *visits >= self.spin_visits;
            }
            None => {
                thread.visits.push(((cell, place), 1));
                thread.is_spinning = false;
            }
        }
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

    /// Notes a step, with a hash of its object and its result.
    pub(super) fn stepped(&mut self, thread: usize, step: &Intent, result: u64, is_change: bool) {
        self.threads[thread].last_place = Some(step.place);
        self.threads[thread].steps += 1;
        if self.wait_loops.is_some() {
            self.threads[thread].rounds.step(step, result, is_change);
        }
    }

    /// Notes that `thread` says that it is waiting.
    pub(crate) fn hinted(&mut self, thread: usize, place: Place) {
        self.threads[thread].rounds.hint(place);
    }

    /// The last thread, if it repeats itself and is to go on with no choice made.
    fn repeater(&mut self) -> Option<usize> {
        let (index, known) = (self.last?, self.wait_loops.as_mut()?);
        let thread = &mut self.threads[index];
        let next = thread.intent.filter(|_| !thread.is_paused && !thread.is_held_back)?;
        match thread.rounds.judge(&next, known, self.step_limit) {
            Verdict::Schedule => {}
            Verdict::GoOn => return Some(index).filter(|&index| self.can_run(index)),
            Verdict::HoldBack => thread.is_held_back = true,
            Verdict::Learn(found, steps) => {
                known.push(found);
                thread.is_held_back = true;
                self.steps = self.steps.saturating_sub(steps);
            }
        }
        None
    }

    /// Asks whether `thread` stops after the step that it has just taken.
    pub(super) fn offer_pause(
        &mut self,
        thread: usize,
        step: Intent,
        chooser: &mut dyn Chooser,
    ) -> Result<bool, Problem> {
        let pauses = self.may_pause
            && self.exploring.is_on()
            && chooser.may_pause()
            && (0..self.threads.len()).any(|other| other != thread && self.can_run(other))
            && chooser.pauses(thread).map_err(|why| (FailureKind::Misuse, why))?;
        if pauses {
            self.threads[thread].intent = Some(step.after(Wait::Nothing));
            (self.threads[thread].is_paused, self.threads[thread].paused_at) = (true, self.steps);
            self.moves.push(Move::Pause(thread));
            self.deliberate = self.moves.len();
        }
        Ok(pauses)
    }

    /// Asks whether the step that `thread` has just begun shows an anomaly.
    pub(super) fn offer_anomaly(
        &mut self,
        thread: usize,
        mut allowed: SmallVec<[Anomaly; 2]>,
        chooser: &mut dyn Chooser,
    ) -> Result<Option<Anomaly>, Problem> {
        if self.anomalies.iter().filter(|it| it.2 == Anomaly::Spurious).count() == MOST_SPURIOUS {
            allowed.retain(|it| *it != Anomaly::Spurious);
        }
        if allowed.is_empty() || !self.exploring.is_on() {
            return Ok(None);
        }
        let (steps, events) = (self.threads[thread].steps, self.events.len());
        let chosen = chooser.anomaly(&Offer { thread, steps, events, allowed });
        let chosen = chosen.map_err(|why| (FailureKind::Misuse, why))?;
        if let Some(anomaly) = chosen {
            self.anomalies.push((thread, steps, anomaly));
            self.moves.push(Move::Anomaly(anomaly));
            self.deliberate = self.moves.len();
        }
        Ok(chosen)
    }

    /// Makes the next move. Returns the thread to run, or `None` when all have finished.
    pub(super) fn decide(&mut self, chooser: &mut dyn Chooser) -> Result<Option<usize>, Problem> {
        while let Some(thread) = self.unstarted.next() {
            let start = self.threads[thread].intent.take().expect("it has not started");
            if !self.offer_pause(thread, start, chooser)? {
                return Ok(Some(thread));
            }
        }
        if let Some(thread) = self.repeater() {
            (self.threads[thread].intent, self.steps) = (None, self.steps + 1);
            self.moves.push(Move::Run(thread));
            // A replay does not know of loops, so for it these moves are not the default.
            self.deliberate = self.moves.len();
            return Ok(Some(thread));
        }
        let thawed = self.frozen.filter(|&frozen| self.all_await(frozen));
        if thawed.is_some() {
            self.frozen = None;
        }
        if self.unfinished().next().is_none() {
            return Ok(None);
        }
        let Some(options) = self.options() else {
            return Err(self.stuck(FailureKind::Deadlock, "deadlock"));
        };
        if self.steps >= self.step_limit {
            // The limit may have come only because the search kept a thread from running.
            if self.wait_loops.is_some() && self.last_deviation > self.step_limit / 4 * 3 {
                let why = format!(
                    "gave up on a schedule of {} steps: a loop that keeps changing things has no end of schedules; \
                     put a `yield_now` in it if it only polls under a lock, try `Search::exhaustive` or raise `step_limit`",
                    self.step_limit
                );
                return Err((FailureKind::SearchLimit, why));
            }
            let limit = format!(
                "livelock: no end within the limit of {} steps, which `step_limit` sets",
                self.step_limit
            );
            return Err(self.stuck(FailureKind::Livelock, &limit));
        }
        // A replay holds nobody back, so its default may be another.
        let is_own = self.wait_loops.as_ref().is_some_and(|known| !known.is_empty());
        if !self.exploring.is_on() && !options.is_open && self.last == Some(options.default) {
            // The step joins the last event, so that a race with it is turned around before that.
            let thread = options.default;
            (self.threads[thread].intent, self.threads[thread].is_spinning) = (None, false);
            (self.steps, self.streak) = (self.steps + 1, self.streak + 1);
            self.moves.push(Move::Run(thread));
            if is_own {
                self.deliberate = self.moves.len();
            }
            return Ok(Some(thread));
        }
        let default = Move::Run(options.default);
        let choice = chooser.choose(&options).map_err(|why| (FailureKind::Misuse, why))?;
        self.moves.push(choice);
        if choice != default {
            self.last_deviation = self.steps;
        }
        if choice != default || is_own {
            self.deliberate = self.moves.len();
        }
        match choice {
            Move::Run(thread) => {
                self.run(thread, thawed.is_some());
                Ok(Some(thread))
            }
            Move::Freeze(thread) => {
                (self.frozen, self.has_frozen) = (Some(thread), true);
                self.decide(chooser)
            }
            Move::Pause(_) | Move::Anomaly(_) => unreachable!("those are offered, not chosen"),
        }
    }

    fn run(&mut self, index: usize, is_thawed: bool) {
        self.streak = if self.last.replace(index) == Some(index) { self.streak + 1 } else { 1 };
        let thread = &mut self.threads[index];
        let intent = thread.intent.take().expect("it is runnable");
        if std::mem::take(&mut thread.is_paused) {
            return;
        }
        self.steps += 1;
        thread.is_spinning = false;
        if self.keeps_events {
            self.events.push(Event {
                thread: index,
                object: intent.object,
                touches: SmallVec::new(),
                needs: Waits::bit(intent.wait, index).filter(|_| !intent.may_time_out),
                was_open: intent.object.map_or(0, |object| self.waits.open(object)),
                is_forced: std::mem::take(&mut thread.is_held_back) || is_thawed,
                parent: thread.parent.take(),
            });
        }
    }

    fn unfinished(&self) -> impl Iterator<Item = usize> {
        (0..self.threads.len()).filter(|&thread| self.threads[thread].intent.is_some())
    }

    /// Whether the other threads have done all that they can be expected to do without `frozen`.
    fn all_await(&self, frozen: usize) -> bool {
        self.unfinished().all(|thread| {
            let joins = |intent: Intent| matches!(intent.wait, Wait::Join(_));
            thread == frozen
                || self.threads[thread].intent.is_some_and(joins) && !self.can_run(thread)
        })
    }

    fn can_run(&self, thread: usize) -> bool {
        match &self.threads[thread].intent {
            Some(intent) if self.frozen != Some(thread) => {
                intent.may_time_out || self.waits.is_over(intent.wait, thread)
            }
            _ => false,
        }
    }

    /// A search that reduces tells a livelock by the threads' having had their turns before the limit.
    fn time_slice(&self) -> usize {
        if self.wait_loops.is_some() { TIME_SLICE.min(self.step_limit / 8) } else { TIME_SLICE }
    }

    fn is_eager(&self, index: usize) -> bool {
        let thread = &self.threads[index];
        match &thread.intent {
            _ if thread.is_paused => {
                self.steps - thread.paused_at.min(self.steps) >= self.time_slice()
            }
            Some(intent) if intent.may_time_out => self.waits.is_over(intent.wait, index),
            _ => !thread.is_spinning,
        }
    }

    fn options(&self) -> Option<Options<'_>> {
        let mut runnable = Threads::new();
        for thread in 0..self.threads.len() {
            if self.can_run(thread) {
                runnable.push(thread);
            }
        }
        let is_free = |&thread: &usize| !self.threads[thread].is_held_back;
        if self.wait_loops.is_some() && runnable.iter().any(is_free) {
            runnable.retain(|thread| is_free(thread));
        }
        let present = self.last.filter(|&last| !self.threads[last].is_paused);
        let goes_on = present.filter(|last| runnable.contains(last));
        let default = match goes_on {
            Some(last) if self.streak < self.time_slice() && self.is_eager(last) => last,
            _ => {
                let (before, after) =
                    runnable.split_at(runnable.partition_point(|&it| Some(it) <= self.last));
                let mut in_turn = after.iter().chain(before).copied();
                in_turn.clone().find(|&thread| self.is_eager(thread)).or(in_turn.next())?
            }
        };
        if !self.exploring.is_on() {
            runnable.retain(|thread| *thread == default);
        }
        let freezable = present.filter(|&last| {
            self.may_freeze
                && self.exploring.is_on()
                && !self.has_frozen
                && self.threads[last].intent.is_some()
                && !self.all_await(last)
        });
        let (last, threads, events) = (self.last, &*self.threads, &*self.events);
        Some(Options {
            runnable,
            default,
            is_open: goes_on.is_none(),
            freezable,
            last,
            threads,
            events,
        })
    }

    /// Says who waits for what. With a thread frozen, it is progress that has failed.
    fn stuck(&self, kind: FailureKind, what: &str) -> Problem {
        let names = self.names();
        let describe = |index: usize| {
            let thread = &self.threads[index];
            let Intent { wait, place, .. } = thread.intent?;
            let doing = if self.frozen == Some(index) {
                "is frozen".to_owned()
            } else if !self.can_run(index) {
                self.waits.describe(wait, &names)
            } else if thread.is_spinning {
                "spins".to_owned()
            } else {
                "keeps running".to_owned()
            };
            let call =
                thread.call.as_ref().map_or(String::new(), |(call, _)| format!(" in {call}"));
            Some(format!("\n  {} {doing}{call} at {}:{}", thread.name, place.file(), place.line()))
        };
        let threads: String = (0..self.threads.len()).filter_map(describe).collect();
        match self.frozen.map(|frozen| names[frozen]) {
            Some(name) => (
                FailureKind::NotLockFree,
                format!("not lock-free: the others cannot finish without {name} ({what}){threads}"),
            ),
            None => (kind, format!("{what}{threads}")),
        }
    }
}
