//! Selects and closes, with more threads than loom can take. A lost wake-up shows as a deadlock.

use kit::channel::{Task, block_on, open};
use kit::checked::weak;
use latchless::channel::{Receiver, Sender, select, select_biased};
use latchless_check::{FailureKind, Search};
use std::sync::atomic::{AtomicIsize, Ordering::SeqCst};
use std::time::Duration;

const CAPACITIES: [Option<usize>; 3] = [None, Some(0), Some(1)];

type Ends = (Sender<u32>, Receiver<u32>);

/// Two channels, and the messages that have been made less those received.
struct Pair(Ends, Ends, AtomicIsize);

impl Pair {
    fn new(first: Option<usize>, second: Option<usize>) -> Self {
        Self(open(first), open(second), AtomicIsize::new(0))
    }

    fn make(&self) -> u32 {
        self.2.fetch_add(1, SeqCst) as u32
    }

    fn note<E>(&self, result: Result<u32, E>) -> bool {
        result.map(|_| self.2.fetch_sub(1, SeqCst)).is_ok()
    }

    fn send(&self) {
        select! {
            send(self.0.0, self.make()) -> sent => sent.unwrap(),
            send(self.1.0, self.make()) -> sent => sent.unwrap(),
        }
    }

    fn recv(&self) {
        select! {
            recv(self.1.1) -> message => assert!(self.note(message)),
            recv(self.0.1) -> message => assert!(self.note(message)),
        }
    }

    fn assert_balanced(&self) {
        assert_eq!(self.2.load(SeqCst), 0);
    }
}

#[test]
fn selects_on_the_same_channels_strand_no_message() {
    for [first, second] in CAPACITIES.into_iter().flat_map(|it| [[it, it], [it, Some(0)]]).skip(1) {
        weak(move || Pair::new(first, second))
            .thread("select sends", |it| (0..2).for_each(|_| it.send()))
            .thread("also sends", Pair::send)
            .thread("thread sends", |it| it.1.0.send(it.make()).unwrap())
            .thread("select receives", |it| (0..2).for_each(|_| it.recv()))
            .thread("also receives", |it| (0..2).for_each(|_| it.recv()))
            .finally(Pair::assert_balanced)
            .spurious_failures()
            .check(Search::random(1978, 400))
            .unwrap();
    }
}

#[test]
fn send_arms_reach_threads_and_tasks_though_some_give_up() {
    for capacity in [Some(0), Some(1)] {
        let send = |it: &Pair| select! { send(it.0.0, it.make()) -> sent => sent.unwrap() };
        weak(move || Pair::new(capacity, None))
            .thread("arm", move |it| (0..2).for_each(|_| send(it)))
            .thread("task sends", |it| block_on(it.0.0.send_async(it.make())).unwrap())
            .thread("arm with no message", |it| {
                _ = (|| select! { send(it.0.0, None?) -> _ => None, default(Duration::from_secs(1)) => Some(()) })()
            })
            .thread("thread", |it| assert!(it.note(it.0.1.recv())))
            .thread("task", |it| assert!(it.note(block_on(it.0.1.recv_async()))))
            .thread("fickle task", |it| {
                if Task::new().poll(&mut it.0.1.recv_async()).map(|got| it.note(got)).is_pending() {
                    it.note(block_on(it.0.1.recv_async()));
                }
            })
            .finally(Pair::assert_balanced)
            .spurious_failures().check(Search::random(1978, 1_000))
            .unwrap();
    }
}

#[test]
fn a_close_ends_every_select_and_loses_no_message() {
    for capacity in CAPACITIES {
        let take_back = |it: &Pair, sent: Result<(), _>| _ = it.note(sent.err().ok_or(()));
        weak(move || Pair::new(capacity, None))
            .thread("arm", move |it| {
                (0..2).for_each(|_| select! { send(it.0.0, it.make()) -> sent => take_back(it, sent.map_err(|e| e.0)) })
            })
            .thread("sends", move |it| (0..3).for_each(|_| take_back(it, it.0.0.send(it.make()).map_err(|e| e.0))))
            .thread("selects", |it| while select! { recv(it.0.1) -> got => it.note(got), recv(it.1.1) -> _ => panic!() } {})
            .thread("closes", |it| _ = it.0.0.close())
            .thread("also closes", |it| assert!((it.0.1.close(), it.0.1.is_closed()).1))
            .finally(Pair::assert_balanced)
            .spurious_failures().check(Search::random(1978, 700))
            .unwrap();
    }
}

/// At every instant, one of the two channels has a message.
#[test]
fn default_runs_only_if_no_arm_was_ready_at_one_instant() {
    for capacity in [None, Some(1)] {
        let setup = move || {
            let pair = Pair::new(capacity, capacity);
            (pair.1.0.send(1).unwrap(), pair).1
        };
        weak(setup)
            .thread("selects", |it| select_biased! { recv(it.0.1) -> _ => {} recv(it.1.1) -> _ => {} default => panic!() })
            .thread("moves", |it| {
                for (to, from) in [(&it.0, &it.1), (&it.1, &it.0)].repeat(3) {
                    _ = (to.0.try_send(1), from.1.try_recv());
                }
            })
            .spurious_failures().check(Search::random(1978, 1_000))
            .unwrap();
    }
}

#[test]
fn a_close_stops_no_try_and_a_send_arm_stops_only_sends() {
    let frozen = |capacity, other: fn(&Ends), sends: bool| {
        weak(move || open::<u32>(capacity))
            .thread("other", other)
            .thread("tries", move |(sender, receiver)| {
                _ = (sends && sender.try_send(1).is_ok(), receiver.try_recv())
            })
            .lock_free()
            .check(Search::exhaustive(1))
    };
    let arm = |(sender, _): &Ends| select! { send(sender, 1) -> _ => {} default => {} };
    for capacity in [None, Some(2)] {
        frozen(capacity, |(sender, _)| _ = sender.close(), true).unwrap();
        frozen(capacity, arm, capacity.is_none()).unwrap();
    }
    assert_eq!(frozen(Some(2), arm, true).unwrap_err().kind(), FailureKind::NotLockFree);
}
