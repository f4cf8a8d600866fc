//! Sleep and wakeup lose a signal, and a semaphore does not. Then a semaphore that is itself faulty.

mod classic;

use classic::{show_failure, show_pass};
use latchless_check::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use latchless_check::sync::Semaphore;
use latchless_check::{FailureKind, Scenario, call, note};

/// The two old primitives: a wakeup for a thread that is not asleep does nothing.
struct Bed {
    is_asleep: AtomicBool,
    alarm: Semaphore,
}

impl Bed {
    fn sleep(&self) {
        self.is_asleep.store(true, SeqCst);
        self.alarm.acquire();
    }

    fn wakeup(&self) {
        if self.is_asleep.swap(false, SeqCst) {
            self.alarm.release()
        } else {
            note("nobody is asleep: lost")
        }
    }
}

fn sleep_and_wakeup() -> Scenario<(AtomicU32, Bed)> {
    let bed = || Bed {
        is_asleep: AtomicBool::new(false).named("asleep"),
        alarm: Semaphore::new("wakeup", 0),
    };
    Scenario::new(move || (AtomicU32::new(0).named("items"), bed()))
        .thread("consumer", |(items, bed)| {
            if items.load(SeqCst) == 0 {
                call("sleep", || bed.sleep());
            }
        })
        .thread("producer", |(items, bed)| {
            items.fetch_add(1, SeqCst);
            call("wakeup", || bed.wakeup());
        })
}

/// A semaphore as a signal-and-exit monitor, whose `entry` and condition are spelled out so that the
/// harness sees them.
struct OnMonitor {
    entry: Semaphore,
    positive: Semaphore,
    waiting: AtomicU32,
    count: AtomicU32,
    forgets: bool,
}

impl OnMonitor {
    fn p(&self) {
        self.entry.acquire();
        let waits = self.count.load(SeqCst) == 0;
        if waits {
            self.waiting.fetch_add(1, SeqCst);
            self.entry.release();
            self.positive.acquire();
            self.waiting.fetch_sub(1, SeqCst);
        }
        // The fault: "if zero then wait, else decrement".
        if !(waits && self.forgets) {
            self.count.fetch_sub(1, SeqCst);
        }
        self.entry.release();
    }

    fn v(&self) {
        self.entry.acquire();
        self.count.fetch_add(1, SeqCst);
        (if self.waiting.load(SeqCst) > 0 { &self.positive } else { &self.entry }).release();
    }
}

fn one_p_and_one_v(forgets: bool) -> Scenario<OnMonitor> {
    let setup = move || OnMonitor {
        entry: Semaphore::new("entry", 1),
        positive: Semaphore::new("positive", 0),
        waiting: AtomicU32::new(0).named("waiting"),
        count: AtomicU32::new(0).named("count"),
        forgets,
    };
    Scenario::new(setup)
        .thread("taker", |it| call("P", || it.p()))
        .thread("giver", |it| call("V", || it.v()))
        .finally(|it| {
            assert!(it.count.load(SeqCst) == 0, "one V and one P leave a count of {:?}", it.count)
        })
}

fn main() {
    show_failure("Sleep and wakeup", FailureKind::Deadlock, &sleep_and_wakeup());
    let counted = Scenario::new(|| Semaphore::new("items", 0));
    show_pass(
        "A semaphore remembers the signal",
        &counted.thread("consumer", |it| it.acquire()).thread("producer", |it| it.release()),
    );
    show_failure(
        "The woken waiter forgets to decrement",
        FailureKind::Panic,
        &one_p_and_one_v(true),
    );
    show_pass("It decrements whether it waited or not", &one_p_and_one_v(false));
}
