//! `retry` in async code.

use crate::turns::beside_others;
use latchless_stm::*;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;
use tokio::time::timeout;

fn on_tokio(test: impl Future<Output = ()>) {
    let _shared = beside_others();
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_time().build();
    runtime.unwrap().block_on(async { timeout(Duration::from_secs(120), test).await.unwrap() });
}

#[test]
fn many_tasks_and_a_thread_share_a_bounded_queue() {
    on_tokio(async {
        let queue = TQueue::bounded(2);
        let consumers: Vec<_> = (0..100)
            .map(|_| {
                let queue = queue.clone();
                tokio::spawn(Stats::of_future(
                    async move { atomically_async(|tx| queue.pop(tx)).await },
                ))
            })
            .collect();
        let producer =
            std::thread::spawn(move || (0..100).for_each(|n| atomically(|tx| queue.push(tx, n))));
        let mut sum = 0;
        for consumer in consumers {
            let (value, stats) = consumer.await.unwrap();
            assert_eq!(stats.commits, 1);
            sum += value;
        }
        producer.join().unwrap();
        assert_eq!(sum, (0..100).sum::<u32>());
    });
}

#[test]
fn cancelling_loses_nothing() {
    on_tokio(async {
        let queue = TQueue::unbounded();
        let sender = queue.clone();
        tokio::spawn(async move {
            for n in 0..300 {
                tokio::time::sleep(Duration::from_micros(n % 3 * 700)).await;
                atomically_async(|tx| sender.push(tx, n)).await;
            }
        });
        let mut received = Vec::new();
        while received.len() < 300 {
            received.extend(
                timeout(Duration::from_millis(1), atomically_async(|tx| queue.pop(tx))).await,
            );
        }
        assert!(received.into_iter().eq(0..300));
    });
}

/// Counts its wake-ups, and runs a transaction in each.
#[derive(Default)]
struct Wakes(AtomicUsize);

impl Wake for Wakes {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(atomically(|_| Ok(1)), SeqCst);
    }
}

#[test]
fn only_the_latest_waker_is_kept_and_none_after_a_drop() {
    let _shared = beside_others();
    let ready = TVar::new(false);
    let wakes = [(); 3].map(|()| Arc::new(Wakes::default()));
    let poll = |future: std::pin::Pin<&mut dyn Future<Output = ()>>, index: usize| {
        future.poll(&mut Context::from_waker(&Waker::from(wakes[index].clone())))
    };
    let wait = || atomically_async(|tx| guard(ready.read(tx)?));

    assert_eq!(poll(pin!(wait()), 0), Poll::Pending);
    let mut future = pin!(wait());
    assert_eq!([1, 2].map(|index| poll(future.as_mut(), index)), [Poll::Pending; 2]);
    atomically(|tx| ready.write(tx, true));
    assert_eq!(wakes.each_ref().map(|it| it.0.load(SeqCst)), [0, 0, 1]);
    assert_eq!(poll(future, 2), Poll::Ready(()));
    assert_eq!(wakes.each_ref().map(Arc::strong_count), [1; 3]);
}
