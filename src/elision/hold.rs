//! What the elided mutex and readers-writer lock share: the state in a guard, and the ways to get and give it up.

use super::Policy;
use super::elider::Elider;
use std::fmt;
use std::marker::PhantomData;

pub(super) static DEFAULT: Policy = Policy::new();

/// The state inside a guard: the fallback's own, or nothing if the lock is elided.
pub struct Hold<G>(Option<G>, PhantomData<lock_api::GuardNoSend>);

impl<G> Hold<G> {
    /// The fallback's state, unless the lock is elided.
    #[inline]
    pub(super) fn real(&mut self) -> Option<&mut G> {
        self.0.as_mut()
    }

    /// Changes the kind of a real hold. An elided one stays as it is: it has found the lock wholly free, so
    /// it is good for any kind.
    #[inline]
    pub(super) fn map<H>(self, change: impl FnOnce(G) -> H) -> Hold<H> {
        Hold(self.0.map(change), PhantomData)
    }

    /// `map`, for a change that can fail.
    #[inline]
    pub(super) fn try_map<H>(
        self,
        change: impl FnOnce(G) -> Result<H, G>,
    ) -> Result<Hold<H>, Self> {
        match self.0.map(change).transpose() {
            Ok(changed) => Ok(Hold(changed, PhantomData)),
            Err(unchanged) => Err(Hold(Some(unchanged), PhantomData)),
        }
    }
}

impl<G> fmt::Debug for Hold<G> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.0.is_some() { "Hold(real)" } else { "Hold(elided)" })
    }
}

impl Elider {
    /// Before an attempt it spins, within the policy's limit, for as long as `is_worth_waiting` says so.
    #[inline]
    pub(super) fn lock<G>(
        &self,
        is_worth_waiting: impl Fn() -> bool,
        is_busy: impl Fn() -> bool,
        lock: impl FnOnce() -> G,
    ) -> Hold<G> {
        let is_elided = self.enter(is_worth_waiting, is_busy);
        Hold((!is_elided).then(|| self.counted(lock())), PhantomData)
    }

    /// It never spins, so a timeout in `try_lock` is kept whatever the policy.
    #[inline]
    pub(super) fn try_lock<G>(
        &self,
        is_busy: impl Fn() -> bool,
        try_lock: impl FnOnce() -> Option<G>,
    ) -> Option<Hold<G>> {
        let is_elided = self.enter(|| false, is_busy);
        Some(Hold(if is_elided { None } else { Some(self.counted(try_lock()?)) }, PhantomData))
    }

    #[inline]
    fn counted<G>(&self, real: G) -> G {
        self.fell_back();
        real
    }

    /// # Safety
    /// `hold` came from this lock.
    #[inline]
    pub(super) unsafe fn unlock<G>(&self, hold: Hold<G>, unlock: impl FnOnce(G)) {
        // SAFETY: a hold cannot leave its thread, and one with no state came from `enter`.
        hold.0.map_or_else(|| unsafe { self.leave() }, unlock);
    }
}

/// Declares an elided raw lock over a fallback of the same name.
macro_rules! raw_lock {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        pub struct $name<R = super::fallback::$name> {
            pub(super) fallback: R,
            pub(super) elider: super::elider::Elider,
        }

        impl<R: lock_api::$name> $name<R> {
            /// Makes an unlocked lock that follows `policy`, which has an example.
            #[must_use]
            pub const fn with_policy(policy: &'static super::Policy) -> Self {
                Self { fallback: R::INIT, elider: super::elider::Elider::new(policy) }
            }

            /// `Elider::try_lock`, subscribed to every holder of the fallback.
            #[inline]
            fn elide_or<G>(&self, try_lock: impl FnOnce(&R) -> Option<G>) -> Option<Hold<G>> {
                self.elider.try_lock(|| self.fallback.is_locked(), || try_lock(&self.fallback))
            }
        }

        impl<R> std::fmt::Debug for $name<R> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    };
}
pub(super) use raw_lock;
