//! What the scenarios under the harness share.

use latchless_check::Scenario;

/// Starts a scenario with weak memory.
#[track_caller]
pub fn weak<S: Send + Sync + 'static>(
    setup: impl Fn() -> S + Send + Sync + 'static,
) -> Scenario<S> {
    Scenario::new(setup).weak_memory()
}
