//! Futures that are polled by hand, and dropped or forgotten at each point.

use futures_lite::StreamExt;
use kit::channel::{CAPACITIES, Task, forget, full, open, waiting};
use kit::threads::{panic_message, wait_until};
use latchless::channel::{
    RecvError, Select, SendError, TryRecvError, TrySendError, bounded, unbounded,
};
use std::sync::Arc;
use std::task::Poll::{Pending, Ready};

#[test]
fn a_dropped_receive_passes_its_wake_up_on() {
    for capacity in CAPACITIES {
        let (sender, receiver) = open(capacity);
        let [early, first, second, third, (task, mut last)] =
            waiting([(); 5].map(|()| receiver.recv_async()));
        drop(early);
        sender.try_send(7).unwrap();
        assert!(first.0.was_woken() && !third.0.was_woken() && !task.was_woken());
        drop((first, second, third));
        assert!(task.was_woken());
        assert_eq!(task.poll(&mut last), Ready(Ok(7)));
        assert_eq!(receiver.try_recv(), Err(TryRecvError::Empty));
    }
}

#[test]
fn a_dropped_send_passes_its_wake_up_on_and_sends_nothing() {
    let (sender, receiver) = full(1);
    let [early, first, second, third, (task, mut last)] =
        waiting([1, 2, 3, 4, 5].map(|n| sender.send_async(n)));
    drop(early);
    assert_eq!(receiver.try_recv(), Ok(0));
    assert!(first.0.was_woken() && !task.was_woken());
    assert_eq!(first.1.cancel(), Some(2));
    drop((second, third));
    assert!(task.was_woken());
    assert_eq!(task.poll(&mut last), Ready(Ok(())));
    assert!(receiver.try_iter().eq([5]));
}

#[test]
fn a_forgotten_future_does_not_swallow_a_wake_up() {
    for capacity in CAPACITIES {
        let (sender, receiver) = open(capacity);
        let [forgotten, (task, mut live)] = waiting([(); 2].map(|()| receiver.recv_async()));
        forget(forgotten);
        sender.try_send(7).unwrap();
        assert!(task.was_woken());
        assert_eq!(task.poll(&mut live), Ready(Ok(7)));

        // With a thread behind it.
        forget(waiting([receiver.recv_async()]));
        std::thread::scope(|s| {
            let thread = s.spawn(|| receiver.recv());
            sender.send(8).unwrap();
            assert_eq!(thread.join().unwrap(), Ok(8));
        });
    }
    let (sender, receiver) = full(1);
    let [forgotten, (task, mut live)] = waiting([1, 2].map(|n| sender.send_async(n)));
    forget(forgotten);
    assert!(receiver.try_recv() == Ok(0) && task.was_woken());
    assert_eq!((task.poll(&mut live), receiver.try_recv()), (Ready(Ok(())), Ok(2)));
}

#[test]
fn idle_streams_swallow_no_wake_up() {
    for capacity in CAPACITIES {
        // Ahead are streams whose `next()` was cancelled, and forgotten futures.
        for kinds in ["sssss", "sf", "fs"] {
            let (sender, receiver) = open(capacity);
            let mut streams = [(); 5].map(|()| receiver.clone().into_stream());
            // One that has had a message is still known for a stream.
            for stream in &mut streams {
                drop(waiting([stream.next()]));
                sender.try_send(0).unwrap();
                assert_eq!(Task::new().poll(&mut stream.next()), Ready(Some(0)));
            }
            for (kind, stream) in kinds.chars().zip(&mut streams) {
                match kind {
                    's' => drop(waiting([stream.next()])),
                    _ => forget(waiting([receiver.recv_async()])),
                }
            }
            let [(task, mut live)] = waiting([receiver.recv_async()]);
            sender.try_send(7).unwrap();
            assert_eq!((task.was_woken(), task.poll(&mut live)), (true, Ready(Ok(7))));
        }
    }
}

#[test]
fn a_hang_up_wakes_all_whatever_was_forgotten() {
    for capacity in [0, 1] {
        let (sender, receiver) = full(capacity);
        let [a, b, c, (task, mut live)] = waiting([1, 2, 3, 4].map(|n| sender.send_async(n)));
        forget((a, b, c));
        drop(receiver);
        assert!(task.was_woken());
        assert_eq!(task.poll(&mut live), Ready(Err(SendError(4))));

        let (sender, receiver) = bounded::<u8>(capacity);
        let [a, b, c, (task, mut live)] = waiting([(); 4].map(|()| receiver.recv_async()));
        forget((a, b, c));
        drop(sender);
        assert!(task.was_woken());
        assert_eq!(task.poll(&mut live), Ready(Err(RecvError)));
    }
}

#[test]
fn a_new_waker_takes_the_old_ones_place() {
    for capacity in CAPACITIES {
        let (sender, receiver) = open(capacity);
        let [(old, mut first), _second, (behind, _third)] =
            waiting([(); 3].map(|()| receiver.recv_async()));
        let new = Task::new();
        assert_eq!(new.poll(&mut first), Pending);
        assert_eq!(Arc::strong_count(&old), 1, "the old waker is dropped");
        sender.try_send(7).unwrap();
        assert_eq!([&old, &new, &behind].map(|task| task.was_woken()), [false, true, false]);
        assert_eq!(new.poll(&mut first), Ready(Ok(7)));
    }
    for capacity in [0, 1] {
        let (sender, receiver) = full(capacity);
        let ([(old, mut send)], new) = (waiting([sender.send_async(7)]), Task::new());
        assert_eq!(new.poll(&mut send), Pending);
        receiver.try_recv().unwrap();
        assert_eq!(
            (old.was_woken(), new.was_woken(), new.poll(&mut send)),
            (false, true, Ready(Ok(())))
        );
    }
}

