//! Running tasks on tokio, which has a thread for each core, and the channels' traffic between them.

use super::Worker;
use super::channel::{END, Receivers};
use super::collection::{Account, balance};
use crate::team::{BATCH, Timing};
use crate::{Limit, Outcome, Settings, Work};
use crossbeam_utils::CachePadded;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Instant;
use tokio::task::JoinHandle;

/// Both ends of a channel. `None` is an unbounded one.
pub(crate) trait AsyncChannel: Send + Sync + 'static {
    fn new(capacity: Option<usize>) -> Self;
    fn send(&self, value: u64) -> impl Future<Output = ()> + Send;
    fn recv(&self) -> impl Future<Output = u64> + Send;
}

/// A sender on an unbounded channel never has to wait, so it lets other tasks run after so many messages.
const TURN: u64 = 1024;

/// Tells tasks when they have done enough.
pub(super) struct Finish {
    limit: Limit,
    /// It publishes nothing.
    stop: CachePadded<AtomicBool>,
}

impl Finish {
    pub(super) fn new(limit: Limit) -> Self {
        Self { limit, stop: CachePadded::default() }
    }

    /// Whether a task that has `done` so many operations is to stop.
    #[inline]
    pub(super) fn is_reached(&self, done: u64) -> bool {
        match self.limit {
            Limit::Time(_) => done > 0 && self.stop.load(Relaxed),
            Limit::OpsPerThread(ops) => done >= ops.max(1),
        }
    }

    /// Runs so many tasks on a new runtime until they have finished.
    pub(super) fn run<R>(
        &self,
        tasks: usize,
        spawn: &dyn Fn(usize) -> JoinHandle<R>,
    ) -> Result<(Vec<R>, Timing), String> {
        let runtime =
            tokio::runtime::Builder::new_multi_thread().build().map_err(|e| e.to_string())?;
        let (_inside, start) = (runtime.enter(), Instant::now());
        let tasks = Vec::from_iter((0..tasks).map(spawn));
        if let Limit::Time(time) = self.limit {
            std::thread::sleep(time);
            self.stop.store(true, Relaxed);
        }
        let results =
            tasks.into_iter().map(|task| runtime.block_on(task).map_err(|e| e.to_string()));
        let results = results.collect::<Result<_, _>>()?;
        Ok((results, Timing { elapsed: start.elapsed(), ..Timing::default() }))
    }
}

struct Team {
    work: Work,
    senders: usize,
    receivers: usize,
    sending: AtomicUsize,
    finish: Finish,
}

/// `channel::traffic`, with a task in the place of each thread.
pub(crate) fn traffic<C: AsyncChannel>(
    settings: &Settings,
    capacity: Option<usize>,
    receivers: Receivers,
) -> Result<Outcome, String> {
    let channel = Arc::new(CachePadded::new(C::new(capacity)));
    run(settings, receivers, &|team, index| match index < team.senders {
        true => tokio::spawn(send(team, index, channel.clone(), capacity.is_none())),
        false => tokio::spawn(receive(team, index, channel.clone())),
    })
}

async fn send<C: AsyncChannel>(
    team: Arc<Team>,
    index: usize,
    channel: Arc<CachePadded<C>>,
    takes_turns: bool,
) -> Account {
    let (mut worker, mut account) = (Worker::new(team.work, index), Account::default());
    let mut sent = 0;
    while !team.finish.is_reached(sent) {
        for _ in 0..BATCH {
            channel.send(account.issue(index)).await;
            worker.work();
        }
        sent += BATCH;
        if takes_turns && sent.is_multiple_of(TURN) {
            tokio::task::yield_now().await;
        }
    }
    // AcqRel: pairs with the other senders', so that `END` follows all their messages.
    if team.sending.fetch_sub(1, AcqRel) == 1 {
        for _ in 0..team.receivers {
            channel.send(END).await;
        }
    }
    account
}

async fn receive<C: AsyncChannel>(
    team: Arc<Team>,
    index: usize,
    channel: Arc<CachePadded<C>>,
) -> Account {
    let (mut worker, mut account) = (Worker::new(team.work, index), Account::default());
    while let value @ 1.. = channel.recv().await {
        account.receive(value);
        worker.work();
    }
    account
}

fn run(
    settings: &Settings,
    receivers: Receivers,
    spawn: &dyn Fn(Arc<Team>, usize) -> JoinHandle<Account>,
) -> Result<Outcome, String> {
    let (senders, receivers) = receivers.split(settings.threads);
    let (sending, finish) = (AtomicUsize::new(senders), Finish::new(settings.limit));
    let team = Arc::new(Team { work: settings.work, senders, receivers, sending, finish });
    let (accounts, timing) =
        team.finish.run(senders + receivers, &|index| spawn(team.clone(), index))?;
    balance(&accounts, &|| None)?;
    Ok(Account::delivered(&accounts, senders, timing))
}
