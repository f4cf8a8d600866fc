//! Producers and consumers on a buffer of four slots, solved five ways, after one way to get it wrong.

mod classic;

use classic::{on_threads, show_failure, show_pass};
use latchless::BoundedQueue;
use latchless::blocking::{BoundedBuffer, Condition, Monitor};
use latchless_check::sync::Semaphore;
use latchless_check::{FailureKind, Scenario, call};
use latchless_stm::{TQueue, atomically};
use std::collections::VecDeque;
use std::thread::yield_now;

const SLOTS: usize = 4;
const ITEMS: u64 = 10_000;

/// Dijkstra's solution on one slot, with the producer's first two steps in either order.
fn semaphores(mutex_first: bool) -> Scenario<[Semaphore; 3]> {
    let put = move |[mutex, empty, full]: &[Semaphore; 3]| {
        let (first, second) = if mutex_first { (mutex, empty) } else { (empty, mutex) };
        first.acquire();
        second.acquire();
        mutex.release();
        full.release();
    };
    let take = |[mutex, empty, full]: &[Semaphore; 3]| {
        full.acquire();
        mutex.acquire();
        mutex.release();
        empty.release();
    };
    Scenario::new(|| {
        [("mutex", 1), ("empty", 1), ("full", 0)].map(|(name, n)| Semaphore::new(name, n))
    })
    .thread("producer", move |it| (0..2).for_each(|_| call("put", || put(it))))
    .thread("consumer", move |it| (0..2).for_each(|_| call("take", || take(it))))
    .show(|[mutex, empty, full]| format!("mutex {mutex:?}, empty {empty:?}, full {full:?}"))
}

/// Two producers and two consumers.
fn run(title: &str, put: impl Fn(u64) + Sync, take: impl Fn() -> u64 + Sync) {
    let sums = on_threads(4, |thread| match thread {
        0 | 1 => (1..=ITEMS).map(&put).map(|()| 0).sum::<u64>(),
        _ => (1..=ITEMS).map(|_| take()).sum(),
    });
    assert_eq!(sums.iter().sum::<u64>(), ITEMS * (ITEMS + 1));
    println!("== {title}: all {} items arrived", 2 * ITEMS);
}

fn main() {
    show_failure("The mutex before the empty slot", FailureKind::Deadlock, &semaphores(true));
    show_pass("The empty slot before the mutex", &semaphores(false));

    let buffer = BoundedBuffer::new(SLOTS);
    run("Semaphores", |item| buffer.push(item).unwrap(), || buffer.pop().unwrap());

    // The signals hand the monitor over, so `if` is enough where other monitors need `while`.
    let (monitor, not_full, not_empty) =
        (Monitor::new(VecDeque::new()), Condition::new(), Condition::new());
    let put = |item| {
        let items = monitor.enter();
        let mut items = if items.len() == SLOTS { items.wait(&not_full) } else { items };
        items.push_back(item);
        assert!(items.len() <= SLOTS);
        items.signal_and_exit(&not_empty);
    };
    let take = || {
        let items = monitor.enter();
        let mut items = if items.is_empty() { items.wait(&not_empty) } else { items };
        let item = items.pop_front().unwrap();
        items.signal_and_exit(&not_full);
        item
    };
    run("A monitor", put, take);

    // No attempt waits for a lock. "Full" and "empty" are answers, and the caller chooses to try again.
    let queue = BoundedQueue::new(SLOTS);
    let put = |item| {
        while queue.push(item).is_err() {
            yield_now();
        }
    };
    let take = || loop {
        match queue.pop() {
            Some(item) => return item,
            None => yield_now(),
        }
    };
    run("Lock-free", put, take);

    // The same queue, but those who find it full or empty sleep until the other side wakes them.
    let (sender, receiver) = latchless::channel::bounded(SLOTS);
    run("A channel", |item| sender.send(item).unwrap(), || receiver.recv().unwrap());

    let queue = TQueue::bounded(SLOTS);
    run("The STM", |item| atomically(|tx| queue.push(tx, item)), || atomically(|tx| queue.pop(tx)));
}
