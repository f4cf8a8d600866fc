//! A thread's link to its schedule: how instrumented types take steps and report them.

use super::execution::{Call, Execution, State};
use super::scheduler::{Intent, Wait};
use crate::trace::{Aba, Row, letters};
use crate::{FailureKind, StepKind};
use std::any::{Any, TypeId};
use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::fmt::Debug;
use std::panic::{self, AssertUnwindSafe, Location};
use std::rc::Rc;
use std::sync::{Arc, Once};

/// Accesses that the set-up, the final checks or one observation may make.
const UNSCHEDULED_LIMIT: usize = 1_000_000;

pub(crate) struct Context {
    pub(crate) execution: Arc<Execution>,
    /// `None` on the main thread, whose accesses are not steps.
    pub(crate) thread: Option<usize>,
    /// Running `show` or an invariant, whose accesses are not steps either.
    pub(crate) is_observing: Cell<bool>,
    /// How many `Uninterrupted`s this thread has.
    pub(crate) uninterrupted: Cell<usize>,
    uninterrupted_steps: Cell<usize>,
    is_in_call: Cell<bool>,
    /// The node that `Heap::with` is lending, and whether its step has yet to be used.
    pub(crate) inside: RefCell<Option<(String, bool)>>,
    /// For each cell, the value that this thread has been seeing and the cell's count of changes when
    /// it first saw that value.
    seen: RefCell<HashMap<u64, (String, u64)>>,
    unscheduled: Cell<usize>,
    panic_place: Cell<Option<String>>,
}

thread_local!(static CONTEXT: RefCell<Option<Rc<Context>>> = const { RefCell::new(None) });

impl Context {
    pub(crate) fn current() -> Option<Rc<Self>> {
        CONTEXT.try_with(|context| context.borrow().clone()).ok().flatten()
    }

    /// Runs `body` as a thread of `execution`. A panic fails the schedule.
    pub(super) fn enter(execution: &Arc<Execution>, thread: Option<usize>, body: impl FnOnce()) {
        quieten_panics();
        let context = Rc::new(Self {
            execution: execution.clone(),
            thread,
            is_observing: Cell::new(false),
            uninterrupted: Cell::new(0),
            uninterrupted_steps: Cell::new(0),
            is_in_call: Cell::new(false),
            inside: RefCell::new(None),
            seen: RefCell::default(),
            unscheduled: Cell::new(0),
            panic_place: Cell::new(None),
        });
        CONTEXT.set(Some(context.clone()));
        if let Err(panic) = panic::catch_unwind(AssertUnwindSafe(body)) {
            context.panicked(&*panic);
        }
        CONTEXT.set(None);
    }

    fn panicked(&self, panic: &dyn Any) -> ! {
        let text =
            panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref().copied());
        let place = self.panic_place.take().unwrap_or_default();
        self.fail(
            FailureKind::Panic,
            &format!("panicked{place}: {}", text.unwrap_or("(no message)")),
        )
    }

    /// Fails the schedule with a message that starts with this thread's name.
    pub(crate) fn fail(&self, kind: FailureKind, what: &str) -> ! {
        let who = self.name(&self.execution.lock());
        self.execution.fail(kind, format!("{who} {what}"))
    }

    fn name(&self, state: &State) -> String {
        self.thread
            .map_or("the main thread".into(), |thread| state.scheduler.threads[thread].name.clone())
    }

    /// This thread's number, if its accesses are steps just now.
    pub(crate) fn scheduled(&self) -> Option<usize> {
        self.thread.filter(|_| !self.is_observing.get())
    }

    /// Shows the state in the last row, and checks the invariants.
    pub(super) fn observe(&self) {
        let Some(observer) = self.execution.observer.get() else { return };
        let inside = self.inside.take();
        self.is_observing.set(true);
        self.unscheduled.set(0);
        let (shown, verdict) = observer();
        self.is_observing.set(false);
        self.inside.replace(inside);
        let mut state = self.execution.lock();
        let shown = shown.map(|text| name_addresses(&mut state, &text));
        if let Some(row) = state.record.rows.last_mut() {
            row.state = shown;
        }
        drop(state);
        if let Err(why) = verdict {
            self.execution.fail(FailureKind::Invariant, format!("an invariant is broken: {why}"));
        }
    }

    fn remark(&self, text: &str) {
        if let Some(thread) = self.scheduled() {
            let mut state = self.execution.lock();
            let text = name_addresses(&mut state, text);
            state.record.rows.push(Row::remark(thread, text));
        }
    }
}

