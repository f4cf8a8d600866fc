//! Runs a model under `Search::complete`, with weak memory.

use crate::{Outcome, Version};
use latchless_check::{FailureKind, Scenario, Search, heap};

#[global_allocator]
static HEAP: heap::Allocator = heap::Allocator;

pub(crate) fn check(name: &str, model: fn(Version), version: Version) -> Outcome {
    let scenario = Scenario::from_fn(move || model(version)).weak_memory();
    let failure = match scenario.check(Search::complete()) {
        Ok(report) => {
            println!("{name}, {version:?}: {report}");
            return Outcome::Passes;
        }
        Err(failure) => failure,
    };
    println!("{name}, {version:?}:\n{failure}");
    match failure.kind() {
        FailureKind::Panic | FailureKind::DoubleFree if failure.fatal_aba().is_some() => {
            Outcome::Aba
        }
        FailureKind::Panic => Outcome::Assertion,
        FailureKind::DataRace => Outcome::Race,
        FailureKind::Deadlock => Outcome::Deadlock,
        FailureKind::DoubleFree => Outcome::DoubleFree,
        FailureKind::UseAfterFree => Outcome::UseAfterFree,
        _ => Outcome::Crash,
    }
}

#[test]
fn some_bugs_need_a_stale_load() {
    for model in [
        crate::arc_swap_fallback_load::model,
        crate::cpython_type_cache::model,
        crate::hvisor_wakeup_fence::model,
        crate::std_second_unpark::model,
    ] {
        let scenario = || Scenario::from_fn(move || model(Version::Buggy));
        if let Err(failure) = scenario().check(Search::complete()) {
            panic!("an interleaving shows the bug:\n{failure}");
        }
        let failure = scenario().weak_memory().check(Search::complete()).unwrap_err();
        assert!(failure.to_string().contains("stale load: it misses"), "{failure}");
    }
}
