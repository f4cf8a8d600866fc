//! What to run, and what to check of it.

use crate::engine::{Body, Instance, Model, Observer, Program, Rules, Side};
use crate::place::Place;
use crate::{Failure, Report, Search, explore, linearizability};
use std::fmt::{self, Debug};
use std::hash::Hash;
use std::sync::Arc;
use std::time::Duration;

/// A few threads on a shared state `S`, and what must hold of them.
///
/// Every schedule starts from a fresh state. Deadlock, livelock, panics, [data races](crate::cell) and
/// misuse of the [heap](crate::heap) are always checked; the other methods add more.
///
/// The code must share only instrumented types between its threads, and do the same thing whenever
/// it gets the same schedule. The threads of a schedule that fails are stopped where they are, and its
/// memory is leaked, since unwinding through a broken structure could itself be unsound.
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
    threads: Vec<(String, Prepare<S>)>,
    show: Option<Action<S, String>>,
    invariants: Vec<Action<S, Result<(), String>>>,
    pub(crate) finally: Vec<Action<S>>,
    model: Option<Model>,
    rules: Rules,
    place: Place,
}

type Action<S, R = ()> = Arc<dyn Fn(&S) -> R + Send + Sync>;

/// Takes what a thread owns out of the fresh state, and returns the thread's code.
type Prepare<S> = Arc<dyn Fn(&mut S) -> Box<dyn FnOnce(&S) + Send> + Send + Sync>;

impl Scenario<()> {
    /// Starts a scenario with one thread, `main`, which makes its own state and
    /// [`spawn`](crate::thread::spawn)s the others, as an ordinary test does. So each can own what it is
    /// given. [`thread::scope`](crate::thread::scope) has an example.
    #[track_caller]
    pub fn from_fn(body: impl Fn() + Send + Sync + 'static) -> Self {
        let mut scenario = Self::new(|| ()).thread("main", move |()| body());
        scenario.rules.is_from_fn = true;
        scenario
    }
}

