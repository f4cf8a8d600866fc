//! Weak memory and spurious failures. This program leaves the allocator alone, as most loom models do.

mod bugs;
mod litmus;
mod loom_models;
mod mixed;
mod oracle;
mod program;
mod random;
mod spurious;

use latchless_check::{Failure, FailureKind, Scenario, Search};

fn searches() -> [Search; 3] {
    [Search::random(1, 500), Search::exhaustive(2), Search::complete()]
}

/// Asserts that each search finds `kind`, with these words, and that its replay string gives the same trace again.
#[track_caller]
fn caught<S: Send + Sync + 'static>(
    scenario: &Scenario<S>,
    kind: FailureKind,
    words: &[&str],
) -> Failure {
    let [.., failure] = searches().map(|search| {
        let failure = scenario.check(search.clone()).expect_err(&format!("{search:?}"));
        let trace = failure.to_string();
        assert!(
            failure.kind() == kind && words.iter().all(|word| trace.contains(word)),
            "{search:?}\n{trace}"
        );
        assert_eq!(
            scenario.check(Search::replay(failure.replay())).unwrap_err().to_string(),
            trace
        );
        failure
    });
    failure
}

#[track_caller]
fn passes<S: Send + Sync + 'static>(scenario: &Scenario<S>) {
    for search in searches() {
        scenario.check(search).unwrap();
    }
}
