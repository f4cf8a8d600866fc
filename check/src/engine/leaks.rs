//! What must be dropped by the end of a schedule, where leaks are forbidden.

use super::context::Context;
use crate::record::Object;
use std::panic::Location;

#[track_caller]
pub(crate) fn track(object: Object, what: &'static str) {
    if let Some(context) = Context::current()
        && let Some(undropped) = &mut context.execution.lock().undropped
    {
        undropped.push((object, what, Location::caller()));
    }
}

pub(crate) fn untrack(object: Object) {
    if let Some(context) = Context::current()
        && let Some(undropped) = &mut context.execution.lock().undropped
    {
        undropped.retain(|(other, ..)| *other != object);
    }
}
