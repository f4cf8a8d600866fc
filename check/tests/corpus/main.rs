//! Published bugs, each reduced to a small model and paired with its fix. No model has a script.
//!
//! With `--cfg loom` the same models run under loom, for the other column of the manual's table.

#[cfg(not(loom))]
mod under_the_harness;
#[cfg(not(loom))]
use {latchless_check::loom, under_the_harness::check};

#[cfg(loom)]
mod under_loom;
#[cfg(loom)]
use {::loom, under_loom::check};

mod arc_swap_fallback_load;
mod bs_pool_shutdown;
mod channel_double_free;
mod concurrent_deque_late_read;
mod cpython_type_cache;
mod deque_steal;
mod futures_park_token;
mod hvisor_wakeup_fence;
mod oneshot_receiver_drop;
mod parsec_lifo_aba;
mod rack_ring_push;
mod rpmalloc_orphan_aba;
mod sled_cas_key_aba;
mod spin_rwlock_unlock;
mod std_arc_get_mut;
mod std_second_unpark;

/// Which side of a bug's fix a model runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Version {
    Buggy,
    Fixed,
}

/// What a checker makes of a model.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(dead_code, reason = "each checker has outcomes that the other has not")]
enum Outcome {
    Passes,
    Race,
    Deadlock,
    /// One of the model's assertions failed.
    Assertion,
    /// The same, and ABA is named as the cause.
    Aba,
    DoubleFree,
    UseAfterFree,
    /// The process died, or panicked for another reason.
    Crash,
}

/// Declares a test for each bug, with what the harness and loom may make of its buggy version.
/// Every fix must pass, unless the row ends with what loom wrongly makes of it.
macro_rules! corpus {
    ($($bug:ident: $harness:ident, $($loom:ident)|+ $(, but loom fails the fix with $alarm:ident)?;)*) => {$(
        #[test]
        fn $bug() {
            let expected = if cfg!(loom) { &[$(Outcome::$loom),+][..] } else { &[Outcome::$harness] };
            let [buggy, fixed] = [Version::Buggy, Version::Fixed].map(|it| check(stringify!($bug), $bug::model, it));
            assert!(expected.contains(&buggy), "the bug gave {buggy:?}, not {expected:?}");
            let alarm = [$(Outcome::$alarm)?].into_iter().find(|_| cfg!(loom));
            assert_eq!(fixed, alarm.unwrap_or(Outcome::Passes));
        }
    )*};
}

// Loom leaves memory to the system's allocator, so two of its results depend on that one's state.
corpus! {
    arc_swap_fallback_load: Assertion, Assertion, but loom fails the fix with Assertion;
    bs_pool_shutdown: Deadlock, Deadlock;
    channel_double_free: DoubleFree, Crash;
    concurrent_deque_late_read: Assertion, Passes;
    cpython_type_cache: Assertion, Assertion;
    deque_steal: Assertion, Assertion;
    futures_park_token: Deadlock, Deadlock;
    hvisor_wakeup_fence: Deadlock, Deadlock;
    oneshot_receiver_drop: UseAfterFree, Passes;
    parsec_lifo_aba: Aba, Crash | Assertion | Passes;
    rack_ring_push: Assertion, Passes;
    rpmalloc_orphan_aba: Aba, Assertion;
    sled_cas_key_aba: Aba, Assertion | Passes;
    spin_rwlock_unlock: Race, Race;
    std_arc_get_mut: Race, Race;
    std_second_unpark: Deadlock, Deadlock;
}
