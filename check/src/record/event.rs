//! What a move touched, which decides whether the order of two moves matters.

use smallvec::SmallVec;
use std::alloc::Layout;

/// Something that threads share.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Object {
    /// An atomic, or a `Heap`, at this address.
    Cell(usize),
    /// The node of this number, in the `Heap` at this address.
    Node(usize, usize),
    /// The counts of the `Arc` whose value is at this address.
    Counts(usize),
    /// Whatever has the `Identity` of this number.
    Id(u64),
    /// What the readers of that `RwLock` have released.
    Readers(u64),
    /// The notices that that `Condvar` has given while this thread waited.
    Notices(u64, usize),
    /// Whether this thread has finished.
    Thread(usize),
    /// Whether this thread has been unparked.
    Token(usize),
    /// The next thread's number.
    Spawns,
    /// The free blocks of this layout.
    Blocks(Layout),
    /// The turn to run uninterrupted.
    Alone,
    /// The whole state, as an invariant sees it.
    Observed,
}

impl Object {
    /// Whether it goes by the same name in every execution.
    pub(crate) fn is_stable(self) -> bool {
        use Object::{Alone, Blocks, Observed, Spawns, Thread, Token};
        matches!(self, Thread(_) | Token(_) | Spawns | Blocks(_) | Alone | Observed)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Mode {
    Read,
    Write,
    /// An `Arc` is cloned. That cannot change which drop is the last.
    Clone,
    /// An `Arc` is dropped.
    Drop,
}

impl Mode {
    /// Whether the order of two uses of one object matters.
    pub(crate) fn conflicts(self, other: Self) -> bool {
        use Mode::{Clone, Drop, Read};
        !matches!((self, other), (Read, Read) | (Clone, Clone | Drop) | (Drop, Clone))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Touch {
    pub(crate) object: Object,
    pub(crate) mode: Mode,
}

impl Touch {
    pub(crate) fn conflicts(self, other: Self) -> bool {
        self.object == other.object && self.mode.conflicts(other.mode)
    }
}

/// A step, with the plain code that follows it.
#[derive(Default)]
pub(crate) struct Event {
    pub(crate) thread: usize,
    /// What the step said that it would touch.
    pub(crate) object: Option<Object>,
    pub(crate) touches: SmallVec<[Touch; 2]>,
    /// For a step that can block: its bit in `was_open`.
    pub(crate) needs: Option<u64>,
    /// Which steps that block on `object` could have been taken just before this one.
    pub(crate) was_open: u64,
    /// It was held back until no other thread could move.
    pub(crate) is_forced: bool,
    /// For a spawned thread's first event, the event that spawned it.
    pub(crate) parent: Option<usize>,
}

impl Event {
    pub(crate) fn is_join(&self) -> bool {
        self.needs == Some(0)
    }

    pub(crate) fn conflicts(&self, touch: Touch) -> bool {
        self.touches.iter().any(|own| own.conflicts(touch))
    }
}
