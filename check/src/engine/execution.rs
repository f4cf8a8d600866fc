//! The threads of one schedule, and the hand-over between them.

use super::blocks::Blocks;
use super::call::Call;
use super::clocks::Clocks;
use super::context::{Context, Side};
use super::event::{Event, Mode, Object};
use super::loops::Loop;
use super::memory::{Map, Memory};
use super::runner::{Instance, Observer, Program, Rules};
use super::scheduler::{Chooser, Intent, Problem, Scheduler};
use super::{Place, os};
use crate::schedule::{Move, Schedule};
use crate::trace::{Names, Row, short};
use crate::{FailureKind, StepKind};
use std::any::{Any, TypeId};
use std::mem::ManuallyDrop;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

/// What one schedule did.
#[derive(Default)]
pub(crate) struct Record {
    pub(crate) problem: Option<Problem>,
    /// The row to blame, if the problem showed at one, and the other row of a data race.
    pub(crate) culprit: Option<usize>,
    pub(crate) accomplice: Option<usize>,
    /// Up to its last move that was not the default.
    pub(crate) schedule: Schedule,
    pub(crate) threads: Vec<String>,
    pub(crate) rows: Vec<Row>,
    pub(crate) names: Names,
    pub(crate) history: Vec<Call>,
    pub(crate) most_steps: usize,
    /// Whether there was any step but the start of a call or a thread.
    pub(crate) saw_code: bool,
    /// Whether progress is to be checked.
    pub(crate) may_freeze: bool,
    /// Whether another `Reuse` would have given other addresses.
    pub(crate) had_choice: bool,
    /// These two only if the plan asks for them.
    pub(crate) events: Vec<Event>,
    pub(crate) wait_loops: Vec<Loop>,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Order {
    #[default]
    Wait,
    Go,
    /// All threads have finished. Final, like `Stop`.
    Exit,
    /// The schedule has failed.
    Stop,
}

/// Where one thread sleeps until its turn.
#[derive(Default)]
pub(crate) struct Signal {
    order: Mutex<Order>,
    changed: Condvar,
}

impl Signal {
    fn lock(&self) -> MutexGuard<'_, Order> {
        self.order.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn send(&self, new: Order) {
        let mut order = self.lock();
        if matches!(*order, Order::Wait | Order::Go) {
            *order = new;
        }
        // First, or the sleeper would wake only to wait for the lock.
        drop(order);
        self.changed.notify_one();
    }

    /// For the threads of an execution. It does not return once the schedule has failed.
    pub(super) fn wait(&self) {
        let waited = self.changed.wait_while(self.lock(), |order| *order == Order::Wait);
        let mut order = waited.unwrap_or_else(PoisonError::into_inner);
        if *order == Order::Stop {
            drop(order);
            // SAFETY: no handle is dropped. A scenario's thread is joined only after `Exit`, and the
            // main thread only if there has been no `Stop`.
            unsafe { os::abandon() }
        }
        if *order == Order::Go {
            *order = Order::Wait;
        }
    }

    /// For the runner. Says whether anything was sent.
    pub(super) fn wait_for(&self, time: Duration) -> bool {
        let waited = self.changed.wait_timeout_while(self.lock(), time, |it| *it == Order::Wait);
        *waited.unwrap_or_else(PoisonError::into_inner).0 != Order::Wait
    }
}

pub(crate) type Body = Box<dyn FnOnce() + Send>;

/// The real thread behind one of the scheduler's. It is started when its first turn comes.
#[derive(Default)]
struct Worker {
    body: Option<Body>,
    /// `Some` if it is spawned, or like one that is, with the stack size that it asked for.
    spawned: Option<Option<usize>>,
    signal: Arc<Signal>,
    os_id: u32,
}

#[derive(Default)]
pub(crate) struct State {
    pub(crate) scheduler: Scheduler,
    pub(crate) memory: Memory,
    pub(crate) clocks: Clocks,
    pub(crate) blocks: Blocks,
    pub(crate) record: Record,
    /// Orders the starts and ends of calls.
    pub(crate) clock: usize,
    /// The ABAs, by order of occurrence, that a CAS is made to notice.
    pub(crate) vetoes: std::ops::Range<usize>,
    pub(crate) abas: usize,
    pub(crate) locals: Map<(TypeId, usize), Arc<dyn Any + Send + Sync>>,
    /// `Some` if leaks fail the schedule: what must yet be dropped, and where it was made.
    pub(crate) undropped: Option<Vec<(Object, &'static str, Place)>>,
    pub(super) chooser: Option<Box<dyn Chooser>>,
    /// `None` while the main thread sets up and checks.
    pub(super) running: Option<usize>,
    /// Whether that thread may run on any core.
    is_unbound: bool,
    workers: Vec<Worker>,
    handles: Vec<ManuallyDrop<JoinHandle<()>>>,
}

impl State {
    pub(crate) fn name(&self, thread: Option<usize>) -> &str {
        thread.map_or("the main thread", |thread| &self.scheduler.threads[thread].name)
    }

