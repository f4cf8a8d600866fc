//! Schedules that are picked, not enumerated: seeded ones, and hostile ones for wait-freedom.

use super::{Explorer, Stop};
use crate::StepKind;
use crate::engine::{Chooser, Offer, Options};
use crate::schedule::{Anomaly, Move, Reuse};

/// SplitMix64 (Steele, Lea and Flood, 2014), written out so that a seed means the same everywhere.
pub(crate) struct Dice(pub(crate) u64);

impl Dice {
    pub(crate) fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mut bits = (self.0 ^ self.0 >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        bits = (bits ^ bits >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
        ((bits ^ bits >> 31) % bound as u64) as usize
    }
}

pub(super) fn search(explorer: &mut Explorer, seed: u64, schedules: usize) -> Result<(), Stop> {
    let mut gambler = Gambler { dice: Dice(seed), odds: 1, may_pause: false };
    for round in 0..schedules {
        // Both fine interleavings and long runs of one thread: ABA needs the latter.
        gambler.odds = 2 << gambler.dice.below(5);
        gambler.may_pause = round % 2 == 1;
        explorer.reuse =
            if round % 4 >= 2 && explorer.had_choice { Reuse::Oldest } else { Reuse::Newest };
        gambler = explorer.run(gambler)?;
    }
    Ok(())
}

/// Leaves the default once in `odds` chances.
struct Gambler {
    dice: Dice,
    odds: usize,
    may_pause: bool,
}

impl Chooser for Gambler {
    fn choose(&mut self, options: &Options) -> Result<Move, String> {
        Ok(match options.freezable {
            Some(thread) if self.dice.below(4 * self.odds) == 0 => Move::Freeze(thread),
            _ if options.is_open || self.dice.below(self.odds) == 0 => {
                let threads = Vec::from_iter(options.after_pause());
                Move::Run(threads[self.dice.below(threads.len())])
            }
            _ => Move::Run(options.default),
        })
    }

    fn may_pause(&self) -> bool {
        self.may_pause
    }

    fn pauses(&mut self, _thread: usize) -> Result<bool, String> {
        Ok(self.dice.below(2 * self.odds) == 0)
    }

    /// Few steps are offered one, and a bug may need several, so the odds are even at best.
    fn anomaly(&mut self, offer: &Offer) -> Result<Option<Anomaly>, String> {
        let is_taken = self.dice.below(self.odds.ilog2() as usize + 1) == 0;
        Ok(is_taken.then(|| offer.allowed[self.dice.below(offer.allowed.len())]))
    }
}

/// Runs hostile schedules against each thread, spawned ones too.
pub(super) fn hinder_each_thread(explorer: &mut Explorer) -> Result<(), Stop> {
    let (mut victim, mut threads) = (0, 1);
    while victim < threads {
        for stride in 1..=3 {
            let hostile = Hostile { victim, stride, taken: 0, rival: victim };
            threads = threads.max(explorer.run_as(hostile, Default::default())?.0.threads.len());
        }
        victim += 1;
    }
    Ok(())
}

/// Gives `victim` only `stride` steps for each whole call of another thread.
struct Hostile {
    victim: usize,
    stride: usize,
    taken: usize,
    rival: usize,
}

impl Chooser for Hostile {
    fn choose(&mut self, options: &Options) -> Result<Move, String> {
        let can_run = |thread| options.runnable.contains(&thread);
        let rival_is_in_call = self.rival != self.victim
            && can_run(self.rival)
            && options.next(self.rival) != Some(StepKind::Call);
        if !rival_is_in_call {
            let rival = options.runnable.iter().copied().find(|&thread| thread != self.victim);
            self.rival = rival
                .filter(|_| self.taken >= self.stride || !can_run(self.victim))
                .unwrap_or(self.victim);
            self.taken = if self.rival == self.victim { self.taken + 1 } else { 0 };
        }
        Ok(Move::Run(self.rival))
    }
}
