//! Adaptive competitive spinning (Karlin, Li, Manasse and Owicki, "Empirical Studies of Competitive Spinning for a
//! Shared-Memory Multiprocessor", 1991): spin for about as long as it takes to sleep and be woken, but only while
//! that has lately paid.
//!
//! It cannot pay if the thread that is awaited needs this very core, or is seldom on time. So each thread keeps an
//! account. A spin costs its time, and earns the sleep that it has saved. A thread that is in debt sleeps at once,
//! and each such sleep forgives a little, so that it finds out when things have changed.

use crate::sync::{self, Deadline, tuned};
use std::cell::Cell;
use std::time::Duration;

/// The checkers try every schedule anyway.
const IS_MODELLED: bool = tuned(0, 1) == 1;

/// It outlasts the wake-up of an idle core. Otherwise two threads that answer each other could never stop sleeping
/// once one of them had slept.
const LONGEST_SPIN: Duration = Duration::from_micros(40);

// The account, in nanoseconds.
const SAVED_BY_A_SUCCESS: i32 = 10_000;
const FORGIVEN_BY_A_SLEEP: i32 = 200;
const MOST_CREDIT: i32 = 200_000;

thread_local! {
    /// One for each `Pace`, so that a thread's long waits for work do not stop it from spinning at a lock. It has no
    /// destructor, and so lasts while the thread exits.
    static CREDIT: [Cell<i32>; 3] = const { [const { Cell::new(MOST_CREDIT) }; 3] };
}

/// How often to look, which depends on what a look costs the other threads.
#[derive(Clone, Copy)]
pub enum Pace {
    /// At a word that is written only to end the wait: all the time.
    Flag,
    /// At a queue that another thread is working on: less and less often.
    Queue,
    /// At a lock, whose holder gets through more if it is left alone: seldom.
    Lock,
}

impl Pace {
    /// The spin hints before the first look, and the most between two.
    fn pauses(self) -> (u32, u32) {
        match self {
            Self::Flag => (1, 1),
            Self::Queue => (1, 64),
            Self::Lock => (32, 512),
        }
    }
}

/// Looks for a while, or not at all, and says whether `is_over` became true. If not, the caller is to sleep.
#[inline]
pub fn spin(pace: Pace, deadline: &Deadline, mut is_over: impl FnMut() -> bool) -> bool {
    !IS_MODELLED && spin_on_credit(pace, deadline, &mut is_over)
}

fn spin_on_credit(pace: Pace, deadline: &Deadline, is_over: &mut dyn FnMut() -> bool) -> bool {
    let book = |nanos: i32| {
        CREDIT.with(|credit| credit[pace as usize].update(|it| MOST_CREDIT.min(it + nanos)))
    };
    if CREDIT.with(|credit| credit[pace as usize].get()) < 0 {
        book(FORGIVEN_BY_A_SLEEP);
        return false;
    }
    let limit = deadline.time_left().map_or(LONGEST_SPIN, |left| left.min(LONGEST_SPIN));
    let (start, (mut pause, longest_pause)) = (sync::now(), pace.pauses());
    let mut spent = Duration::ZERO;
    while spent < limit {
        sync::pause(pause);
        if is_over() {
            book(SAVED_BY_A_SUCCESS - spent.as_nanos() as i32);
            return true;
        }
        (pause, spent) = (longest_pause.min(2 * pause), sync::now().saturating_sub(start));
    }
    book(-(limit.as_nanos() as i32));
    false
}

/// Spin hints for which `poll_for` looks in any case. They cost next to nothing beside a nap.
const FIRST_LOOKS: usize = tuned(32, 0);
const NAP: Duration = Duration::from_micros(50);

/// Waits for something that is nearly always over at once, and that wakes nobody, such as a commit. It spins, and
/// then naps between looks, until `look` finds something or `timeout` is over.
#[cold]
#[inline(never)]
pub fn poll_for<R>(timeout: Option<Duration>, mut look: impl FnMut() -> Option<R>) -> Option<R> {
    let mut found = None;
    poll_until(timeout, &mut || {
        found = look();
        found.is_some()
    });
    found
}

fn poll_until(timeout: Option<Duration>, is_over: &mut dyn FnMut() -> bool) {
    if (0..FIRST_LOOKS).any(|_| (sync::pause(1), is_over()).1) {
        return;
    }
    let mut deadline = Deadline::after(timeout);
    let mut is_found = spin(Pace::Flag, &deadline, &mut *is_over);
    while !is_found && !deadline.has_passed() {
        deadline.nap(NAP);
        is_found = is_over();
    }
}

#[cfg(all(test, not(any(loom, latchless_check))))]
#[test]
fn it_spins_only_while_that_pays() {
    let spins = |pace, succeeds| {
        let mut has_looked = false;
        spin(pace, &Deadline::after(None), || (has_looked = true, succeeds).1);
        has_looked
    };
    let of_a_thousand = |pace, succeeds| (0..1_000).filter(|_| spins(pace, succeeds)).count();
    assert!((5..=15).contains(&of_a_thousand(Pace::Queue, false)));
    assert_eq!(of_a_thousand(Pace::Lock, true), 1_000);
    assert!(of_a_thousand(Pace::Queue, true) >= 750);
}
