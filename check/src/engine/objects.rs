//! What an execution knows of each shared object. An atomic has no room for any of it.

use crate::map::Map;
use crate::memory::{History, Stored};
use crate::record::{Label, Object};

/// What an access is to.
#[derive(Clone, Copy)]
pub(crate) struct Target {
    pub(crate) object: Object,
    /// Where it is in memory, or zero.
    pub(crate) address: usize,
}

impl From<Object> for Target {
    fn from(object: Object) -> Self {
        Self { object, address: 0 }
    }
}

#[derive(Default)]
pub(crate) struct Known {
    pub(crate) label: Option<Label>,
    pub(crate) history: History,
    /// How often an atomic's value has changed.
    pub(crate) changes: u64,
    /// Its last different value, if that is an integer or the like.
    pub(crate) previous: Option<Stored>,
}

#[derive(Default)]
pub(crate) struct Objects {
    pub(crate) known: Vec<Known>,
    indices: Map<Object, usize>,
}

impl Objects {
    /// Makes room for a small schedule's objects.
    pub(super) fn reserve(&mut self) {
        self.known.reserve(48);
        self.indices.reserve(48);
    }

    /// The cells of a freed block leave nothing to those that are made there next.
    pub(super) fn end_cells(&mut self, block: std::ops::Range<usize>) {
        for known in &mut self.known {
            if known.label.as_ref().is_some_and(|label| block.contains(&label.address)) {
                known.history.end();
            }
        }
    }

    /// Where `known` has the object.
    pub(crate) fn index(&mut self, object: Object) -> usize {
        *self.indices.entry(object).or_insert_with(|| {
            self.known.push(Known::default());
            self.known.len() - 1
        })
    }
}
