//! Workloads that tell the protocols apart: transfers from no contention to heavy, slow ones, and blind writes.

use super::bank::{Teller, Transfer, balance, close, open, outcome, serve};
use super::cells::{Attempts, Cells, Memory, Step};
use super::{Worker, scramble};
use crate::{Outcome, Settings, team};
use std::hint::black_box;

/// The accounts that a thread picks from.
#[derive(Clone, Copy)]
pub(crate) enum Accounts {
    /// So many of its own.
    Own(usize),
    /// So many that all threads share.
    Shared(usize),
}

/// One operation is one transfer between random accounts.
#[inline(never)]
pub(crate) fn transfers_among<M: Memory<i64>>(
    settings: &Settings,
    accounts: Accounts,
) -> Result<Outcome, String> {
    let (each, stride) = match accounts {
        // The gaps keep two threads' accounts off one cache line.
        Accounts::Own(each) => (each, 2 * each),
        Accounts::Shared(each) => (each, 0),
    };
    let total = each + stride * (settings.threads - 1);
    let bank = &*open::<i64, M>(total);
    let (tellers, timing) = team::run(settings, |member| {
        serve(bank, total, member, settings, |worker, thread| {
            Some(Transfer(
                Transfer::random(worker, each).0.map(|account| account + stride * thread),
            ))
        })
    });
    close(bank, total, &tellers)?;
    Ok(outcome(&tellers, 1, timing))
}

/// The accounts of the workloads below.
const FEW: usize = 8;

/// A transfer that then computes for some microseconds, all of which a rollback wastes.
struct Slow(Transfer);

/// Out of line, so that all contenders run the very same code.
#[inline(never)]
fn compute() {
    black_box((0..black_box(4096)).fold(1, |state, _| scramble(state)));
}

// SAFETY: it touches what the transfer does.
unsafe impl Step<i64> for Slow {
    type Output = ();

    #[inline]
    fn run<C: Cells<i64>>(&self, cells: &mut C) -> Result<(), C::Conflict> {
        // Not through `Transfer::run`: a second caller would stop its inlining in the other workloads.
        cells.update(self.0.0[0], |from| *from -= 1)?;
        cells.update(self.0.0[1], |to| *to += 1)?;
        compute();
        Ok(())
    }

    fn footprint(&self) -> impl Iterator<Item = usize> {
        Step::<i64>::footprint(&self.0)
    }
}

/// One operation is one slow transfer among 8 accounts.
pub(crate) fn slow_transfers<M: Memory<i64>>(settings: &Settings) -> Result<Outcome, String> {
    let bank = &*open::<i64, M>(FEW);
    let (tellers, timing) = team::run(settings, |member| {
        let (mut worker, attempts) =
            (Worker::new(settings.work, member.index), Attempts::default());
        let mut shift = 0;
        let steps = member.repeat(|| {
            let step = Slow(Transfer::random(&mut worker, FEW));
            bank.run(&step, &attempts);
            shift += step.0.shift();
            worker.work();
        });
        Teller { steps, attempts: attempts.total(), shift, wrong_sums: 0 }
    });
    close(bank, FEW, &tellers)?;
    Ok(outcome(&tellers, 1, timing))
}

/// Sets all accounts to one value, and reads none.
struct Fill(i64);

// SAFETY: it touches the first `FEW` accounts.
unsafe impl Step<i64> for Fill {
    type Output = ();

    #[inline]
    fn run<C: Cells<i64>>(&self, cells: &mut C) -> Result<(), C::Conflict> {
        (0..FEW).try_for_each(|account| cells.set(account, self.0))
    }

    fn footprint(&self) -> impl Iterator<Item = usize> {
        0..FEW
    }
}

/// One operation overwrites all of 8 accounts. At the end, all must hold some thread's last value.
pub(crate) fn blind_writes<M: Memory<i64>>(settings: &Settings) -> Result<Outcome, String> {
    let bank = &*open::<i64, M>(FEW);
    let value = |thread: usize, step: u64| (step * settings.threads as u64 + thread as u64) as i64;
    let (tellers, timing) = team::run(settings, |member| {
        let (mut worker, attempts) =
            (Worker::new(settings.work, member.index), Attempts::default());
        let mut step = 0;
        let steps = member.repeat(|| {
            step += 1;
            bank.run(&Fill(value(member.index, step)), &attempts);
            worker.work();
        });
        // `shift` carries the last value.
        Teller {
            steps,
            attempts: attempts.total(),
            shift: value(member.index, step),
            wrong_sums: 0,
        }
    });
    let is_whole = |teller: &Teller| (0..FEW).all(|account| balance(bank, account) == teller.shift);
    if !tellers.iter().any(is_whole) {
        return Err("the accounts do not all hold one thread's last value".into());
    }
    Ok(outcome(&tellers, 1, timing))
}
