//! The channel's progress, and its answers against a model.

use futures_lite::StreamExt;
use kit::channel::{Task, block_on, open};
use kit::checked::weak;
use latchless::channel::{Receiver, Select, Sender, TryRecvError, TrySendError};
use latchless_check::{FailureKind, Scenario, Script, Search, StepKind, call};
use std::collections::VecDeque;
use std::mem::forget;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

type Ends = (Sender<u32>, Receiver<u32>);

/// Leaves a task asleep in `recv_async` for good.
fn add_sleeper(receiver: &Receiver<u32>) -> Arc<Task> {
    let (task, mut recv) = (Task::new(), receiver.recv_async());
    assert!(task.poll(&mut recv).is_pending());
    forget(recv);
    task
}

fn with_a_sleeper(capacity: Option<usize>) -> Ends {
    let ends = open(capacity);
    add_sleeper(&ends.1);
    ends
}

/// Leaves two tasks asleep on each side that can sleep, so that every `try_send` and `try_recv` has one to wake.
fn with_sleepers(capacity: Option<usize>) -> Ends {
    let (sender, receiver) = with_a_sleeper(capacity);
    let task = add_sleeper(&receiver);
    if capacity == Some(1) {
        sender.try_send(0).unwrap();
        let mut send = sender.send_async(0);
        assert!(task.poll(&mut send).is_pending());
        forget(send);
    }
    (sender, receiver)
}

fn tries((sender, receiver): &Ends) {
    _ = call("try_send", || sender.try_send(1).is_ok());
    _ = call("try_recv", || receiver.try_recv().is_ok());
}

/// Starts to wait on either side, and gives up.
fn cancels((sender, receiver): &Ends) {
    let task = Task::new();
    (0..2).for_each(|_| _ = task.poll(&mut receiver.recv_async()));
    (0..2).for_each(|_| _ = task.poll(&mut sender.send_async(2)));
}

fn times_out((sender, receiver): &Ends) {
    _ = receiver.recv_timeout(Duration::from_secs(1));
    _ = sender.send_timeout(3, Duration::from_secs(1));
}

/// Each thread is frozen at each of its steps, and the other must finish.
fn frozen(capacity: Option<usize>, other: fn(&Ends)) -> Scenario<Ends> {
    weak(move || with_sleepers(capacity)).thread("tries", tries).thread("other", other).lock_free()
}

#[test]
fn a_buffered_channel_is_lock_free_with_its_wake_ups() {
    for capacity in [None, Some(1)] {
        for other in [tries, cancels, times_out] {
            frozen(capacity, other).check(Search::exhaustive(1)).unwrap();
        }
        frozen(capacity, cancels)
            .thread("third", tries)
            .spurious_failures()
            .check(Search::random(1978, 300))
            .unwrap();
    }
    frozen(None, |(sender, _)| sender.send(1).unwrap()).check(Search::exhaustive(1)).unwrap();
}

/// A send that only left a note for the frozen thread would finish too, but nobody would be woken.
#[test]
fn a_thread_that_is_frozen_in_the_wait_list_delays_no_wake_up() {
    let setup = || {
        let (sender, receiver) = open::<u32>(None);
        (sender, add_sleeper(&receiver), receiver)
    };
    weak(setup)
        .thread("joins", |(_, _, receiver)| {
            let mut recv = receiver.recv_async();
            // The second waker makes it leave, and join again.
            _ = (0..2).any(|_| Task::new().poll(&mut recv).is_ready());
            forget(recv);
        })
        .thread("sends", |(sender, sleeper, receiver)| {
            sender.try_send(1).unwrap();
            assert!(sleeper.was_woken() || receiver.is_empty());
        })
        .lock_free()
        .check(Search::exhaustive(1))
        .unwrap();
}

/// The control: the same check fails where there is a lock.
#[test]
fn a_rendezvous_is_not_lock_free() {
    let failure = frozen(Some(0), tries).check(Search::exhaustive(1)).unwrap_err();
    assert_eq!(failure.kind(), FailureKind::NotLockFree);
}

#[derive(Debug)]
enum Op {
    Send(u32),
    Recv,
    DropSender,
    DropReceiver,
}