    /// Adds a thread, whose first move starts it, and returns its number.
    pub(crate) fn add_thread(
        &mut self,
        name: String,
        place: Place,
        body: Body,
        spawned: Option<Option<usize>>,
    ) -> usize {
        self.scheduler.add_thread(name, Intent { place, ..Intent::new(StepKind::Spawn) });
        self.clocks.add_thread();
        self.workers.push(Worker { body: Some(body), spawned, ..Worker::default() });
        self.workers.len() - 1
    }

    /// Says which block `address` is in and who freed it, if it is free.
    pub(crate) fn describe_freed(&self, address: usize) -> Option<String> {
        let (start, freed) = self.blocks.freed(address)?;
        let when = freed.after.map(|place| format!(" after its step at {}", short(place)));
        Some(format!(
            "{start:#x}, which {} freed{}",
            self.name(freed.thread),
            when.unwrap_or_default()
        ))
    }

    pub(crate) fn last_place(&self, thread: Option<usize>) -> Option<Place> {
        self.scheduler.threads[thread?].last_place
    }

    pub(super) fn os_id(&self, thread: usize) -> u32 {
        self.workers[thread].os_id
    }

    /// The problem that plain code has written to the free block at `address`.
    pub(crate) fn written_after_free(&self, address: usize) -> String {
        format!("plain code wrote to {}", self.describe_freed(address).unwrap_or_default())
    }
}

/// The state, locked. Nothing that is allocated meanwhile is the scenario's.
pub(crate) struct Locked<'a> {
    state: MutexGuard<'a, State>,
    _side: Side,
}

impl std::ops::Deref for Locked<'_> {
    type Target = State;

    fn deref(&self) -> &State {
        &self.state
    }
}

impl std::ops::DerefMut for Locked<'_> {
    fn deref_mut(&mut self) -> &mut State {
        &mut self.state
    }
}

pub(crate) struct Execution {
    pub(crate) rules: Rules,
    pub(super) observer: OnceLock<Observer>,
    state: Mutex<State>,
    /// Wakes the thread that sets up and checks at the end.
    main: Arc<Signal>,
    /// Wakes the runner.
    pub(super) ended: Signal,
    core: os::Core,
}

impl Execution {
    pub(super) fn new(rules: Rules, state: State, core: os::Core) -> Self {
        let (main, ended) = Default::default();
        Self { rules, observer: OnceLock::new(), state: state.into(), main, ended, core }
    }

