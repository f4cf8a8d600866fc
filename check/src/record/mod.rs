//! What one schedule did. The engine writes it, and the searches and the trace read it.

mod event;
mod labels;
mod row;

pub(crate) use event::{Event, Mode, Object, Touch};
pub(crate) use labels::{Allocation, Label, MARK, Name, Names, Value};
pub(crate) use row::{Aba, Row};

use crate::place::Place;
use crate::problem::Problem;
use crate::schedule::Schedule;
use std::any::Any;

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

/// One finished `call`.
pub(crate) struct Call {
    pub(crate) op: Box<dyn Any + Send>,
    pub(crate) result: Box<dyn Any + Send>,
    pub(crate) text: String,
    pub(crate) start: usize,
    pub(crate) end: usize,
    /// The trace's last row when it ended.
    pub(crate) row: Option<usize>,
    /// Its first and last event, if it is a thread's and events are kept.
    pub(crate) events: Option<[usize; 2]>,
}

/// A loop, by the place of a step in it, and of its spin hint if it has one.
pub(crate) type Loop = (Place, Option<Place>);
