//! Strict two-phase locking (Eswaran, Gray, Lorie and Traiger, 1976), with deadlock prevented by wait-die
//! (Rosenkrantz, Stearns and Lewis, 1978).
//!
//! A transaction locks a variable before it uses it, writes in place, and logs the old value. It releases nothing
//! until it ends. A lock is a list of claims in the order of their arrival. Here 5 and 7 read, and 3 waits to write:
//!
//! ```text
//! [ 5 holds Read | 7 holds Read | 3 wants Write ]      2 wants to read:   it is older than 3, and waits
//!                                                      9 wants to read:   it is younger than 3, and dies
//!                                                      5 wants to write:  it is older than 7, and waits
//! ```
//!
//! Serializable: of two conflicting accesses, the second comes after the first one's transaction has ended. The
//! linearization point is the end of the closure, when all locks are held.
//!
//! No deadlock: one that has a claim anywhere waits only for a younger one, so the waits form no cycle.
//!
//! No starvation: one that dies keeps its timestamp, and so becomes the oldest. That never dies, and no later claim
//! gets in its way.

use super::clock::Clock;
use super::log::Log;
use super::request::{Mode, Shared};
use super::scheduler::Rules;
use super::var::trim;
use super::{Refusal, Scheduler, Timestamp, private};
use smallvec::SmallVec;
use std::fmt;

/// Two-phase locking: shared and exclusive locks, upgrades, an undo log, and wait-die.
///
/// **Progress:** blocking, and free of deadlock and starvation. **Memory:** a write allocates a box for the old
/// value, once for each variable in an attempt.
///
/// ```
/// use latchless_stm::protocol::{Protocol, TwoPhaseLocking};
///
/// let bank = TwoPhaseLocking::new();
/// let balance = bank.var(100);
/// bank.atomically(|tx| {
///     let amount = bank.read(tx, &balance)?; // takes a shared lock
///     bank.write(tx, &balance, amount + 1) // upgrades it
/// });
/// assert_eq!(bank.atomically(|tx| bank.read(tx, &balance)), 101);
/// ```
pub struct TwoPhaseLocking(Clock);

/// The lock on a variable under [`TwoPhaseLocking`], as [`Var::state`](super::Var::state) shows it.
///
/// ```
/// # use latchless_stm::protocol::*;
/// let bank = TwoPhaseLocking::new();
/// let (var, mut reader) = (bank.var(0), Stepper::begin(&bank));
/// reader.read(&var).unwrap();
/// assert!(var.state().holders().eq([1]) && !var.state().is_exclusive());
/// ```
#[derive(Clone, Debug)]
pub struct Lock {
    claims: SmallVec<[Claim; 2]>,
}

#[derive(Clone, Copy, Debug)]
struct Claim {
    tx: Timestamp,
    holds: Option<Mode>,
    /// The most that it has asked for. It waits while that is more than it holds.
    wants: Mode,
    /// The variable's place in that transaction's log.
    entry: u32,
}

impl Rules for Lock {
    /// Two that both upgrade would meet, and one would die.
    const READ_FOR_UPDATE: Mode = Mode::Write;

    #[inline(always)]
    fn decide(&self, tx: Timestamp, mode: Mode) -> Result<(), Refusal> {
        let (mut is_ahead, mut decision) = (true, Ok(()));
        for claim in &self.claims {
            if claim.tx == tx {
                if claim.holds >= Some(mode) {
                    return Ok(());
                }
                is_ahead = false;
                continue;
            }
            // An earlier claim counts even while it waits, or a stream of readers could starve a writer.
            let theirs = if is_ahead { Some(claim.wants) } else { claim.holds };
            if theirs.is_some_and(|theirs| theirs.conflicts_with(mode)) {
                if claim.tx < tx {
                    decision = Err(Refusal::Die(claim.tx));
                } else if !matches!(decision, Err(Refusal::Die(_))) {
                    decision = Err(Refusal::Wait(claim.tx));
                }
            }
        }
        decision
    }

    #[inline]
    fn load<'a, 'v, T: 'static>(
        &mut self,
        log: &'a mut Log<'v>,
        var: &'v dyn Shared,
        value: &'a T,
        mode: Mode,
    ) -> Result<&'a T, Refusal> {
        self.acquire(log, var, mode).map(|_| value)
    }

    #[inline]
    fn store<'v, T: 'static>(
        &mut self,
        log: &mut Log<'v>,
        var: &'v dyn Shared,
        value: &mut T,
        new: &mut Option<Box<T>>,
    ) -> Result<(), Refusal> {
        let entry = self.acquire(log, var, Mode::Write)?;
        std::mem::swap(value, new.as_mut().expect("there is a value to write"));
        // Only the first write has replaced the value that a rollback needs.
        if log.value::<T>(entry).is_none() {
            log.swap_value(entry, new);
        }
        Ok(())
    }

    #[inline]
    fn release(&mut self, tx: Timestamp, commits: bool) -> bool {
        self.claims.retain(|claim| claim.tx != tx);
        trim(&mut self.claims);
        !commits
    }

    /// It keeps its timestamp.
    fn restart<'v>(_: &mut Log<'v>, _: &'v Clock) {}
}

impl Lock {
    /// Takes the lock or joins its queue, unless the transaction has to die. Returns the entry in `log`.
    #[inline(always)]
    fn acquire<'v>(
        &mut self,
        log: &mut Log<'v>,
        var: &'v dyn Shared,
        mode: Mode,
    ) -> Result<u32, Refusal> {
        let tx = log.timestamp;
        let decision = self.decide(tx, mode);
        if let Err(refusal @ Refusal::Die(_)) = decision {
            return Err(refusal);
        }
        let position = self.claims.iter().position(|claim| claim.tx == tx).unwrap_or_else(|| {
            self.claims.push(Claim { tx, holds: None, wants: mode, entry: log.add(var) });
            self.claims.len() - 1
        });
        let claim = &mut self.claims[position];
        claim.wants = claim.wants.max(mode);
        decision?;
        claim.holds = claim.holds.max(Some(mode));
        Ok(claim.entry)
    }

    /// The transactions that hold it.
    pub fn holders(&self) -> impl Iterator<Item = Timestamp> {
        self.claims.iter().filter(|claim| claim.holds.is_some()).map(|claim| claim.tx)
    }

    /// Whether its holder may write.
    #[must_use]
    pub fn is_exclusive(&self) -> bool {
        self.claims.iter().any(|claim| claim.holds == Some(Mode::Write))
    }

    /// The transactions that wait for it, or for an upgrade, with the first in line first.
    pub fn waiters(&self) -> impl Iterator<Item = Timestamp> {
        self.claims.iter().filter(|claim| claim.holds < Some(claim.wants)).map(|claim| claim.tx)
    }
}

impl TwoPhaseLocking {
    /// Makes a protocol value, with timestamps of its own.
    #[must_use]
    pub fn new() -> Self {
        Self(Clock::new())
    }
}

impl private::Sealed for TwoPhaseLocking {}

impl Scheduler for TwoPhaseLocking {
    type State = Lock;

    #[inline]
    fn clock(&self) -> &Clock {
        &self.0
    }

    fn initial_state(&self) -> Lock {
        Lock { claims: SmallVec::new() }
    }
}

impl Default for TwoPhaseLocking {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for TwoPhaseLocking {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TwoPhaseLocking").finish_non_exhaustive()
    }
}
