//! Takes the futures down each path that reads the clock elsewhere. A panic traps.

use latchless::blocking::Semaphore;
use latchless::channel::{bounded, unbounded};
use latchless_stm::{TMap, TQueue, TVar, atomically, atomically_async, snapshot};
use std::pin::Pin;
use std::task::{Context, Waker};

fn is_ready(future: &mut (impl Future + Unpin)) -> bool {
    Pin::new(future).poll(&mut Context::from_waker(Waker::noop())).is_ready()
}

fn transactions() {
    let queue = TQueue::unbounded();
    let mut pops = [(); 3].map(|()| Box::pin(atomically_async(|tx| queue.pop(tx))));
    assert!(!pops.iter_mut().any(is_ready));
    for pop in pops.iter_mut().rev() {
        atomically(|tx| queue.push(tx, String::new()));
        assert!(is_ready(pop));
    }

    /// Its clone is a reader, beside which the replaced value has to wait, with no thread to come for it.
    struct Restless(TVar<String>);

    impl Clone for Restless {
        fn clone(&self) -> Self {
            self.0.write_atomic("new".into());
            Self(self.0.clone())
        }
    }

    let (text, map) = (TVar::new(String::new()), TMap::new());
    TVar::new(Restless(text.clone())).read_atomic();
    snapshot(|view| {
        (0..1_000).for_each(|key| _ = atomically(|tx| map.insert(tx, key, key)));
        assert_eq!((view.read(&text).as_str(), map.len(view)), ("new", Ok(0)));
    });
}

fn main() {
    transactions();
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
