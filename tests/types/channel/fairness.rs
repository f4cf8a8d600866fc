//! Who goes first.
//!
//! Leases and cooldowns go by the clock, so a test that is preempted at the wrong moment sees more passes. Counts
//! therefore get several tries.

use futures_lite::StreamExt;
use futures_util::future::LocalBoxFuture;
use futures_util::stream::FuturesUnordered;
use kit::channel::{CAPACITIES, Task, forget, full, open, waiting};
use kit::threads::wait_until;
use latchless::channel::{Receiver, Select, Sender, bounded, unbounded};
use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::Poll::{Pending, Ready};
use std::thread;
use std::time::Duration;
use tokio::task::unconstrained;

/// The messages that may pass a waiter before it is starving: the first that it loses, and 16 more.
const MOST_PASSES: usize = 17;

fn in_some_try(is_exact: impl Fn() -> bool) -> bool {
    (0..100).any(|_| is_exact())
}

/// Before each poll of the woken `victim`, `supply` provides for one, and a `rival` goes first. Returns how often the
/// rivals won.
fn passes(mut victim: impl Future + Unpin, supply: impl Fn(), rival: impl Fn() -> bool) -> usize {
    let task = Task::new();
    assert!(task.poll(&mut victim).is_pending());
    let is_served = |_: &usize| {
        supply();
        assert!(task.was_woken());
        // One that holds back and is dropped must not clear the way for the next.
        _ = rival() || rival();
        task.poll(&mut victim).is_ready()
    };
    (0..1_000).find(is_served).expect("it starves")
}

fn is_ready(mut future: impl Future + Unpin) -> bool {
    Task::new().poll(&mut future).is_ready()
}

#[test]
fn a_loser_is_passed_by_sixteen_more_messages() {
    assert!(in_some_try(|| {
        let (sender, receiver) = full(1);
        let rival = || is_ready(sender.send_async(2));
        passes(sender.send_async(1), || _ = receiver.recv(), rival) == MOST_PASSES
    }));
    for capacity in CAPACITIES {
        assert!(in_some_try(|| {
            let (sender, receiver) = open(capacity);
            let rival = || is_ready(receiver.recv_async());
            passes(receiver.recv_async(), || sender.try_send(3).unwrap(), rival) == MOST_PASSES
        }));
    }
}

#[test]
fn losers_keep_their_seniority_in_whatever_order_they_come_back() {
    let (sender, receiver) = unbounded();
    let mut crowd = waiting([(); 12].map(|()| receiver.recv_async()));
    (0..4).for_each(|n| sender.send(n).unwrap());
    assert_eq!(receiver.try_iter().count(), 4);
    for index in [5, 2, 7, 0, 3, 6, 1, 4] {
        let (task, future) = &mut crowd[index];
        assert!(task.was_woken() && task.poll(future).is_pending());
    }
    for turn in 0..12 {
        sender.send(turn).unwrap();
        let woken = crowd.iter_mut().enumerate().filter(|(_, (task, _))| task.was_woken());
        let results = Vec::from_iter(woken.map(|(at, (task, future))| (at, task.poll(future))));
        assert_eq!(results, [(turn, Ready(Ok(turn))), (turn + 1, Pending)][..2.min(12 - turn)]);
    }
}

/// Polls a receive that loses until it has the reservation.
fn starving<'a>(
    sender: &Sender<u32>,
    receiver: &'a Receiver<u32>,
) -> impl Future + Unpin + use<'a> {
    let (task, mut recv) = (Task::new(), receiver.recv_async());
    for n in 0..MOST_PASSES as u32 {
        assert!(task.poll(&mut recv).is_pending());
        assert_eq!((sender.try_send(n), receiver.try_recv()), (Ok(()), Ok(n)));
    }
    assert!(task.poll(&mut recv).is_pending());
    recv
}

type Way = fn(&Receiver<u32>) -> Option<u32>;

const WAYS_TO_WAIT: [Way; 4] = [
    |receiver| receiver.recv().ok(),
    |receiver| receiver.recv_timeout(Duration::from_secs(120)).ok(),
    |receiver| Select::new().recv(receiver, Result::ok).wait(),
    |receiver| pollster::block_on(receiver.recv_async()).ok(),
];

