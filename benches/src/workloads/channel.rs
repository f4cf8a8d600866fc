//! Senders and receivers on a channel, on which both sides may wait.

use super::Worker;
use super::collection::{Account, balance};
use crate::team::{self, thread_cpu_time};
use crate::{Outcome, Settings};
use crossbeam_utils::CachePadded;
use std::sync::atomic::{AtomicUsize, Ordering::AcqRel};
use std::time::{Duration, Instant};

/// What carries a number through a channel.
pub(crate) trait Message: std::fmt::Debug + Send + Unpin + 'static {
    fn wrap(value: u64) -> Self;
    fn unwrap(self) -> u64;
}

impl Message for u64 {
    #[inline]
    fn wrap(value: u64) -> Self {
        value
    }

    #[inline]
    fn unwrap(self) -> u64 {
        self
    }
}

/// A struct of 48 bytes, with a string that the sender allocates and the receiver frees.
#[derive(Debug)]
pub(crate) struct Record([u64; 3], String);

impl Message for Record {
    #[inline]
    fn wrap(value: u64) -> Self {
        Self([value; 3], String::from("a line of a log"))
    }

    #[inline]
    fn unwrap(self) -> u64 {
        std::hint::black_box(self.1);
        self.0[0]
    }
}

/// Both ends of a channel. `None` is an unbounded one.
pub(crate) trait Channel: Sync {
    fn new(capacity: Option<usize>) -> Self;
    fn send(&self, value: u64);
    /// One thread's way to receive. It is told whether any other thread will.
    fn receiver(&self, is_alone: bool) -> impl FnMut() -> u64;
    fn recv_timeout(&self, timeout: Duration) -> Option<u64>;
}

/// Half of the threads send. Who receives?
#[derive(Clone, Copy)]
pub(crate) enum Receivers {
    TheRest,
    /// The others have nothing to do.
    One,
}

impl Receivers {
    /// How many send, and how many receive.
    pub(super) fn split(self, threads: usize) -> (usize, usize) {
        match self {
            Self::TheRest => (threads / 2, threads - threads / 2),
            Self::One => (threads / 2, 1),
        }
    }
}

/// Tells one receiver to stop. The peers' hang-up rules differ, so none is used.
pub(super) const END: u64 = 0;

/// One operation is one message delivered.
///
/// Kanal's lock costs one atomic read-modify-write for each operation. A lock-free send needs two: one
/// claims a slot, and one fills it unless a receiver has passed it by. Kanal's waiters also yield, so
/// it keeps one core busy, with a warm cache.
pub(crate) fn traffic<C: Channel>(
    settings: &Settings,
    capacity: Option<usize>,
    receivers: Receivers,
) -> Result<Outcome, String> {
    let (channel, (senders, receivers)) =
        (&*CachePadded::new(C::new(capacity)), receivers.split(settings.threads));
    let sending = AtomicUsize::new(senders);
    let (accounts, timing) =
        team::run(&Settings { threads: senders + receivers, ..*settings }, |member| {
            let (mut worker, mut account) =
                (Worker::new(settings.work, member.index), Account::default());
            if member.index < senders {
                member.repeat(|| {
                    channel.send(account.issue(member.index));
                    worker.work();
                });
                // AcqRel: pairs with the other senders', so that `END` follows all their messages.
                if sending.fetch_sub(1, AcqRel) == 1 {
                    (0..receivers).for_each(|_| channel.send(END));
                }
            } else {
                let mut recv = channel.receiver(receivers == 1);
                while let value @ 1.. = recv() {
                    account.receive(value);
                    worker.work();
                }
            }
            account
        });
    balance(&accounts, &|| None)?;
    Ok(Account::delivered(&accounts, senders, timing))
}

/// Each thread sends and then receives, so that only a stalled thread could make it wait. One operation is
/// one such pair.
pub(crate) fn pairs<C: Channel>(settings: &Settings) -> Result<Outcome, String> {
    let channel = &*CachePadded::new(C::new(Some(settings.threads.max(1024))));
    let (accounts, timing) = team::run(settings, |member| {
        let (mut worker, mut account) =
            (Worker::new(settings.work, member.index), Account::default());
        let mut recv = channel.receiver(settings.threads == 1);
        member.repeat(|| {
            channel.send(account.issue(member.index));
            account.receive(recv());
            worker.work();
        });
        account
    });
    balance(&accounts, &|| None)?;
    Ok(Account::paired(&accounts, timing))
}

