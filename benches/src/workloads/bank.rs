//! Accounts: transfers, short read-only sums, and long audits.

use super::Worker;
use super::cells::{Attempts, Cells, Memory, Step, Value, abort_rate};
use crate::team::{self, Member};
use crate::{Outcome, Settings};
use crossbeam_utils::CachePadded;

/// An account's contents.
pub(crate) trait Balance: Value {
    fn of(amount: i64) -> Self;
    fn amount(&self) -> i64;
    fn add(&mut self, amount: i64);
}

impl Balance for i64 {
    fn of(amount: i64) -> Self {
        amount
    }

    #[inline]
    fn amount(&self) -> i64 {
        *self
    }

    #[inline]
    fn add(&mut self, amount: i64) {
        *self += amount;
    }
}

/// A balance that owns heap memory: the amount, and then the last three before it.
impl Balance for Vec<i64> {
    fn of(amount: i64) -> Self {
        vec![amount; 4]
    }

    #[inline]
    fn amount(&self) -> i64 {
        self[0]
    }

    #[inline]
    fn add(&mut self, amount: i64) {
        self.copy_within(..3, 1);
        self[0] += amount;
    }
}

/// A balance in a struct of 16 bytes.
#[derive(Clone, Copy, Default)]
pub(crate) struct Account {
    amount: i64,
    changes: u32,
}

impl Balance for Account {
    fn of(amount: i64) -> Self {
        Self { amount, changes: 0 }
    }

    #[inline]
    fn amount(&self) -> i64 {
        self.amount
    }

    #[inline]
    fn add(&mut self, amount: i64) {
        (self.amount, self.changes) = (self.amount + amount, self.changes.wrapping_add(1));
    }
}

/// A balance in an enum of 64 bytes.
#[derive(Clone, Copy, Default)]
pub(crate) enum Ledger {
    #[default]
    Empty,
    /// The amount, and then the last six before it.
    Open([i64; 7]),
}

impl Balance for Ledger {
    fn of(amount: i64) -> Self {
        Self::Open([amount; _])
    }

    #[inline]
    fn amount(&self) -> i64 {
        if let Self::Open([amount, ..]) = self { *amount } else { 0 }
    }

    #[inline]
    fn add(&mut self, amount: i64) {
        match self {
            Self::Empty => *self = Self::of(amount),
            Self::Open([a, b, c, d, e, f, _]) => {
                *self = Self::Open([*a + amount, *a, *b, *c, *d, *e, *f])
            }
        }
    }
}

/// Moves one unit between two different accounts.
pub(super) struct Transfer(pub(super) [usize; 2]);

impl Transfer {
    #[inline]
    pub(super) fn random(worker: &mut Worker, accounts: usize) -> Self {
        let from = worker.below(accounts);
        Self([from, (from + 1 + worker.below(accounts - 1)) % accounts])
    }

    /// What it adds to `Teller::shift`.
    #[inline]
    pub(super) fn shift(&self) -> i64 {
        self.0[1] as i64 - self.0[0] as i64
    }

    /// Returns its `shift`.
    #[inline]
    fn make<B: Balance>(self, bank: &impl Memory<B>, attempts: &Attempts) -> i64 {
        bank.run(&self, attempts);
        self.shift()
    }
}

// SAFETY: it touches its two accounts.
unsafe impl<B: Balance> Step<B> for Transfer {
    type Output = ();

    #[inline]
    fn run<C: Cells<B>>(&self, cells: &mut C) -> Result<(), C::Conflict> {
        cells.update(self.0[0], |from| from.add(-1))?;
        cells.update(self.0[1], |to| to.add(1))
    }

    fn footprint(&self) -> impl Iterator<Item = usize> {
        let [from, to] = self.0;
        [from.min(to), from.max(to)].into_iter()
    }
}

/// Adds up some accounts, and writes the sum to the cell `into`, which comes after them.
struct Sum<I> {
    accounts: I,
    into: Option<usize>,
}

