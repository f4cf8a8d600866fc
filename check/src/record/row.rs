//! The rows of a trace.

use super::text::Text;
use crate::place::Place;

/// A step, something else that a thread did, or the starting state (no thread).
#[derive(Clone, Debug, Default)]
pub(crate) struct Row {
    pub(crate) thread: Option<usize>,
    pub(crate) text: Text,
    pub(crate) place: Option<Place>,
    pub(crate) is_step: bool,
    /// The block that it says was freed.
    pub(crate) freed: Option<usize>,
    pub(crate) state: Option<String>,
    pub(crate) aba: Option<Box<Aba>>,
    pub(crate) stale: Option<Box<Stale>>,
}

/// An access has missed some writes.
#[derive(Clone, Debug)]
pub(crate) struct Stale {
    pub(crate) is_write: bool,
    pub(crate) count: usize,
    /// The row of the first, in modification order.
    pub(crate) missed: usize,
    /// Lines to print below the access.
    pub(crate) notes: Vec<String>,
}

#[derive(Clone, Debug)]
pub(crate) struct Aba {
    pub(crate) text: String,
    pub(crate) is_fatal: bool,
}

impl Row {
    pub(crate) fn remark(thread: usize, text: impl Into<Text>) -> Self {
        Self { thread: Some(thread), text: text.into(), ..Self::default() }
    }

    pub(crate) fn aside(thread: usize, text: Text, place: Place) -> Self {
        Self { place: Some(place), ..Self::remark(thread, text) }
    }
}