#[derive(Clone, Debug, PartialEq)]
enum Answer {
    Sent(Result<(), TrySendError<u32>>),
    Received(Result<u32, TryRecvError>),
    Dropped,
}

#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct Model {
    messages: VecDeque<u32>,
    is_closed: bool,
}

impl Model {
    fn apply(&mut self, op: &Op, capacity: Option<usize>) -> Answer {
        match *op {
            Op::Send(n) if self.is_closed => Answer::Sent(Err(TrySendError::Disconnected(n))),
            Op::Send(n) if Some(self.messages.len()) == capacity => {
                Answer::Sent(Err(TrySendError::Full(n)))
            }
            Op::Send(n) => {
                self.messages.push_back(n);
                Answer::Sent(Ok(()))
            }
            Op::Recv if self.is_closed => {
                Answer::Received(self.messages.pop_front().ok_or(TryRecvError::Disconnected))
            }
            Op::Recv => Answer::Received(self.messages.pop_front().ok_or(TryRecvError::Empty)),
            Op::DropSender | Op::DropReceiver => {
                self.is_closed = true;
                Answer::Dropped
            }
        }
    }
}

#[test]
fn a_buffered_channel_is_linearizable_with_its_hang_up() {
    for capacity in [None, Some(1)] {
        let setup = move || {
            let (sender, receiver) = open(capacity);
            (Mutex::new(Some(sender)), Mutex::new(Some(receiver)))
        };
        weak(setup)
            .thread("sender", |(sender, _)| {
                let sender = sender.lock().unwrap().take().unwrap();
                (1..=3).for_each(|n| _ = call(Op::Send(n), || Answer::Sent(sender.try_send(n))));
                call(Op::DropSender, || (drop(sender), Answer::Dropped).1);
            })
            .thread("receiver", |(_, receiver)| {
                let receiver = receiver.lock().unwrap().take().unwrap();
                (0..2).for_each(|_| _ = call(Op::Recv, || Answer::Received(receiver.try_recv())));
                call(Op::DropReceiver, || (drop(receiver), Answer::Dropped).1);
            })
            .linearizable(Model::default(), move |model, op| model.apply(op, capacity))
            .lock_free()
            .check(Search::exhaustive(2))
            .unwrap();
    }
}

/// More threads than loom can take. A lost wake-up shows as a deadlock.
#[test]
fn nobody_sleeps_through_a_wake_up_in_a_crowd() {
    for capacity in [None, Some(0), Some(1)] {
        weak(move || open::<u32>(capacity))
            .thread("thread sends", |(sender, _)| (0..2).for_each(|n| sender.send(n).unwrap()))
            .thread("task sends", |(sender, _)| block_on(sender.send_async(2)).unwrap())
            .thread("thread receives", |(_, receiver)| _ = receiver.recv().unwrap())
            .thread("task receives", |(_, receiver)| _ = block_on(receiver.recv_async()).unwrap())
            .thread("fickle receives", |(_, receiver)| {
                let task = Task::new();
                if (0..4).all(|_| task.poll(&mut receiver.recv_async()).is_pending()) {
                    block_on(receiver.recv_async()).unwrap();
                }
            })
            .finally(|(_, receiver)| assert_eq!(receiver.try_recv(), Err(TryRecvError::Empty)))
            .spurious_failures()
            .check(Search::random(1978, 1_000))
            .unwrap();
    }
}

/// A message wakes all the streams, while others join the list.
#[test]
fn nobody_sleeps_through_a_wake_up_behind_idle_streams() {
    let setup = |capacity| {
        let (sender, receiver) = open::<u32>(capacity);
        let mut streams = [(); 3].map(|()| receiver.clone().into_stream());
        assert!(streams.iter_mut().all(|stream| Task::new().poll(&mut stream.next()).is_pending()));
        (sender, receiver, streams)
    };
    for capacity in [None, Some(0), Some(1)] {
        weak(move || setup(capacity))
            .thread("sends", |(sender, ..)| (0..2).for_each(|n| sender.send(n).unwrap()))
            .thread("also sends", |(sender, ..)| sender.send(2).unwrap())
            .thread("thread", |(_, receiver, _)| _ = receiver.recv().unwrap())
            .thread("task", |(_, receiver, _)| _ = block_on(receiver.recv_async()).unwrap())
            .thread("stream", |(_, receiver, _)| {
                _ = block_on(receiver.clone().into_stream().next())
            })
            .spurious_failures()
            .check(Search::random(1978, 1_000))
            .unwrap();
    }
}

