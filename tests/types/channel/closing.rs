//! `close`, `closed`, weak senders, `drain` and the sink.

use futures_util::SinkExt;
use kit::channel::{CAPACITIES, Task, block_on, full, open, waiting};
use kit::threads::panic_message;
use latchless::channel::{RecvError, SendError, TryRecvError, TrySendError, bounded, unbounded};
use std::sync::Arc;
use std::task::Poll::{Pending, Ready};

/// The lengths reach the ends of the first segments.
#[test]
fn a_close_keeps_what_was_sent_and_refuses_the_rest() {
    for (len, is_bounded) in (0..60).flat_map(|len| [(len, false), (len, true)]) {
        let (sender, receiver) = open(is_bounded.then_some(len + len % 2));
        (0..len).for_each(|n| sender.send(n).unwrap());
        assert!(!sender.is_closed() && !receiver.is_disconnected());
        assert!(if len % 3 == 0 { sender.close() } else { receiver.close() });
        assert!(!sender.close() && sender.is_closed() && receiver.is_closed());
        assert_eq!((receiver.len(), receiver.is_empty()), (len, len == 0));
        assert_eq!(
            (sender.send(0), sender.try_send(0)),
            (Err(SendError(0)), Err(TrySendError::Disconnected(0)))
        );
        assert!(receiver.iter().eq(0..len) && sender.send(0).is_err());
        assert_eq!(receiver.try_recv(), Err(TryRecvError::Disconnected));
    }
}

#[test]
fn a_close_wakes_everyone_who_waits() {
    for capacity in CAPACITIES {
        let ((sender, receiver), (blocked, other_end)) =
            (open::<u8>(capacity), full(capacity.unwrap_or(2)));
        let receiving = waiting([(); 5].map(|()| receiver.recv_async()));
        let sending = waiting([(); 5].map(|()| blocked.send_async(7)));
        let watching = waiting([(); 5].map(|()| blocked.closed()));
        assert!(sender.close() && other_end.close());
        for (task, mut recv) in receiving {
            assert!(task.was_woken() && task.poll(&mut recv) == Ready(Err(RecvError)));
        }
        assert!(other_end.iter().all(|message| message == 0));
        for (task, mut send) in sending {
            assert!(task.was_woken() && task.poll(&mut send) == Ready(Err(SendError(7))));
        }
        for (task, mut closed) in watching {
            assert!(task.was_woken() && task.poll(&mut closed).is_ready());
        }
    }
}

#[test]
fn closed_waits_for_the_last_receiver_and_for_nothing_else() {
    let (sender, receiver) = bounded(1);
    let ([(task, mut closed)], last) = (waiting([sender.closed()]), receiver.clone());
    assert!(sender.send(1).is_ok() && receiver.recv().is_ok());
    drop(receiver);
    assert!(!task.was_woken() && task.poll(&mut closed) == Pending);
    drop(last);
    assert!(task.was_woken() && task.poll(&mut closed).is_ready());
}

#[test]
fn a_weak_sender_keeps_neither_the_channel_open_nor_its_messages() {
    let ((sender, receiver), alive) = (unbounded(), Arc::new(()));
    let weak = sender.downgrade().clone();
    let strong = weak.upgrade().unwrap();
    assert_eq!((receiver.sender_count(), sender.receiver_count()), (2, 1));
    drop(sender);
    strong.send(alive.clone()).unwrap();
    drop(strong);
    assert!(weak.upgrade().is_none() && receiver.is_closed() && receiver.sender_count() == 0);
    drop(receiver);
    assert!(Arc::strong_count(&alive) == 1 && weak.upgrade().is_none());
}

#[test]
fn a_drain_takes_what_is_inside_and_makes_room() {
    let (sender, receiver) = full(3);
    let mut sending = waiting([sender.send_async(1)]);
    let (mut batch, [(task, send)]) = (receiver.drain(), &mut sending);
    assert!(task.was_woken() && task.poll(send).is_ready());
    assert_eq!((batch.next(), batch.len()), (Some(0), 2));
    drop(batch);
    assert!(receiver.drain().eq([1]));

    let (sender, receiver) = bounded(0);
    let cancelled = waiting([receiver.recv_async()]);
    sender.try_send(1).unwrap();
    drop(cancelled);
    assert!(receiver.drain().eq([1]));
}

#[test]
fn a_sink_sends_in_order_and_its_close_is_one_senders_hang_up() {
    for capacity in CAPACITIES {
        let (sender, receiver) = open(capacity);
        let (mut sink, receiving) =
            (sender.clone().into_sink(), std::thread::spawn(|| Vec::from_iter(receiver)));
        (0..99).for_each(|n| block_on(sink.feed(n)).unwrap());
        block_on(sink.close()).unwrap();
        assert_eq!((block_on(sink.send(0)), sender.send(99)), (Err(SendError(0)), Ok(())));
        drop(sender);
        assert!(receiving.join().unwrap().into_iter().eq(0..100));
    }
}

#[test]
fn a_sink_keeps_its_message_until_it_is_sent_or_given_back() {
    for capacity in [0, 1] {
        let ((sender, receiver), task) = (full(capacity), Task::new());
        let mut sink = sender.into_sink();
        assert!(
            task.poll(&mut sink.send(7)).is_pending() && task.poll(&mut sink.feed(8)).is_pending()
        );
        assert!(panic_message(|| _ = sink.start_send_unpin(9)).contains("`poll_ready`"));
        drop(receiver);
        assert!(task.was_woken());
        assert_eq!(block_on(sink.flush()), Err(SendError(7)));
    }
}

#[test]
fn idle_sinks_swallow_no_wake_up() {
    let (sender, receiver) = full(1);
    let mut sinks = [(); 3].map(|()| sender.clone().into_sink());
    assert!(sinks.iter_mut().all(|sink| Task::new().poll(&mut sink.send(1)).is_pending()));
    let [(task, _send)] = waiting([sender.send_async(2)]);
    assert!(receiver.recv().is_ok() && task.was_woken());
}
