//! The channel: sleeping against waking, hang-up and cancellation. Loom reports a lost wake-up as a deadlock.

use crate::{Plain, loom, model};
use kit::channel::{Task, block_on, full, open};
use latchless::channel::{RecvError, Select, SendError, TryRecvError, bounded};
use loom::thread::spawn;
use std::sync::Arc;
use std::task::Poll::{Pending, Ready};
use std::time::Duration;

/// Under loom a timeout may expire at any point, whatever its length.
const SOON: Duration = Duration::from_secs(1);

fn for_each_flavor(preemptions: usize, body: fn(Option<usize>)) {
    for capacity in [None, Some(0), Some(1)] {
        model(preemptions, move || body(capacity));
    }
}

#[test]
fn a_message_wakes_a_thread_or_a_task_and_carries_its_data() {
    fn check<const IS_TASK: bool>(capacity: Option<usize>) {
        let ((sender, receiver), data) = (open(capacity), Arc::new(Plain::default()));
        let theirs = data.clone();
        // The sender outlives the receive, or its hang-up would do the waking.
        let thread = spawn(move || (theirs.add(1), sender.send(()), sender));
        assert_eq!(if IS_TASK { block_on(receiver.recv_async()) } else { receiver.recv() }, Ok(()));
        assert_eq!((data.add(1), thread.join().unwrap().1), (2, Ok(())));
    }
    for_each_flavor(2, check::<false>);
    for_each_flavor(2, check::<true>);
}

#[test]
fn room_wakes_a_sender() {
    for (capacity, is_task) in [(0, true), (1, true), (1, false)] {
        model(3, move || {
            let (sender, receiver) = full(capacity);
            let thread = spawn(move || (receiver.recv(), receiver));
            assert_eq!(
                if is_task { block_on(sender.send_async(0)) } else { sender.send(0) },
                Ok(())
            );
            assert_eq!(thread.join().unwrap().0, Ok(0));
        });
    }
}

/// The first message wakes both tasks, and the other sender may find the list empty.
#[test]
fn two_messages_reach_two_tasks() {
    model(1, || {
        let (sender, receiver) = open(None);
        let ([mut first, mut second], task) =
            ([(); 2].map(|()| receiver.recv_async()), Task::new());
        assert_eq!([task.poll(&mut first), task.poll(&mut second)], [Pending, Pending]);
        let other = sender.clone();
        let thread = spawn(move || (other.send(1), other));
        sender.send(2).unwrap();
        assert_eq!(block_on(first).unwrap() + block_on(second).unwrap(), 3);
        thread.join().unwrap().0.unwrap();
    });
}

#[test]
fn a_receiver_gets_the_last_message_and_then_the_hang_up() {
    for_each_flavor(2, |capacity| {
        let (sender, receiver) = open(capacity);
        let other = sender.clone();
        let thread = spawn(move || other.send(1));
        drop(sender);
        assert_eq!([receiver.recv(), receiver.recv()], [Ok(1), Err(RecvError)]);
        thread.join().unwrap().unwrap();
    });
}

#[test]
fn a_hang_up_gives_a_waiting_sender_its_message_back() {
    for capacity in [0, 1] {
        model(3, move || {
            let (sender, receiver) = full(capacity);
            let thread = spawn(move || drop(receiver));
            assert_eq!(sender.send(7), Err(SendError(7)));
            thread.join().unwrap();
        });
    }
}

#[test]
fn no_message_outlives_the_receivers() {
    for_each_flavor(3, |capacity| {
        let ((sender, receiver), alive) = (open(capacity), Arc::new(()));
        let thread = spawn(move || drop(receiver));
        drop(sender.try_send(alive.clone()));
        thread.join().unwrap();
        assert_eq!(Arc::strong_count(&alive), 1);
    });
}

