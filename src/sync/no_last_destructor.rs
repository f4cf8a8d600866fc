//! Stands in for `last_destructor.rs` where a thread-local's own destructor always runs.

#[derive(Default)]
pub struct SharedKey;

impl SharedKey {
    pub const fn new() -> Self {
        Self
    }
}

pub struct LastDestructor;

impl LastDestructor {
    pub fn set(_shared: &'static SharedKey, _destructor: fn()) -> Option<Self> {
        None
    }
}