/// A step whose turn has come.
#[must_use]
pub(crate) struct Step {
    pub(crate) context: Rc<Context>,
    pub(crate) thread: usize,
    intent: Intent,
    aba: Option<Aba>,
}

impl Step {
    /// Waits for this thread's turn. Returns `None` where accesses are not steps.
    #[track_caller]
    pub(crate) fn begin(kind: StepKind, wait: Wait) -> Option<Self> {
        Self::begin_at(Intent { kind, wait, place: Location::caller() })
    }

    pub(crate) fn begin_at(intent: Intent) -> Option<Self> {
        let context = Context::current()?;
        let Some(thread) = context.scheduled() else {
            if context.unscheduled.replace(context.unscheduled.get() + 1) > UNSCHEDULED_LIMIT {
                context.fail(
                    FailureKind::Livelock,
                    &format!("made over {UNSCHEDULED_LIMIT} accesses in a set-up or a check"),
                );
            }
            return None;
        };
        // The first access inside `Heap::with` is the same step as finding the node.
        let is_fused = matches!(intent.wait, Wait::Nothing)
            && context
                .inside
                .borrow_mut()
                .as_mut()
                .is_some_and(|(_, unused)| std::mem::take(unused));
        let keeps_turn = context.uninterrupted.get() > 0;
        if keeps_turn && !matches!(intent.wait, Wait::Nothing) {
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
        if !(is_fused || keeps_turn) {
            context.execution.await_step(thread, intent);
        }
        Some(Self { context, thread, intent, aba: None })
    }

    /// What to call a cell in the trace.
    pub(crate) fn cell_name(&self, id: u64, name: Option<&str>, noun: &str) -> String {
        let own = name.map(str::to_owned).unwrap_or_else(|| {
            let numbers = &mut self.context.execution.lock().cell_numbers;
            let next = numbers.len() + 1;
            format!("{noun}{}", numbers.entry(id).or_insert(next))
        });
        self.context
            .inside
            .borrow()
            .as_ref()
            .map_or(own.clone(), |(node, _)| format!("{node}.{own}"))
    }

    /// Notes that this thread read `value` from a cell that had changed so many times.
    pub(crate) fn saw(&self, cell: u64, value: String, changes: u64) {
        let mut seen = self.context.seen.borrow_mut();
        if seen.get(&cell).is_none_or(|(old, _)| *old != value) {
            seen.insert(cell, (value, changes));
        }
        self.context.execution.lock().scheduler.visited(self.thread, self.intent.place, cell);
    }

    /// Notes a write by this thread.
    pub(crate) fn wrote(&self, cell: u64, changed: bool) {
        self.context.seen.borrow_mut().remove(&cell);
        let scheduler = &mut self.context.execution.lock().scheduler;
        if changed {
            scheduler.changed()
        } else {
            scheduler.visited(self.thread, self.intent.place, cell)
        }
    }

    /// Looks for ABA before a CAS that finds the `value` it expects. Returns whether it may succeed.
    pub(crate) fn admits_cas(&mut self, cell: u64, name: &str, value: &str, changes: u64) -> bool {
        let since = self
            .context
            .seen
            .borrow()
            .get(&cell)
            .filter(|(seen, _)| seen == value)
            .map_or(0, |(_, then)| changes - then);
        if since == 0 {
            return true;
        }
        let mut state = self.context.execution.lock();
        let text = format!(
            "{name} changed {since} times since {} read {value}",
            self.context.name(&state)
        );
        self.aba = Some(Aba { text: name_addresses(&mut state, &text), is_fatal: false });
        state.abas += 1;
        !state.vetoes.contains(&(state.abas - 1))
    }

    /// Adds the step to the trace, and runs the checks that follow each step.
    pub(crate) fn end(self, text: &str) {
        let mut state = self.context.execution.lock();
        let text = name_addresses(&mut state, text);
        state.record.rows.push(Row {
            thread: Some(self.thread),
            text,
            place: Some(self.intent.place),
            state: None,
            aba: self.aba,
        });
        state.record.saw_code |= self.intent.kind != StepKind::Call;
        let mut overrun = None;
        if let Some((call, steps)) = &mut state.scheduler.threads[self.thread].call {
            *steps += 1;
            let (bound, steps) = (self.context.execution.rules.wait_free, *steps);
            overrun = bound
                .filter(|&bound| steps > bound)
                .map(|bound| format!("is not wait-free: {call} took more than {bound} steps"));
            state.record.most_steps = state.record.most_steps.max(steps);
        }
        drop(state);
        self.context.observe();
        if let Some(why) = overrun {
            self.context.fail(FailureKind::NotWaitFree, &why);
        }
    }
}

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
    let is_outermost =
        |context: &Rc<Context>| !context.is_observing.get() && !context.is_in_call.replace(true);
    let Some(context) = Context::current().filter(is_outermost) else { return body() };
    let name = format!("{op:?}").trim_matches('"').to_owned();
    let tick = |call: Option<(String, usize)>| {
        let mut state = context.execution.lock();
        if let Some(thread) = context.thread {
            state.scheduler.threads[thread].call = call;
            state.scheduler.left_loop(thread);
        }
        state.clock += 1;
        state.clock
    };
    if let Some(step) = Step::begin(StepKind::Call, Wait::Nothing) {
        context.seen.borrow_mut().clear();
        step.end(&format!("{name}:"));
    }
    let start = tick(Some((name.clone(), 0)));
    // A call with no result would leave a hole in the history, so its panic cannot be caught.
    let result = panic::catch_unwind(AssertUnwindSafe(body))
        .unwrap_or_else(|panic| context.panicked(&*panic));
    context.is_in_call.set(false);
    let (end, shown) = (tick(None), format!("{result:?}"));
    if shown != "()" {
        context.remark(&format!("returns {shown}"));
    }
    let (op, kept) = (Box::new(op), Box::new(result.clone()));
    let mut state = context.execution.lock();
    let text = format!("{}: {name} -> {shown}", context.name(&state));
    let row = context.thread.and(state.record.rows.len().checked_sub(1));
    state.record.history.push(Call { op, result: kept, text, start, end, row });
    result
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
        context.remark(text.as_ref());
    }
}

