//! A select against a send, a hang-up and another select, and a close against a send.

use crate::{Plain, loom, model};
use kit::channel::{block_on, full, open};
use latchless::channel::{RecvError, SendError, Sender, bounded, select};
use loom::thread::spawn;
use std::sync::Arc;

const CAPACITIES: [Option<usize>; 3] = [None, Some(0), Some(1)];

fn send<T>(sender: &Sender<T>, message: T) -> Result<(), SendError<T>> {
    select! { send(sender, message) -> sent => sent }
}

#[test]
fn a_send_or_a_hang_up_wakes_a_select() {
    for (capacity, hangs_up) in CAPACITIES.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        model(2, move || {
            let ((_quiet, from_quiet), (sender, receiver)) = (open::<u8>(None), open(capacity));
            let thread =
                spawn(move || (!hangs_up).then(|| (sender.send(Plain::from(7)).is_ok(), sender)));
            let message = select! {
                recv(from_quiet) -> _ => panic!(),
                recv(receiver) -> message => message.map(u32::from),
            };
            assert_eq!(message, if hangs_up { Err(RecvError) } else { Ok(7) });
            thread.join().unwrap();
        });
    }
}

#[test]
fn room_a_receiver_or_a_hang_up_wakes_a_send_arm() {
    for (capacity, other) in
        [0, 1].into_iter().flat_map(|it| ["thread", "task", "none"].map(|other| (it, other)))
    {
        model(2, move || {
            let (sender, receiver) = full(capacity);
            let thread = spawn(move || match other {
                "thread" => Some((receiver.recv().unwrap(), receiver)),
                "task" => Some((block_on(receiver.recv_async()).unwrap(), receiver)),
                _ => None,
            });
            assert_eq!(send(&sender, 0).is_ok(), other != "none");
            thread.join().unwrap();
        });
    }
}

#[test]
fn two_selects_meet_each_other_and_not_themselves() {
    model(1, || {
        let either = |(sender, receiver): &(Sender<u32>, _), own| {
            select! {
                send(sender, own) -> _ => 0,
                recv(receiver) -> message => message.unwrap(),
            }
        };
        let ends = bounded(0);
        let theirs = ends.clone();
        let thread = spawn(move || either(&theirs, 1));
        let results = (either(&ends, 2), thread.join().unwrap());
        assert!([(0, 2), (1, 0)].contains(&results));
    });
}

/// The second size has buffers.
#[test]
fn a_send_arm_and_a_send_do_not_both_get_the_last_slot() {
    fn check<T: Default + Send + 'static>() {
        let (sender, receiver) = bounded(1);
        let other = sender.clone();
        let thread = spawn(move || other.try_send(T::default()).is_ok());
        let is_sent = select! { send(sender, T::default()) -> sent => (assert!(sent.is_ok()), true).1, default => false };
        assert!(is_sent != thread.join().unwrap() && receiver.len() == 1);
    }
    model(3, check::<u8>);
    model(3, check::<[u64; 2]>);
}

#[test]
fn a_slot_that_is_given_up_wakes_a_sender() {
    model(3, || {
        let (sender, _receiver) = bounded::<u8>(1);
        let other = sender.clone();
        let thread = spawn(move || -> Option<()> {
            select! { send(other, None?) -> _ => None, default => None }
        });
        sender.send(1).unwrap();
        thread.join().unwrap();
    });
}

/// The unbounded queue has its first segment to link, a slot to claim, or a further segment to link.
#[test]
fn a_send_that_races_a_close_is_received_or_given_back() {
    for (capacity, earlier) in
        [(None, 0), (None, 1), (None, 3), (Some(1), 0), (Some(1), 1), (Some(0), 0)]
    {
        for is_arm in [false, true] {
            model(2, move || {
                let ((sender, receiver), alive) = (open(capacity), Arc::new(()));
                (0..earlier).for_each(|_| sender.send(alive.clone()).unwrap());
                let message = alive.clone();
                let thread = spawn(move || {
                    (
                        if is_arm { send(&sender, message) } else { sender.send(message) }.is_ok(),
                        sender,
                    )
                });
                receiver.close();
                let received = receiver.iter().count();
                assert_eq!(received, earlier + usize::from(thread.join().unwrap().0));
                assert_eq!(Arc::strong_count(&alive), 1);
            });
        }
    }
}

#[test]
fn a_send_arm_with_room_is_ready_before_and_after_a_close() {
    model(3, || {
        let (sender, receiver) = bounded(1);
        let thread = spawn(move || (receiver.close(), receiver));
        select! { send(sender, 1) -> _ => {} default => panic!() }
        thread.join().unwrap();
    });
}

#[test]
fn the_last_receiver_wakes_a_task_that_waits_for_the_close() {
    model(3, || {
        let (sender, receiver) = open::<u8>(None);
        let thread = spawn(move || drop(receiver));
        block_on(sender.closed());
        thread.join().unwrap();
    });
}

/// Either thread may free the channel.
#[test]
fn an_upgrade_comes_before_the_hang_up_or_fails() {
    model(3, || {
        let (sender, receiver) = open(None);
        let weak = sender.downgrade();
        let thread = spawn(move || {
            weak.upgrade().map(|sender| sender.send(Plain::from(7)).ok().unwrap()).is_some()
        });
        drop(sender);
        let received = receiver.into_iter().map(u32::from).count();
        assert_eq!(received, usize::from(thread.join().unwrap()));
    });
}
