//! Chooses one arm of a select.

use crate::channel::wait::{self, Attempt, Blocked, Side};
use crate::sync::tuned;
use std::cell::Cell;
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

const MOST_COLLECTS: usize = 8;

/// One arm, whatever its message. A success only leaves its result in the arm, so that wake-ups are passed on before
/// the user's code runs.
pub(super) trait Operation<'a> {
    fn side(&self) -> &'a dyn Side;

    /// Like `Attempt::Try`, but it holds back for a starving waiter.
    fn try_in_turn(&mut self) -> bool;

    /// Says whether this arm is now the chosen one.
    fn attempt(&mut self, attempt: Attempt) -> bool;
}

/// Which of several ready arms is chosen.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Order {
    /// Each is as likely.
    Random,
    /// The first.
    Biased,
}

impl Order {
    /// Whether an arm must not hold back for a starving waiter, since a later arm would then win.
    #[inline]
    fn barges(self, index: usize, arms: usize) -> bool {
        self == Self::Biased && index + 1 < arms
    }
}

/// Returns where the chosen arm now is, since they may have been shuffled. It allocates only if it has to wait.
#[inline]
pub(super) fn choose<'a, A>(
    arms: &mut [A],
    operation: impl Fn(&mut A) -> &mut (dyn Operation<'a> + 'a) + Copy,
    order: Order,
    timeout: Option<Duration>,
) -> Option<usize> {
    let may_wait = timeout != Some(Duration::ZERO);
    // A Fisher-Yates shuffle that stops at the first success.
    for index in 0..arms.len() {
        if order == Order::Random {
            arms.swap(index, index + random_below(arms.len() - index));
        }
        let barges = !may_wait || order.barges(index, arms.len());
        let arm = operation(&mut arms[index]);
        if if barges { arm.attempt(Attempt::Try(&[])) } else { arm.try_in_turn() } {
            return Some(index);
        }
    }
    may_wait
        .then(|| block(arms, operation, order, timeout))
        .flatten()
        .or_else(|| try_all_at_once(arms, operation))
}

/// Looks for one instant at which no arm is ready, or else an arm that is. A single pass could miss a message that came to a
/// channel behind it, just before another thread emptied one ahead of it.
///
/// It is a double collect (Afek and others, "Atomic Snapshots of Shared Memory", 1993). While nothing is delivered, a
/// channel that was full in the first pass stays full, and one that is empty in the second has been empty all along.
/// That leaves out what other threads give up meanwhile: a held slot, or a wait at a rendezvous.
/// It gives up after `MOST_COLLECTS`, or other threads' traffic could keep a select of many arms here for ever.
fn try_all_at_once<'a, A>(
    arms: &mut [A],
    operation: impl Fn(&mut A) -> &mut (dyn Operation<'a> + 'a),
) -> Option<usize> {
    let delivered = |arms: &mut [A]| {
        arms.iter_mut().map(|arm| operation(arm).side().delivered()).fold(0, u64::wrapping_add)
    };
    if arms.len() < 2 {
        return None;
    }
    let mut before = delivered(arms);
    for _ in 0..MOST_COLLECTS {
        let mut pass = || arms.iter_mut().position(|arm| operation(arm).attempt(Attempt::Try(&[])));
        let chosen = pass().or_else(pass);
        if chosen.is_some() || std::mem::replace(&mut before, delivered(arms)) == before {
            return chosen;
        }
    }
    None
}

#[cold]
fn block<'a, A>(
    arms: &mut [A],
    operation: impl Fn(&mut A) -> &mut (dyn Operation<'a> + 'a),
    order: Order,
    timeout: Option<Duration>,
) -> Option<usize> {
    let len = arms.len();
    let blocked = |(index, arm)| Blocked::new(operation(arm).side(), order.barges(index, len));
    let mut sides = Vec::from_iter(arms.iter_mut().enumerate().map(blocked));
    wait::block(&mut sides, timeout, &mut |index, attempt| {
        operation(&mut arms[index]).attempt(attempt)
    })
}

/// By a linear congruential generator with Knuth's constants, whose high bits are the good ones.
#[inline]
fn random_below(bound: usize) -> usize {
    thread_local! {
        /// It has no destructor, and so lasts while the thread exits.
        static STATE: Cell<u64> = const { Cell::new(0) };
    }
    // The checkers need every run to be alike.
    if tuned(bound, 1) == 1 {
        return 0;
    }
    let state = Some(STATE.get()).filter(|&state| state != 0).unwrap_or_else(seed);
    let state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
    STATE.set(state);
    ((u128::from(state) * bound as u128) >> 64) as usize
}

#[cold]
fn seed() -> u64 {
    RandomState::new().hash_one(())
}
