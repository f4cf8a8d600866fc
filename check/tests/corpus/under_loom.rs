//! Runs a model under loom, in a process of its own, since a bug may really corrupt the heap.

use crate::{Outcome, Version};
use std::env;
use std::process::Command;

/// Set in that process to the version that it is to run.
const CHILD: &str = "CORPUS_VERSION";

pub(crate) fn check(name: &str, model: fn(Version), version: Version) -> Outcome {
    if let Ok(asked) = env::var(CHILD) {
        loom::model(move || model(if asked == "Buggy" { Version::Buggy } else { Version::Fixed }));
        std::process::exit(0);
    }
    let output = Command::new(env::current_exe().unwrap())
        .args(["--exact", name, "--nocapture"])
        .envs([(CHILD, &*format!("{version:?}")), ("RUST_BACKTRACE", "0")])
        .env_remove("LOOM_MAX_PREEMPTIONS")
        .output()
        .unwrap();
    let stderr = String::from_utf8_lossy(&output.stderr);
    // Only the first panic counts: loom often panics again, and aborts, while it unwinds.
    match stderr.lines().skip_while(|line| !line.contains("panicked at")).nth(1) {
        None if output.status.success() => Outcome::Passes,
        Some(message) if message.starts_with("Causality violation") => Outcome::Race,
        Some(message) if message.starts_with("deadlock") => Outcome::Deadlock,
        Some(message) if message.starts_with("assertion `left == right` failed") => {
            Outcome::Assertion
        }
        _ => Outcome::Crash,
    }
}
