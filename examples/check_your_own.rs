//! Checking a structure of your own: a one-slot mailbox with a bug, found with no script.
//!
//! Build it on the harness's atomics, wrap each operation in `call`, and say what a sequential
//! mailbox would do. The search finds the schedule and shrinks it.

mod aba;

use aba::lesson::{Case, Lesson};
use latchless_check::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use latchless_check::{Failure, Report, Scenario, Search, call};

const STORY: &str = "\
A sender puts two letters in a mailbox with one slot, and a receiver takes one. A
put returns None, or its letter if the box is full. The harness searches their
schedules for results that a sequential mailbox could not give.";

trait Mailbox: Default + Send + Sync + 'static {
    /// Gives the letter back if the box is full.
    fn put(&self, letter: u32) -> Option<u32>;
    fn take(&self) -> Option<u32>;
}

struct TwoWords {
    full: AtomicBool,
    letter: AtomicU32,
}

impl Default for TwoWords {
    fn default() -> Self {
        Self {
            full: AtomicBool::new(false).named("full"),
            letter: AtomicU32::new(0).named("letter"),
        }
    }
}

impl Mailbox for TwoWords {
    fn put(&self, letter: u32) -> Option<u32> {
        if self.full.swap(true, SeqCst) {
            return Some(letter);
        }
        self.letter.store(letter, SeqCst);
        None
    }

    fn take(&self) -> Option<u32> {
        self.full.swap(false, SeqCst).then(|| self.letter.load(SeqCst))
    }
}

/// The repair: one word, with zero for empty.
struct OneWord(AtomicU32);

impl Default for OneWord {
    fn default() -> Self {
        Self(AtomicU32::new(0).named("letter"))
    }
}

impl Mailbox for OneWord {
    fn put(&self, letter: u32) -> Option<u32> {
        self.0.compare_exchange(0, letter, SeqCst, SeqCst).err().map(|_| letter)
    }

    fn take(&self) -> Option<u32> {
        Some(self.0.swap(0, SeqCst)).filter(|&letter| letter != 0)
    }
}

#[derive(Debug)]
enum Op {
    Put(u32),
    Take,
}

fn sequential(slot: &mut Option<u32>, op: &Op) -> Option<u32> {
    match *op {
        Op::Put(letter) if slot.is_some() => Some(letter),
        Op::Put(letter) => slot.replace(letter),
        Op::Take => slot.take(),
    }
}

fn check<M: Mailbox>() -> Result<Report, Failure> {
    Scenario::new(M::default)
        .thread("sender", |mailbox| (1..=2).for_each(|n| _ = call(Op::Put(n), || mailbox.put(n))))
        .thread("receiver", |mailbox| _ = call(Op::Take, || mailbox.take()))
        .linearizable(None, sequential)
        .wait_free(2)
        .check(Search::exhaustive(2))
}

const CASES: [Case; 2] = [
    Case {
        name: "buggy",
        defence: "none",
        why: "the flag goes up before the letter is written",
        should_fail: true,
        run: check::<TwoWords>,
    },
    Case {
        name: "repaired",
        defence: "one word",
        why: "the flag and the letter change in one step",
        should_fail: false,
        run: check::<OneWord>,
    },
];

const LESSON: Lesson = Lesson { story: STORY, cases: &CASES };

fn main() {
    LESSON.main();
}

#[test]
fn the_last_screen_has_the_bug_and_the_table() {
    LESSON.assert_last_screen(&["NO", "yes"]);
}

#[test]
fn the_bug_is_found_and_the_repair_passes() {
    let kinds = CASES.map(|case| (case.run)().err().map(|failure| failure.kind()));
    assert_eq!(kinds, [Some(latchless_check::FailureKind::NotLinearizable), None]);
}