/// Each thread makes a channel, sends a message, receives it and drops both ends, as for a reply. That is one operation.
pub(crate) fn replies<C: Channel>(
    settings: &Settings,
    capacity: Option<usize>,
) -> Result<Outcome, String> {
    let (accounts, timing) = team::run(settings, |member| {
        let (mut worker, mut account) =
            (Worker::new(settings.work, member.index), Account::default());
        member.repeat(|| {
            let channel = std::hint::black_box(C::new(capacity));
            channel.send(account.issue(member.index));
            account.receive(channel.receiver(true)());
            worker.work();
        });
        account
    });
    balance(&accounts, &|| None)?;
    Ok(Account::paired(&accounts, timing))
}

/// Of two threads, one sends and waits for the other's answer. One operation is one round trip.
pub(crate) fn ping_pong<C: Channel>(
    settings: &Settings,
    capacity: Option<usize>,
) -> Result<Outcome, String> {
    let [there, back] = &[(); 2].map(|()| CachePadded::new(C::new(capacity)));
    let (accounts, timing) = team::run(settings, |member| {
        let (mut worker, mut account) =
            (Worker::new(settings.work, member.index), Account::default());
        let mut recv = if member.index == 0 { back } else { there }.receiver(true);
        if member.index == 0 {
            member.repeat(|| {
                there.send(account.issue(0));
                account.receive(recv());
                worker.work();
            });
            there.send(END);
        } else {
            while let value @ 1.. = recv() {
                back.send(value);
            }
        }
        account
    });
    balance(&accounts, &|| None)?;
    Ok(Account::paired(&accounts[..1], timing))
}

const SHORT_TIMEOUT: Duration = Duration::from_micros(100);

/// Each thread waits on an empty channel of its own. One operation is one timeout, so the later that it ends, the
/// lower the speed.
pub(crate) fn timeouts<C: Channel>(settings: &Settings) -> Result<Outcome, String> {
    let (threads, timing) = team::run(settings, |member| {
        let (channel, mut wrong) = (C::new(None), 0);
        let ops = member.repeat(|| {
            let start = Instant::now();
            let message = channel.recv_timeout(SHORT_TIMEOUT);
            wrong += u64::from(message.is_some() || start.elapsed() < SHORT_TIMEOUT);
        });
        (ops, wrong)
    });
    let (ops, wrong): (Vec<_>, Vec<_>) = threads.into_iter().unzip();
    match wrong.iter().sum() {
        0u64 => Ok(Outcome::new(ops.iter().sum(), timing, &[&ops])),
        wrong => Err(format!("{wrong} waits ended before their timeout")),
    }
}

/// Long enough for any receiver to stop spinning, and go to sleep.
const SLOW_GAP: Duration = Duration::from_micros(200);

/// Of two threads, one sends now and then. The time that counts is the processor's, for the receiver and
/// inside the sends, so the result is messages for each second of that. It is wall time where that is unknown.
pub(crate) fn slow_stream<C: Channel>(settings: &Settings) -> Result<Outcome, String> {
    let channel = C::new(None);
    slow_stream_of(settings, &|value| channel.send(value), &|| Box::new(channel.receiver(true)))
}

fn slow_stream_of<'a>(
    settings: &Settings,
    send: &(dyn Fn(u64) + Sync),
    receiver: &(dyn Fn() -> Box<dyn FnMut() -> u64 + 'a> + Sync),
) -> Result<Outcome, String> {
    let start = Instant::now();
    let clock = || thread_cpu_time().unwrap_or_else(|| start.elapsed());
    let (threads, timing) = team::run(settings, |member| {
        let (mut account, mut spent, mut sent) = (Account::default(), Duration::ZERO, 0);
        if member.index == 0 {
            while sent == 0 || member.goes_on(sent) {
                std::thread::sleep(SLOW_GAP);
                member.restart();
                let before = clock();
                send(account.issue(0));
                spent += clock() - before;
                member.lap();
                sent += 1;
            }
            send(END);
        } else {
            let (mut recv, before) = (receiver(), clock());
            while let value @ 1.. = recv() {
                account.receive(value);
            }
            spent = clock() - before;
        }
        (account, spent)
    });
    let (accounts, spent): (Vec<_>, Vec<_>) = threads.into_iter().unzip();
    balance(&accounts, &|| None)?;
    let elapsed = spent.iter().sum();
    Ok(Outcome { elapsed, cpu: None, ..Account::delivered(&accounts, 1, timing) })
}
