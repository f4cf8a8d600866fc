//! Takes the futures down each path that reads the clock elsewhere. A panic traps.

use latchless::blocking::Semaphore;
use latchless::channel::{bounded, unbounded};
use std::pin::Pin;
use std::task::{Context, Waker};

fn is_ready(future: &mut (impl Future + Unpin)) -> bool {
    Pin::new(future).poll(&mut Context::from_waker(Waker::noop())).is_ready()
}

fn main() {
    let semaphore = Semaphore::new(0);
    let mut acquire = semaphore.acquire_async();
    assert!(!is_ready(&mut acquire));
    semaphore.release(1);
    drop(semaphore.try_acquire().expect("it may overtake"));
    assert!(is_ready(&mut acquire));

    for (sender, receiver) in [unbounded(), bounded(0), bounded(1)] {
        let mut starving = receiver.recv_async();
        for n in 0..100 {
            assert!(!is_ready(&mut starving));
            assert_eq!((sender.try_send(n), receiver.try_recv()), (Ok(()), Ok(n)));
        }
        assert!(!is_ready(&mut starving));
        sender.try_send(0).unwrap();
        let mut younger = receiver.recv_async();
        assert!(!is_ready(&mut younger), "it holds back");
        assert!((0..3).any(|_| is_ready(&mut younger)), "the lease runs out");
    }
}
