//! How instrumented types take steps and report them.

use super::context::{Context, Current};
use super::execution::Locked;
use super::intent::Intent;
use super::objects::Target;
use super::side::Side;
use super::state::State;
use super::waits::Wait;
use crate::map::Multiply;
use crate::memory::Operation;
use crate::place::Place;
use crate::record::{Aba, Label, Mode, Name, Object, Row, Stale, Text};
use crate::schedule::Anomaly;
use crate::{FailureKind, StepKind};
use smallvec::SmallVec;
use std::hash::{Hash, Hasher};
use std::sync::atomic::Ordering;

/// Accesses that the set-up, the final checks or one observation may make.
const UNSCHEDULED_LIMIT: usize = 1_000_000;

/// A step whose turn has come.
#[must_use]
pub(crate) struct Step {
    pub(crate) thread: usize,
    /// The target's index in `Objects`.
    pub(crate) known: usize,
    pub(crate) aba: Option<Box<Aba>>,
    pub(crate) stale: Option<Box<Stale>>,
    /// What it did to its target, and whether that made a difference.
    pub(crate) mode: Mode,
    pub(crate) is_change: bool,
    /// Whether the thread may be paused once the step has ended.
    pub(crate) may_pause: bool,
    has_label: bool,
    intent: Intent,
    address: usize,
    /// Last, so that the other fields are dropped as the harness's.
    pub(crate) context: Current,
}

impl Step {
    /// Waits for this thread's turn. Returns `None` where accesses are not steps.
    pub(crate) fn begin(intent: Intent, target: Option<Target>) -> Option<Self> {
        let context = Context::current()?;
        let intent = Intent { object: target.map(|target| target.object), ..intent };
        let address = target.map_or(0, |target| target.address);
        let Some(thread) = context.scheduled() else {
            if context.unscheduled.replace(context.unscheduled.get() + 1) > UNSCHEDULED_LIMIT {
                context.fail(
                    FailureKind::Livelock,
                    &format!("made over {UNSCHEDULED_LIMIT} accesses in a set-up or a check"),
                );
            }
            context.check_live(address);
            return None;
        };
        // The first access inside `Heap::with` is the same step as finding the node.
        let is_fused = match &mut *context.inside.borrow_mut() {
            Some((_, is_unused)) => intent.wait == Wait::Nothing && std::mem::take(is_unused),
            None => false,
        };
        let keeps_turn = context.uninterrupted.get() > 0;
        if keeps_turn && intent.wait != Wait::Nothing {
            context.fail(FailureKind::Misuse, "may wait while it cannot be interrupted");
        }
        if keeps_turn
            && context.uninterrupted_steps.replace(context.uninterrupted_steps.get() + 1)
                >= context.execution.rules.step_limit
        {
            context.fail(
                FailureKind::Livelock,
                "reached the step limit while it could not be interrupted",
            );
        }
        let mut state = context.execution.lock();
        if !(is_fused || keeps_turn) {
            state.scheduler.threads[thread].intent = Some(intent);
            state = context.await_turn(state);
        }
        state.memory.begin_step(thread);
        let known = intent.object.map_or(0, |object| state.objects.index(object));
        let has_label = target.is_some() && state.objects.known[known].label.is_some();
        drop(state);
        context.is_in_step.set(true);
        let (mode, is_change, may_pause) = (Mode::Write, true, intent.kind != StepKind::Call);
        Some(Self {
            thread,
            known,
            aba: None,
            stale: None,
            mode,
            is_change,
            may_pause,
            has_label,
            intent,
            address,
            context,
        })
    }