// SAFETY: it touches `accounts`, which is always made from a range, and `into`.
unsafe impl<B: Balance, I: Iterator<Item = usize> + Clone> Step<B> for Sum<I> {
    type Output = i64;

    #[inline]
    fn run<C: Cells<B>>(&self, cells: &mut C) -> Result<i64, C::Conflict> {
        let sum =
            self.accounts.clone().try_fold(0, |sum, index| Ok(sum + cells.get(index)?.amount()))?;
        self.into.map_or(Ok(()), |index| cells.set(index, B::of(sum)))?;
        Ok(sum)
    }

    fn is_read_only(&self) -> bool {
        self.into.is_none()
    }

    fn footprint(&self) -> impl Iterator<Item = usize> {
        self.accounts.clone().chain(self.into)
    }
}

/// Account `n` starts with `n`. One more cell takes an audit's result.
pub(super) fn open<B: Balance, M: Memory<B>>(accounts: usize) -> CachePadded<M> {
    CachePadded::new(M::new(opening_balances(accounts)))
}

fn opening_balances<B: Balance>(accounts: usize) -> Vec<B> {
    (0..=accounts as i64).map(B::of).collect()
}

/// What one thread did.
pub(super) struct Teller {
    pub(super) steps: u64,
    pub(super) attempts: u64,
    /// The sum over its transfers of the receiving account's number less the paying one's.
    pub(super) shift: i64,
    pub(super) wrong_sums: u64,
}

#[inline]
pub(super) fn serve<B: Balance>(
    bank: &impl Memory<B>,
    accounts: usize,
    member: &Member,
    settings: &Settings,
    next: impl Fn(&mut Worker, usize) -> Option<Transfer>,
) -> Teller {
    let (mut worker, attempts) = (Worker::new(settings.work, member.index), Attempts::default());
    let (mut shift, mut wrong_sums, total) = (0, 0, (0..accounts as i64).sum::<i64>());
    let steps = member.repeat(|| {
        match next(&mut worker, member.index) {
            Some(transfer) => shift += transfer.make(bank, &attempts),
            None => {
                wrong_sums += u64::from(
                    bank.run(&Sum { accounts: 0..accounts, into: None }, &attempts) != total,
                )
            }
        }
        worker.work();
    });
    Teller { steps, attempts: attempts.total(), shift, wrong_sums }
}

#[inline]
fn make_transfers<B: Balance, const ACCOUNTS: usize>(
    bank: &impl Memory<B>,
    member: &Member,
    settings: &Settings,
) -> Teller {
    serve(bank, ACCOUNTS, member, settings, |worker, _| Some(Transfer::random(worker, ACCOUNTS)))
}

/// Checks that no money appeared or vanished, and that every transfer took effect once.
pub(super) fn close<B: Balance>(
    bank: &impl Memory<B>,
    accounts: usize,
    tellers: &[Teller],
) -> Result<(), String> {
    check_balances(&|account| balance(bank, account), accounts, tellers)
}

pub(super) fn balance<B: Balance>(bank: &impl Memory<B>, account: usize) -> i64 {
    bank.run(&Sum { accounts: account..account + 1, into: None }, &Attempts::default())
}

fn check_balances(
    balance: &dyn Fn(usize) -> i64,
    accounts: usize,
    tellers: &[Teller],
) -> Result<(), String> {
    let (gained, shift) = (0..accounts)
        .map(|n| (balance(n) - n as i64, n as i64))
        .fold((0, 0), |(sum, shift), (gain, n)| (sum + gain, shift + gain * n));
    let wrong_sums: u64 = tellers.iter().map(|teller| teller.wrong_sums).sum();
    if gained != 0 {
        Err(format!("the total is off by {gained}"))
    } else if shift != tellers.iter().map(|teller| teller.shift).sum::<i64>() {
        Err("a transfer was lost or doubled".into())
    } else if wrong_sums != 0 {
        Err(format!("{wrong_sums} committed sums were wrong"))
    } else {
        Ok(())
    }
}