    pub(crate) fn lock(&self) -> Locked<'_> {
        let _side = Side::harness();
        Locked { state: self.state.lock().unwrap_or_else(PoisonError::into_inner), _side }
    }

    pub(super) fn set_problem(&self, state: &mut State, problem: Problem) {
        state.record.problem.get_or_insert(problem);
        for signal in state.workers.iter().map(|worker| &worker.signal).chain([&self.main]) {
            signal.send(Order::Stop);
        }
        self.ended.send(Order::Stop);
    }

    /// Gives the thread that makes the state all cores until its turn ends, since a constructor may count them.
    fn unbind(&self) {
        self.core.unbind();
        self.lock().is_unbound = true;
    }

    /// Makes the next move. Returns the lock if the turn stays with `from`.
    fn hand_over<'a>(
        self: &'a Arc<Self>,
        mut locked: Locked<'a>,
        from: Option<usize>,
    ) -> Option<Locked<'a>> {
        let state = &mut *locked;
        let chooser = state.chooser.as_deref_mut().filter(|_| state.record.problem.is_none())?;
        let moves = state.scheduler.moves.len();
        let next = state.scheduler.decide(chooser);
        for &made in &state.scheduler.moves[moves..] {
            state.record.rows.extend(match made {
                Move::Run(_) => None,
                Move::Freeze(it) => {
                    Some(Row::remark(it, "is frozen until the others finish".into()))
                }
                Move::Pause(it) => Some(Row::remark(it, "starts late".into())),
            });
        }
        let next = next.map_err(|problem| self.set_problem(state, problem)).ok()?;
        state.running = next;
        let Some(thread) = next else {
            drop(locked);
            self.main.send(Order::Go);
            return None;
        };
        if next == from {
            return Some(locked);
        }
        if std::mem::take(&mut state.is_unbound) {
            self.core.bind();
        }
        let worker = &mut state.workers[thread];
        let (signal, body, spawned) = (worker.signal.clone(), worker.body.take(), worker.spawned);
        drop(locked);
        match body {
            Some(body) => self.start(thread, signal, body, spawned),
            None => signal.send(Order::Go),
        }
        None
    }

    fn start(
        self: &Arc<Self>,
        thread: usize,
        signal: Arc<Signal>,
        body: Body,
        spawned: Option<Option<usize>>,
    ) {
        let mut builder = thread::Builder::new();
        if let Some(size) = spawned.flatten() {
            builder = builder.stack_size(size);
        }
        // If the thread cannot start, what `body` owns must not be dropped here, out of turn.
        let (execution, body) = (self.clone(), ManuallyDrop::new(body));
        let started = builder.spawn(move || {
            execution.lock().workers[thread].os_id = os::thread_id();
            if execution.rules.is_from_fn && thread == 0 {
                execution.unbind();
            }
            Context::enter(execution, Some(thread), signal);
            work(ManuallyDrop::into_inner(body), spawned.is_some());
        });
        let mut state = self.lock();
        match started {
            Ok(handle) => state.handles.push(ManuallyDrop::new(handle)),
            Err(error) => {
                let why = format!("cannot start a thread: {error}");
                self.set_problem(&mut state, (FailureKind::SearchLimit, why));
            }
        }
    }

    /// Sets up, runs the threads, and checks the end.
    pub(super) fn direct(self: &Arc<Self>, program: &Program) {
        if !self.rules.is_from_fn {
            self.unbind();
        }
        Context::enter(self.clone(), None, self.main.clone());
        let context = Context::current().expect("it has entered");
        let Instance { bodies, observer, finish, memory } = context.run(&*program.set_up);
        let mut state = self.lock();
        state.record.names.state = Some((memory, program.place));
        for (name, body) in program.threads.iter().zip(bodies) {
            state.add_thread(
                name.clone(),
                program.place,
                body,
                self.rules.is_from_fn.then_some(None),
            );
        }
        drop(state);
        if let Some(observer) = observer {
            let _ = self.observer.set(observer);
            self.lock().record.rows.push(Row::default());
            context.observe();
        }
        self.hand_over(self.lock(), None);
        self.main.wait();
        self.join_all();
        context.run(finish);
        let locals = std::mem::take(&mut self.lock().locals);
        context.run(|| drop(locals));
        let state = self.lock();
        let written = state.blocks.written_after_free().map(|it| state.written_after_free(it));
        let leak = state.undropped.as_ref().and_then(|undropped| undropped.first().copied());
        drop(state);
        if let Some(why) = written {
            context.fail_with(FailureKind::UseAfterFree, why);
        }
        if let Some((_, what, place)) = leak {
            context.fail_with(
                FailureKind::Leak,
                format!("{what} leaked: it was made at {}", short(place)),
            );
        }
        Context::leave();
        self.ended.send(Order::Go);
    }

    /// Lets the real threads exit, and waits for them.
    fn join_all(&self) {
        let state = self.lock();
        if state.record.problem.is_some() {
            drop(state);
            return self.main.wait();
        }
        for worker in &state.workers {
            worker.signal.send(Order::Exit);
        }
        drop(state);
        // A thread's handle is stored by the thread that started it, which was started earlier.
        loop {
            let Some(handle) = self.lock().handles.pop() else { return };
            let _ = ManuallyDrop::into_inner(handle).join();
        }
    }
}

/// Runs one of the scenario's threads, which has entered its context.
fn work(body: Body, is_spawned: bool) {
    struct Last;
    impl Drop for Last {
        fn drop(&mut self) {
            finish();
        }
    }
    thread_local!(static LAST: Last = const { Last });

    if is_spawned {
        // Destructors run in the reverse order of first use. So the others take steps, before a join.
        LAST.with(|_| ());
    }
    let context = Context::current().expect("it has entered");
    if is_spawned {
        context.acquire(Object::Thread(context.thread.expect("it is not the main thread")));
    }
    context.run(body);
    drop(context);
    if !is_spawned {
        // Its thread-locals' destructors are not under control, so they wait until all is over.
        finish().wait();
    }
}

fn finish() -> Arc<Signal> {
    let context = Context::leave();
    let thread = context.thread.expect("it is not the main thread");
    context.release(Object::Thread(thread));
    let mut locked = context.execution.lock();
    locked.scheduler.waits.is_finished[thread] = true;
    locked.scheduler.touch(Object::Thread(thread), Mode::Write);
    context.execution.hand_over(locked, None);
    context.signal.clone()
}

impl Context {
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
                    rows_now
                        .push(Row::remark(thread, "only now runs the code after that step".into()));
                }
            }
            Err((kind, why)) => {
                drop(locked);
                self.fail_with(kind, why);
            }
        }
    }
}
