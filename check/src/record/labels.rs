//! What an execution notes about cells and blocks, so that a trace can name them.

use super::piece::Piece;
use crate::place::Place;
use std::backtrace::Backtrace;
use std::ops::Range;
use std::sync::Arc;

/// What is known of a cell, a lock or the like, for naming it.
#[derive(Clone, Default)]
pub(crate) struct Label {
    /// Empty if `given` says it all.
    pub(crate) noun: &'static str,
    pub(crate) given: Option<String>,
    /// Unknown for an atomic, which has no room for it.
    pub(crate) made: Option<Place>,
    /// What an atomic held when a thread first came to it.
    pub(crate) value: Option<Value>,
    pub(crate) address: usize,
    pub(crate) first_use: Option<Place>,
    /// The node of a `Heap` that it is in.
    pub(crate) node: Option<String>,
}

#[derive(Clone, PartialEq)]
pub(crate) struct Value {
    pub(crate) type_name: &'static str,
    pub(crate) size: usize,
    pub(crate) shown: Piece,
}

pub(crate) struct Allocation {
    pub(crate) memory: Range<usize>,
    pub(crate) number: usize,
    pub(crate) backtrace: Option<Arc<Backtrace>>,
}

/// What an execution leaves behind for naming.
#[derive(Default)]
pub(crate) struct Names {
    pub(crate) labels: Vec<Option<Label>>,
    /// By address.
    pub(crate) blocks: Vec<Allocation>,
    /// Where the scenario's state is, and where the scenario was made.
    pub(crate) state: Option<(Range<usize>, Place)>,
    /// Each name from `Atomic::named`, with the values that its cell may have when a thread comes to it.
    pub(crate) given: Vec<(String, Vec<Value>)>,
}

impl Names {
    pub(crate) fn block(&self, address: usize) -> Option<&Allocation> {
        let after = self.blocks.partition_point(|block| block.memory.start <= address);
        self.blocks[..after].last().filter(|block| block.memory.contains(&address))
    }
}
