//! What failing searches leave behind. It counts the process's threads, so it is a program of its own.

#![cfg(target_os = "linux")]

use latchless_check::atomic::{AtomicU32, Ordering::SeqCst};
use latchless_check::{Scenario, Search, thread};
use std::time::Duration;

#[test]
fn fifty_failing_searches_leave_no_thread_and_the_cores_as_they_were() {
    let threads = || std::fs::read_dir("/proc/self/task").unwrap().count();
    let before = (threads(), std::thread::available_parallelism().unwrap());
    let scenario = Scenario::new(AtomicU32::default)
        .thread("sleeper", |_| thread::park())
        .thread("finisher", |cell| cell.store(1, SeqCst))
        .thread("checker", |cell| assert_eq!(cell.load(SeqCst), 0));
    for _ in 0..50 {
        scenario.check(Search::exhaustive(1)).unwrap_err();
    }
    // The last are told to stop, but not waited for.
    for _ in (0..3_000).take_while(|_| threads() > before.0) {
        std::thread::sleep(Duration::from_millis(10));
    }
    assert_eq!((threads(), std::thread::available_parallelism().unwrap()), before);
}
