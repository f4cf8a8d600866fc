//! A scenario as the engine takes it.

use crate::linearizability::Verdict;
use crate::place::Place;
use crate::record::Call;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub(crate) type Body = Box<dyn FnOnce() + Send>;

#[derive(Clone, Copy)]
pub(crate) struct Rules {
    pub(crate) lock_free: bool,
    pub(crate) wait_free: Option<usize>,
    pub(crate) has_invariants: bool,
    pub(crate) delays_plain_code: bool,
    pub(crate) has_weak_memory: bool,
    pub(crate) has_spurious_failures: bool,
    /// Then a leak fails a schedule, and a cell's pointer may outlive the step that releases the cell.
    pub(crate) is_loom_model: bool,
    /// Then the first thread makes the state, and ends as a spawned one does.
    pub(crate) is_from_fn: bool,
    pub(crate) step_limit: usize,
    pub(crate) schedule_limit: usize,
    /// When a search gives up, as at `schedule_limit`.
    pub(crate) deadline: Option<Instant>,
    pub(crate) patience: Option<Duration>,
}

/// Returns the state's description, and whether the invariants hold.
pub(crate) type Observer = Box<dyn Fn() -> (Option<String>, Result<(), String>) + Send + Sync>;

/// Checks a history against a sequential model.
pub(crate) type Model = Arc<dyn Fn(&[Call]) -> Verdict + Send + Sync>;

/// A scenario, whatever its state's type.
#[derive(Clone)]
pub(crate) struct Program {
    pub(crate) threads: Vec<String>,
    pub(crate) set_up: Arc<dyn Fn() -> Instance + Send + Sync>,
    pub(crate) model: Option<Model>,
    pub(crate) rules: Rules,
    /// Where the scenario was made.
    pub(crate) place: Place,
}

/// A scenario's code, bound to a fresh state.
pub(crate) struct Instance {
    pub(crate) bodies: Vec<Body>,
    pub(crate) observer: Option<Observer>,
    /// Runs the final checks, and drops the state.
    pub(crate) finish: Box<dyn FnOnce()>,
    /// Where the state is.
    pub(crate) memory: Range<usize>,
}
