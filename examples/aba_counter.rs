//! CAS misses A -> B -> A, and store-conditional notices. Whether that matters depends on the program.

mod aba;

use aba::lesson::{Case, Lesson};
use latchless_check::atomic::{AtomicU32, Ordering::SeqCst};
use latchless_check::{Failure, Report, Scenario, Script, StepKind, call};

const STORY: &str = "\
A count of visitors goes from 5 to 6 and back while slow is about to update it. An
increment needs only the value, so that ABA is harmless. A guard who closes the door
(count = 0) only if nobody has moved needs the history, and CAS cannot give it.";

const CLOSED: u32 = 0;

/// Stops `slow` before its CAS, while one visitor comes and another goes.
fn while_visitors_move(slow: fn(&AtomicU32)) -> Result<Report, Failure> {
    Scenario::new(|| AtomicU32::new(5).named("count"))
        .thread("slow", slow)
        .thread("fast", |count| {
            call("one comes", || _ = count.fetch_add(1, SeqCst));
            call("one goes", || _ = count.fetch_sub(1, SeqCst));
        })
        .show(|count| format!("count = {count:?}"))
        .invariant(|count| match count.load(SeqCst) {
            CLOSED => Err("the door was closed although visitors had moved".into()),
            _ => Ok(()),
        })
        .check(Script::new().until("slow", StepKind::Cas).finish("fast"))
}

fn increment(count: &AtomicU32) {
    call("increment", || _ = count.fetch_update(SeqCst, SeqCst, |seen| Some(seen + 1)));
}

fn close_by_cas(count: &AtomicU32) {
    call("close if quiet", || {
        count.compare_exchange(count.load(SeqCst), CLOSED, SeqCst, SeqCst).is_ok()
    });
}

fn close_by_llsc(count: &AtomicU32) {
    call("close if quiet", || count.store_conditional(count.load_linked(), CLOSED));
}

const CASES: [Case; 3] = [
    Case {
        name: "increment",
        defence: "none needed",
        why: "CAS misses the change, but 5 + 1 is still 6",
        should_fail: false,
        run: || while_visitors_move(increment),
    },
    Case {
        name: "cas",
        defence: "none",
        why: "CAS misses the change, and the door is closed",
        should_fail: true,
        run: || while_visitors_move(close_by_cas),
    },
    Case {
        name: "llsc",
        defence: "LL/SC",
        why: "store-conditional fails after any write",
        should_fail: false,
        run: || while_visitors_move(close_by_llsc),
    },
];

const LESSON: Lesson = Lesson { story: STORY, cases: &CASES };

fn main() {
    LESSON.main();
}

#[test]
fn the_last_screen_has_the_bug_and_the_table() {
    LESSON.assert_last_screen(&["yes", "NO", "yes"]);
}

#[test]
fn the_aba_is_harmless_then_fatal_then_absent() {
    let abas = CASES
        .map(|case| (case.run)().map(|report| report.harmless_abas()).map_err(|it| it.fatal_aba()));
    assert_eq!(abas, [Ok(1), Err(Some(7)), Ok(0)]);
}
