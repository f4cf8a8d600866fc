//! Threads move distinct numbers through a stack or a queue.

use super::{Worker, scramble};
use crate::team::{self, BATCH, Member};
use crate::{Outcome, Settings};
use crossbeam_utils::CachePadded;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::{hint, thread};

/// A stack or a queue.
pub(crate) trait Collection: Sync {
    /// Makes one that will never be asked to hold more than `capacity` elements.
    fn with_capacity(capacity: usize) -> Self;
    fn push(&self, value: u64);
    fn pop(&self) -> Option<u64>;
}

/// A stack or a queue to which each thread needs a way in of its own. Every `Collection` is one.
pub(crate) trait Ported: Sync {
    fn new(capacity: usize, threads: usize) -> Self;
    fn port(&self) -> impl Port;
}

/// One thread's way in.
pub(crate) trait Port {
    fn push(&mut self, value: u64);
    fn pop(&mut self) -> Option<u64>;
}

impl<C: Collection> Ported for C {
    fn new(capacity: usize, _: usize) -> Self {
        Self::with_capacity(capacity)
    }

    fn port(&self) -> impl Port {
        self
    }
}

impl<C: Collection> Port for &C {
    #[inline(always)]
    fn push(&mut self, value: u64) {
        C::push(self, value);
    }

    #[inline(always)]
    fn pop(&mut self) -> Option<u64> {
        C::pop(self)
    }
}

/// How far producers may run ahead of consumers. Without a bound the run would measure page faults.
const BACKLOG: u64 = 16 * 1024;

/// A fingerprint of a multiset of numbers.
#[derive(Clone, Copy, Default, PartialEq)]
struct Ledger {
    count: u64,
    checksum: u64,
}

impl Ledger {
    #[inline]
    fn add(&mut self, value: u64) {
        self.count += 1;
        self.checksum = self.checksum.wrapping_add(scramble(value));
    }

    fn merge(self, other: Self) -> Self {
        Self {
            count: self.count + other.count,
            checksum: self.checksum.wrapping_add(other.checksum),
        }
    }
}

/// What one thread did.
#[derive(Default)]
pub(super) struct Account {
    pushed: Ledger,
    popped: Ledger,
}

impl Account {
    /// Returns a number, never zero, that no other push has.
    #[inline]
    pub(super) fn issue(&mut self, thread: usize) -> u64 {
        let value = (thread as u64 + 1) << 48 | self.pushed.count;
        self.pushed.add(value);
        value
    }

    #[inline]
    pub(super) fn receive(&mut self, value: u64) {
        self.popped.add(value);
    }

    #[inline]
    fn push(&mut self, port: &mut impl Port, thread: usize) {
        port.push(self.issue(thread));
    }

    #[inline]
    fn pop(&mut self, port: &mut impl Port) -> bool {
        port.pop().map(|value| self.receive(value)).is_some()
    }

    /// The outcome of a run whose threads all popped as often as they had pushed.
    pub(super) fn paired(accounts: &[Self], timing: team::Timing) -> Outcome {
        let ops: Vec<_> = accounts.iter().map(|account| account.popped.count).collect();
        // Every pop follows its thread's own push, so there is always an element for it.
        let false_empties =
            accounts.iter().map(|account| account.pushed.count - account.popped.count).sum();
        Outcome { false_empties, ..Outcome::new(ops.iter().sum(), timing, &[&ops]) }
    }

    /// The outcome of a run whose first threads only pushed, and whose others only popped.
    pub(super) fn delivered(accounts: &[Self], producers: usize, timing: team::Timing) -> Outcome {
        let (producers, consumers) = accounts.split_at(producers);
        let pushes: Vec<_> = producers.iter().map(|account| account.pushed.count).collect();
        let pops: Vec<_> = consumers.iter().map(|account| account.popped.count).collect();
        let roles: Vec<&[u64]> =
            [&pushes[..], &pops].into_iter().filter(|role| !role.is_empty()).collect();
        Outcome::new(pops.iter().sum(), timing, &roles)
    }
}

/// Checks that what came out, with what `pop_rest` still gives, is what went in.
pub(super) fn balance(
    accounts: &[Account],
    pop_rest: &dyn Fn() -> Option<u64>,
) -> Result<(), String> {
    let pushed =
        accounts.iter().map(|account| account.pushed).fold(Ledger::default(), Ledger::merge);
    let mut popped =
        accounts.iter().map(|account| account.popped).fold(Ledger::default(), Ledger::merge);
    // Bounded, since a corrupt list may have a cycle.
    while popped.count <= pushed.count
        && let Some(value) = pop_rest()
    {
        popped.add(value);
    }
    if popped.count != pushed.count {
        Err(format!("{} elements went in, but {} came out", pushed.count, popped.count))
    } else if popped != pushed {
        Err("the elements that came out are not those that went in".into())
    } else {
        Ok(())
    }
}

/// Each thread pushes and pops in turn. One operation is one push and one pop.
pub(crate) fn pairs<C: Ported>(settings: &Settings) -> Result<Outcome, String> {
    bursts::<C, 1>(settings)
}

