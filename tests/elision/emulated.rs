//! What only the emulator can arrange, and the controls that show it has teeth.

use crate::emulator::{Counts, Processor, find_in_code};
use crate::runner::{On, emulated};
use crate::scenarios::{eager, race_a_real_holder, totals_are_exact};
use latchless::blocking::RawTicketLock;
use latchless::elision::rtm::{self, Cause};
use latchless::elision::{
    Condvar, HleMutex, Mutex, Path, Policy, RawMutex, Reason, Stats, has_hle, path, set_enabled,
};
use latchless::lock_api;

pub const RELIABLE: Processor =
    Processor { ebx: 0, edx: 0, honours_hle: false, variable: None, inject: |_| None };
const CONFLICT: u32 = 0b110;
const CAPACITY: u32 = 0b1000;

/// Runs `body`, which must pass, and checks what the emulator saw.
fn passes(processor: Processor, body: fn(On), check: fn(&Counts) -> bool) {
    if let Some(result) = emulated(processor, body) {
        let counts = result.unwrap_or_else(|why| panic!("{why}"));
        assert!(check(&counts), "{counts:?}");
    }
}

fn fails(words: &str, body: fn(On)) {
    if let Some(result) = emulated(RELIABLE, body) {
        let why = result.expect_err("it should fail");
        assert!(why.contains(words), "{why}");
    }
}

#[test]
fn totals_are_exact_under_injected_aborts() {
    let inject = |n| {
        [
            Some(CONFLICT),
            None,
            None,
            Some(CAPACITY),
            None,
            Some(0),
            Some(CONFLICT),
            Some(CONFLICT),
            None,
        ][n % 9]
    };
    passes(Processor { inject, ..RELIABLE }, totals_are_exact, |counts| {
        counts.commits >= 5 && counts.rollbacks >= 5
    });
}

#[test]
fn when_every_attempt_aborts_the_lock_is_taken_after_a_bounded_number() {
    static STATS: Stats = Stats::new();
    static COUNTED: Policy = Policy::new().skip(0, 0).stats(&STATS);
    let inject =
        |n| Some([0, CAPACITY, CONFLICT, CONFLICT, CONFLICT, 0b100, 0b1_0000, 0x0700_0001][n]);
    let body = |_| {
        let mutex = Mutex::from_raw(RawMutex::with_policy(&COUNTED), 0);
        (0..6).for_each(|_| *mutex.lock() += 1);
        let aborts = [Cause::Other, Cause::Capacity, Cause::Conflict, Cause::Explicit]
            .map(|cause| STATS.aborts(cause));
        assert_eq!((mutex.into_inner(), STATS.fallbacks(), aborts), (6, 6, [2, 1, 4, 1]));
    };
    passes(Processor { inject, ..RELIABLE }, body, |counts| {
        (counts.commits, counts.rollbacks) == (0, 8)
    });
}

#[test]
fn a_lock_that_keeps_failing_stops_trying() {
    let body = |_| {
        let mutex = Mutex::new(0);
        (0..1_000).for_each(|_| *mutex.lock() += 1);
        assert_eq!(mutex.into_inner(), 1_000);
    };
    passes(Processor { inject: |_| Some(CAPACITY), ..RELIABLE }, body, |counts| {
        counts.rollbacks == 9
    });
}

#[test]
fn always_abort_means_no_attempts() {
    let body = |_| {
        *eager(0).lock() += 1;
        assert!(rtm::transaction(|| ()).is_err());
        assert_eq!(path(), Path::Fallback(Reason::AlwaysAborts));
    };
    passes(Processor { edx: 1 << 11, ..RELIABLE }, body, |counts| {
        counts.commits + counts.rollbacks == 0
    });
}

#[test]
fn the_environment_turns_elision_off_for_good() {
    let body = |_| {
        set_enabled(true);
        *eager(0).lock() += 1;
        assert_eq!(path(), Path::Fallback(Reason::Disabled));
    };
    passes(Processor { variable: Some("LATCHLESS_NO_ELISION"), ..RELIABLE }, body, |counts| {
        counts.commits + counts.rollbacks == 0
    });
}

/// After each abort one acquisition skips, and then one commits. Unless that resets the skip, it doubles.
#[test]
fn a_commit_resets_the_skip_even_hand_over_hand() {
    static STATS: Stats = Stats::new();
    static COUNTED: Policy = Policy::new().skip(1, 64).stats(&STATS);
    let body = |_| {
        let (first, second) = (Mutex::from_raw(RawMutex::with_policy(&COUNTED), ()), eager(()));
        for is_hand_over_hand in [false, false, false, true, true, true] {
            drop((first.lock(), rtm::abort::<1>()));
            drop(first.lock());
            drop((first.lock(), is_hand_over_hand.then(|| second.lock())));
        }
        assert_eq!((STATS.commits(), STATS.fallbacks()), (6, 12));
    };
    passes(RELIABLE, body, |counts| (counts.commits, counts.rollbacks) == (6, 6));
}