/// The outcome for `tellers`, each of whose steps counts as `weight` operations.
pub(super) fn outcome(tellers: &[Teller], weight: u64, timing: team::Timing) -> Outcome {
    let steps: Vec<_> = tellers.iter().map(|teller| teller.steps).collect();
    let (total, attempts) =
        (steps.iter().sum(), tellers.iter().map(|teller| teller.attempts).sum());
    Outcome {
        abort_rate: abort_rate(total, attempts),
        ..Outcome::new(total * weight, timing, &[&steps])
    }
}

/// One operation is one transfer between random accounts.
pub(crate) fn transfers<B: Balance, M: Memory<B>, const ACCOUNTS: usize>(
    settings: &Settings,
) -> Result<Outcome, String> {
    let bank = &*open::<B, M>(ACCOUNTS);
    let (tellers, timing) =
        team::run(settings, |member| make_transfers::<B, ACCOUNTS>(bank, member, settings));
    close(bank, ACCOUNTS, &tellers)?;
    Ok(outcome(&tellers, 1, timing))
}

/// The accounts among which a short sum picks its eight.
const MANY: usize = 1024;

#[inline]
fn sum_of_eight(worker: &mut Worker) -> Sum<impl Iterator<Item = usize> + Clone + use<>> {
    const STRIDE: usize = MANY / 8;
    let first = worker.below(STRIDE);
    Sum { accounts: (0..8).map(move |n| first + n * STRIDE), into: None }
}

/// One operation is one read-only sum of 8 of 1,024 accounts.
pub(crate) fn sums<M: Memory<i64>>(settings: &Settings) -> Result<Outcome, String> {
    let bank = &*open::<i64, M>(MANY);
    let (tellers, timing) = team::run(settings, |member| {
        let (mut worker, attempts) =
            (Worker::new(settings.work, member.index), Attempts::default());
        let mut wrong_sums = 0;
        let steps = member.repeat(|| {
            let sum = sum_of_eight(&mut worker);
            let expected = sum.accounts.clone().sum::<usize>() as i64;
            wrong_sums += u64::from(bank.run(&sum, &attempts) != expected);
            worker.work();
        });
        Teller { steps, attempts: attempts.total(), shift: 0, wrong_sums }
    });
    close(bank, MANY, &tellers)?;
    Ok(outcome(&tellers, 1, timing))
}

/// At random, half of the operations are such sums, and half are transfers.
pub(crate) fn sums_and_transfers<M: Memory<i64>>(settings: &Settings) -> Result<Outcome, String> {
    let bank = &*open::<i64, M>(MANY);
    let (tellers, timing) = team::run(settings, |member| {
        let (mut worker, attempts) =
            (Worker::new(settings.work, member.index), Attempts::default());
        let mut shift = 0;
        let steps = member.repeat(|| {
            if worker.below(2) == 0 {
                std::hint::black_box(bank.run(&sum_of_eight(&mut worker), &attempts));
            } else {
                shift += Transfer::random(&mut worker, MANY).make(bank, &attempts);
            }
            worker.work();
        });
        Teller { steps, attempts: attempts.total(), shift, wrong_sums: 0 }
    });
    close(bank, MANY, &tellers)?;
    Ok(outcome(&tellers, 1, timing))
}

/// Nine in ten operations read all of 8 accounts, and the tenth is a transfer.
pub(crate) fn readers_and_writers<M: Memory<i64>>(settings: &Settings) -> Result<Outcome, String> {
    tell::<M>(settings, 8, |worker, _| (worker.below(10) == 0).then(|| Transfer::random(worker, 8)))
}

/// Each thread is a philosopher, and each operation a meal: a step on the two forks beside its seat.
pub(crate) fn philosophers<M: Memory<i64>>(settings: &Settings) -> Result<Outcome, String> {
    let forks = settings.threads;
    tell::<M>(settings, forks, |_, seat| Some(Transfer([seat, (seat + 1) % forks])))
}

