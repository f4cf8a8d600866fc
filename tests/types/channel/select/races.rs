//! Selects against each other, and against plain sends and receives.

use kit::channel::{CAPACITIES, block_on, open};
use kit::threads::together;
use latchless::channel::{bounded, select};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

/// Nothing hangs up, so a message that a woken select has left behind would keep some thread waiting for ever.
#[test]
fn every_message_that_is_made_arrives_once_and_none_is_stranded() {
    const EACH: usize = 1_500;
    for capacities in CAPACITIES.into_iter().flat_map(|it| [[it, it], [it, Some(0)]]) {
        let ([a, b], made) = (capacities.map(open::<Box<usize>>), AtomicUsize::new(0));
        let make = || Box::new(made.fetch_add(1, Relaxed));
        let send = |timeout| {
            select! {
                send(a.0, make()) -> sent => sent.is_ok(),
                send(b.0, make()) -> sent => sent.is_ok(),
                default(timeout) => false,
            }
        };
        let recv = |timeout| {
            select! {
                recv(a.1) -> message => message.ok(),
                recv(b.1) -> message => message.ok(),
                default(timeout) => None,
            }
        };
        let timeout = |thread: usize| {
            if thread.is_multiple_of(4) { Duration::from_micros(20) } else { Duration::MAX }
        };
        let received = together(8, |thread| match thread {
            0..3 => (0..EACH).filter_map(|_| (while !send(timeout(thread)) {}, None).1).collect(),
            3 => (0..EACH)
                .filter_map(|n| ([&a, &b][n % 2].0.send(make()).unwrap(), None).1)
                .collect(),
            4..7 => std::iter::repeat_with(|| recv(timeout(thread))).flatten().take(EACH).collect(),
            _ => Vec::from_iter((0..EACH).map(|_| {
                block_on(futures_lite::future::or(a.1.recv_async(), b.1.recv_async())).unwrap()
            })),
        });
        let mut received = Vec::from_iter(received.into_iter().flatten().map(|it| *it));
        received.sort_unstable();
        assert!(received.into_iter().eq(0..made.into_inner()));
    }
}

#[test]
fn selects_that_both_send_and_receive_pair_up() {
    let (sender, receiver) = bounded(0);
    let sent = together(2, |thread| {
        let step = |_: &_| {
            select! {
                send(sender, thread) -> sent => sent.is_ok(),
                recv(receiver) -> other => (assert_eq!(other, Ok(1 - thread)), false).1,
            }
        };
        (0..5_000).filter(step).count()
    });
    assert_eq!(sent[0] + sent[1], 5_000);
}

/// A message in a channel of one slot is a lock.
#[test]
fn a_held_slot_is_never_taken_by_another_send() {
    let ((sender, receiver), inside) = (bounded(1), AtomicUsize::new(0));
    together(4, |thread| {
        for _ in 0..50_000 {
            let has_entered = match thread % 2 {
                0 => sender.try_send([thread; 2]).is_ok(),
                _ => {
                    select! { send(sender, [thread; 2]) -> sent => (sent.unwrap(), true).1, default => false }
                }
            };
            if has_entered {
                assert_eq!(inside.fetch_add(1, Relaxed), 0);
                inside.fetch_sub(1, Relaxed);
                assert_eq!(receiver.try_recv(), Ok([thread; 2]));
            }
        }
    });
}

#[test]
fn every_send_that_races_a_close_is_received_or_refused() {
    for capacity in CAPACITIES {
        for round in 0..100 {
            let (sender, receiver) = open(capacity);
            let counts = together(3, |thread| match thread {
                0 => (0..).take_while(|_| sender.send(1).is_ok()).count(),
                1 => (0..)
                    .take_while(|_| select! { send(sender, 1) -> sent => sent.is_ok() })
                    .count(),
                _ => {
                    receiver.iter().take(round).count()
                        + (receiver.close(), receiver.iter().count()).1
                }
            });
            assert!(counts[0] + counts[1] == counts[2] && receiver.is_empty(), "{counts:?}");
        }
    }
}
