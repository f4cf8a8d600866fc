//! Peterson's lock, two ways to copy it wrongly, and the two simpler ideas that it combines.

mod classic;

use classic::{show_failure, show_pass};
use latchless_check::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use latchless_check::{FailureKind, Scenario, call};

struct Shared {
    wants: [AtomicBool; 2],
    turn: AtomicUsize,
    inside: AtomicUsize,
}

type Protocol = fn(&Shared, usize);

/// Thread 0 wants in `rounds` times, and thread 1 once.
fn scenario(enter: Protocol, leave: Protocol, rounds: usize) -> Scenario<Shared> {
    let setup = || Shared {
        wants: [0, 1].map(|me| AtomicBool::new(false).named(format!("wants[{me}]"))),
        turn: AtomicUsize::new(0).named("turn"),
        inside: AtomicUsize::new(0).named("inside"),
    };
    let thread = |me, rounds| {
        move |shared: &Shared| {
            for _ in 0..rounds {
                call("enter", || enter(shared, me));
                assert!(shared.inside.fetch_add(1, SeqCst) == 0, "both threads are inside");
                shared.inside.fetch_sub(1, SeqCst);
                call("leave", || leave(shared, me));
            }
        }
    };
    Scenario::new(setup).thread("thread 0", thread(0, rounds)).thread("thread 1", thread(1, 1))
}

fn wait_for_other(shared: &Shared, me: usize) {
    while shared.wants[1 - me].load(SeqCst) && shared.turn.load(SeqCst) == 1 - me {}
}

fn lower_flag(shared: &Shared, me: usize) {
    shared.wants[me].store(false, SeqCst);
}

fn main() {
    let right: Protocol = |shared, me| {
        shared.wants[me].store(true, SeqCst);
        shared.turn.store(1 - me, SeqCst);
        wait_for_other(shared, me);
    };
    show_pass("Peterson's lock", &scenario(right, lower_flag, 2));

    let turn_first: Protocol = |shared, me| {
        shared.turn.store(1 - me, SeqCst);
        shared.wants[me].store(true, SeqCst);
        wait_for_other(shared, me);
    };
    show_failure(
        "The turn before the flag",
        FailureKind::Panic,
        &scenario(turn_first, lower_flag, 1),
    );

    let turn_to_itself: Protocol = |shared, me| {
        shared.wants[me].store(true, SeqCst);
        shared.turn.store(me, SeqCst);
        wait_for_other(shared, me);
    };
    show_failure(
        "The turn to itself",
        FailureKind::Panic,
        &scenario(turn_to_itself, lower_flag, 1),
    );

    // Thread 0 wants in again, but thread 1 has finished and will never give the turn back.
    let alternate = scenario(
        |it, me| while it.turn.load(SeqCst) != me {},
        |it, me| it.turn.store(1 - me, SeqCst),
        3,
    );
    show_failure("Strict alternation", FailureKind::Livelock, &alternate.step_limit(28));

    let flags_alone: Protocol = |shared, me| {
        shared.wants[me].store(true, SeqCst);
        while shared.wants[1 - me].load(SeqCst) {}
    };
    show_failure(
        "Flags alone",
        FailureKind::Livelock,
        &scenario(flags_alone, lower_flag, 1).step_limit(28),
    );
}