/// Returns this schedule's value of type `T`, which `init` makes on first use; or `None` outside a
/// scenario. It stands in for a `static`, whose state would carry over from one schedule to the next.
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
    let execution = &Context::current()?.execution;
    let known = execution.lock().locals.get(&TypeId::of::<T>()).cloned();
    let value = known.unwrap_or_else(|| {
        let fresh: Arc<dyn Any + Send + Sync> = Arc::new(init());
        execution.lock().locals.entry(TypeId::of::<T>()).or_insert(fresh.clone()).clone()
    });
    value.downcast().ok()
}

/// Replaces addresses such as `0x7f3a5c000b70` by `*A`, `*B`, ..., so that traces are the same on
/// every run.
fn name_addresses(state: &mut State, text: &str) -> String {
    let mut parts = text.split("0x");
    let mut named = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let (digits, rest) =
            part.split_at(part.find(|c: char| !c.is_ascii_hexdigit()).unwrap_or(part.len()));
        if digits.len() < 6 {
            named += &format!("0x{part}");
            continue;
        }
        let index = state.addresses.iter().position(|known| known == digits).unwrap_or_else(|| {
            state.addresses.push(digits.to_owned());
            state.addresses.len() - 1
        });
        named += &format!("*{}{rest}", letters(index));
    }
    named
}

/// Keeps the panic hook from printing on a scenario's threads, whose panics become failures.
fn quieten_panics() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        let outer = panic::take_hook();
        panic::set_hook(Box::new(move |panic| match Context::current() {
            Some(context) => context
                .panic_place
                .set(panic.location().map(|at| format!(" at {}:{}", at.file(), at.line()))),
            None => outer(panic),
        }));
    });
}
