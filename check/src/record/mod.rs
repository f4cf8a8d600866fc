//! What one schedule did. The engine writes it, and the searches and the trace read it.

mod event;
mod labels;
mod piece;
mod row;
mod text;

pub(crate) use event::{Event, Mode, Object, Touch};
pub(crate) use labels::{Allocation, Label, Names, Value};
pub(crate) use piece::{MARK, Name, Piece};
pub(crate) use row::{Aba, Row, Stale};
pub(crate) use text::Text;

use crate::clock::Clock;
use crate::place::Place;
use crate::problem::Problem;
use crate::schedule::{Anomaly, Schedule};
use std::any::Any;

#[derive(Default)]
pub(crate) struct Record {
    pub(crate) problem: Option<Problem>,
    /// The row to blame, if the problem showed at one, and the other row of a data race.
    pub(crate) culprit: Option<usize>,
    pub(crate) accomplice: Option<usize>,
    /// Up to its last move that was not the default.
    pub(crate) schedule: Schedule,
    /// Each with its thread, and the steps that that had taken.
    pub(crate) anomalies: Vec<(usize, usize, Anomaly)>,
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

impl Record {
    pub(crate) fn has_stale_access(&self) -> bool {
        self.anomalies.iter().any(|(.., anomaly)| matches!(anomaly, Anomaly::Misses(_)))
    }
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
    /// If it is a thread's, in a schedule with a stale access.
    pub(crate) causes: Option<Causes>,
}

/// A call's place in happens-before.
pub(crate) struct Causes {
    pub(crate) thread: usize,
    /// What happens before its start.
    pub(crate) past: Clock,
    /// The time of its last operation.
    pub(crate) last: u32,
}

impl Call {
    /// Whether it must take effect before `other`. Weak memory has no common time, so there it must also
    /// happen before it.
    pub(crate) fn precedes(&self, other: &Self) -> bool {
        let causes = self.causes.as_ref().zip(other.causes.as_ref());
        self.end < other.start
            && causes.is_none_or(|(own, other)| own.last <= other.past.get(own.thread))
    }
}

/// A loop, by the place of a step in it, and of its spin hint if it has one.
pub(crate) type Loop = (Place, Option<Place>);
