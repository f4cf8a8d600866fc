//! The hand-over between the threads of one schedule.

use super::hosts::{Job, Signal};
use super::os;
use super::program::{Body, Observer, Rules};
use super::side::Side;
use super::state::State;
use crate::FailureKind;
use crate::problem::Problem;
use crate::record::Row;
use crate::schedule::Move;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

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

/// Makes the job that runs a thread's body. It is given the thread's number, and whether it is spawned.
pub(super) type Work = fn(Arc<Execution>, usize, Body, bool) -> Job;

pub(crate) struct Execution {
    pub(crate) rules: Rules,
    pub(super) observer: OnceLock<Observer>,
    state: Mutex<State>,
    /// Wakes the thread that sets up and checks at the end.
    pub(super) main: Arc<Signal>,
    /// Wakes the runner.
    pub(super) ended: Signal,
    core: os::Core,
    work: Work,
}

impl Execution {
    pub(super) fn new(
        rules: Rules,
        state: State,
        main: Arc<Signal>,
        core: os::Core,
        work: Work,
    ) -> Self {
        let (observer, ended) = Default::default();
        Self { rules, observer, state: state.into(), main, ended, core, work }
    }

    pub(crate) fn lock(&self) -> Locked<'_> {
        let _side = Side::harness();
        Locked { state: self.state.lock().unwrap_or_else(PoisonError::into_inner), _side }
    }

    pub(super) fn set_problem(&self, state: &mut State, problem: Problem) {
        state.record.problem.get_or_insert(problem);
        let hosts = state.workers.iter().filter_map(|worker| worker.host.as_ref());
        for signal in hosts.map(|host| &**host.signal()).chain([&*self.main, &self.ended]) {
            signal.stop();
        }
    }

    /// Gives the thread that makes the state all cores until its turn ends, since a constructor may count them.
    pub(super) fn unbind(&self) {
        self.core.unbind();
        self.lock().is_unbound = true;
    }

    /// Makes the next move. Returns the lock if the turn stays with `from`.
    pub(super) fn hand_over<'a>(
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
                Move::Run(_) | Move::Anomaly(_) => None,
                Move::Freeze(it) => Some(Row::remark(it, "is frozen until the others finish")),
                Move::Pause(it) => Some(Row::remark(it, "starts late")),
            });
        }
        let next = next.map_err(|problem| self.set_problem(state, problem)).ok()?;
        state.running = next;
        if next.is_some() && next == from {
            return Some(locked);
        }
        if std::mem::take(&mut state.is_unbound) {
            self.core.bind();
        }
        let signal = match next {
            Some(thread) => self.signal_of(state, thread)?,
            None => self.main.clone(),
        };
        // First, or the sleeper would wake only to wait for the lock.
        drop(locked);
        signal.go();
        None
    }

    /// Gives the thread a host, if this is its first turn.
    fn signal_of(self: &Arc<Self>, state: &mut State, thread: usize) -> Option<Arc<Signal>> {
        let worker = &mut state.workers[thread];
        if let Some(body) = worker.body.take() {
            let job = (self.work)(self.clone(), thread, body, worker.spawned.is_some());
            match state.idle_hosts.take(worker.spawned.flatten()) {
                Ok(host) => worker.host.insert(host).give(job),
                Err(error) => {
                    // What the body owns must not be dropped here, out of turn.
                    std::mem::forget(job);
                    let why = format!("cannot start a thread: {error}");
                    self.set_problem(state, (FailureKind::SearchLimit, why));
                }
            }
        }
        Some(state.workers[thread].host.as_ref()?.signal().clone())
    }
}