#[test]
fn a_select_that_gives_up_hides_no_sleeper() {
    let setup = || {
        let busy = open(None);
        let sleeper = add_sleeper(&busy.1);
        (busy, open::<u32>(None), sleeper)
    };
    weak(setup)
        .thread("select", |(busy, other, _)| {
            Select::new().recv(&busy.1, drop).recv(&other.1, drop).wait()
        })
        .thread("sender", |(busy, other, _)| {
            [other, busy].into_iter().for_each(|it| it.0.send(1).unwrap())
        })
        .finally(|(busy, _, sleeper)| assert!(sleeper.was_woken() || busy.1.is_empty()))
        .spurious_failures()
        .check(Search::random(1978, 2_000))
        .unwrap();
}

/// Giving up passes a wake-up on, which must not hide the receiver that stays.
#[test]
fn a_rendezvous_finds_its_receiver_while_others_give_up() {
    weak(|| with_a_sleeper(Some(0)))
        .thread("sender", |(sender, _)| sender.try_send(1).unwrap())
        .thread("fickle", |(_, receiver)| {
            (0..3).for_each(|_| _ = Task::new().poll(&mut receiver.recv_async()))
        })
        .spurious_failures()
        .check(Search::random(1978, 1_000))
        .unwrap();
}

/// A message for a task that never comes is in the way, and must not take the place of the thread's.
#[test]
fn a_send_on_a_rendezvous_ends_only_if_its_own_message_is_taken() {
    let time = Duration::from_secs(1);
    weak(|| with_a_sleeper(Some(0)))
        .thread("receiver", move |(_, receiver)| _ = receiver.recv_timeout(time))
        .thread("other", move |(_, receiver)| _ = receiver.recv_timeout(time))
        .thread("sender", move |(sender, _)| _ = (sender.try_send(1), sender.send_timeout(2, time)))
        .finally(|(_, receiver)| assert!(receiver.try_iter().all(|left| left == 1)))
        .spurious_failures()
        .check(Search::random(1978, 2_000))
        .unwrap();
}

#[test]
fn a_slow_receiver_holds_up_nobody_behind_it() {
    for capacity in [None, Some(0), Some(2)] {
        let scenario = weak(move || (open::<u32>(capacity), AtomicBool::new(false)))
            .thread("slow", |((_, receiver), is_done)| {
                assert!(receiver.recv().is_ok() && is_done.load(SeqCst))
            })
            .thread("next", |((_, receiver), is_done)| {
                is_done.store(receiver.recv().is_ok(), SeqCst)
            })
            .thread("sender", |((sender, _), _)| (0..2).for_each(|n| sender.send(n).unwrap()));
        let parked = Script::new().until("slow", StepKind::Park).until("next", StepKind::Park);
        scenario.check(parked.finish("sender").finish("next")).unwrap();
    }
}

/// Under the harness one loss makes a waiter starve, so reservations are taken, released and left to run out.
#[test]
fn nobody_sleeps_through_a_reservation() {
    for capacity in [None, Some(0), Some(1)] {
        let setup = move || {
            let (sender, receiver) = open::<u32>(capacity);
            let (task, mut idle) = (Task::new(), receiver.recv_async());
            assert!(task.poll(&mut idle).is_pending() && sender.try_send(0).is_ok());
            assert!(receiver.try_recv().is_ok() && task.poll(&mut idle).is_pending());
            forget(idle);
            (sender, receiver)
        };
        weak(setup)
            .thread("sends", |(sender, _)| (0..4).for_each(|n| sender.send(n).unwrap()))
            .thread("thread", |(_, receiver)| (0..2).for_each(|_| _ = receiver.recv().unwrap()))
            .thread("task", |(_, receiver)| _ = block_on(receiver.recv_async()).unwrap())
            .thread("select", |(_, receiver)| Select::new().recv(receiver, drop).wait())
            .spurious_failures()
            .check(Search::random(1978, 700))
            .unwrap();
    }
}
