//! Who starves under each policy. A crowd of three keeps the lock busy, and one thread of the other
//! kind tries to get in beside them.

mod classic;

use classic::on_threads;
use latchless::blocking::{RawFairRwLock, RawPriorityRwLock};
use latchless::lock_api::{RawRwLock, RwLock};
use latchless_stm::{TVar, atomically};
use std::thread::sleep;
use std::time::{Duration, Instant};

const STAY: Duration = Duration::from_millis(2);
const RUN: Duration = Duration::from_millis(250);

/// Prints how often the lone thread got its turn while the crowd was running.
fn run(title: &str, read: impl Fn() + Sync, write: impl Fn() + Sync) {
    let turns = |lone: &(dyn Fn() + Sync), crowd: &(dyn Fn() + Sync)| {
        let start = Instant::now();
        let counts = on_threads(4, |thread| {
            // The crowd starts first and out of step, so that its members overlap.
            sleep(if thread == 0 { 5 * STAY } else { STAY * thread as u32 / 3 });
            let turn = if thread == 0 { lone } else { crowd };
            let mut turns_in_time = 0;
            loop {
                turn();
                if start.elapsed() >= RUN {
                    return turns_in_time;
                }
                turns_in_time += 1;
            }
        });
        format!("{:>4}{:<10}", counts[0], if counts[0] == 0 { " (starved)" } else { "" })
    };
    println!("{title:<20}{}           {}", turns(&write, &read), turns(&read, &write));
}

fn with_lock<R: RawRwLock + Sync>(title: &str) {
    let lock = RwLock::<R, _>::new([0, 0]);
    let read = || {
        let pair = lock.read();
        sleep(STAY);
        assert_eq!(pair[0], pair[1]);
    };
    let write = || {
        let mut pair = lock.write();
        pair[0] += 1;
        sleep(STAY);
        pair[1] += 1;
    };
    run(title, read, write);
}

fn main() {
    println!("Turns in {RUN:?} for  a writer among readers   a reader among writers");
    with_lock::<RawPriorityRwLock<false>>("reader priority");
    with_lock::<RawPriorityRwLock<true>>("writer priority");
    with_lock::<RawFairRwLock>("fair");

    // A reader holds nobody back, and one that keeps being overtaken takes locks in the end.
    // The sleeps stand for computing: a real transaction should not block.
    let pair = [0, 0].map(TVar::new);
    let read = || {
        let (first, second) =
            atomically(|tx| Ok((pair[0].read(tx)?, (sleep(STAY), pair[1].read(tx)?).1)));
        assert_eq!(first, second);
    };
    let write = || {
        atomically(|tx| {
            pair[0].modify(tx, |n| n + 1)?;
            sleep(STAY);
            pair[1].modify(tx, |n| n + 1)
        })
    };
    run("the STM", read, write);
}
