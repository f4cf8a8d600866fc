//! Runs a program once for each schedule, and watches that it gets on.

use super::blocks::Pool;
use super::execution::Execution;
use super::hosts::Hosts;
use super::program::Program;
use super::scheduler::{Chooser, Exploring, Scheduler};
use super::state::State;
use super::{jobs, os};
use crate::FailureKind;
use crate::memory::Memory;
use crate::place::short;
use crate::record::{Loop, Record};
use crate::schedule::{Reuse, Schedule};
use std::any::Any;
use std::mem::take;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// How long a thread may take between two steps, unless the scenario says.
const PATIENCE: Duration = Duration::from_secs(30);
/// How long it may be asleep on a lock that is not instrumented.
const BLOCKED_PATIENCE: Duration = Duration::from_secs(3);
/// How long a search stays on one core before the kernel is asked again.
const CORE_TIME: Duration = Duration::from_millis(50);

/// What decides an execution, beside its chooser.
#[derive(Clone, Default)]
pub(crate) struct Plan {
    pub(crate) reuse: Reuse,
    /// The ABAs, by order of occurrence, that a CAS is made to notice.
    pub(crate) vetoes: Range<usize>,
    pub(crate) keeps_events: bool,
    /// `Some` to look for loops that wait, and to hold threads back in these.
    pub(crate) wait_loops: Option<Vec<Loop>>,
    /// The allocations, by number, whose places are wanted.
    pub(crate) traced: Vec<usize>,
}

pub(crate) struct Runner {
    pub(crate) program: Arc<Program>,
    pool: Pool,
    hosts: Hosts,
    core: os::Core,
    /// When the core is chosen anew.
    next_core: Option<Instant>,
}

impl Runner {
    pub(crate) fn new(program: Program) -> Self {
        let (pool, hosts, core, next_core) = Default::default();
        Self { program: Arc::new(program), pool, hosts, core, next_core }
    }

    /// The first schedule has all cores, for code that counts them once and keeps the number.
    fn choose_core(&mut self) {
        let now = Instant::now();
        if *self.next_core.get_or_insert(now) < now {
            // Another search may have come to this core. The kernel picks one for a thread that wakes.
            self.core.unbind();
            std::thread::sleep(Duration::from_micros(1));
            self.core = os::Core::here();
            self.core.bind();
            // These are bound to the old one.
            self.hosts = Hosts::default();
            self.next_core = Some(now + CORE_TIME);
        }
    }

    /// Runs the program once, as `chooser` decides.
    pub(crate) fn run<C: Chooser>(&mut self, chooser: C, plan: Plan) -> (Record, C) {
        let (record, chooser) = self.run_boxed(Box::new(chooser), plan);
        (record, *chooser.downcast().expect("it is the chooser that was given"))
    }