    pub(crate) fn state(&self) -> Locked<'_> {
        self.context.execution.lock()
    }

    pub(crate) fn place(&self) -> Place {
        self.intent.place
    }

    pub(crate) fn address(&self) -> usize {
        self.address
    }

    /// Lets the chooser pick one of these, or none. A step can ask once.
    pub(crate) fn choose_anomaly(&self, allowed: impl Iterator<Item = Anomaly>) -> Option<Anomaly> {
        let allowed = SmallVec::from_iter(allowed);
        if allowed.is_empty() || self.context.uninterrupted.get() > 0 {
            return None;
        }
        let mut locked = self.state();
        let state = &mut *locked;
        let chosen =
            state.scheduler.offer_anomaly(self.thread, allowed, state.chooser.as_deref_mut()?);
        drop(locked);
        chosen.unwrap_or_else(|(kind, why)| self.context.fail_with(kind, why))
    }

    /// Whether the wait that follows this step ends for no reason.
    pub(crate) fn wakes_spuriously(&self) -> bool {
        self.context.execution.rules.has_spurious_failures
            && self.choose_anomaly([Anomaly::Spurious].into_iter()).is_some()
    }

    /// Says that the step only looked.
    pub(crate) fn only_read(&mut self) {
        (self.mode, self.is_change) = (Mode::Read, false);
    }

    /// Says that the step looked at its target and changed nothing, as a spin does.
    pub(crate) fn polled(&self) {
        self.state().scheduler.visited(self.thread, self.intent.place, self.known);
    }

    /// What to call the target in the trace. `label` is asked the first time.
    pub(crate) fn name(&self, label: impl FnOnce() -> Label) -> Name {
        if self.has_label {
            return Name(self.known);
        }
        self.context.name_of(self.known, self.address, self.intent.place, label)
    }

    /// Lets the step learn of what has been released in `object`.
    pub(crate) fn acquire(&self, object: Object) {
        self.state().acquire(self.thread, object, self.intent.place);
    }

    /// Adds to what has been released in `object`.
    pub(crate) fn release(&self, object: Object) {
        self.state().release(self.thread, object, self.intent.place);
    }

    pub(crate) fn operation(&self, state: &State, order: Ordering) -> Operation {
        let (thread, place) = (self.thread, self.intent.place);
        Operation { thread, row: state.record.rows.len(), order, place }
    }

    /// Lends the step to `body`, whose first access becomes part of it and whose cells are called
    /// after `node`. If it makes none, the step ends as `otherwise`.
    pub(crate) fn lend<R>(self, node: String, otherwise: String, body: impl FnOnce() -> R) -> R {
        if let Some(object) = self.intent.object {
            self.state().touch_known(self.thread, (object, self.known), self.mode);
        }
        self.context.is_in_step.set(false);
        let outer = self.context.inside.replace(Some((node, true)));
        let side = Side::scenario();
        let result = body();
        drop(side);
        if self.context.inside.replace(outer).is_some_and(|(_, is_unused)| is_unused) {
            self.end(otherwise);
        }
        result
    }

    /// Ends a park or the like. A timeout counts as a round of a loop that waits.
    pub(crate) fn end_wait(self, text: Text, has_timed_out: bool) {
        let (context, thread, place) = (self.context.context.clone(), self.thread, self.place());
        self.state().scheduler.left_loop(thread);
        self.end(text);
        if has_timed_out {
            context.execution.lock().hint(thread, place);
        }
    }

    /// Adds the step to the trace, and runs the checks that follow each step.
    pub(crate) fn end(mut self, text: impl Into<Text>) {
        let (text, stale) = (text.into(), self.stale.take());
        let (aba, context, rules) = (self.aba.take(), &self.context, &self.context.execution.rules);
        let Intent { kind, object, place, .. } = self.intent;
        context.is_in_step.set(false);
        let mut state = self.state();
        if let Some(object) = object {
            state.touch_known(self.thread, (object, self.known), self.mode);
        }
        if rules.has_invariants && self.is_change && object.is_some() {
            state.scheduler.touch(Object::Observed, Mode::Write);
        }
        let mut result = Multiply::default();
        if state.scheduler.wait_loops.is_some() {
            text.hash(&mut result);
        }
        state.scheduler.stepped(self.thread, &self.intent, result.finish(), self.is_change);
        let (thread, place) = (Some(self.thread), Some(place));
        state.record.rows.push(Row {
            thread,
            text,
            place,
            is_step: true,
            aba,
            stale,
            ..Row::default()
        });
        state.record.saw_code |= !matches!(kind, StepKind::Call | StepKind::Spawn | StepKind::Join);
        let mut overrun = None;
        if let Some((call, steps)) = &mut state.scheduler.threads[self.thread].call {
            *steps += 1;
            let steps = *steps;
            if let Some(bound) = rules.wait_free.filter(|&bound| steps > bound) {
                overrun = Some(format!("is not wait-free: {call} took more than {bound} steps"));
            }
            state.record.most_steps = state.record.most_steps.max(steps);
        }
        let has_blocks = !state.blocks.all.is_empty();
        let may_pause = self.may_pause && state.chooser.as_ref().is_some_and(|it| it.may_pause());
        drop(state);
        if has_blocks {
            context.check_live(self.address);
        }
        context.observe();
        if let Some(why) = overrun {
            context.fail(FailureKind::NotWaitFree, &why);
        }
        if may_pause && context.uninterrupted.get() == 0 {
            context.offer_pause(self.thread, self.intent);
        }
    }
}

/// A value's `Debug` or `PartialEq` may panic in the middle of a step.
impl Drop for Step {
    fn drop(&mut self) {
        self.context.is_in_step.set(false);
    }
}