/// On Intel's processors XTEST may answer for itself, and then the emulator has no say.
#[test]
fn hle_is_reported_only_if_a_lock_is_really_elided() {
    const HLE: u32 = 1 << 4;
    if std::arch::x86_64::__cpuid(0).ebx.to_le_bytes() != *b"Auth" {
        return crate::runner::announce("SKIPPED: pretending to have HLE needs an AMD processor");
    }
    // The child cannot tell which of these it is, so each has the same body, and fails if there is HLE.
    let has = |ebx, edx, honours_hle| {
        let result = emulated(Processor { ebx, edx, honours_hle, ..RELIABLE }, |_| {
            assert!(!has_hle(), "it has HLE");
        })?;
        Some(result.is_err_and(|why| why.contains("it has HLE")))
    };
    let Some(honoured) = has(HLE, 0, true) else { return };
    let others = [has(HLE, 0, false), has(HLE, 1 << 11, true), has(0, 0, true)];
    assert_eq!((honoured, others), (true, [Some(false); 3]));
}

#[test]
fn a_wait_aborts_its_transaction_at_once() {
    static STATS: Stats = Stats::new();
    static COUNTED: Policy = Policy::new().stats(&STATS);
    let body = |_| {
        let mutex = Mutex::from_raw(RawMutex::with_policy(&COUNTED), ());
        Condvar::new().wait_for(&mut mutex.lock(), std::time::Duration::ZERO);
        assert_eq!((STATS.aborts(Cause::Explicit), STATS.fallbacks()), (1, 1));
    };
    passes(RELIABLE, body, |counts| (counts.commits, counts.rollbacks) == (0, 1));
}

#[test]
fn the_off_switch_works_even_inside_an_elided_section() {
    let body = |_| {
        let mutex = eager(0);
        assert_eq!(path(), Path::Rtm);
        let guard = mutex.lock();
        set_enabled(false);
        let got_second = mutex.try_lock().is_some();
        drop(guard);
        assert_eq!((got_second, path()), (false, Path::Fallback(Reason::Disabled)));
        *mutex.lock() += 1;
        set_enabled(true);
        *mutex.lock() += 1;
    };
    passes(RELIABLE, body, |counts| (counts.commits, counts.rollbacks) == (1, 1));
}

#[test]
fn a_lock_that_joins_a_transaction_is_subscribed_to_as_well() {
    let body = |_| {
        let (outer, held) = (eager(0), eager(0));
        let _real = (held.lock(), rtm::abort::<1>());
        let got_second = (outer.lock(), held.try_lock().is_some()).1;
        assert!(!got_second);
    };
    passes(RELIABLE, body, |counts| counts.commits == 0);
}

/// A lock that hides its word from the transaction, which is elision with no subscription.
struct Unsubscribed(RawTicketLock);

// SAFETY: it is not, on purpose. It guards only an integer, in a child process that is to fail.
unsafe impl latchless::elision::Elidable for Unsubscribed {}

// SAFETY: it is a ticket lock.
unsafe impl lock_api::RawMutex for Unsubscribed {
    const INIT: Self = Self(RawTicketLock::INIT);
    type Guard = lock_api::GuardSend;

    fn lock(&self) -> Self::Guard {
        self.0.lock()
    }

    fn try_lock(&self) -> Option<Self::Guard> {
        self.0.try_lock()
    }

    unsafe fn unlock(&self, guard: Self::Guard) {
        // SAFETY: the caller's contract is the same.
        unsafe { self.0.unlock(guard) }
    }

    fn is_locked(&self) -> bool {
        false
    }
}

#[test]
fn without_the_subscription_an_update_is_lost() {
    fails("an update was lost", |_| race_a_real_holder::<Unsubscribed>());
}

#[test]
fn an_xend_outside_a_transaction_is_caught() {
    // SAFETY: it only faults, which ends the child.
    fails("XEND outside a transaction", |_| unsafe { std::arch::asm!("xend") });
}

#[test]
fn the_hle_prefixes_are_in_the_built_code() {
    *std::hint::black_box(&HleMutex::new(0)).lock() += 1;
    // Negated, so that the bytes are not in the code just because they are here.
    let count = |negated: &[u8]| {
        let bytes = Vec::from_iter(std::hint::black_box(negated).iter().map(|byte| !byte));
        find_in_code(std::process::id(), &bytes).len()
    };
    assert!(count(&[!0xF2, !0x87, !0x07]) > 0, "no `xacquire xchg [rdi], eax`");
    assert!(count(&[!0xF3, !0xC7, !0x07, !0, !0, !0, !0]) > 0, "no `xrelease mov dword [rdi], 0`");
}
