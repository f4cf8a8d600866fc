//! One producer and one consumer on a ring of 1,024 elements.

use super::Worker;
use super::collection::{Account, balance};
use crate::{Outcome, Settings, team};
use crossbeam_utils::{Backoff, CachePadded};
use std::sync::Mutex;

/// Makes the two ends of a ring: a push that may fail, and a pop.
pub(crate) trait Ring {
    fn ends(
        capacity: usize,
    ) -> (impl FnMut(u64) -> bool + Send, impl FnMut() -> Option<u64> + Send);
}

/// Tells the consumer to stop.
const END: u64 = 0;

/// Spins and then yields, until `attempt` succeeds.
#[inline]
pub(crate) fn poll<R>(mut attempt: impl FnMut() -> Option<R>) -> R {
    let backoff = Backoff::new();
    loop {
        match attempt() {
            Some(result) => return result,
            None => backoff.snooze(),
        }
    }
}

/// One operation is one element delivered. With one thread, that is a push and then a pop.
pub(crate) fn stream<R: Ring>(settings: &Settings) -> Result<Outcome, String> {
    let (push, pop) = R::ends(1024);
    let (push, pop) = (Mutex::new(Some(push)), Mutex::new(Some(pop)));
    let (accounts, timing) = team::run(settings, |member| {
        let (mut worker, mut account) =
            (Worker::new(settings.work, member.index), Account::default());
        let mut push = CachePadded::new(push.lock().unwrap().take_if(|_| member.index == 0));
        let mut pop =
            CachePadded::new(pop.lock().unwrap().take_if(|_| member.index + 1 == settings.threads));
        match (&mut *push, &mut *pop) {
            (Some(push), Some(pop)) => {
                member.repeat(|| {
                    push(account.issue(0));
                    if let Some(value) = pop() {
                        account.receive(value);
                    }
                    worker.work();
                });
            }
            (Some(push), None) => {
                member.repeat(|| {
                    let value = account.issue(0);
                    poll(|| push(value).then_some(()));
                    worker.work();
                });
                poll(|| push(END).then_some(()));
            }
            (None, pop) => {
                let pop = pop.as_mut().expect("there are at most two threads");
                while let value @ 1.. = poll(&mut *pop) {
                    account.receive(value);
                    worker.work();
                }
            }
        }
        account
    });
    balance(&accounts, &|| None)?;
    Ok(Account::delivered(&accounts, settings.threads - 1, timing))
}
