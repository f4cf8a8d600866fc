//! What a scenario's code tells the harness, other than its steps.

use super::context::Context;
use super::intent::Intent;
use super::step::Step;
use crate::StepKind;
use crate::clock::Clock;
use crate::place::Place;
use crate::record::{Call, Causes, Row};
use std::any::{Any, TypeId};
use std::fmt::Debug;
use std::sync::Arc;

/// Runs `body` as one operation named `op`: a heading in the trace, a unit for
/// [`wait_free`](crate::Scenario::wait_free), and an entry with its result in the history for
/// [`linearizable`](crate::Scenario::linearizable).
///
/// A call inside another is part of that one, and a panic in one fails the schedule. Outside a
/// scenario it only runs `body`.
///
/// ```
/// #[derive(Debug)]
/// struct Add(u32, u32);
/// assert_eq!(latchless_check::call(Add(1, 2), || 1 + 2), 3);
/// ```
#[track_caller]
pub fn call<Op, Ret>(op: Op, body: impl FnOnce() -> Ret) -> Ret
where
    Op: Debug + Send + 'static,
    Ret: Clone + Debug + Send + 'static,
{
    call_at(std::panic::Location::caller(), op, body)
}

pub(crate) fn call_at<Op, Ret>(place: Place, op: Op, body: impl FnOnce() -> Ret) -> Ret
where
    Op: Debug + Send + 'static,
    Ret: Clone + Debug + Send + 'static,
{
    let outermost = Context::current()
        .filter(|context| !context.is_observing.get() && !context.is_in_call.replace(true));
    let Some(context) = outermost else { return body() };
    let name = format!("{op:?}").trim_matches('"').to_owned();
    if let Some(mut step) = Step::begin(Intent { place, ..Intent::new(StepKind::Call) }, None) {
        step.only_read();
        context.seen.borrow_mut().clear();
        step.end(format!("{name}:"));
    }
    let past = context.past();
    let (start, first) = context.tick(Some((name.clone(), 0)));
    // A call with no result would leave a hole in the history, so its panic cannot be caught.
    let result = context.run(body);
    context.is_in_call.set(false);
    let ((end, last), shown) = (context.tick(None), format!("{result:?}"));
    if shown != "()" {
        context.remark(format!("returns {shown}"));
    }
    let causes = context.thread.zip(past).zip(context.past());
    let causes =
        causes.map(|((thread, past), now)| Causes { thread, past, last: now.get(thread) - 1 });
    let (op, kept) = (Box::new(op), Box::new(result.clone()));
    let mut state = context.execution.lock();
    let text = format!("{}: {name} -> {shown}", context.name(&state));
    let row = context.thread.and(state.record.rows.len().checked_sub(1));
    let events = first.zip(last).map(<[usize; 2]>::from);
    state.record.history.push(Call { op, result: kept, text, start, end, row, events, causes });
    result
}

impl Context {
    /// What happens before this thread's present, if that may differ from the order of steps.
    fn past(&self) -> Option<Clock> {
        let thread = self.thread.filter(|_| self.execution.rules.has_weak_memory)?;
        Some(self.execution.lock().memory.now(thread).clone())
    }

    /// Starts or ends a call. Returns the time, and this thread's present event.
    fn tick(&self, call: Option<(String, usize)>) -> (usize, Option<usize>) {
        let mut state = self.execution.lock();
        if let Some(thread) = self.thread {
            state.scheduler.threads[thread].call = call;
            state.scheduler.left_loop(thread);
        }
        state.clock += 1;
        (state.clock, self.thread.and(state.scheduler.events.len().checked_sub(1)))
    }

    pub(crate) fn remark(&self, text: String) {
        if let Some(thread) = self.scheduled() {
            self.execution.lock().record.rows.push(Row::remark(thread, text));
        }
    }
}

/// Adds a remark to the calling thread's column of the trace. It is not a step.
///
/// ```
/// use latchless_check::{Scenario, Search, note};
///
/// let report = Scenario::new(|| ()).thread("one", |_| note("hello")).check(Search::exhaustive(0));
/// assert!(report.unwrap().trace().to_string().contains("hello"));
/// ```
pub fn note(text: impl AsRef<str>) {
    if let Some(context) = Context::current() {
        context.remark(text.as_ref().into());
    }
}

/// Returns this schedule's value of type `T`, which `init` makes on first use; or `None` outside a
/// scenario. It stands in for a `static`, whose state would carry over from one schedule to the next.
/// So `init` takes no steps, as if it had run in the set-up.
///
/// ```
/// use latchless_check::{Scenario, Search, atomic::{AtomicU32, Ordering::SeqCst}, per_execution};
///
/// struct Uses(AtomicU32);
/// let next = || per_execution(|| Uses(AtomicU32::new(0))).unwrap().0.fetch_add(1, SeqCst);
/// let scenario = Scenario::new(|| ()).thread("one", move |_| assert_eq!([next(), next()], [0, 1]));
/// assert!(scenario.check(Search::random(1, 3)).is_ok());
/// ```
pub fn per_execution<T: Any + Send + Sync>(init: impl FnOnce() -> T) -> Option<Arc<T>> {
    as_a_static(0, init)
}

/// As `per_execution`, with one value for each `key`.
pub(crate) fn as_a_static<T: Any + Send + Sync>(
    key: usize,
    init: impl FnOnce() -> T,
) -> Option<Arc<T>> {
    let (context, key) = (Context::current()?, (TypeId::of::<T>(), key));
    let known = context.execution.lock().locals.get(&key).cloned();
    let value = known.unwrap_or_else(|| {
        let fresh: Arc<dyn Any + Send + Sync> = Arc::new(context.aside(init));
        context.execution.lock().locals.entry(key).or_insert(fresh.clone()).clone()
    });
    value.downcast().ok()
}
