//! A thread's link to its schedule.

use super::execution::{Execution, Locked};
use super::hosts::Signal;
use super::intent::Intent;
use super::side::Side;
use super::state::State;
use crate::FailureKind;
use crate::record::{Piece, Row};
use std::any::Any;
use std::cell::{Cell, RefCell};
use std::mem::ManuallyDrop;
use std::panic::{self, AssertUnwindSafe};
use std::rc::Rc;
use std::sync::{Arc, Once};

pub(crate) struct Context {
    pub(crate) execution: Arc<Execution>,
    /// `None` on the main thread, whose accesses are not steps.
    pub(crate) thread: Option<usize>,
    pub(super) signal: Arc<Signal>,
    /// Running `show`, an invariant or the like, whose accesses are not steps either.
    pub(crate) is_observing: Cell<bool>,
    /// Taking a step, which may run a value's `Debug` or `PartialEq`.
    pub(super) is_in_step: Cell<bool>,
    /// How many `Uninterrupted`s this thread has.
    pub(crate) uninterrupted: Cell<usize>,
    pub(super) uninterrupted_steps: Cell<usize>,
    pub(super) is_in_call: Cell<bool>,
    /// The node that `Heap::with` is lending, and whether its step has yet to be used.
    pub(super) inside: RefCell<Option<(String, bool)>>,
    /// For each cell, the value that this thread has been seeing and the cell's count of changes when
    /// it first saw that value.
    pub(crate) seen: RefCell<Vec<Option<(Piece, u64)>>>,
    pub(super) unscheduled: Cell<usize>,
    /// Whether a panic would be caught, to become a failure.
    is_catching: Cell<bool>,
    /// Where it was in the source, and in the trace. Destructors may have taken steps since.
    last_panic: Cell<(String, Option<usize>)>,
}

// It has no destructor, so that it works in the allocator and in other thread-locals' destructors.
thread_local! {
    static CONTEXT: RefCell<ManuallyDrop<Option<Rc<Context>>>> =
        const { RefCell::new(ManuallyDrop::new(None)) };
}

/// This thread's context. While it is held, allocations are the harness's.
pub(crate) struct Current {
    pub(crate) context: Rc<Context>,
    _side: Side,
}

impl std::ops::Deref for Current {
    type Target = Context;

    fn deref(&self) -> &Context {
        &self.context
    }
}

impl Context {
    pub(crate) fn current() -> Option<Current> {
        let context = CONTEXT.with_borrow(|context| Option::clone(context))?;
        Some(Current { context, _side: Side::harness() })
    }

    /// The context, if this thread is running a scenario's own code.
    pub(crate) fn of_scenario() -> Option<Current> {
        if Side::is_harness() { None } else { Self::current() }
    }

    /// The context and this thread's number, if its accesses are steps just now.
    pub(crate) fn of_scheduled() -> Option<(Current, usize)> {
        let context = Self::current()?;
        let thread = context.scheduled()?;
        Some((context, thread))
    }

    /// Makes this a thread of `execution`, until `leave`.
    pub(super) fn enter(execution: Arc<Execution>, thread: Option<usize>, signal: Arc<Signal>) {
        quieten_panics();
        let context = Rc::new(Self {
            execution,
            thread,
            signal,
            is_observing: Cell::new(false),
            is_in_step: Cell::new(false),
            uninterrupted: Cell::new(0),
            uninterrupted_steps: Cell::new(0),
            is_in_call: Cell::new(false),
            inside: RefCell::new(None),
            seen: RefCell::default(),
            unscheduled: Cell::new(0),
            is_catching: Cell::new(false),
            last_panic: Cell::default(),
        });
        context.resume();
    }

    /// Undoes `leave`.
    pub(super) fn resume(self: Rc<Self>) {
        CONTEXT.with_borrow_mut(|own| **own = Some(self));
    }

    pub(super) fn leave() -> Rc<Self> {
        CONTEXT.with_borrow_mut(|own| own.take()).expect("it has entered")
    }

    /// Runs the scenario's code. A panic fails the schedule.
    pub(super) fn run<R>(&self, body: impl FnOnce() -> R) -> R {
        let was_catching = self.is_catching.replace(true);
        let result = panic::catch_unwind(AssertUnwindSafe(|| {
            let _side = Side::scenario();
            body()
        }));
        self.is_catching.set(was_catching);
        result.unwrap_or_else(|panic| self.panicked(&*panic))
    }