#[test]
fn every_way_to_wait_holds_back_for_a_millisecond_and_then_goes_on() {
    for (capacity, way) in CAPACITIES.into_iter().flat_map(|it| WAYS_TO_WAIT.map(|way| (it, way))) {
        let (sender, receiver) = open(capacity);
        let _idle = starving(&sender, &receiver);
        sender.try_send(7).unwrap();
        let start = std::time::Instant::now();
        assert_eq!(way(&receiver), Some(7));
        assert!(start.elapsed() >= Duration::from_micros(999));
        let [(_, next)] = waiting([receiver.recv_async()]);
        sender.try_send(8).unwrap();
        assert!(is_ready(next), "the reservation has outlived its lease");
    }
}

#[test]
fn an_idle_reservation_switches_no_arm_of_a_select_off() {
    let (other, always) = unbounded::<u32>();
    drop(other);
    for (capacity, is_biased) in CAPACITIES.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        let (sender, receiver) = open(capacity);
        let _idle = starving(&sender, &receiver);
        let select = if is_biased { Select::biased() } else { Select::new() };
        let mut select = select.recv(&receiver, Result::ok).recv(&always, Result::ok);
        sender.try_send(7).unwrap();
        let start = std::time::Instant::now();
        if is_biased {
            assert_eq!(select.wait(), Some(7));
        } else {
            wait_until(|| select.wait() == Some(7));
            assert!(start.elapsed() >= Duration::from_micros(999));
        }
    }
}

#[test]
fn brief_waits_share_one_lease_and_a_timeout_barges() {
    let (sender, receiver) = unbounded();
    forget(starving(&sender, &receiver));
    (0..2).for_each(|n| sender.send(n).unwrap());
    assert_eq!(receiver.recv_timeout(Duration::ZERO), Ok(0));
    assert!(!is_ready(receiver.recv_async()));
    thread::sleep(Duration::from_millis(2));
    assert!(is_ready(receiver.recv_async()));
}

/// Runs `test` in a tokio task that has spent its budget. Only an `unconstrained` future gets any further there.
fn with_no_budget(test: impl FnOnce()) {
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
        while is_ready(Box::pin(tokio::task::consume_budget())) {}
        test();
    });
}

#[test]
fn a_waiter_that_is_late_for_its_hand_off_gets_longer() {
    for (is_refused_before, is_refused_after) in [(false, false), (false, true), (true, false)] {
        let (sender, receiver) = unbounded();
        let mut slow = starving(&sender, &receiver);
        let is_served = |n| {
            sender.send(n).unwrap();
            if !is_ready(unconstrained(receiver.recv_async())) {
                thread::sleep(Duration::from_millis(3));
                _ = is_ready(unconstrained(receiver.recv_async()));
            }
            thread::sleep(Duration::from_millis(1));
            assert!(!is_refused_before || !is_ready(&mut slow));
            let is_served = is_ready(unconstrained(&mut slow));
            assert!(is_served || !is_refused_after || !is_ready(&mut slow));
            is_served
        };
        with_no_budget(|| assert!(matches!((0..1_000).position(is_served), Some(2..))));
    }
}

#[test]
fn a_slow_hand_off_is_followed_by_a_cooldown_of_ten_milliseconds() {
    assert!(in_some_try(|| {
        let (sender, receiver) = unbounded();
        let mut late = starving(&sender, &receiver);
        sender.send(0).unwrap();
        receiver.recv().unwrap();
        let mut is_passed = || {
            assert!(!is_ready(&mut late) && sender.send(1).is_ok());
            is_ready(receiver.recv_async())
        };
        is_passed() && (thread::sleep(Duration::from_millis(10)), !is_passed()).1
    }));
}

#[test]
fn a_reservation_ends_with_its_future_or_the_channel() {
    let (sender, receiver) = unbounded();
    let cancelled = starving(&sender, &receiver);
    sender.send(1).unwrap();
    drop(cancelled);
    assert!(is_ready(receiver.recv_async()));
    let _idle = starving(&sender, &receiver);
    drop(sender);
    assert!(is_ready(receiver.recv_async()));
}

#[test]
fn a_crowd_behind_an_idle_starving_future_is_polled_about_once_each() {
    let (sender, receiver) = unbounded();
    let _idle = starving(&sender, &receiver);
    (0..10_000).for_each(|n| sender.send(n).unwrap());
    let (task, mut polls) = (Task::new(), 0);
    let mut crowd = Vec::from_iter((0..10_000).map(|_| receiver.recv_async()));
    while !crowd.is_empty() {
        polls += crowd.len();
        crowd.retain_mut(|future| task.poll(future).is_pending());
        assert_eq!(task.take_wakes(), crowd.len());
    }
    assert!((10_001..=20_000).contains(&polls), "{polls} polls");
}

