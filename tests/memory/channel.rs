//! What channels, selects and timers allocate.

use crate::SLACK;
use kit::channel::{CAPACITIES, Task, full, open};
use kit::heap::{allocations, alone, live_bytes};
use kit::threads::wait_until;
use latchless::channel::{Select, after, at, select, select_biased};
use std::time::{Duration, Instant};

#[test]
fn a_channel_that_has_carried_a_message_takes_under_1_kib() {
    fn check<T: Default>(capacity: Option<usize>) {
        let (before, task) = (live_bytes(), Task::new());
        let used = |_| {
            // Both sides have waited, where they can.
            let (sender, receiver) = open(capacity);
            assert!(task.poll(&mut receiver.recv_async()).is_pending());
            (0..=capacity.unwrap_or(0))
                .for_each(|_| _ = task.poll(&mut sender.send_async(T::default())));
            receiver.try_iter().for_each(drop);
            (sender, receiver)
        };
        let channels = Vec::from_iter((0..100_000).map(used));
        let each = (live_bytes() - before) / 100_000;
        assert!(each <= 1024, "{each} bytes at capacity {capacity:?}");
        drop(channels);
        assert!(live_bytes() - before < SLACK);
    }
    alone(|| {
        CAPACITIES.into_iter().for_each(check::<u64>);
        [None, Some(0), Some(1)].into_iter().for_each(check::<String>);
    });
}

#[test]
fn a_select_with_a_ready_arm_allocates_nothing() {
    alone(|| {
        let ((sender, receiver), (_sender, quiet)) = (open::<String>(Some(1)), open::<u8>(None));
        let (timer, before) = (at(Instant::now()), allocations());
        for _ in 0..100 {
            select! {
                recv(quiet) -> _ => panic!(),
                send(sender, String::new()) -> sent => sent.unwrap(),
            }
            select_biased! {
                recv(quiet) -> _ => panic!(),
                recv(receiver) -> message => assert!(message.is_ok()),
                default(Duration::MAX) => panic!(),
            }
            select! {
                recv(quiet) -> _ => panic!(),
                recv(timer) -> _ => {}
                default => {}
            }
        }
        assert_eq!(allocations(), before);
    });
}

#[test]
fn timers_that_are_dropped_unfired_leave_no_memory_and_no_thread() {
    const HOUR: Duration = Duration::from_secs(3600);
    let timer_threads = || {
        let threads = std::fs::read_dir("/proc/self/task").into_iter().flatten().flatten();
        let names = threads.filter_map(|thread| std::fs::read(thread.path().join("comm")).ok());
        names.filter(|name| name == b"latchless-timer\n").count()
    };
    alone(|| {
        let ((sender, receiver), task, before) = (open(Some(1)), Task::new(), live_bytes());
        for n in 0..1_000_000 {
            sender.send(n).unwrap();
            select! {
                recv(receiver) -> _ => {}
                recv(after(HOUR)) -> _ => panic!(),
            }
        }
        assert!(after(Duration::from_millis(2)).recv().is_ok());
        assert!(timer_threads() == 0 && live_bytes() - before < SLACK);

        // These outlive their waits.
        let kept = Vec::from_iter((0..100).map(|_| after(HOUR)));
        let mut waits = Vec::from_iter(kept.iter().map(|timer| timer.recv_async()));
        assert!(waits.iter_mut().all(|wait| task.poll(wait).is_pending()));
        assert!((0..1_000_000).all(|_| task.poll(&mut after(HOUR).recv_async()).is_pending()));
        wait_until(|| timer_threads() == usize::from(cfg!(target_os = "linux")));
        assert!(live_bytes() - before < SLACK);
        drop(waits);
        wait_until(|| timer_threads() == 0 && std::sync::Arc::strong_count(&task) == 1);
    });
}

#[test]
fn waits_that_gave_up_leave_little_in_a_channel() {
    alone(|| {
        for capacity in [0, 1] {
            let ((sender, _receiver), (_sender, receiver)) =
                (full(capacity), open::<u32>(Some(capacity)));
            // These stay at the front of the lines.
            let (task, mut send, mut recv) =
                (Task::new(), sender.send_async(1), receiver.recv_async());
            assert!(task.poll(&mut send).is_pending() && task.poll(&mut recv).is_pending());
            let before = live_bytes();
            let is_small = || {
                assert!(
                    live_bytes() - before < 24 * 1024,
                    "grew by {} bytes",
                    live_bytes() - before
                )
            };
            for _ in 0..1_000_000 {
                assert!(task.poll(&mut sender.send_async(1)).is_pending());
                assert!(task.poll(&mut receiver.recv_async()).is_pending());
            }
            is_small();
            let time = Duration::from_micros(50);
            assert!(
                (0..1_000).all(|_| sender.send_timeout(1, time).is_err()
                    && receiver.recv_timeout(time).is_err())
            );
            is_small();
            assert!(
                (0..1_000)
                    .all(|_| Select::new().recv(&receiver, drop).wait_timeout(time).is_none())
            );
            is_small();
            let mut crowd =
                Vec::from_iter((0..100_000).map(|_| (sender.send_async(1), receiver.recv_async())));
            assert!(
                crowd.iter_mut().all(
                    |(send, recv)| task.poll(send).is_pending() && task.poll(recv).is_pending()
                )
            );
            drop(crowd);
            is_small();
            assert!(!task.was_woken());
        }
    });
}
