//! The rows of a trace.

use crate::place::Place;

/// A step, something else that a thread did, or the starting state (no thread).
#[derive(Clone, Debug, Default)]
pub(crate) struct Row {
    pub(crate) thread: Option<usize>,
    pub(crate) text: String,
    pub(crate) place: Option<Place>,
    pub(crate) is_step: bool,
    /// The block that it says was freed.
    pub(crate) freed: Option<usize>,
    pub(crate) state: Option<String>,
    pub(crate) aba: Option<Aba>,
}

#[derive(Clone, Debug)]
pub(crate) struct Aba {
    pub(crate) text: String,
    pub(crate) is_fatal: bool,
}

impl Row {
    pub(crate) fn remark(thread: usize, text: String) -> Self {
        Self { thread: Some(thread), text, ..Self::default() }
    }

    pub(crate) fn aside(thread: usize, text: String, place: Place) -> Self {
        Self { place: Some(place), ..Self::remark(thread, text) }
    }
}
