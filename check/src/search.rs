//! The ways to choose schedules, as a user names them.

/// What a thread is about to do. [`Script`] has an example.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StepKind {
    /// Start a [`call`](crate::call).
    Call,
    /// A load, or a load-linked.
    Load,
    /// A store.
    Store,
    /// A compare-and-swap of any width, or a store-conditional.
    Cas,
    /// A swap, a fetch-and-add or the like, or a change to an [`Arc`](crate::sync::Arc)'s counts.
    Rmw,
    /// Allocate, use or free a node of a [`Heap`](crate::heap::Heap).
    Node,
    /// Take a lock, or acquire a [`Semaphore`](crate::sync::Semaphore).
    Lock,
    /// Unlock or release one.
    Unlock,
    /// Park, or wait on a [`Condvar`](crate::sync::Condvar).
    Park,
    /// Unpark another thread, or notify a `Condvar`.
    Unpark,
    /// [`spawn`](crate::thread::spawn) a thread, or start as one.
    Spawn,
    /// Join a thread, or ask whether it has finished.
    Join,
}

/// Which schedules [`Scenario::check`](crate::Scenario::check) tries.
///
/// ```
/// use latchless_check::{Scenario, Search, atomic::{AtomicU32, Ordering::SeqCst}};
///
/// let increment = |n: &AtomicU32| n.store(n.load(SeqCst) + 1, SeqCst);
/// let scenario = Scenario::new(|| AtomicU32::new(0))
///     .thread("left", increment)
///     .thread("right", increment)
///     .finally(|n| assert_eq!(n.load(SeqCst), 2));
///
/// assert!(scenario.check(Search::exhaustive(0)).is_ok());
/// assert!(scenario.check(Search::random(7, 100)).is_err());
/// let failure = scenario.check(Search::exhaustive(1)).unwrap_err();
/// assert!(scenario.check(Search::replay(failure.replay())).is_err());
/// ```
#[derive(Clone, Debug)]
pub struct Search(pub(crate) Strategy);

#[derive(Clone, Debug)]
pub(crate) enum Strategy {
    Complete,
    Exhaustive {
        preemptions: usize,
    },
    /// The same, reduced.
    Contended {
        preemptions: usize,
    },
    Random {
        seed: u64,
        schedules: usize,
    },
    Script(Script),
    Replay(String),
}

impl Search {
    /// Every schedule, up to the order of steps that cannot affect each other: partial-order reduction,
    /// by source sets and sleep sets (Abdulla, Aronis, Jonsson and Sagonas, 2014).
    ///
    /// The harness cannot see what plain code touches. So each schedule is run again once for each
    /// thread, with that thread as late as it can be. Any two stretches of plain code that no step
    /// orders then run in both orders.
    ///
    /// A loop that goes on alone up to the [step limit](crate::Scenario::step_limit), with nothing new,
    /// is taken to wait for another thread. From then on, a thread that repeats it for 32 steps is held
    /// back until no other can move. If such a loop takes a lock, it needs a
    /// [`yield_now`](crate::thread::yield_now).
    ///
    /// ```
    /// use latchless_check::{Scenario, Search, atomic::{AtomicU8, Ordering::SeqCst}};
    ///
    /// let count = |cell: &AtomicU8| (0..20).for_each(|_| _ = cell.fetch_add(1, SeqCst));
    /// let apart = Scenario::new(<[AtomicU8; 2]>::default)
    ///     .thread("ann", move |[own, _]| count(own))
    ///     .thread("bob", move |[_, own]| count(own));
    /// assert_eq!(apart.check(Search::complete()).unwrap().schedules(), 3);
    /// ```
    #[must_use]
    pub fn complete() -> Self {
        Self(Strategy::Complete)
    }

    /// Every schedule with at most so many preemptions: switches away from a thread that could have
    /// gone on (Musuvathi and Qadeer, 2007). Two find most bugs, and each one more costs roughly
    /// the number of steps as a factor. A thread that looks at one cell from one place three times while
    /// nothing changes, or takes 200 steps in a row, counts as waiting: then it is going on that costs.
    ///
    /// A preemption comes just before a step. In a schedule with at most three, one of them may instead
    /// come just after a step or at a thread's start, and so delay the plain code there.
    #[must_use]
    pub fn exhaustive(preemptions: usize) -> Self {
        Self(Strategy::Exhaustive { preemptions })
    }

    /// So many random schedules. The same seed gives the same ones, on every machine.
    ///
    /// # Panics
    /// If `schedules` is zero, which would pass without checking anything.
    #[must_use]
    #[track_caller]
    pub fn random(seed: u64, schedules: usize) -> Self {
        assert!(schedules > 0, "`schedules` must be at least 1");
        Self(Strategy::Random { seed, schedules })
    }

    /// The one schedule that [`Failure::replay`](crate::Failure::replay) described.
    #[must_use]
    pub fn replay(schedule: &str) -> Self {
        Self(Strategy::Replay(schedule.to_owned()))
    }
}

/// One schedule, written by hand. When it ends, the threads that are left run to their end in turn.
///
/// ```
/// use latchless_check::atomic::{AtomicU32, Ordering::SeqCst};
/// use latchless_check::{Scenario, Script, StepKind};
///
/// let scenario = Scenario::new(|| AtomicU32::new(0))
///     .thread("slow", |n| _ = n.compare_exchange(n.load(SeqCst), 9, SeqCst, SeqCst))
///     .thread("fast", |n| [1, 0].into_iter().for_each(|value| n.store(value, SeqCst)));
/// let script = Script::new().until("slow", StepKind::Cas).finish("fast");
/// assert_eq!(scenario.check(script).unwrap().harmless_abas(), 1);
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Script(pub(crate) Vec<(String, Goal)>);

#[derive(Clone, Copy, Debug)]
pub(crate) enum Goal {
    Before(StepKind),
    Steps(usize),
    End,
}

impl Script {
    /// Starts an empty script.
    pub fn new() -> Self {
        Self::default()
    }

    /// Runs `thread` until its next step is of this kind, and stops it before that step.
    pub fn until(self, thread: &str, kind: StepKind) -> Self {
        self.then(thread, Goal::Before(kind))
    }

    /// Runs `thread` for so many steps.
    pub fn steps(self, thread: &str, steps: usize) -> Self {
        self.then(thread, Goal::Steps(steps))
    }

    /// Runs `thread` to its end.
    pub fn finish(self, thread: &str) -> Self {
        self.then(thread, Goal::End)
    }

    fn then(mut self, thread: &str, goal: Goal) -> Self {
        self.0.push((thread.to_owned(), goal));
        self
    }
}

impl From<Script> for Search {
    fn from(script: Script) -> Self {
        Self(Strategy::Script(script))
    }
}
