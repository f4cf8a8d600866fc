//! Gives each run a process of its own.
//!
//! Reclaimers and the allocator have global state. In a shared process, one run inherits the
//! garbage and the scattered heap of the last, which slowed `sdd` more than a thousandfold.

use crate::probe::resident_bytes;
use crate::{Entry, Outcome, Settings, entries};
use std::path::Path;
use std::process::{Command, Stdio};

/// The first argument of a child; the second is a `Job` as JSON.
const CHILD_FLAG: &str = "--run-as-child";

type Job = (String, String, Settings);

impl Entry {
    /// Runs once in a child process. `program` must call [`serve_if_child`] first thing.
    pub fn run_isolated(&self, program: &Path, settings: &Settings) -> Result<Outcome, String> {
        let Self { workload, contender, .. } = self;
        let what = format!("{contender} in {workload} on {} threads", settings.threads);
        let job = serde_json::to_string(&(workload, contender, settings)).expect("plain data");
        let child =
            Command::new(program).args([CHILD_FLAG, &job]).stderr(Stdio::inherit()).output();
        let child =
            child.map_err(|error| format!("cannot start {}: {error}", program.display()))?;
        let result: Result<Outcome, String> = serde_json::from_slice(&child.stdout)
            .map_err(|_| format!("{what} crashed ({})", child.status))?;
        result.map_err(|error| format!("WRONG RESULT from {what}: {error}"))
    }
}

/// If [`Entry::run_isolated`] started this process, does its run and exits.
pub fn serve_if_child() {
    let mut args = std::env::args_os().skip(1);
    if args.next().is_none_or(|flag| flag != CHILD_FLAG) {
        return;
    }
    let job =
        args.next().and_then(|job| serde_json::from_slice::<Job>(job.as_encoded_bytes()).ok());
    let Some((workload, contender, settings)) = job else { return };
    let named = |entry: &Entry| entry.workload == workload && entry.contender == contender;
    let Some(entry) = entries().into_iter().find(named) else { return };
    // The other threads of a team would wait for ever for one that panicked or never started.
    std::panic::set_hook(Box::new(|panic| {
        eprintln!("{panic}");
        std::process::exit(1);
    }));
    let before = resident_bytes();
    let result = (entry.run)(&settings).map(|outcome| {
        let peak_bytes =
            resident_bytes().zip(before).map(|(peak, before)| peak.saturating_sub(before));
        Outcome { peak_bytes, ..outcome }
    });
    println!("{}", serde_json::to_string(&result).expect("plain data"));
    std::process::exit(0);
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn a_child_that_gives_no_result_is_a_failure() {
        let error = entries()[0].run_isolated(Path::new("false"), &Settings::tiny()).unwrap_err();
        assert_eq!(error, "latchless in counter on 2 threads crashed (exit status: 1)");
    }
}
