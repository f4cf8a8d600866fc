//! The channels' traffic between tasks on tokio, which has a thread for each core.

use super::Worker;
use super::channel::{END, Receivers};
use super::collection::{Account, balance};
use crate::team::{BATCH, Timing};
use crate::{Limit, Outcome, Settings};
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

struct Team {
    settings: Settings,
    senders: usize,
    receivers: usize,
    sending: AtomicUsize,
    /// It publishes nothing.
    stop: CachePadded<AtomicBool>,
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
    let (mut worker, mut account) = (Worker::new(team.settings.work, index), Account::default());
    let quota = match team.settings.limit {
        Limit::Time(_) => u64::MAX,
        Limit::OpsPerThread(ops) => ops,
    };
    let mut sent = 0;
    while sent == 0 || sent < quota && !team.stop.load(Relaxed) {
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
    let (mut worker, mut account) = (Worker::new(team.settings.work, index), Account::default());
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
    let (sending, stop) = (AtomicUsize::new(senders), CachePadded::default());
    let team = Arc::new(Team { settings: *settings, senders, receivers, sending, stop });
    let runtime = tokio::runtime::Builder::new_multi_thread().build().map_err(|e| e.to_string())?;
    let (_inside, start) = (runtime.enter(), Instant::now());
    let tasks = Vec::from_iter((0..senders + receivers).map(|index| spawn(team.clone(), index)));
    if let Limit::Time(time) = settings.limit {
        std::thread::sleep(time);
        team.stop.store(true, Relaxed);
    }
    let results = tasks.into_iter().map(|task| runtime.block_on(task).map_err(|e| e.to_string()));
    let accounts = results.collect::<Result<Vec<_>, _>>()?;
    let timing = Timing { elapsed: start.elapsed(), ..Timing::default() };
    balance(&accounts, &|| None)?;
    Ok(Account::delivered(&accounts, senders, timing))
}
