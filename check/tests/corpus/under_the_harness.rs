//! Runs a model under `Search::complete`.

use crate::{Outcome, Version};
use latchless_check::{FailureKind, Scenario, Search, heap};

#[global_allocator]
static HEAP: heap::Allocator = heap::Allocator;

pub(crate) fn check(name: &str, model: fn(Version), version: Version) -> Outcome {
    let failure = match Scenario::from_fn(move || model(version)).check(Search::complete()) {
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
