//! The real threads on which a schedule's threads run, one on each.
//!
//! Starting a thread costs more than the rest of a small schedule, so a host serves the next schedule too, if
//! that cannot tell. One whose thread-locals have changed exits instead, which runs their destructors. So does
//! every host unless `heap::Allocator` is installed: `malloc` keeps free blocks for each thread, and a schedule would get
//! other addresses than the one before.

use super::locals::Locals;
use super::os;
use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

/// Relaxed: it is set before any search starts, and a host that missed it would only exit.
pub(crate) static HAS_ALLOCATOR: AtomicBool = AtomicBool::new(false);

#[derive(Clone, Copy, Default, PartialEq)]
enum Order {
    #[default]
    Wait,
    Go,
    /// The host has no more to do. Final, like `Stop`.
    Exit,
    /// The schedule has failed.
    Stop,
}

/// Where one thread sleeps until its turn.
#[derive(Default)]
pub(crate) struct Signal {
    order: Mutex<Order>,
    changed: Condvar,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Signal {
    pub(super) fn go(&self) {
        self.send(Order::Go);
    }

    pub(super) fn stop(&self) {
        self.send(Order::Stop);
    }

    fn send(&self, new: Order) {
        let mut order = lock(&self.order);
        if matches!(*order, Order::Wait | Order::Go) {
            *order = new;
        }
        // First, or the sleeper would wake only to wait for the lock.
        drop(order);
        self.changed.notify_one();
    }

    /// For a host. It does not return once the schedule has failed.
    pub(super) fn wait(&self) {
        let waited = self.changed.wait_while(lock(&self.order), |order| *order == Order::Wait);
        let mut order = waited.unwrap_or_else(PoisonError::into_inner);
        if *order == Order::Stop {
            drop(order);
            // SAFETY: a host is never detached, and is joined only if `Exit` has come before any `Stop`.
            unsafe { os::abandon() }
        }
        if *order == Order::Go {
            *order = Order::Wait;
        }
    }

    /// For the runner. Says whether anything was sent.
    pub(super) fn wait_for(&self, time: Duration) -> bool {
        let waited =
            self.changed.wait_timeout_while(lock(&self.order), time, |it| *it == Order::Wait);
        *waited.unwrap_or_else(PoisonError::into_inner).0 != Order::Wait
    }
}

/// It must call `retire_if_used` before it tells anyone that it has ended.
pub(super) type Job = Box<dyn FnOnce(&Inside) + Send>;

#[derive(Default)]
struct Shared {
    signal: Arc<Signal>,
    job: Mutex<Option<Job>>,
    /// Relaxed: it is read only after the job has handed its turn over, by a `Signal`.
    is_retired: AtomicBool,
    /// Relaxed: it only serves to ask the kernel about a thread that has been stuck for a second.
    os_id: AtomicU32,
}

/// A real thread. If it is dropped, as after a failure, its stack is leaked.
pub(super) struct Host {
    shared: Arc<Shared>,
    handle: ManuallyDrop<JoinHandle<()>>,
}

impl Host {
    fn start(stack_size: Option<usize>) -> std::io::Result<Self> {
        let shared =
            Arc::new(Shared { is_retired: stack_size.is_some().into(), ..Shared::default() });
        let builder =
            stack_size.into_iter().fold(thread::Builder::new(), thread::Builder::stack_size);
        let own = shared.clone();
        Ok(Self { shared, handle: ManuallyDrop::new(builder.spawn(move || serve(own))?) })
    }

    pub(super) fn signal(&self) -> &Arc<Signal> {
        &self.shared.signal
    }

    pub(super) fn os_id(&self) -> u32 {
        self.shared.os_id.load(Relaxed)
    }

    /// The job starts at the signal's next `go`.
    pub(super) fn give(&self, job: Job) {
        *lock(&self.shared.job) = Some(job);
    }

    fn join(self) {
        self.signal().send(Order::Exit);
        if *lock(&self.signal().order) == Order::Exit {
            let _ = ManuallyDrop::into_inner(self.handle).join();
        }
    }
}

/// Hosts that have no job.
#[derive(Default)]
pub(super) struct Hosts(Vec<Host>);

impl Hosts {
    pub(super) fn take(&mut self, stack_size: Option<usize>) -> std::io::Result<Host> {
        self.0.pop_if(|_| stack_size.is_none()).map_or_else(|| Host::start(stack_size), Ok)
    }

    /// Takes a host whose job has ended, and waits for it if it has to exit.
    pub(super) fn put_back(&mut self, host: Host) {
        if host.shared.is_retired.load(Relaxed) { host.join() } else { self.0.push(host) }
    }
}

impl Drop for Hosts {
    fn drop(&mut self) {
        self.0.drain(..).for_each(Host::join);
    }
}

/// A host, as its job sees it.
pub(super) struct Inside {
    shared: Arc<Shared>,
    /// `None` if it serves only once.
    unused: Option<Locals>,
    ending: Cell<Option<fn()>>,
}

impl Inside {
    pub(super) fn signal(&self) -> &Arc<Signal> {
        &self.shared.signal
    }

    /// Makes this the host's last job, unless its thread-locals are as they were at its start. Says if it is the last.
    pub(super) fn retire_if_used(&self) -> bool {
        let is_used = !self.unused.as_ref().is_some_and(Locals::are_unchanged);
        self.shared.is_retired.fetch_or(is_used, Relaxed) || is_used
    }

    /// Has a host that is retired run its thread-locals' destructors as soon as the job returns, and then `ending`.
    pub(super) fn after_destructors(&self, ending: fn()) {
        self.ending.set(Some(ending));
    }
}

fn serve(shared: Arc<Shared>) {
    struct Last(Cell<Option<Inside>>);
    impl Drop for Last {
        fn drop(&mut self) {
            if let Some(inside) = self.0.take() {
                inside.ending.get().inspect(|ending| ending());
                // An exit would hand the thread's free memory to the others, at no fixed point of the schedule.
                inside.signal().wait();
            }
        }
    }
    thread_local!(static LAST: Last = const { Last(Cell::new(None)) });

    // Destructors run in the reverse order of first use.
    LAST.with(|_| ());
    shared.os_id.store(os::thread_id(), Relaxed);
    let inside = Inside {
        shared,
        unused: HAS_ALLOCATOR.load(Relaxed).then(Locals::now),
        ending: Cell::new(None),
    };
    loop {
        inside.signal().wait();
        let Some(job) = lock(&inside.shared.job).take() else { return };
        // Takes the token of `std`'s that the last job may have left.
        thread::current().unpark();
        thread::park();
        job(&inside);
        if inside.ending.get().is_some() {
            return LAST.with(|last| last.0.set(Some(inside)));
        }
    }
}