    pub(crate) fn panicked(&self, panic: &dyn Any) -> ! {
        let text =
            panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref().copied());
        let (place, row) = self.last_panic.take();
        self.execution.lock().record.culprit = row;
        self.fail(
            FailureKind::Panic,
            &format!("panicked{place}: {}", text.unwrap_or("(no message)")),
        )
    }

    /// Fails the schedule with a message that starts with this thread's name.
    pub(crate) fn fail(&self, kind: FailureKind, what: &str) -> ! {
        let who = self.name(&self.execution.lock());
        self.fail_with(kind, format!("{who} {what}"))
    }

    /// Ends the schedule. The calling thread never runs again.
    pub(crate) fn fail_with(&self, kind: FailureKind, message: String) -> ! {
        let mut state = self.execution.lock();
        if self.thread.is_some() && state.record.problem.is_none() && state.record.culprit.is_none()
        {
            state.record.culprit =
                state.record.rows.iter().rposition(|row| row.thread == self.thread);
        }
        self.execution.set_problem(&mut state, (kind, message));
        drop(state);
        loop {
            self.signal.wait();
        }
    }

    pub(crate) fn name(&self, state: &State) -> String {
        state.name(self.thread).into()
    }

    /// This thread's number, if its accesses are steps just now.
    pub(crate) fn scheduled(&self) -> Option<usize> {
        if self.is_observing.get() || self.is_in_step.get() { None } else { self.thread }
    }

    /// Runs `body` as a part of the harness: it takes no steps, and its memory is not the scenario's.
    pub(super) fn aside<R>(&self, body: impl FnOnce() -> R) -> R {
        struct Restore<'a>(&'a Context, bool, Option<(String, bool)>);
        impl Drop for Restore<'_> {
            fn drop(&mut self) {
                self.0.is_observing.set(self.1);
                self.0.inside.replace(self.2.take());
            }
        }
        let _restore = Restore(self, self.is_observing.replace(true), self.inside.take());
        self.unscheduled.set(0);
        body()
    }

    /// Lets the chooser pick a move, and returns when it is this thread's.
    pub(super) fn await_turn<'a>(&'a self, state: Locked<'a>) -> Locked<'a> {
        self.execution.hand_over(state, self.thread).unwrap_or_else(|| {
            self.signal.wait();
            self.execution.lock()
        })
    }

    /// Lets the chooser stop this thread between the step that it has taken and the code after it.
    pub(super) fn offer_pause(&self, thread: usize, step: Intent) {
        let mut locked = self.execution.lock();
        let state = &mut *locked;
        let Some(chooser) = state.chooser.as_deref_mut() else { return };
        match state.scheduler.offer_pause(thread, step, chooser) {
            Ok(false) => {}
            Ok(true) => {
                let rows = state.record.rows.len();
                let rows_now = &mut self.await_turn(locked).record.rows;
                if rows_now.len() > rows {
                    rows_now.push(Row::remark(thread, "only now runs the code after that step"));
                }
            }
            Err((kind, why)) => {
                drop(locked);
                self.fail_with(kind, why);
            }
        }
    }

    /// Shows the state in the last row, and checks the invariants.
    pub(super) fn observe(&self) {
        let Some(observer) = self.execution.observer.get() else { return };
        // Its panic must not unwind the code that took the step, such as a scope's joins.
        let (shown, verdict) = self.run(|| {
            let _side = Side::harness();
            self.aside(observer)
        });
        if let Some(row) = self.execution.lock().record.rows.last_mut() {
            row.state = shown;
        }
        if let Err(why) = verdict {
            self.fail_with(FailureKind::Invariant, format!("an invariant is broken: {why}"));
        }
    }

    /// Fails the schedule if `address` is in a block that has been freed.
    pub(crate) fn check_live(&self, address: usize) {
        let state = self.execution.lock();
        // An observer may look at freed nodes, to show a broken structure.
        if !self.is_observing.get()
            && let Some(what) = state.describe_freed(address)
        {
            drop(state);
            self.fail(FailureKind::UseAfterFree, &format!("used {what}"));
        }
    }
}

/// Keeps the panic hook from printing on a scenario's threads, whose panics become failures.
fn quieten_panics() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        let outer = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            // The harness may be holding its lock.
            let is_scenarios = !Side::is_harness();
            let Some(context) = Context::current().filter(|it| it.is_catching.get()) else {
                return outer(panic);
            };
            let place = panic.location().map(|at| format!(" at {}:{}", at.file(), at.line()));
            let row = context.scheduled().filter(|_| is_scenarios).map(|thread| {
                let rows = &mut context.execution.lock().record.rows;
                rows.push(Row::remark(thread, "panics"));
                rows.len() - 1
            });
            context.last_panic.set((place.unwrap_or_default(), row));
        }));
    });
}
