//! Producers and consumers on a small buffer, on which both sides wait.

use super::Worker;
use super::collection::{Account, balance};
use crate::{Outcome, Settings, team};
use crossbeam_utils::CachePadded;
use std::sync::atomic::{AtomicUsize, Ordering::AcqRel};

pub(crate) const CAPACITY: usize = 64;

/// A first-in, first-out buffer for `CAPACITY` elements.
pub(crate) trait Buffer: Sync {
    fn empty() -> Self;
    fn put(&self, value: u64);
    fn take(&self) -> u64;
}

/// Tells one consumer to stop.
const END: u64 = 0;

/// Half of the threads put and the others take. One operation is one element delivered.
pub(crate) fn deliveries<B: Buffer>(settings: &Settings) -> Result<Outcome, String> {
    let (buffer, producers) = (&*CachePadded::new(B::empty()), settings.threads / 2);
    let producing = AtomicUsize::new(producers);
    let (accounts, timing) = team::run(settings, |member| {
        let (mut worker, mut account) =
            (Worker::new(settings.work, member.index), Account::default());
        if member.index < producers {
            member.repeat(|| {
                buffer.put(account.issue(member.index));
                worker.work();
            });
            // AcqRel: pairs with the other producers', so that `END` follows all their elements.
            if producing.fetch_sub(1, AcqRel) == 1 {
                for _ in producers..settings.threads {
                    buffer.put(END);
                }
            }
        } else {
            while let value @ 1.. = buffer.take() {
                account.receive(value);
                worker.work();
            }
        }
        account
    });
    balance(&accounts, &|| None)?;
    Ok(Account::delivered(&accounts, producers, timing))
}

/// Each thread puts and then takes. One operation is one such pair.
pub(crate) fn round_trips<B: Buffer>(settings: &Settings) -> Result<Outcome, String> {
    let buffer = &*CachePadded::new(B::empty());
    let (threads, timing) = team::run(settings, |member| {
        let (mut worker, mut account) =
            (Worker::new(settings.work, member.index), Account::default());
        let pairs = member.repeat(|| {
            buffer.put(account.issue(member.index));
            account.receive(buffer.take());
            worker.work();
        });
        (pairs, account)
    });
    let (pairs, accounts): (Vec<_>, Vec<_>) = threads.into_iter().unzip();
    balance(&accounts, &|| None)?;
    Ok(Outcome::new(pairs.iter().sum(), timing, &[&pairs]))
}
