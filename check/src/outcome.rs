//! What a check returns.

use crate::{FailureKind, Trace};
use std::fmt;

/// The result of a check in which no schedule failed. [`Scenario`](crate::Scenario) has an example.
#[derive(Clone, Debug)]
pub struct Report {
    pub(crate) schedules: usize,
    pub(crate) most_steps: usize,
    pub(crate) harmless_abas: usize,
    pub(crate) trace: Trace,
}

impl Report {
    pub(crate) fn empty() -> Self {
        Self { schedules: 0, most_steps: 0, harmless_abas: 0, trace: Trace::empty() }
    }

    pub(crate) fn add(&mut self, other: Self) {
        if self.schedules == 0 || (self.harmless_abas == 0 && other.harmless_abas > 0) {
            self.trace = other.trace;
        }
        self.schedules += other.schedules;
        self.most_steps = self.most_steps.max(other.most_steps);
        self.harmless_abas += other.harmless_abas;
    }

    /// How many schedules were run.
    #[must_use]
    pub fn schedules(&self) -> usize {
        self.schedules
    }

    /// The most steps that one [`call`](crate::call) took.
    #[must_use]
    pub fn most_steps(&self) -> usize {
        self.most_steps
    }

    /// How often, in all schedules, a CAS succeeded although its cell had changed and changed back.
    #[must_use]
    pub fn harmless_abas(&self) -> usize {
        self.harmless_abas
    }

    /// The first schedule with a harmless ABA, or else the first of all.
    #[must_use]
    pub fn trace(&self) -> &Trace {
        &self.trace
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "no failure; schedules: {}, harmless ABAs: {}",
            self.schedules, self.harmless_abas
        )
    }
}

/// A failing schedule, shrunk. It prints as a message and a trace, under `unwrap` too.
///
/// ```
/// use latchless_check::{FailureKind, Scenario, Search, thread};
///
/// let scenario = Scenario::new(|| ()).thread("sleeper", |_| thread::park());
/// let failure = scenario.check(Search::exhaustive(1)).unwrap_err();
/// assert_eq!(failure.kind(), FailureKind::Deadlock);
/// assert!(failure.message().contains("sleeper is parked"));
/// ```
#[derive(Clone)]
pub struct Failure(pub(crate) Box<Details>);

#[derive(Clone)]
pub(crate) struct Details {
    pub(crate) kind: FailureKind,
    pub(crate) message: String,
    pub(crate) replay: String,
    pub(crate) fatal_aba: Option<usize>,
    pub(crate) trace: Trace,
}

impl Failure {
    /// A failure that belongs to no one schedule.
    pub(crate) fn general(kind: FailureKind, message: String) -> Self {
        Self(Box::new(Details {
            kind,
            message,
            replay: String::new(),
            fatal_aba: None,
            trace: Trace::empty(),
        }))
    }

    /// What went wrong.
    #[must_use]
    pub fn kind(&self) -> FailureKind {
        self.0.kind
    }

    /// What went wrong, in words.
    #[must_use]
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// The string for [`Search::replay`](crate::Search::replay). Empty if no one schedule failed.
    #[must_use]
    pub fn replay(&self) -> &str {
        &self.0.replay
    }

    /// The number in the trace of the CAS whose ABA caused the failure, if one did.
    ///
    /// An ABA counts as the cause if the same schedule passes once that CAS is made to notice.
    #[must_use]
    pub fn fatal_aba(&self) -> Option<usize> {
        self.0.fatal_aba
    }

    /// The steps that led here.
    #[must_use]
    pub fn trace(&self) -> &Trace {
        &self.0.trace
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.replay.is_empty() {
            return f.write_str(&self.0.message);
        }
        write!(f, "{}\nReplay it with Search::replay({:?}).", self.0.trace, self.0.replay)
    }
}

impl fmt::Debug for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}\n{self}", self.0.kind)
    }
}

impl std::error::Error for Failure {}
