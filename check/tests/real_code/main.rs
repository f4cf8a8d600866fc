//! The harness on code as other crates write it: with plain data, `Box`es and spawned threads.

mod drop_in;
mod generated;
mod heap;
mod locals;
mod loom_models;
mod plain_data;
mod reduction;
mod traces;

use latchless_check::{Failure, FailureKind, Scenario, Search};

#[global_allocator]
static HEAP: latchless_check::heap::Allocator = latchless_check::heap::Allocator;

/// Data whose sharing is the business of the test.
#[derive(Default)]
struct Shared<T>(T);

// SAFETY: the harness runs one thread at a time, and its hand-over orders them. So no access really
// races, though a test may make the harness see one that would.
unsafe impl<T> Sync for Shared<T> {}

impl<T> std::ops::Deref for Shared<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

fn searches() -> [Search; 3] {
    [Search::random(1, 300), Search::exhaustive(2), Search::complete()]
}

/// Asserts that each search finds `kind`, and that its replay string gives the same trace again.
#[track_caller]
fn caught<S: Send + Sync + 'static>(scenario: &Scenario<S>, kind: FailureKind) -> Failure {
    let [.., failure] = searches().map(|search| {
        let failure = scenario.check(search.clone()).expect_err(&format!("{search:?}"));
        assert_eq!(failure.kind(), kind, "{failure}");
        let again = scenario.check(Search::replay(failure.replay())).unwrap_err();
        assert_eq!(again.to_string(), failure.to_string());
        failure
    });
    failure
}

#[track_caller]
fn passes<S: Send + Sync + 'static>(scenario: &Scenario<S>) {
    for search in [Search::random(1, 50), Search::complete()] {
        scenario.check(search).unwrap();
    }
}

#[track_caller]
fn assert_has(text: impl ToString, parts: &[&str]) {
    let text = text.to_string();
    for part in parts {
        assert!(text.contains(part), "no {part:?} in:\n{text}");
    }
}
