//! What to run, and what to check of it.

use crate::engine::{Call, Rules};
use crate::{Failure, Report, Search, explore, linearizability};
use std::fmt::{self, Debug};
use std::hash::Hash;
use std::sync::Arc;
use std::time::Duration;

/// A few threads on a shared state `S`, and what must hold of them.
///
/// Every schedule starts from a fresh state. Deadlock, livelock, panics and misuse of a
/// [`Heap`](crate::heap::Heap) are always checked; the other methods add more.
///
/// The code must share only instrumented types between its threads, and do the same thing whenever
/// it gets the same schedule. The threads of a schedule that fails are left parked for good, and its
/// state is leaked, since unwinding through a broken structure could itself be unsound.
///
/// ```
/// use latchless_check::atomic::{AtomicU32, Ordering::SeqCst};
/// use latchless_check::{Scenario, Search, call};
///
/// let take_ticket = |next: &AtomicU32| _ = call("ticket", || next.fetch_add(1, SeqCst));
/// let report = Scenario::new(|| AtomicU32::new(0))
///     .thread("ann", take_ticket)
///     .thread("bob", take_ticket)
///     .wait_free(1)
///     .linearizable(0u32, |next, _: &&str| std::mem::replace(next, *next + 1))
///     .check(Search::exhaustive(2))
///     .unwrap();
/// assert!(report.schedules() > 1 && report.most_steps() == 1);
/// ```
#[must_use]
pub struct Scenario<S> {
    pub(crate) setup: Arc<dyn Fn() -> S + Send + Sync>,
    pub(crate) threads: Vec<(String, Action<S>)>,
    pub(crate) show: Option<Action<S, String>>,
    pub(crate) invariants: Vec<Action<S, Result<(), String>>>,
    pub(crate) finally: Vec<Action<S>>,
    pub(crate) model: Option<Action<[Call], linearizability::Verdict>>,
    pub(crate) rules: Rules,
}

pub(crate) type Action<S, R = ()> = Arc<dyn Fn(&S) -> R + Send + Sync>;

impl<S: Send + Sync + 'static> Scenario<S> {
    /// Starts a scenario whose state `setup` makes.
    pub fn new(setup: impl Fn() -> S + Send + Sync + 'static) -> Self {
        Self {
            setup: Arc::new(setup),
            threads: Vec::new(),
            show: None,
            invariants: Vec::new(),
            finally: Vec::new(),
            model: None,
            rules: Rules {
                lock_free: false,
                wait_free: None,
                step_limit: 2_000,
                schedule_limit: 200_000,
                patience: Duration::from_secs(30),
            },
        }
    }

    /// Adds a thread.
    ///
    /// # Panics
    /// If there is one of that name already.
    #[track_caller]
    pub fn thread(mut self, name: &str, body: impl Fn(&S) + Send + Sync + 'static) -> Self {
        assert!(
            self.threads.iter().all(|(other, _)| other != name),
            "two threads are named {name:?}"
        );
        self.threads.push((name.to_owned(), Arc::new(body)));
        self
    }

    /// Describes the state after each step, for the trace. `show` takes no steps, and must only read.
    pub fn show(mut self, show: impl Fn(&S) -> String + Send + Sync + 'static) -> Self {
        self.show = Some(Arc::new(show));
        self
    }

    /// Checks the state after each step. `check` takes no steps, and must only read.
    pub fn invariant(
        mut self,
        check: impl Fn(&S) -> Result<(), String> + Send + Sync + 'static,
    ) -> Self {
        self.invariants.push(Arc::new(check));
        self
    }

    /// Runs `check`, which fails by panicking, once all threads have finished.
    pub fn finally(mut self, check: impl Fn(&S) + Send + Sync + 'static) -> Self {
        self.finally.push(Arc::new(check));
        self
    }

    /// Checks that no thread can block the others: each thread is frozen before each of its steps in
    /// turn, and the others must then finish.
    pub fn lock_free(mut self) -> Self {
        self.rules.lock_free = true;
        self
    }

    /// Checks [`lock_free`](Self::lock_free), and that no [`call`](crate::call) takes more than `steps`
    /// steps of its own.
    ///
    /// The search also gets hostile schedules, in which whole calls of the other threads come between
    /// one thread's steps. To expose a retry loop, give the others more calls than it would retry.
    pub fn wait_free(mut self, steps: usize) -> Self {
        self.rules.wait_free = Some(steps);
        self.lock_free()
    }

    /// Checks that the [`call`](crate::call)s are linearizable (Herlihy and Wing, 1990): in some order
    /// that keeps calls which did not overlap as they were, `apply` gives each one's result on a model
    /// that starts as `model`. Calls in the set-up and in [`finally`](Self::finally) count too.
    pub fn linearizable<M, Op, Ret>(
        mut self,
        model: M,
        apply: impl Fn(&mut M, &Op) -> Ret + Send + Sync + 'static,
    ) -> Self
    where
        M: Clone + Eq + Hash + Send + Sync + 'static,
        Op: 'static,
        Ret: PartialEq + 'static,
    {
        self.model = Some(Arc::new(move |history| linearizability::check(history, &model, &apply)));
        self
    }

    /// Sets how many steps one schedule may take before it counts as a livelock. The default is 2,000.
    pub fn step_limit(mut self, steps: usize) -> Self {
        self.rules.step_limit = steps;
        self
    }

    /// Sets how many schedules an exhaustive search may try before it gives up with a failure. The
    /// default is 200,000.
    pub fn schedule_limit(mut self, schedules: usize) -> Self {
        self.rules.schedule_limit = schedules;
        self
    }

    /// Sets how long a thread may run between two steps before it counts as stuck in code that is not
    /// instrumented. The default is 30 seconds.
    pub fn patience(mut self, time: Duration) -> Self {
        self.rules.patience = time;
        self
    }

    /// Runs the schedules of `search`, and stops at the first that fails.
    pub fn check(&self, search: impl Into<Search>) -> Result<Report, Failure> {
        explore::check(self, search.into().0)
    }
}

impl<S> Clone for Scenario<S> {
    fn clone(&self) -> Self {
        Self {
            setup: self.setup.clone(),
            threads: self.threads.clone(),
            show: self.show.clone(),
            invariants: self.invariants.clone(),
            finally: self.finally.clone(),
            model: self.model.clone(),
            rules: self.rules,
        }
    }
}

impl<S> Debug for Scenario<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let threads: Vec<_> = self.threads.iter().map(|(name, _)| name).collect();
        f.debug_struct("Scenario").field("threads", &threads).finish_non_exhaustive()
    }
}
