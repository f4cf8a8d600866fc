//! Every flavor of channel, and futures that are polled by hand, which the semaphore's tests use too.

use latchless::channel::{Receiver, Sender, bounded, unbounded};
use latchless::sync::{Deadline, Thread, current_thread};
use std::pin::Pin;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Wake, Waker};

/// Unbounded, a rendezvous, and two sizes of buffer.
pub const CAPACITIES: [Option<usize>; 4] = [None, Some(0), Some(1), Some(5)];

pub fn open<T>(capacity: Option<usize>) -> (Sender<T>, Receiver<T>) {
    capacity.map_or_else(unbounded, bounded)
}

/// A bounded channel with no room, whose messages are zeros.
pub fn full(capacity: usize) -> (Sender<u32>, Receiver<u32>) {
    let (sender, receiver) = bounded(capacity);
    (0..capacity).for_each(|_| sender.try_send(0).unwrap());
    (sender, receiver)
}

/// Like `mem::forget`, but the value stays reachable, so that a leak checker reports only real leaks.
pub fn forget<T>(value: T) {
    static KEPT: Mutex<Vec<usize>> = Mutex::new(Vec::new());
    KEPT.lock().unwrap().push(Box::into_raw(Box::new(value)).expose_provenance());
}

/// Stands for a task: it counts its wake-ups, and unparks the thread that made it.
pub struct Task {
    wakes: AtomicUsize,
    thread: Thread,
}

impl Wake for Task {
    fn wake(self: Arc<Self>) {
        self.wakes.fetch_add(1, Relaxed);
        self.thread.unpark();
    }
}

impl Task {
    pub fn new() -> Arc<Self> {
        Arc::new(Self { wakes: AtomicUsize::new(0), thread: current_thread() })
    }

    pub fn poll<F: Future + Unpin>(self: &Arc<Self>, future: &mut F) -> Poll<F::Output> {
        Pin::new(future).poll(&mut Context::from_waker(&Waker::from(self.clone())))
    }

    /// Whether it has been woken since the last call.
    pub fn was_woken(&self) -> bool {
        self.take_wakes() > 0
    }

    /// How often it has been woken since the last call.
    pub fn take_wakes(&self) -> usize {
        self.wakes.swap(0, Relaxed)
    }
}

/// Runs a future on this thread. It parks through the shim, so the checkers see a lost wake-up as a deadlock.
pub fn block_on<F: Future + Unpin>(mut future: F) -> F::Output {
    let task = Task::new();
    loop {
        match task.poll(&mut future) {
            Poll::Ready(output) => return output,
            Poll::Pending => Deadline::after(None).park(),
        }
    }
}

/// Polls each future once, with a task of its own.
pub fn waiting<F: Future + Unpin, const N: usize>(futures: [F; N]) -> [(Arc<Task>, F); N] {
    futures.map(|mut future| {
        let task = Task::new();
        assert!(task.poll(&mut future).is_pending());
        (task, future)
    })
}
