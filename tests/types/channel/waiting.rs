//! What a wait costs.

use futures_lite::StreamExt;
use kit::channel::{CAPACITIES, Task, full, open};
use latchless::channel::{RecvTimeoutError, SendTimeoutError, unbounded};
use std::time::{Duration, Instant};

#[test]
fn a_burst_wakes_each_idle_stream_once() {
    let ((sender, receiver), task) = (unbounded(), Task::new());
    let mut streams = Vec::from_iter((0..10_000).map(|_| receiver.clone().into_stream()));
    assert!(streams.iter_mut().all(|stream| task.poll(&mut stream.next()).is_pending()));
    (0..10_000).for_each(|n| sender.send(n).unwrap());
    assert_eq!(task.take_wakes(), 10_000);
}

#[test]
fn a_timeout_is_not_over_early() {
    const TIME: Duration = Duration::from_millis(20);
    let lasts = |wait: &dyn Fn(Instant) -> bool| {
        // A stray unpark must not end it.
        std::thread::current().unpark();
        let start = Instant::now();
        assert!(wait(start + TIME) && start.elapsed() >= TIME);
    };
    for capacity in CAPACITIES {
        let (_sender, receiver) = open::<u8>(capacity);
        lasts(&|_| receiver.recv_timeout(TIME) == Err(RecvTimeoutError::Timeout));
        lasts(&|end| receiver.recv_deadline(end) == Err(RecvTimeoutError::Timeout));
        let (sender, _receiver) = full(capacity.unwrap_or(2));
        lasts(&|_| sender.send_timeout(7, TIME) == Err(SendTimeoutError::Timeout(7)));
        lasts(&|end| sender.send_deadline(7, end) == Err(SendTimeoutError::Timeout(7)));
    }
}

#[test]
#[cfg(unix)]
fn a_waiting_thread_uses_no_processor() {
    const TIME: Duration = Duration::from_millis(400);
    let is_idle = |wait: &dyn Fn() -> bool| {
        let before = kit::threads::thread_cpu_time();
        wait() && kit::threads::thread_cpu_time() - before < TIME / 8
    };
    let ((_sender, empty), [(rendezvous, other_end), (sender, _receiver)]) =
        (unbounded::<u32>(), [0, 1].map(full));
    let select = || latchless::channel::Select::new().recv(&empty, drop).wait_timeout(TIME);
    assert!(is_idle(&|| empty.recv_timeout(TIME).is_err()) && is_idle(&|| select().is_none()));
    assert!(is_idle(&|| sender.send_timeout(1, TIME).is_err()));
    assert!(is_idle(&|| rendezvous.send_timeout(1, TIME).is_err()));
    assert!(is_idle(&|| other_end.recv_timeout(TIME).is_err()));
}
