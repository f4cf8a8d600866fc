//! Messages and wakers that are dropped, panic, or use the channel themselves.

use kit::channel::{CAPACITIES, Task, forget, open, waiting};
use kit::threads::{in_thread_and_its_destructor, panic_message};
use latchless::channel::{Receiver, Sender, bounded};
use std::pin::Pin;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::task::{Context, Wake, Waker};
use std::time::Duration;

/// Runs a closure when it is dropped.
struct OnDrop(Box<dyn Fn() + Send + Sync>);

impl Drop for OnDrop {
    fn drop(&mut self) {
        self.0();
    }
}

/// A waker that runs one closure when it is woken, and another when it is dropped.
struct Hooks(Box<dyn Fn() + Send + Sync>, #[expect(dead_code)] OnDrop);

impl Wake for Hooks {
    fn wake(self: Arc<Self>) {
        self.0();
    }
}

fn poll_with(
    future: &mut (impl Future + Unpin),
    on_wake: impl Fn() + Send + Sync + 'static,
    on_drop: impl Fn() + Send + Sync + 'static,
) {
    let waker = Waker::from(Arc::new(Hooks(Box::new(on_wake), OnDrop(Box::new(on_drop)))));
    assert!(Pin::new(future).poll(&mut Context::from_waker(&waker)).is_pending());
}

#[test]
fn the_last_receiver_drops_the_messages_however_many_panic() {
    for capacity in [None, Some(5)] {
        let ((sender, receiver), alive) = (open(capacity), Arc::new(()));
        for n in 0..5 {
            sender
                .send((
                    alive.clone(),
                    OnDrop(Box::new(move || assert!(n % 2 == 0, "bad drop {n}"))),
                ))
                .unwrap();
        }
        drop(receiver.clone());
        assert_eq!(Arc::strong_count(&alive), 6);
        assert_eq!(panic_message(|| drop(receiver)), "bad drop 1");
        assert_eq!(Arc::strong_count(&alive), 1);
    }
}

#[test]
fn a_rendezvous_drops_what_was_handed_over_or_forgotten() {
    let ((sender, receiver), alive) = (bounded(0), Arc::new(()));
    let (task, mut recv, mut send) =
        (Task::new(), receiver.recv_async(), sender.send_async(alive.clone()));
    assert!(task.poll(&mut recv).is_pending() && sender.try_send(alive.clone()).is_ok());
    assert!(task.poll(&mut send).is_pending());
    forget(send);
    drop(recv);
    drop(receiver);
    assert_eq!(Arc::strong_count(&alive), 2);
    drop(sender);
    assert_eq!(Arc::strong_count(&alive), 1);
}

#[test]
fn a_messages_destructor_may_use_its_channel() {
    for capacity in CAPACITIES {
        let ((sender, receiver), drops) =
            (open::<Option<OnDrop>>(capacity), Arc::new(AtomicUsize::new(0)));
        let message = || {
            let (sender, drops) = (sender.clone(), drops.clone());
            Some(OnDrop(Box::new(move || {
                _ = (
                    sender.send_timeout(None, Duration::from_micros(1)),
                    drops.fetch_add(1, Relaxed),
                )
            })))
        };
        // One is dropped with its future, and one with the receiver.
        let (task, mut recv, mut send) =
            (Task::new(), receiver.recv_async(), sender.send_async(message()));
        assert!(task.poll(&mut recv).is_pending() && sender.try_send(message()).is_ok());
        let _ = task.poll(&mut send);
        drop((send, recv));
        drop(receiver);
        assert_eq!(drops.load(Relaxed), 2);
    }
}

#[test]
fn a_waker_may_use_its_channel() {
    for capacity in CAPACITIES {
        let ((sender, receiver), got) = (open(capacity), Arc::new(Mutex::new(Vec::new())));
        let drain = || {
            let (receiver, got): (Receiver<u8>, _) = (receiver.clone(), got.clone());
            move || {
                let messages = Vec::from_iter(receiver.recv_timeout(Duration::from_micros(1)));
                got.lock().unwrap().extend(messages);
            }
        };
        let mut recv = receiver.recv_async();
        poll_with(&mut recv, drain(), drain());
        poll_with(&mut recv, drain(), drain());
        sender.try_send(1).unwrap();
        poll_with(&mut recv, drain(), drain());
        sender.send(2).unwrap();
        assert_eq!(*got.lock().unwrap(), [1, 2]);
    }
    let (sender, receiver) = bounded(0);
    let (mut send, inner): (_, Sender<u8>) = (sender.send_async(1), sender.clone());
    poll_with(
        &mut send,
        move || assert!(inner.send_timeout(2, Duration::from_micros(1)).is_err()),
        || (),
    );
    assert_eq!(receiver.recv(), Ok(1));
}

#[test]
fn a_waker_that_panics_loses_no_message_and_no_other_wake_up() {
    for capacity in CAPACITIES {
        let (sender, receiver) = open(capacity);
        let ([mut bad, mut worse, mut good], task) =
            ([(); 3].map(|()| receiver.recv_async()), Task::new());
        poll_with(&mut bad, || panic!("bad waker"), || ());
        assert_eq!(panic_message(|| _ = sender.try_send(1)), "bad waker");
        assert_eq!(receiver.try_recv(), Ok(1));

        poll_with(&mut worse, || panic!("worse waker"), || ());
        assert!(task.poll(&mut good).is_pending());
        assert_eq!(panic_message(|| drop(sender)), "worse waker");
        assert!(task.was_woken());
    }
}

#[test]
fn of_two_wakers_that_panic_the_first_unwinds() {
    fn spoil<F: Future + Unpin>(mut futures: [F; 2]) -> [F; 2] {
        poll_with(&mut futures[0], || panic!("first"), || ());
        poll_with(&mut futures[1], || panic!("second"), || ());
        futures
    }

    for capacity in CAPACITIES {
        let (sender, receiver) = open(capacity);
        let _woken = spoil([(); 2].map(|()| receiver.recv_async()));
        assert_eq!(panic_message(|| _ = sender.try_send(1)), "first");
        assert_eq!(receiver.try_recv(), Ok(1));
        let _hung_up = spoil([(); 2].map(|()| receiver.recv_async()));
        assert_eq!(panic_message(|| drop(sender)), "first");
    }
    for capacity in [0, 1] {
        let message = || OnDrop(Box::new(|| panic!("destructor")));
        let (sender, receiver) = bounded(capacity);
        // On a rendezvous, this lets a message in.
        forget(waiting([receiver.recv_async()]));
        assert!(sender.try_send(Some(message())).is_ok());
        let _senders = spoil([(); 2].map(|()| sender.send_async(None)));
        assert_eq!(panic_message(|| drop(receiver)), "first");
    }
}

#[test]
fn a_receive_that_a_waker_unwinds_drops_its_message() {
    for capacity in [0, 1] {
        let ((sender, receiver), alive) = (bounded(capacity), Arc::new(()));
        _ = sender.try_send(alive.clone());
        let mut send = sender.send_async(alive.clone());
        poll_with(&mut send, || panic!("bad waker"), || ());
        assert_eq!(panic_message(|| _ = receiver.try_recv()), "bad waker");
        drop(send);
        assert_eq!(Arc::strong_count(&alive), 1);
    }
}

#[test]
fn an_offer_can_be_cancelled_after_its_receivers_waker_has_panicked() {
    let (sender, receiver) = bounded(0);
    let (mut recv, mut send) = (receiver.recv_async(), sender.send_async(7));
    poll_with(&mut recv, || panic!("bad waker"), || ());
    assert_eq!(panic_message(|| _ = Task::new().poll(&mut send)), "bad waker");
    assert_eq!((send.cancel(), receiver.try_recv().ok()), (Some(7), None));
}

#[test]
fn a_thread_can_wait_as_it_exits() {
    for capacity in CAPACITIES {
        let ((requests, inbox), (outbox, replies)) = (open(capacity), open(capacity));
        let echo =
            std::thread::spawn(move || inbox.iter().map(|n: u8| outbox.send(n).unwrap()).count());
        in_thread_and_its_destructor(move || {
            assert_eq!((requests.send(7), replies.recv()), (Ok(()), Ok(7)))
        });
        assert_eq!(echo.join().unwrap(), 4);
    }
}

#[test]
fn a_select_that_a_waker_unwinds_keeps_no_receiver_waiting() {
    let ((sender, receiver), task) = (bounded(0), Task::new());
    let mut recv = receiver.recv_async();
    poll_with(&mut recv, || panic!("bad waker"), || ());
    let mut kept = latchless::channel::Select::new().send(&sender, || 1, drop);
    assert_eq!(panic_message(|| kept.wait()), "bad waker");
    let mut send = sender.send_async(2);
    assert!(task.poll(&mut send).is_pending());
    assert_eq!(receiver.try_recv(), Ok(2));
}