    fn run_boxed(&mut self, chooser: Box<dyn Chooser>, plan: Plan) -> (Record, Box<dyn Any>) {
        self.choose_core();
        let (program, rules) = (self.program.clone(), self.program.rules);
        let mut state = State::default();
        state.record.rows.reserve(256);
        state.objects.reserve();
        state.memory = Memory::new(rules.has_weak_memory);
        state.scheduler = Scheduler::new(program.threads.len(), &rules);
        if chooser.is_given() {
            state.scheduler.exploring = Exploring::Regardless;
        }
        (state.scheduler.may_freeze, state.scheduler.wait_loops) =
            (rules.lock_free, plan.wait_loops);
        state.scheduler.keeps_events = plan.keeps_events;
        state.scheduler.may_pause = rules.delays_plain_code;
        (state.blocks.reuse, state.blocks.traced) = (plan.reuse, plan.traced);
        (state.blocks.pool, state.vetoes) = (take(&mut self.pool), plan.vetoes);
        (state.chooser, state.undropped) = (Some(chooser), rules.is_loom_model.then(Vec::new));
        let main = self.hosts.take(None).expect("cannot start a thread");
        state.idle_hosts = take(&mut self.hosts);
        let execution = Execution::new(rules, state, main.signal().clone(), self.core, jobs::work);
        let execution = Arc::new(execution);
        main.give(jobs::direct(execution.clone(), program));
        main.signal().go();
        watch(&execution);

        let mut locked = execution.lock();
        let state = &mut *locked;
        let mut record = take(&mut state.record);
        // A thread that was stuck may yet come to a step.
        state.record.problem.clone_from(&record.problem);
        let scheduler = &mut state.scheduler;
        record.schedule = Schedule::of(&scheduler.moves[..scheduler.deliberate], plan.reuse);
        record.threads = scheduler.threads.iter().map(|thread| thread.name.clone()).collect();
        (record.events, record.may_freeze) = (take(&mut scheduler.events), scheduler.may_freeze);
        record.wait_loops = scheduler.wait_loops.take().unwrap_or_default();
        record.anomalies = take(&mut scheduler.anomalies);
        if !record.has_stale_access() {
            record.history.iter_mut().for_each(|call| call.causes = None);
        }
        record.had_choice = state.blocks.had_choice;
        record.names.labels = state.objects.known.iter_mut().map(|it| it.label.take()).collect();
        record.names.blocks = state.blocks.allocations();
        self.hosts = take(&mut state.idle_hosts);
        let chooser = state.chooser.take().expect("only this takes the chooser");
        drop(locked);
        if record.problem.is_none() {
            self.hosts.put_back(main);
            self.pool = execution.lock().blocks.recycle();
            if let Some(Err((problem, culprit))) =
                self.program.model.as_ref().map(|check| check(&record.history))
            {
                (record.problem, record.culprit) = (Some(problem), culprit);
            }
        } else {
            self.pool = take(&mut execution.lock().blocks.pool);
        }
        if record.problem.is_some() {
            let state = execution.lock();
            for (row, advice) in state.memory.advice(&state.scheduler.names()) {
                let stale = record.rows.get_mut(row).and_then(|row| row.stale.as_mut());
                stale.into_iter().for_each(|stale| stale.notes.clone_from(&advice));
            }
        }
        (record, chooser)
    }
}

impl Drop for Runner {
    fn drop(&mut self) {
        self.core.unbind();
    }
}

/// Waits for the execution's end, and brings that about if it is stuck.
fn watch(execution: &Execution) {
    let patience = execution.rules.patience;
    let interval = patience.unwrap_or(BLOCKED_PATIENCE / 3);
    let (mut progress, mut idle, mut blocked) = ((0, None), Duration::ZERO, Duration::ZERO);
    while !execution.ended.wait_for(interval) {
        let mut state = execution.lock();
        let now = (state.scheduler.moves.len(), state.running);
        if std::mem::replace(&mut progress, now) != now {
            (idle, blocked) = (Duration::ZERO, Duration::ZERO);
            continue;
        }
        let host = state.running.and_then(|thread| state.workers[thread].host.as_ref());
        let is_blocked = host.is_some_and(|host| os::is_blocked(host.os_id()));
        idle = idle.saturating_add(interval);
        blocked = if is_blocked { blocked.saturating_add(interval) } else { Duration::ZERO };
        if idle >= patience.unwrap_or(PATIENCE) || blocked >= patience.unwrap_or(BLOCKED_PATIENCE) {
            let why = describe_stuck(&state, idle);
            execution.set_problem(&mut state, (FailureKind::Misuse, why));
        }
    }
}

fn describe_stuck(state: &State, idle: Duration) -> String {
    let who = state.running.map_or("the set-up or a final check", |_| state.name(state.running));
    let mut why = format!(
        "{who} took no step for {idle:?}: it loops or blocks in code that is not instrumented"
    );
    if state.running.is_none() {
        return why;
    }
    why += &match state.last_place(state.running) {
        Some(place) => format!(", after its step at {}:{}", place.file(), place.line()),
        None => ", before its first step".into(),
    };
    for thread in state.scheduler.threads.iter().filter(|thread| thread.has_started()) {
        if let Some(intent) = thread.intent {
            why += &format!("\n  {} is stopped at {}", thread.name, short(intent.place));
        }
    }
    why + "\n  If a stopped thread is inside a `Once`, a lazy static or a lock of `std`'s, others cannot get past it. \
           Use the harness's locks, and let what runs only once run before the search. For a global collector, \
           as in `crossbeam_epoch::pin()`, use the crate's `cfg(loom)` or make one in the set-up. If the code is only slow, raise `patience`."
}