/// Each operation is the transfer that `next` gives, or else a sum of all the accounts.
fn tell<M: Memory<i64>>(
    settings: &Settings,
    accounts: usize,
    next: impl Fn(&mut Worker, usize) -> Option<Transfer> + Sync,
) -> Result<Outcome, String> {
    let bank = &*open::<i64, M>(accounts);
    let (tellers, timing) =
        team::run(settings, |member| serve(bank, accounts, member, settings, &next));
    close(bank, accounts, &tellers)?;
    Ok(outcome(&tellers, 1, timing))
}

/// What the first thread does while the others transfer, and whose operations count.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Audit {
    /// It writes the total. One operation is one account in an audit that ended in time, and the abort rate
    /// is the auditor's.
    Auditor,
    /// The same, but both are the writers'.
    Writers,
    /// It only reads, by a snapshot where there are such, and the writers count.
    Snapshot,
    /// It does nothing, which shows what the writers do undisturbed.
    Absent,
}

/// One thread sums 10,000 accounts, again and again, while the others transfer.
///
/// An audit that writes pays the STM two atomic instructions for each variable that it locks, so one
/// that only reads should be a snapshot. The auditor's speed is zero if no audit ended in time, as is
/// usual for the other STM crates. Beside it on two threads, two-phase locking's writers mostly wait.
#[inline(never)]
pub(crate) fn audits<M: Memory<i64>>(settings: &Settings, kind: Audit) -> Result<Outcome, String> {
    const ACCOUNTS: usize = 10_000;
    let bank = &*open::<i64, M>(ACCOUNTS);
    let (tellers, timing) = team::run(settings, |member| {
        if member.index > 0 {
            return make_transfers::<i64, ACCOUNTS>(bank, member, settings);
        }
        let into = (kind != Audit::Snapshot).then_some(ACCOUNTS);
        let (audit, attempts) = (Sum { accounts: 0..ACCOUNTS, into }, Attempts::default());
        let (mut steps, mut wrong_sums) = (0, 0);
        while kind != Audit::Absent && member.goes_on(steps * ACCOUNTS as u64) {
            let sum = if into.is_some() {
                bank.run(&audit, &attempts)
            } else {
                bank.survey(&audit, &attempts)
            };
            wrong_sums += u64::from(sum != (0..ACCOUNTS as i64).sum::<i64>());
            // One that got through only because the writers had stopped does not count.
            steps += u64::from(!member.is_stopped());
        }
        Teller { steps, attempts: attempts.total(), shift: 0, wrong_sums }
    });
    close(bank, ACCOUNTS, &tellers)?;
    Ok(if kind == Audit::Auditor {
        outcome(&tellers[..1], ACCOUNTS as u64, team::Timing { latency: None, ..timing })
    } else {
        outcome(&tellers[1..], 1, timing)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::contenders::transactional::OneLock;
    use std::sync::Mutex;

    /// Runs every step twice.
    struct Stuttering(OneLock<Mutex<Vec<i64>>>);

    impl Memory<i64> for Stuttering {
        fn new(values: Vec<i64>) -> Self {
            Self(OneLock::new(values))
        }

        fn run<S: Step<i64>>(&self, step: &S, attempts: &Attempts) -> S::Output {
            self.0.run(step, attempts);
            self.0.run(step, attempts)
        }
    }

    #[test]
    fn a_doubled_transfer_fails_the_run() {
        let error = transfers::<_, Stuttering, 1024>(&Settings::tiny()).unwrap_err();
        assert_eq!(error, "a transfer was lost or doubled");
    }

    #[test]
    fn repeated_attempts_show_as_aborts() {
        assert_eq!(sums::<Stuttering>(&Settings::tiny()).unwrap().abort_rate, Some(0.5));
    }
}
