//! What an execution knows of each shared object. An atomic has no room for any of it.

use crate::map::Map;
use crate::memory::{Accesses, Released};
use crate::record::{Label, Object};
use std::mem::MaybeUninit;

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
    pub(crate) released: Released,
    pub(super) accesses: Accesses,
    /// How often an atomic's value has changed.
    pub(crate) changes: u64,
    /// Its last different value, with the name of its type, if that is an integer or the like.
    pub(crate) previous: Option<(&'static str, MaybeUninit<u128>)>,
}

#[derive(Default)]
pub(crate) struct Objects {
    pub(crate) known: Vec<Known>,
    indices: Map<Object, usize>,
}

impl Objects {
    /// What was released in the cells of a freed block is not for those that are made there next.
    pub(crate) fn forget_releases(&mut self, block: std::ops::Range<usize>) {
        for known in &mut self.known {
            if known.label.as_ref().is_some_and(|label| block.contains(&label.address)) {
                known.released = Released::default();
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