#[test]
fn a_starving_thread_gets_its_hand_off() {
    for (capacity, way) in CAPACITIES.into_iter().flat_map(|it| WAYS_TO_WAIT.map(|way| (it, way))) {
        let (sender, receiver) = open(capacity);
        thread::scope(|s| {
            let victim = s.spawn(|| way(&receiver));
            // The rival sends to itself, and so is nearly always there first.
            wait_until(|| {
                if sender.try_send(1).is_ok() {
                    _ = is_ready(receiver.recv_async());
                }
                victim.is_finished()
            });
            assert_eq!(victim.join().unwrap(), Some(1));
        });
    }
}

/// How many turns each member has had.
struct Turns(Vec<Cell<usize>>);

impl Turns {
    fn new(members: usize) -> Self {
        Self(vec![Cell::new(0); members])
    }

    fn count(&self, member: usize) {
        self.0[member].update(|turns| turns + 1);
    }

    fn total(&self) -> usize {
        self.0.iter().map(Cell::get).sum()
    }

    /// Whether all have had ten. It allows for many cooldowns, but a member that starves gets none at all.
    #[track_caller]
    fn all_are_served(&self, seed: u64) -> bool {
        assert!(self.total() < 5_000_000, "seed {seed}: {:?}", self.0);
        self.0.iter().all(|turns| turns.get() >= 10)
    }
}

async fn send_all(sender: Sender<usize>, index: usize) {
    while sender.send_async(index).await.is_ok() {}
}

#[test]
fn async_senders_on_one_thread_share_a_channel() {
    for (senders, is_one_task) in [(10, false), (8, true)] {
        let tokio = tokio::runtime::Builder::new_current_thread().build().unwrap();
        let (sender, receiver) = bounded(16);
        let loops = (0..senders).map(|index| send_all(sender.clone(), index));
        if is_one_task {
            tokio.spawn(FuturesUnordered::from_iter(loops).count());
        } else {
            loops.for_each(|it| drop(tokio.spawn(it)));
        }
        let turns: Vec<_> = tokio.block_on(receiver.into_stream().take(20_000).collect());
        for index in 0..senders {
            let waits = Vec::from_iter(turns.split(|&turn| turn == index).map(<[_]>::len));
            assert!(2 * waits.len() * senders >= turns.len(), "under half its share");
            assert!(waits.iter().all(|&wait| wait <= 4 * 16 * senders));
        }
    }
}

#[test]
fn a_future_that_takes_its_tasks_whole_budget_starves_no_other() {
    let tokio = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let ((sender, receiver), turns) = (bounded(1_024), Turns::new(4));
    tokio.spawn(FuturesUnordered::from_iter((0..4).map(|it| send_all(sender.clone(), it))).count());
    while !turns.all_are_served(0) {
        tokio.block_on(tokio::task::yield_now());
        receiver.try_iter().for_each(|member| turns.count(member));
    }

    let turns = Turns::new(4);
    let (sender, receiver) = unbounded();
    let take_all = async |member| {
        while !turns.all_are_served(0)
            && sender.send(()).is_ok()
            && receiver.recv_async().await.is_ok()
        {
            turns.count(member);
        }
    };
    tokio.block_on(futures_util::future::join_all((0..4).map(take_all)));
}

/// Polls `victim`, which must have no budget, through four leases. Each is over within two milliseconds.
fn assert_brief_leases(
    sender: &Sender<u32>,
    receiver: &Receiver<u32>,
    mut victim: impl Future + Unpin,
) {
    let mut is_passed = || {
        assert!(sender.send(0).is_ok() && !is_ready(&mut victim));
        is_ready(unconstrained(receiver.recv_async()))
    };
    let mut leases = 0;
    wait_until(|| {
        if !is_passed() {
            thread::sleep(Duration::from_millis(2));
            assert!(is_passed());
            leases += 1;
        }
        leases == 4
    });
}

#[test]
fn a_future_that_never_gets_any_budget_holds_others_back_for_a_millisecond_at_a_time() {
    let (sender, receiver) = unbounded();
    with_no_budget(|| assert_brief_leases(&sender, &receiver, receiver.recv_async()));
}

