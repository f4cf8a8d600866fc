//! Seeded random programs on a semaphore in either mode, held against a plain count.

use latchless::blocking::Semaphore;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use std::time::Duration;

const MODES: [fn(usize) -> Semaphore; 2] = [Semaphore::new, Semaphore::fair];

#[test]
fn matches_a_plain_count() {
    let config =
        Config { rng_seed: RngSeed::Fixed(1965), failure_persistence: None, ..Config::default() };
    let programs = (0..2usize, prop::collection::vec((0..4, 0..5usize), 0..100));
    let outcome = TestRunner::new(config).run(&programs, |(mode, program)| {
        let (semaphore, mut free) = (MODES[mode](3), 3);
        let mut held = Vec::new();
        for (op, count) in program {
            match op {
                0 => {
                    semaphore.release(count);
                    free += count;
                }
                1 => {
                    free +=
                        held.pop().map_or(0, |permit: latchless::blocking::Permit| permit.count())
                }
                _ => {
                    let permit = match op {
                        2 => semaphore.try_acquire_many(count),
                        _ => semaphore.acquire_many_timeout(count, Duration::ZERO),
                    };
                    prop_assert_eq!(permit.is_some(), count <= free);
                    free -= permit.as_ref().map_or(0, |_| count);
                    held.extend(permit);
                }
            }
            prop_assert_eq!(semaphore.available_permits(), free);
        }
        Ok(())
    });
    outcome.unwrap();
}
