//! The threads of one schedule, and the hand-over between them.

use super::context::Context;
use super::scheduler::{Chooser, Intent, Problem, Scheduler};
use crate::scenario::Action;
use crate::schedule::{Move, Schedule};
use crate::trace::Row;
use crate::{FailureKind, Scenario};
use std::any::{Any, TypeId};
use std::collections::HashMap;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

#[derive(Clone, Copy)]
pub(crate) struct Rules {
    pub(crate) lock_free: bool,
    pub(crate) wait_free: Option<usize>,
    pub(crate) step_limit: usize,
    pub(crate) schedule_limit: usize,
    pub(crate) patience: Duration,
}

/// One finished `call`.
pub(crate) struct Call {
    pub(crate) op: Box<dyn Any + Send>,
    pub(crate) result: Box<dyn Any + Send>,
    pub(crate) text: String,
    pub(crate) start: usize,
    pub(crate) end: usize,
    /// The trace's last row when it ended.
    pub(crate) row: Option<usize>,
}

/// What one schedule did.
#[derive(Default)]
pub(crate) struct Record {
    pub(crate) problem: Option<Problem>,
    /// The row to blame, if the problem showed at one.
    pub(crate) culprit: Option<usize>,
    /// Up to its last move that was not the default.
    pub(crate) schedule: Schedule,
    pub(crate) rows: Vec<Row>,
    pub(crate) history: Vec<Call>,
    pub(crate) most_steps: usize,
    /// Whether there was any step but the start of a call.
    pub(crate) saw_code: bool,
}

/// Whose turn it is.
#[derive(Clone, Copy, PartialEq)]
enum Turn {
    /// The thread that sets up and checks at the end.
    Main,
    Thread(usize),
    /// The scenario's threads may exit.
    Over,
    Failed,
}

pub(crate) struct State {
    pub(crate) scheduler: Scheduler,
    pub(crate) record: Record,
    /// Orders the starts and ends of calls.
    pub(crate) clock: usize,
    /// Numbers for cells and addresses that have no name, in order of appearance.
    pub(crate) cell_numbers: HashMap<u64, usize>,
    pub(crate) addresses: Vec<String>,
    /// The ABAs, by order of occurrence, that a CAS is made to notice.
    pub(crate) vetoes: std::ops::Range<usize>,
    pub(crate) abas: usize,
    pub(crate) locals: HashMap<TypeId, Arc<dyn Any + Send + Sync>>,
    chooser: Option<Box<dyn Chooser>>,
    turn: Turn,
    /// Until every thread has come to its first step, each hands back to `Turn::Main`.
    is_starting: bool,
    is_finished: bool,
}

/// Returns the state's description, and whether the invariants hold.
type Observer = Box<dyn Fn() -> (Option<String>, Result<(), String>) + Send + Sync>;

pub(crate) struct Execution {
    pub(crate) rules: Rules,
    pub(super) observer: OnceLock<Observer>,
    state: Mutex<State>,
    /// One for each of the scenario's threads, and then one for the main thread.
    turns: Vec<Condvar>,
    finished: Condvar,
}

impl Execution {
    pub(crate) fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Offers `intent` as the next step of `thread`, and returns when it is that step's turn.
    pub(super) fn await_step(&self, thread: usize, intent: Intent) {
        let mut state = self.lock();
        state.scheduler.threads[thread].intent = Some(intent);
        self.hand_over(&mut state);
        self.await_turn(state, Turn::Thread(thread)).scheduler.threads[thread].intent = None;
    }

    /// Ends the schedule. The calling thread never runs again.
    pub(crate) fn fail(&self, kind: FailureKind, message: String) -> ! {
        let mut state = self.lock();
        if let Turn::Thread(thread) = state.turn {
            state.record.culprit =
                state.record.rows.iter().rposition(|row| row.thread == Some(thread));
        }
        self.set_problem(&mut state, (kind, message));
        drop(state);
        loop {
            thread::park();
        }
    }

    fn set_problem(&self, state: &mut State, problem: Problem) {
        state.record.problem.get_or_insert(problem);
        state.turn = Turn::Failed;
        self.finished.notify_one();
    }

    fn hand_over(&self, state: &mut State) {
        let Some(chooser) = state.chooser.as_deref_mut() else { return };
        let moves = state.scheduler.moves.len();
        let next = if state.is_starting { Ok(None) } else { state.scheduler.decide(chooser) };
        if let Some(&Move::Freeze(thread)) = state.scheduler.moves.get(moves) {
            state.record.rows.push(Row::remark(thread, "is frozen until the others finish".into()));
        }
        match next {
            Ok(next) => self.give_turn(state, next.map_or(Turn::Main, Turn::Thread)),
            Err(problem) => self.set_problem(state, problem),
        }
    }

    fn give_turn(&self, state: &mut State, turn: Turn) {
        if state.turn != Turn::Failed && std::mem::replace(&mut state.turn, turn) != turn {
            match turn {
                Turn::Over => self.turns.iter().for_each(Condvar::notify_one),
                _ => self.signal(turn).notify_one(),
            }
        }
    }

    fn signal(&self, turn: Turn) -> &Condvar {
        &self.turns[if let Turn::Thread(thread) = turn { thread } else { self.turns.len() - 1 }]
    }

