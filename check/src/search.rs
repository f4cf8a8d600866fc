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
    /// A swap, a fetch-and-add or the like.
    Rmw,
    /// Allocate, use or free a node of a [`Heap`](crate::heap::Heap).
    Node,
    /// Lock a [`Mutex`](crate::sync::Mutex), or acquire a [`Semaphore`](crate::sync::Semaphore).
    Lock,
    /// Unlock or release one.
    Unlock,
    /// Park.
    Park,
    /// Unpark another thread.
    Unpark,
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
    Exhaustive { preemptions: usize },
    Random { seed: u64, schedules: usize },
    Script(Script),
    Replay(String),
}

impl Search {
    /// Every schedule with at most so many preemptions: switches away from a thread that could have
    /// gone on (Musuvathi and Qadeer, 2007). Two find most bugs, and each one more costs roughly
    /// the number of steps as a factor. A thread that looks at one cell from one place three times while
    /// nothing changes, or takes 200 steps in a row, counts as waiting: then it is going on that costs.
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