#[test]
fn a_dropped_future_lets_go_of_its_waker() {
    for capacity in [0, 1] {
        let ((sender, _receiver), (_sender, receiver)) = (full(capacity), bounded::<u8>(capacity));
        let [(sending, _)] = waiting([sender.send_async(1)]);
        let [(receiving, _)] = waiting([receiver.recv_async()]);
        assert_eq!([&sending, &receiving].map(Arc::strong_count), [1, 1]);
    }
}

#[test]
fn a_message_costs_two_wake_ups_and_goes_to_the_oldest_of_a_thousand_tasks() {
    let (sender, receiver) = unbounded();
    let mut tasks = waiting([(); 1000].map(|()| receiver.recv_async()));
    for turn in 0..1000 {
        sender.send(turn).unwrap();
        let mut woken = Vec::from_iter(tasks.iter_mut().filter(|(task, _)| task.was_woken()));
        let results = Vec::from_iter(woken.iter_mut().map(|(task, future)| task.poll(future)));
        assert_eq!(results, [Ready(Ok(turn)), Pending][..2.min(1000 - turn)]);
    }
    assert!(receiver.is_empty());
}

#[test]
fn a_rendezvous_send_ends_only_when_its_message_is_taken() {
    let (sender, receiver) = bounded(0);
    let [(receiving, dropped)] = waiting([receiver.recv_async()]);
    let [(task, mut send), (_, withdrawn), (_, taken)] =
        waiting([1, 2, 3].map(|n| sender.send_async(n)));
    assert!(receiving.was_woken());
    drop(dropped);
    assert_eq!((task.poll(&mut send), withdrawn.cancel()), (Pending, Some(2)));
    assert_eq!(sender.try_send(4), Err(TrySendError::Full(4)));
    assert!(receiver.try_iter().eq([1, 3]) && task.was_woken());
    assert_eq!((task.poll(&mut send), taken.cancel()), (Ready(Ok(())), None));
}

#[test]
fn a_rendezvous_hands_over_one_message_for_each_waiting_receiver() {
    let (sender, receiver) = bounded(0);
    let receivers = waiting([(); 2].map(|()| receiver.recv_async()));
    assert_eq!([1, 2, 3].map(|n| sender.try_send(n).is_ok()), [true, true, false]);
    drop(receivers);
    assert!(receiver.try_iter().eq([1, 2]));

    let mut streams = [(); 4].map(|()| receiver.clone().into_stream());
    drop(waiting(streams.each_mut().map(|stream| stream.next())));
    assert_eq!((0..9).take_while(|&n| sender.try_send(n).is_ok()).count(), 4);
    assert!(receiver.try_iter().count() == 4 && sender.try_send(0).is_err(), "each counts once");
}

#[test]
fn tasks_that_a_receiver_has_woken_on_a_rendezvous_still_count_as_waiting() {
    let (sender, receiver) = bounded(0);
    let mut crowd = waiting([(); 6].map(|()| receiver.recv_async()));
    (0..2).for_each(|n| sender.try_send(n).unwrap());
    let (task, first) = &mut crowd[0];
    assert_eq!(task.poll(first), Ready(Ok(0)));
    assert_eq!((2..9).find(|&n| sender.try_send(n).is_err()), Some(6));
}

#[test]
fn a_message_that_a_rendezvous_hands_to_a_thread_is_that_threads() {
    let (sender, receiver) = bounded(0);
    let select = || Select::new().recv(&receiver, |it| it).wait();
    for n in 0..100 {
        std::thread::scope(|s| {
            let thread = s.spawn(|| if n % 2 == 0 { receiver.recv() } else { select() });
            wait_until(|| sender.try_send(n).is_ok());
            let stolen = receiver.try_recv().map(|n| sender.send(n));
            assert_eq!(
                (stolen, sender.try_send(0)),
                (Err(TryRecvError::Empty), Err(TrySendError::Full(0)))
            );
            assert_eq!(thread.join().unwrap(), Ok(n));
        });
    }
}

#[test]
fn polling_a_finished_send_panics() {
    let (sender, _receiver) = unbounded();
    let (task, mut send) = (Task::new(), sender.send_async(1));
    assert_eq!(task.poll(&mut send), Ready(Ok(())));
    assert!(panic_message(|| _ = task.poll(&mut send)).contains("after it was ready"));
}

#[test]
fn a_future_that_is_dropped_behind_an_idle_one_passes_its_wake_up_on() {
    let (sender, receiver) = unbounded();
    let [_idle, second, (task, mut last)] = waiting([(); 3].map(|()| receiver.recv_async()));
    sender.send(7).unwrap();
    drop(second);
    assert_eq!((task.was_woken(), task.poll(&mut last)), (true, Ready(Ok(7))));
}