    fn await_turn<'a>(&self, state: MutexGuard<'a, State>, turn: Turn) -> MutexGuard<'a, State> {
        self.signal(turn)
            .wait_while(state, |state| state.turn != turn)
            .unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs one of the scenario's threads.
    fn work(self: &Arc<Self>, thread: usize, body: impl FnOnce()) {
        Context::enter(self, Some(thread), body);
        let mut state = self.lock();
        self.hand_over(&mut state);
        // Thread-local destructors are not under control, so they wait until all is over.
        drop(self.turns[thread].wait_while(state, |state| state.turn != Turn::Over));
    }

    /// Sets up, runs the threads, and checks the end.
    fn direct<S: Send + Sync + 'static>(self: &Arc<Self>, scenario: &Scenario<S>) {
        let shared = Arc::new((scenario.setup)());
        if scenario.show.is_some() || !scenario.invariants.is_empty() {
            let (weak, scenario) = (Arc::downgrade(&shared), scenario.clone());
            let _ = self.observer.set(Box::new(move || {
                let Some(shared) = weak.upgrade() else { return (None, Ok(())) };
                let shown = scenario.show.as_ref().map(|show| show(&shared));
                (shown, scenario.invariants.iter().try_for_each(|check| check(&shared)))
            }));
            self.lock().record.rows.push(Row::default());
            Context::current().expect("this is the main thread").observe();
        }
        let start = |(thread, (_, body)): (usize, &(_, Action<S>))| {
            let (execution, shared, body) = (self.clone(), shared.clone(), body.clone());
            self.give_turn(&mut self.lock(), Turn::Thread(thread));
            let handle = spawn(move || execution.work(thread, move || body(&shared)));
            drop(self.await_turn(self.lock(), Turn::Main));
            handle
        };
        let handles: Vec<_> = scenario.threads.iter().enumerate().map(start).collect();
        // A failed final check must not drop a structure that it has found broken.
        let shared = std::mem::ManuallyDrop::new(shared);
        let mut state = self.lock();
        state.is_starting = false;
        self.hand_over(&mut state);
        self.give_turn(&mut self.await_turn(state, Turn::Main), Turn::Over);
        for handle in handles {
            let _ = handle.join();
        }
        for check in &scenario.finally {
            check(&shared);
        }
        drop(std::mem::ManuallyDrop::into_inner(shared));
    }
}

fn spawn(body: impl FnOnce() + Send + 'static) -> JoinHandle<()> {
    thread::Builder::new().spawn(body).expect("cannot start a thread")
}

/// Runs `scenario` once, as `chooser` decides.
pub(crate) fn run<S: Send + Sync + 'static, C: Chooser>(
    scenario: &Scenario<S>,
    chooser: C,
    vetoes: std::ops::Range<usize>,
) -> (Record, C) {
    let (rules, names) =
        (scenario.rules, Vec::from_iter(scenario.threads.iter().map(|(name, _)| name.clone())));
    let state = State {
        scheduler: Scheduler::new(&names, rules.lock_free, rules.step_limit),
        record: Record::default(),
        clock: 0,
        cell_numbers: HashMap::new(),
        addresses: Vec::new(),
        vetoes,
        abas: 0,
        locals: HashMap::new(),
        chooser: Some(Box::new(chooser)),
        turn: Turn::Main,
        is_starting: true,
        is_finished: false,
    };
    let execution = Arc::new(Execution {
        rules,
        observer: OnceLock::new(),
        state: Mutex::new(state),
        turns: (0..=names.len()).map(|_| Condvar::new()).collect(),
        finished: Condvar::new(),
    });
    // A fresh thread, so that no thread-local carries over from one schedule to the next.
    let (directed, owned) = (execution.clone(), scenario.clone());
    let main = spawn(move || {
        Context::enter(&directed, None, || directed.direct(&owned));
        directed.lock().is_finished = true;
        directed.finished.notify_one();
    });

    let mut state = execution.lock();
    while !state.is_finished && state.turn != Turn::Failed {
        let moves = state.scheduler.moves.len();
        let waited = execution.finished.wait_timeout_while(state, rules.patience, |state| {
            !state.is_finished && state.turn != Turn::Failed
        });
        let (guard, wait) = waited.unwrap_or_else(PoisonError::into_inner);
        state = guard;
        if wait.timed_out() && state.scheduler.moves.len() == moves {
            let who = if let Turn::Thread(thread) = state.turn {
                &names[thread]
            } else {
                "the set-up or a final check"
            };
            let why = format!(
                "{who} took no step for {:?}: it loops or blocks in code that is not instrumented",
                rules.patience
            );
            execution.set_problem(&mut state, (FailureKind::Misuse, why));
        }
    }
    let mut record = std::mem::take(&mut state.record);
    record.schedule = Schedule::of(&state.scheduler.moves[..state.scheduler.deliberate]);
    let chooser: Box<dyn Any> = state.chooser.take().expect("only this takes the chooser");
    drop(state);
    if record.problem.is_none() {
        let _ = main.join();
        if let Some(Err((problem, culprit))) =
            scenario.model.as_ref().map(|check| check(&record.history))
        {
            (record.problem, record.culprit) = (Some(problem), culprit);
        }
    }
    (record, *chooser.downcast().expect("it is the chooser that was given"))
}
