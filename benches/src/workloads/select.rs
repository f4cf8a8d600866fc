//! One thread waits on several channels at once.

use super::Worker;
use super::channel::END;
use super::collection::{Account, balance};
use crate::team;
use crate::{Outcome, Settings};
use crossbeam_utils::CachePadded;
use std::sync::atomic::{AtomicUsize, Ordering::AcqRel};

/// `N` bounded channels.
pub(crate) trait Channels<const N: usize>: Sync {
    fn new(capacity: usize) -> Self;
    fn send(&self, channel: usize, value: u64);
    /// Waits for a message on any of them.
    fn select(&self) -> u64;
}

const CAPACITY: usize = 1024;

/// Half of the threads send, each to the channels in turn, and one selects. One operation is one message delivered.
///
/// A lone thread sends one message and then selects, so that one arm is ready and the rest are not.
pub(crate) fn selects<C: Channels<N>, const N: usize>(
    settings: &Settings,
) -> Result<Outcome, String> {
    let (channels, senders) = (&*CachePadded::new(C::new(CAPACITY)), settings.threads / 2);
    let sending = AtomicUsize::new(senders);
    let (accounts, timing) = team::run(&Settings { threads: senders + 1, ..*settings }, |member| {
        let (mut worker, mut account, mut turn) =
            (Worker::new(settings.work, member.index), Account::default(), member.index);
        if senders == 0 || member.index < senders {
            member.repeat(|| {
                turn += 1;
                channels.send(turn % N, account.issue(member.index));
                if senders == 0 {
                    account.receive(channels.select());
                }
                worker.work();
            });
            // AcqRel: pairs with the other senders', so that each `END` follows all their messages.
            if sending.fetch_sub(1, AcqRel) == 1 {
                (0..N).for_each(|channel| channels.send(channel, END));
            }
        } else {
            for _ in 0..N {
                while let value @ 1.. = channels.select() {
                    account.receive(value);
                    worker.work();
                }
            }
        }
        account
    });
    balance(&accounts, &|| None)?;
    Ok(match senders {
        0 => Account::paired(&accounts, timing),
        _ => Account::delivered(&accounts, senders, timing),
    })
}
