//! What a thread says before it waits for its turn.

use super::waits::Wait;
use crate::StepKind;
use crate::place::Place;
use crate::record::Object;

/// The step that a thread is about to take.
#[derive(Clone, Copy)]
pub(crate) struct Intent {
    pub(crate) kind: StepKind,
    pub(crate) object: Option<Object>,
    pub(crate) wait: Wait,
    /// The step can be taken before its wait is over, but by default others go first.
    pub(crate) may_time_out: bool,
    pub(crate) place: Place,
}

impl Intent {
    #[track_caller]
    pub(crate) fn new(kind: StepKind) -> Self {
        let place = std::panic::Location::caller();
        Self { kind, object: None, wait: Wait::Nothing, may_time_out: false, place }
    }

    pub(crate) fn after(self, wait: Wait) -> Self {
        Self { wait, ..self }
    }
}
