//! Every thread increments one counter.

use super::Worker;
use crate::{Outcome, Settings, team};
use crossbeam_utils::CachePadded;

/// A shared count.
pub(crate) trait Tally: Default + Sync {
    fn increment(&self);
    fn total(&self) -> u64;
}

/// One operation is one increment.
pub(crate) fn increments<T: Tally>(settings: &Settings) -> Result<Outcome, String> {
    let tally = CachePadded::new(T::default());
    let (ops, timing) = team::run(settings, |member| {
        let mut worker = Worker::new(settings.work, member.index);
        member.repeat(|| {
            tally.increment();
            worker.work();
        })
    });
    let (made, counted) = (ops.iter().sum::<u64>(), tally.total());
    check_count(made, counted)?;
    Ok(Outcome::new(made, timing, &[&ops]))
}

pub(super) fn check_count(made: u64, counted: u64) -> Result<(), String> {
    if made == counted {
        Ok(())
    } else {
        Err(format!("{made} increments were made, but the count is {counted}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Default)]
    struct Forgetful(latchless::Counter);

    impl Tally for Forgetful {
        fn increment(&self) {
            self.0.increment();
        }

        fn total(&self) -> u64 {
            self.0.get() - 1
        }
    }

    #[test]
    fn a_lost_increment_fails_the_run() {
        let error = increments::<Forgetful>(&Settings::tiny()).unwrap_err();
        assert_eq!(error, "512 increments were made, but the count is 511");
    }
}
