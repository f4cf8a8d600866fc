//! Threads apply closures to one array, as to any sequential object.

use super::counter::counted;
use super::{Worker, scramble};
use crate::{Outcome, Settings, team};
use crossbeam_utils::CachePadded;
use std::hint::black_box;

/// A value that threads change in indivisible steps.
pub(crate) trait Shared<T>: Sync {
    fn new(value: T, threads: usize) -> Self;
    fn applier(&self) -> impl Applier<T>;
}

/// One thread's way in.
pub(crate) trait Applier<T> {
    fn apply(&mut self, operation: impl Fn(&mut T) -> u64 + Send + Sync + 'static) -> u64;
}

/// An operation adds one to a random word, and draws a ticket from the first. Those of the first thread also
/// compute for `long_steps` steps, of under 2 ns each.
pub(crate) fn applications<S: Shared<[u64; WORDS]>, const WORDS: usize>(
    settings: &Settings,
    long_steps: u32,
) -> Result<Outcome, String> {
    let shared = CachePadded::new(S::new([0; WORDS], settings.threads));
    let (results, timing) = team::run(settings, |member| {
        let (mut worker, mut applier) =
            (Worker::new(settings.work, member.index), shared.applier());
        let (steps, mut tickets) = (if member.index == 0 { long_steps } else { 0 }, 0u64);
        let ops = member.repeat(|| {
            let word = 1 + worker.below(WORDS - 1);
            tickets += applier.apply(move |words| {
                black_box((0..steps).fold(words[0], |state, _| scramble(state)));
                words[word] += 1;
                words[0] += 1;
                words[0]
            });
            worker.work();
        });
        (ops, tickets)
    });
    let (ops, tickets): (Vec<_>, Vec<_>) = results.into_iter().unzip();
    let count = shared.applier().apply(|words| words[1..].iter().sum());
    if tickets.iter().sum::<u64>() != count * (count + 1) / 2 {
        return Err("some operation did not get its own result".into());
    }
    counted(&ops, count, timing)
}

#[test]
fn a_wrong_result_fails_the_run() {
    #[derive(Default)]
    struct Muddled(std::sync::Mutex<[u64; 2]>);

    impl Shared<[u64; 2]> for Muddled {
        fn new(_: [u64; 2], _: usize) -> Self {
            Self::default()
        }

        fn applier(&self) -> impl Applier<[u64; 2]> {
            self
        }
    }

    impl Applier<[u64; 2]> for &Muddled {
        fn apply(&mut self, operation: impl Fn(&mut [u64; 2]) -> u64) -> u64 {
            operation(&mut self.0.lock().unwrap()).max(2)
        }
    }

    let error = applications::<Muddled, 2>(&Settings::tiny(), 0).unwrap_err();
    assert!(error.contains("its own result"));
}
