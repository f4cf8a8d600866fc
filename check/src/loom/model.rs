//! Running a model.

use crate::engine::Context;
use crate::explore::Explorer;
use crate::search::Strategy;
use crate::{FailureKind, Scenario, Search};
use std::path::PathBuf;
use std::time::{Duration, Instant};

/// Runs `body` with weak memory, under [`Search::complete`]. If `LOOM_MAX_PREEMPTIONS` is set, it gets the schedules of
/// [`Search::exhaustive`] instead, without most that are equivalent. The [module](super) has an example.
///
/// # Panics
/// With the trace, if a schedule fails or leaks an `Arc`. `LATCHLESS_REPLAY` set to its replay string
/// runs only that one.
#[track_caller]
pub fn model(body: impl Fn() + Send + Sync + 'static) {
    Builder::new().check(body);
}

/// Checks [lock-freedom](Scenario::lock_free) in the model or scenario that calls this, from here on.
///
/// # Panics
/// Outside of one, where it would check nothing.
#[track_caller]
pub fn lock_free() {
    let context = Context::current().expect("`lock_free` belongs inside the model's closure");
    context.execution.lock().scheduler.may_freeze = true;
}

/// The settings of [`model`], with loom's names.
///
/// ```
/// let mut builder = latchless_check::loom::model::Builder::new();
/// builder.preemption_bound = Some(2);
/// builder.check(|| latchless_check::loom::thread::spawn(|| ()).join().unwrap());
/// ```
#[derive(Debug)]
#[non_exhaustive]
pub struct Builder {
    /// From `LOOM_MAX_PREEMPTIONS`.
    pub preemption_bound: Option<usize>,
    /// From `LOOM_MAX_BRANCHES`, or 1,000. The [step limit](Scenario::step_limit) is four times this.
    pub max_branches: usize,
    /// From `LOOM_MAX_PERMUTATIONS`. As in loom, the model passes after so many schedules.
    pub max_permutations: Option<usize>,
    /// From `LOOM_MAX_DURATION`, in seconds. As in loom, the model passes after so long.
    pub max_duration: Option<Duration>,
    /// Ignored.
    pub max_threads: usize,
    /// Ignored.
    pub checkpoint_file: Option<PathBuf>,
    /// Ignored.
    pub checkpoint_interval: usize,
    /// Ignored.
    pub expect_explicit_explore: bool,
    /// Ignored: a trace always has places.
    pub location: bool,
    /// Ignored: a failure always has a trace.
    pub log: bool,
}

fn number(variable: &str) -> Option<usize> {
    let text = std::env::var(variable).ok()?;
    Some(text.parse().unwrap_or_else(|_| panic!("{variable} must be a number, and is {text:?}")))
}

impl Builder {
    /// Reads the settings from the environment.
    ///
    /// # Panics
    /// If one is not a number.
    #[must_use]
    pub fn new() -> Self {
        Self {
            preemption_bound: number("LOOM_MAX_PREEMPTIONS"),
            max_branches: number("LOOM_MAX_BRANCHES").unwrap_or(1_000),
            max_permutations: number("LOOM_MAX_PERMUTATIONS"),
            max_duration: number("LOOM_MAX_DURATION").map(|it| Duration::from_secs(it as u64)),
            max_threads: super::MAX_THREADS,
            checkpoint_file: None,
            checkpoint_interval: 20_000,
            expect_explicit_explore: false,
            location: false,
            log: false,
        }
    }

    /// Sets the field, which is ignored.
    pub fn checkpoint_file(&mut self, file: &str) -> &mut Self {
        self.checkpoint_file = Some(file.into());
        self
    }

    /// Runs `body` as [`model`] does.
    #[track_caller]
    pub fn check(&self, body: impl Fn() + Send + Sync + 'static) {
        let mut program = Scenario::from_fn(body)
            .weak_memory()
            .step_limit(self.max_branches.saturating_mul(4))
            .schedule_limit(self.max_permutations.unwrap_or(usize::MAX))
            .program();
        program.rules.is_loom_model = true;
        program.rules.deadline =
            self.max_duration.and_then(|time| Instant::now().checked_add(time));
        let Search(strategy) = match (std::env::var("LATCHLESS_REPLAY"), self.preemption_bound) {
            (Ok(schedule), _) => Search::replay(&schedule),
            (_, Some(preemptions)) => Search(Strategy::Contended { preemptions }),
            (_, None) => Search::complete(),
        };
        let mut explorer = Explorer::new(program);
        match explorer.search(&strategy) {
            Ok(()) => {}
            Err(_) if explorer.is_at_limit => {}
            Err(stop) => {
                let failure = explorer.explain(stop, &strategy);
                drop(explorer);
                if failure.replay().is_empty() {
                    panic!("{failure}");
                }
                // Loom's words come first, for tests that expect them.
                let heading = match failure.kind() {
                    FailureKind::DataRace => "Causality violation".to_owned(),
                    other => format!("{other:?}"),
                };
                panic!(
                    "{heading}\n{}Replay it with LATCHLESS_REPLAY='{}'.",
                    failure.trace(),
                    failure.replay()
                );
            }
        }
    }
}

impl Default for Builder {
    fn default() -> Self {
        Self::new()
    }
}
