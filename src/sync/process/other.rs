//! The system's part of `process`, where there is none to ask.

type Handler = extern "C" fn();

pub fn at_exit(_: Handler) {}

pub(super) fn at_fork(_: Handler, _: Handler, _: Handler) {}

pub(super) fn keep_library_loaded() {}

pub fn is_exiting() -> bool {
    false
}
