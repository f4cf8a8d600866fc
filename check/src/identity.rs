//! Tells locks and cells apart. An address would not do: they move, and memory is reused.

use crate::engine::Target;
use crate::place::Place;
use crate::record::{Label, Object};
use std::panic::Location;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// It may be zeroed, and has no destructor.
pub(crate) struct Identity {
    /// Zero until it is first asked for.
    id: AtomicU64,
    made: Option<Place>,
}

impl Identity {
    #[track_caller]
    pub(crate) const fn new() -> Self {
        Self { id: AtomicU64::new(0), made: Some(Location::caller()) }
    }

    pub(crate) fn id(&self) -> u64 {
        static NEXT: AtomicU64 = AtomicU64::new(1);
        // Relaxed, all three: the number only has to be unique, and agreed on.
        if self.id.load(Relaxed) == 0 {
            let _ = self.id.compare_exchange(0, NEXT.fetch_add(1, Relaxed), Relaxed, Relaxed);
        }
        self.id.load(Relaxed)
    }

    pub(crate) fn target(&self) -> Target {
        Target { object: Object::Id(self.id()), address: std::ptr::from_ref(self).addr() }
    }

    pub(crate) fn label(&self, noun: &'static str, given: Option<&str>) -> Label {
        Label { noun, given: given.map(Into::into), made: self.made, ..Label::default() }
    }
}