#[test]
fn a_timeout_delivers_a_message_or_gives_it_back() {
    for capacity in [0, 1] {
        model(2, move || {
            let (sender, receiver) = bounded(capacity);
            let thread = spawn(move || (sender.send_timeout(1, SOON).is_ok(), sender));
            let is_received = receiver.recv_timeout(SOON).is_ok();
            let (is_sent, _sender) = thread.join().unwrap();
            let is_left = receiver.try_recv().is_ok();
            assert!(is_sent == (is_received != is_left) && !(is_left && capacity == 0));
        });
    }
}

/// Two futures are dropped, since a message wakes two.
#[test]
fn cancelled_receives_pass_the_wake_up_on() {
    for_each_flavor(1, |capacity| {
        let (sender, receiver) = open(capacity);
        let (mut futures, mut last) =
            ([(); 2].map(|()| receiver.recv_async()), receiver.recv_async());
        let [idle, task] = [Task::new(), Task::new()];
        assert!(futures.iter_mut().all(|future| idle.poll(future).is_pending()));
        assert!(task.poll(&mut last).is_pending());
        let thread = spawn(move || (sender.try_send(1), sender));
        drop(futures);
        let (result, _sender) = thread.join().unwrap();
        assert_eq!((result, task.was_woken(), task.poll(&mut last)), (Ok(()), true, Ready(Ok(1))));
    });
}

/// The second future is woken while it changes its waker.
#[test]
fn a_new_waker_races_a_wake_up() {
    model(3, || {
        let (sender, receiver) = open(None);
        let ([mut forgotten, mut live], old) =
            ([(); 2].map(|()| receiver.recv_async()), Task::new());
        assert_eq!([old.poll(&mut forgotten), old.poll(&mut live)], [Pending, Pending]);
        let thread = spawn(move || (sender.send(1), sender));
        assert_eq!(block_on(live), Ok(1));
        thread.join().unwrap().0.unwrap();
    });
}

#[test]
fn a_cancelled_offer_is_delivered_or_given_back() {
    model(3, || {
        let (sender, receiver) = bounded(0);
        let mut send = sender.send_async(Plain::from(7));
        assert!(Task::new().poll(&mut send).is_pending());
        let thread = spawn(move || (receiver.try_recv().map(u32::from), receiver));
        let _ = Task::new().poll(&mut send);
        let results = (send.cancel().map(u32::from), thread.join().unwrap().0);
        assert!([(Some(7), Err(TryRecvError::Empty)), (None, Ok(7))].contains(&results));
    });
}

#[test]
fn a_select_takes_what_a_rendezvous_has_handed_it() {
    model(1, || {
        let ((hand, handed), (sender, buffered)) = (bounded(0), open(None));
        let threads = [
            spawn(move || (hand.try_send(1).is_ok(), hand)),
            spawn(move || (sender.send(2).is_ok(), sender)),
        ];
        let first = Select::new().recv(&handed, |it| it).recv(&buffered, |it| it).wait();
        let [(is_handed, _hand), _other] = threads.map(|thread| thread.join().unwrap());
        assert_eq!(first, Ok(if is_handed { 1 } else { 2 }));
    });
}

/// Each of two threads leaves data, and drops its end. Whoever is told of the hang-up finds both threads' data.
#[test]
fn a_hang_up_comes_after_what_each_handle_did() {
    fn check<End: Clone + Send + 'static>(end: End, has_hung_up: impl Fn() -> bool) {
        let data = Arc::new([Plain::default(), Plain::default()]);
        let threads = [(0, end.clone()), (1, end)].map(|(own, end)| {
            let data = data.clone();
            spawn(move || (data[own].add(1), drop(end)))
        });
        loom::thread::yield_now();
        if has_hung_up() {
            assert_eq!(data.each_ref().map(|it| it.add(0)), [1, 1]);
        }
        threads.into_iter().for_each(|thread| _ = thread.join().unwrap());
    }
    model(2, || {
        let (sender, receiver) = open::<u8>(None);
        check(sender, || receiver.try_recv() == Err(TryRecvError::Disconnected));
    });
    for capacity in [None, Some(1)] {
        model(2, move || {
            let (sender, receiver) = open::<u8>(capacity);
            check(receiver, || sender.try_send(1).is_err());
        });
    }
}
