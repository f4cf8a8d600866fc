//! Stands in for `normal_build::last_destructor` where a thread-local's own destructor always runs.

pub struct LastDestructor;

impl LastDestructor {
    pub fn set(_destructor: fn()) -> Option<Self> {
        None
    }
}