/// Like `pairs`, but each thread pushes `LEN` elements before it pops as many.
pub(crate) fn bursts<C: Ported, const LEN: usize>(settings: &Settings) -> Result<Outcome, String> {
    let collection =
        &*CachePadded::new(C::new((LEN * settings.threads).max(1024), settings.threads));
    let (accounts, timing) = team::run(settings, |member| {
        let mut worker = Worker::new(settings.work, member.index);
        let (mut account, mut port) = (Account::default(), collection.port());
        member.repeat(|| {
            for _ in 0..LEN {
                account.push(&mut port, member.index);
                worker.work();
            }
            for _ in 0..LEN {
                account.pop(&mut port);
                worker.work();
            }
        });
        account
    });
    balance(&accounts, &|| collection.port().pop())?;
    Ok(Account::paired(&accounts, timing))
}

/// Half of the threads only push and the others only pop. One operation is one element delivered.
pub(crate) fn split<C: Ported>(settings: &Settings) -> Result<Outcome, String> {
    let producers = settings.threads / 2;
    let capacity = (BACKLOG + producers as u64 * BATCH) as usize;
    let pipe = Pipe {
        collection: CachePadded::new(C::new(capacity, settings.threads)),
        backlog: CachePadded::default(),
        producing: CachePadded::new(AtomicUsize::new(producers)),
    };
    let (accounts, timing) = team::run(settings, |member| {
        let worker = Worker::new(settings.work, member.index);
        if member.index < producers { pipe.produce(member, worker) } else { pipe.consume(worker) }
    });
    balance(&accounts, &|| pipe.collection.port().pop())?;
    Ok(Account::delivered(&accounts, producers, timing))
}

struct Pipe<C> {
    collection: CachePadded<C>,
    /// At least the number of elements inside; updated a batch at a time.
    backlog: CachePadded<AtomicU64>,
    producing: CachePadded<AtomicUsize>,
}

impl<C: Ported> Pipe<C> {
    fn produce(&self, member: &Member, mut worker: Worker) -> Account {
        let (mut account, mut port) = (Account::default(), self.collection.port());
        while member.goes_on(account.pushed.count) {
            if self.backlog.load(Relaxed) >= BACKLOG {
                thread::yield_now();
                continue;
            }
            self.backlog.fetch_add(BATCH, Relaxed);
            member.restart();
            for _ in 0..BATCH {
                account.push(&mut port, member.index);
                worker.work();
                member.lap();
            }
        }
        // Release: pairs with the load in `consume`.
        self.producing.fetch_sub(1, Release);
        account
    }

    fn consume(&self, mut worker: Worker) -> Account {
        let (mut account, mut port) = (Account::default(), self.collection.port());
        let (mut unreported, mut misses, mut last_round) = (0, 0u32, false);
        loop {
            if account.pop(&mut port) {
                misses = 0;
                unreported += 1;
                if unreported == BATCH {
                    self.backlog.fetch_sub(std::mem::take(&mut unreported), Relaxed);
                }
                worker.work();
            } else if last_round {
                return account;
            } else if misses < 16 {
                misses += 1;
                hint::spin_loop();
            } else {
                // With more threads than cores, the producer may need this core.
                self.backlog.fetch_sub(std::mem::take(&mut unreported), Relaxed);
                thread::yield_now();
                last_round = self.producing.load(Acquire) == 0;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A stack that pushes the numbers ending in 7 `COPIES` times, with `OFFSET` added.
    struct Faulty<const COPIES: usize, const OFFSET: u64>(latchless::Stack<u64>);

    impl<const COPIES: usize, const OFFSET: u64> Collection for Faulty<COPIES, OFFSET> {
        fn with_capacity(_: usize) -> Self {
            Self(latchless::Stack::new())
        }

        fn push(&self, value: u64) {
            match value as u8 {
                7 => (0..COPIES).for_each(|_| self.0.push(value + OFFSET)),
                _ => self.0.push(value),
            }
        }

        fn pop(&self) -> Option<u64> {
            self.0.pop()
        }
    }

    fn errors<C: Collection>() -> [Option<String>; 2] {
        [pairs::<C>, split::<C>].map(|workload| workload(&Settings::tiny()).err())
    }

    #[test]
    fn a_faithful_collection_passes() {
        assert_eq!(errors::<Faulty<1, 0>>(), [None, None]);
    }

    #[test]
    fn a_lost_element_fails_the_run() {
        let [pairs, split] = errors::<Faulty<0, 0>>().map(Option::unwrap);
        assert_eq!(pairs, "512 elements went in, but 510 came out");
        assert_eq!(split, "256 elements went in, but 255 came out");
    }

    #[test]
    fn a_doubled_element_fails_the_run() {
        for error in errors::<Faulty<2, 0>>() {
            assert!(error.unwrap().contains("elements went in, but"));
        }
    }

    #[test]
    fn one_lost_and_another_doubled_fails_the_run() {
        for error in errors::<Faulty<1, 1>>() {
            assert!(error.unwrap().contains("not those that went in"));
        }
    }
}
