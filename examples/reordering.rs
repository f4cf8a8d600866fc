//! Weak orderings break a flag that publishes data, and Peterson's lock. Fences mend both.

mod classic;

use classic::{show_failure, show_pass};
use latchless_check::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use latchless_check::atomic::{AtomicBool, AtomicUsize, fence};
use latchless_check::{FailureKind, Scenario, hint};

const STORY: &str = "\
Compilers and processors reorder accesses to different variables, unless an ordering or a fence forbids it. To
another thread that looks as if a load gave an old value: it is stale. In each trace below the steps are in the
order in which they ran, and the lines under a stale step say which write it missed and what would prevent that.
";

struct Letter {
    text: AtomicUsize,
    is_ready: AtomicBool,
}

fn publish(has_fences: bool) -> Scenario<Letter> {
    let setup = || Letter {
        text: AtomicUsize::new(0).named("text"),
        is_ready: AtomicBool::new(false).named("is_ready"),
    };
    Scenario::new(setup)
        .thread("writer", move |letter| {
            letter.text.store(42, Relaxed);
            if has_fences {
                // Keeps the text before the flag. It pairs with the reader's fence.
                fence(Release);
            }
            letter.is_ready.store(true, Relaxed);
        })
        .thread("reader", move |letter| {
            if letter.is_ready.load(Relaxed) {
                if has_fences {
                    fence(Acquire);
                }
                assert!(letter.text.load(Relaxed) == 42, "the letter is ready, but empty");
            }
        })
}

struct Lock {
    wants: [AtomicBool; 2],
    turn: AtomicUsize,
    inside: AtomicUsize,
}

/// Peterson's lock, with `Release` on each store and `Acquire` on each load, and perhaps a fence after a store.
fn peterson(fences_flag: bool, fences_turn: bool) -> Scenario<Lock> {
    let setup = || Lock {
        wants: [0, 1].map(|me| AtomicBool::new(false).named(format!("wants[{me}]"))),
        turn: AtomicUsize::new(0).named("turn"),
        inside: AtomicUsize::new(0).named("inside"),
    };
    let thread = |me: usize| {
        move |lock: &Lock| {
            lock.wants[me].store(true, Release);
            if fences_flag {
                fence(SeqCst);
            }
            lock.turn.store(1 - me, Release);
            if fences_turn {
                fence(SeqCst);
            }
            while lock.wants[1 - me].load(Acquire) && lock.turn.load(Acquire) == 1 - me {
                hint::spin_loop();
            }
            assert!(lock.inside.fetch_add(1, Relaxed) == 0, "both threads are inside");
            lock.inside.fetch_sub(1, Relaxed);
            lock.wants[me].store(false, Release);
        }
    };
    Scenario::new(setup).thread("thread 0", thread(0)).thread("thread 1", thread(1))
}

fn main() {
    println!("{STORY}");
    show_pass("A flag that publishes a letter, if nothing were reordered", &publish(false));
    show_failure(
        "The same, with Relaxed as it really is",
        FailureKind::Panic,
        &publish(false).weak_memory(),
    );
    show_pass("With a Release fence and an Acquire fence", &publish(true).weak_memory());

    show_pass("Peterson's lock, if nothing were reordered", &peterson(false, false));
    show_failure(
        "The same, with Release and Acquire, which let a load pass an earlier store",
        FailureKind::Panic,
        &peterson(false, false).weak_memory(),
    );
    show_failure(
        "With a SeqCst fence before the loads: enough for x86, but not for the language",
        FailureKind::Panic,
        &peterson(false, true).weak_memory(),
    );
    show_pass("With a SeqCst fence after each store", &peterson(true, true).weak_memory());
}