#[test]
fn a_future_that_gets_no_more_budget_uses_its_earned_lease_once() {
    for losses_with_budget in [0, 4] {
        let (sender, receiver) = unbounded();
        let mut victim = starving(&sender, &receiver);
        let sit_out_lease_and_cooldown = || {
            assert_eq!((sender.send(0), receiver.recv()), (Ok(()), Ok(0)));
            thread::sleep(Duration::from_millis(11));
        };
        sit_out_lease_and_cooldown();
        for _ in 0..losses_with_budget {
            assert!(!is_ready(&mut victim));
            sit_out_lease_and_cooldown();
        }
        with_no_budget(|| {
            assert!(!is_ready(&mut victim));
            sit_out_lease_and_cooldown();
            assert_brief_leases(&sender, &receiver, victim);
        });
    }
}

/// An executor on one thread, whose schedule follows from a seed.
struct Executor<'a> {
    tasks: Vec<(Arc<Task>, LocalBoxFuture<'a, ()>)>,
    random: fastrand::Rng,
    /// If not, it always polls in one order, as `join_all` does, which favours the same task every time.
    shuffles: bool,
}

impl<'a> Executor<'a> {
    fn new(seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        Self { tasks: Vec::new(), shuffles: random.bool(), random }
    }

    fn spawn(&mut self, future: impl Future<Output = ()> + 'a) {
        let (task, mut future) = (Task::new(), Box::pin(future));
        assert_eq!(task.poll(&mut future), Pending);
        self.tasks.insert(self.random.usize(..=self.tasks.len()), (task, future));
    }

    fn poll_the_woken(&mut self) {
        if self.shuffles {
            self.random.shuffle(&mut self.tasks);
        }
        for (task, future) in &mut self.tasks {
            assert!(!task.was_woken() || task.poll(future).is_pending());
        }
    }
}

#[test]
fn no_sender_starves_in_seeded_crowds() {
    for seed in 0..60 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (capacity, members) = ([0, 1, 4, 16][seed as usize % 4], random.usize(2..12));
        let ((sender, receiver), turns) = (full(capacity), Turns::new(members));
        let mut executor = Executor::new(seed);
        for member in 0..members {
            let (sender, turns) = (&sender, &turns);
            executor.spawn(async move {
                while sender.send_async(0).await.is_ok() {
                    turns.count(member);
                }
            });
        }
        while !turns.all_are_served(seed) {
            receiver.try_iter().take(random.usize(1..=capacity.max(1))).for_each(drop);
            executor.poll_the_woken();
        }
    }
}

#[test]
fn no_receiver_starves_in_seeded_mixes_of_threads_tasks_and_streams() {
    for seed in 0..60 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (sender, receiver) = open::<u32>(CAPACITIES[seed as usize % 4]);
        let (members, mut sent) = (random.usize(2..12), 0);
        let turns = Turns::new(members);
        let by_threads = Vec::from_iter((0..random.usize(..3)).map(|_| AtomicUsize::new(0)));
        let mut executor = Executor::new(seed);
        for member in 0..members {
            let (receiver, turns) = (&receiver, &turns);
            let mut stream = random.bool().then(|| receiver.clone().into_stream());
            executor.spawn(async move {
                loop {
                    match &mut stream {
                        Some(stream) => _ = stream.next().await,
                        None => _ = receiver.recv_async().await,
                    }
                    turns.count(member);
                }
            });
        }
        let mut idle = receiver.clone().into_stream();
        drop(waiting([idle.next()]));
        thread::scope(|s| {
            for count in &by_threads {
                let (way, receiver) = (WAYS_TO_WAIT[random.usize(..3)], &receiver);
                s.spawn(move || {
                    while way(receiver).is_some() {
                        count.fetch_add(1, Relaxed);
                    }
                });
            }
            // It is dropped by a panic too, so that the threads end.
            let sender = sender;
            let counts = || by_threads.iter().map(|count| count.load(Relaxed));
            wait_until(|| {
                if sent == turns.total() + counts().sum::<usize>() {
                    let batch = (0..random.usize(1..=3)).take_while(|_| sender.try_send(0).is_ok());
                    sent += batch.count();
                }
                executor.poll_the_woken();
                turns.all_are_served(seed) && counts().all(|count| count >= 10)
            });
        });
    }
}