impl<S: Send + Sync + 'static> Scenario<S> {
    /// Starts a scenario whose state `setup` makes.
    #[track_caller]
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
                has_invariants: false,
                delays_plain_code: true,
                has_weak_memory: false,
                has_spurious_failures: false,
                is_loom_model: false,
                is_from_fn: false,
                step_limit: 2_000,
                schedule_limit: 200_000,
                deadline: None,
                patience: None,
            },
            place: std::panic::Location::caller(),
        }
    }

    /// Adds a thread.
    ///
    /// # Panics
    /// If there is one of that name already.
    #[track_caller]
    pub fn thread(self, name: &str, body: impl Fn(&S) + Send + Sync + 'static) -> Self {
        self.thread_with(name, |_| (), move |state, ()| body(state))
    }

    /// Adds a thread that owns a handle, such as one end of a ring. `take` gets it from the state, as the
    /// last part of the set-up.
    ///
    /// ```
    /// use latchless_check::{Scenario, Search, sync::mpsc};
    ///
    /// let ends = || {
    ///     let (sender, receiver) = mpsc::channel();
    ///     (Some(sender), Some(receiver))
    /// };
    /// let scenario = Scenario::new(ends)
    ///     .thread_with("producer", |ends| ends.0.take().unwrap(), |_, end| end.send(7).unwrap())
    ///     .thread_with("consumer", |ends| ends.1.take().unwrap(), |_, end| assert!(end.iter().eq([7])));
    /// assert!(scenario.check(Search::complete()).is_ok());
    /// ```
    ///
    /// # Panics
    /// If there is a thread of that name already.
    #[track_caller]
    pub fn thread_with<H: Send + 'static>(
        mut self,
        name: &str,
        take: impl Fn(&mut S) -> H + Send + Sync + 'static,
        body: impl Fn(&S, H) + Send + Sync + 'static,
    ) -> Self {
        assert!(
            self.threads.iter().all(|(other, _)| other != name),
            "two threads are named {name:?}"
        );
        let body = Arc::new(body);
        let prepare: Prepare<S> = Arc::new(move |state| {
            let (handle, body, _side) = (take(state), body.clone(), Side::harness());
            Box::new(move |state| body(state, handle))
        });
        self.threads.push((name.to_owned(), prepare));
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
        self.rules.has_invariants = true;
        self
    }

    /// Runs `check`, which fails by panicking, once all threads have finished.
    pub fn finally(mut self, check: impl Fn(&S) + Send + Sync + 'static) -> Self {
        self.finally.push(Arc::new(check));
        self
    }

    /// Checks that no thread can block the others: each thread is frozen between each two of its steps in
    /// turn, and the others must then finish, or come to join a thread that cannot.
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
    ///
    /// In a schedule with a stale access, threads have no common time. There a call has to come first only if it
    /// happens before the other.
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

    /// Lets loads give stale values, wherever their orderings allow it. The model is RC11 (Lahav and others, 2017),
    /// and the [guide](crate::guide::harness#weak-memory) has its limits. A failure's trace says which write a load
    /// missed, and which ordering would have prevented that.
    ///
    /// ```
    /// use latchless_check::atomic::{AtomicBool, Ordering::{self, *}};
    /// use latchless_check::{Scenario, Search};
    ///
    /// let publish = |order: Ordering| {
    ///     Scenario::new(<[AtomicBool; 2]>::default)
    ///         .thread("writer", move |[data, flag]| {
    ///             data.store(true, Relaxed);
    ///             flag.store(true, order);
    ///         })
    ///         .thread("reader", |[data, flag]| assert!(!flag.load(Acquire) || data.load(Relaxed)))
    ///         .weak_memory()
    ///         .check(Search::complete())
    /// };
    /// assert!(publish(Release).is_ok());
    /// let trace = publish(Relaxed).unwrap_err().to_string();
    /// assert!(trace.contains("stale load") && trace.contains("the write needs Release"));
    /// ```
    pub fn weak_memory(mut self) -> Self {
        self.rules.has_weak_memory = true;
        self
    }

    /// Lets a weak CAS fail, and a [`park`](crate::thread::park) or a wait on a [`Condvar`](crate::sync::Condvar)
    /// end, for no reason. That happens up to twice in a schedule.
    ///
    /// ```
    /// use latchless_check::{Scenario, Search, atomic::{AtomicU8, Ordering::SeqCst}};
    ///
    /// let scenario = Scenario::new(AtomicU8::default)
    ///     .thread("one", |cell| assert!(cell.compare_exchange_weak(0, 1, SeqCst, SeqCst).is_ok()));
    /// assert!(scenario.check(Search::complete()).is_ok());
    /// assert!(scenario.spurious_failures().check(Search::complete()).is_err());
    /// ```
    pub fn spurious_failures(mut self) -> Self {
        self.rules.has_spurious_failures = true;
        self
    }

    /// Keeps plain code with the step before it, as if the two were atomic.
    ///
    /// That is for a scenario which logs the order of its steps in plain code. It also saves most of a
    /// search's schedules, where all shared data is behind the harness's locks or in its cells. But it
    /// passes code that touches other shared memory too late.
    ///
    /// ```
    /// use latchless_check::{Scenario, Search, atomic::{AtomicU8, Ordering::SeqCst}};
    ///
    /// type State = (AtomicU8, std::sync::Mutex<Vec<u8>>);
    /// let draw = |(next, log): &State| {
    ///     let ticket = next.fetch_add(1, SeqCst);
    ///     log.lock().unwrap().push(ticket);
    /// };
    /// let scenario = Scenario::new(State::default).thread("ann", draw).thread("bob", draw);
    /// let scenario = scenario.finally(|(_, log)| assert!(log.lock().unwrap().is_sorted()));
    /// assert!(scenario.check(Search::complete()).is_err());
    /// assert!(scenario.without_delays().check(Search::complete()).is_ok());
    /// ```
    pub fn without_delays(mut self) -> Self {
        self.rules.delays_plain_code = false;
        self
    }

    /// Sets how many steps one schedule may take before it counts as a livelock. The default is 2,000.
    pub fn step_limit(mut self, steps: usize) -> Self {
        self.rules.step_limit = steps;
        self
    }

    /// Sets how many schedules an exhaustive or complete search may try before it gives up with a failure.
    /// The default is 200,000. Those that are added to delay plain code do not count.
    pub fn schedule_limit(mut self, schedules: usize) -> Self {
        self.rules.schedule_limit = schedules;
        self
    }

    /// Sets how long a thread may run between two steps before it counts as stuck in code that is not
    /// instrumented. The default is 30 seconds, or on Linux about 3 if it is asleep on a lock.
    pub fn patience(mut self, time: Duration) -> Self {
        self.rules.patience = Some(time);
        self
    }

    /// Runs the schedules of `search`, and stops at the first that fails.
    pub fn check(&self, search: impl Into<Search>) -> Result<Report, Failure> {
        explore::check(self.program(), search.into().0)
    }

    pub(crate) fn program(&self) -> Program {
        let scenario = Arc::new(self.clone());
        Program {
            threads: self.threads.iter().map(|(name, _)| name.clone()).collect(),
            set_up: Arc::new(move || scenario.instance()),
            model: self.model.clone(),
            rules: self.rules,
            place: self.place,
        }
    }

    fn instance(self: &Arc<Self>) -> Instance {
        let state = (self.setup)();
        let _side = Side::harness();
        let mut shared = Arc::new(state);
        let state = Arc::get_mut(&mut shared).expect("it is not shared yet");
        let prepared = Vec::from_iter(self.threads.iter().map(|(_, prepare)| {
            let _side = Side::scenario();
            prepare(state)
        }));
        let bodies = Vec::from_iter(prepared.into_iter().map(|body| -> Body {
            let shared = shared.clone();
            Box::new(move || body(&shared))
        }));
        let observer = (self.show.is_some() || self.rules.has_invariants).then(|| -> Observer {
            let (weak, scenario) = (Arc::downgrade(&shared), self.clone());
            Box::new(move || {
                let Some(shared) = weak.upgrade() else { return (None, Ok(())) };
                let shown = scenario.show.as_ref().map(|show| show(&shared));
                (shown, scenario.invariants.iter().try_for_each(|check| check(&shared)))
            })
        });
        let (start, scenario) = (Arc::as_ptr(&shared).addr(), self.clone());
        // A failed final check must not drop a structure that it has found broken.
        let shared = std::mem::ManuallyDrop::new(shared);
        let finish = Box::new(move || {
            for check in &scenario.finally {
                check(&shared);
            }
            drop(std::mem::ManuallyDrop::into_inner(shared));
        });
        Instance { bodies, observer, finish, memory: start..start + size_of::<S>() }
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
            place: self.place,
        }
    }
}

impl<S> Debug for Scenario<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let threads: Vec<_> = self.threads.iter().map(|(name, _)| name).collect();
        f.debug_struct("Scenario").field("threads", &threads).finish_non_exhaustive()
    }
}
