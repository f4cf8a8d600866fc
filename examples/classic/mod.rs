//! What the examples of the classic problems share.

// Each example uses its own part.
#![allow(dead_code)]

use latchless_check::{FailureKind, Scenario, Search};

/// Searches a scenario that is known to be broken, and prints the schedule that breaks it.
pub fn show_failure<S: Send + Sync + 'static>(
    title: &str,
    kind: FailureKind,
    scenario: &Scenario<S>,
) {
    let failure =
        scenario.check(Search::exhaustive(2)).expect_err("the search should find the bug");
    println!("== {title}\n\n{}", failure.trace());
    assert_eq!(failure.kind(), kind);
}

/// Searches a scenario that is right.
pub fn show_pass<S: Send + Sync + 'static>(title: &str, scenario: &Scenario<S>) {
    let report = scenario.check(Search::exhaustive(2)).unwrap();
    println!("== {title}: right in all {} schedules tried\n", report.schedules());
}

/// Runs `body` on real threads, numbered from zero.
pub fn on_threads<R: Send>(threads: usize, body: impl Fn(usize) -> R + Sync) -> Vec<R> {
    std::thread::scope(|s| {
        let body = &body;
        let handles: Vec<_> = (0..threads).map(|index| s.spawn(move || body(index))).collect();
        handles.into_iter().map(|handle| handle.join().unwrap()).collect()
    })
}
