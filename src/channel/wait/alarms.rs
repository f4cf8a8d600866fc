//! Wakes the tasks that wait for a timer. A thread needs none of this: it sleeps with a timeout.
//!
//! There is no runtime to ask, so one thread does it for the whole process. The first alarm starts it, and it ends
//! `LINGER` after the last one has rung or been cancelled.

use super::waiter::Waiter;
use crate::wait::{Wakeups, contain};
use std::collections::BTreeMap;
// Not from the shim: the checkers have no clock, so no model has a timer.
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// It spares a task that keeps setting timers a new thread for each.
const LINGER: Duration = Duration::from_millis(50);

static ALARMS: Mutex<Alarms> = Mutex::new(Alarms { waiters: BTreeMap::new(), thread: None });
static CHANGED: Condvar = Condvar::new();

struct Alarms {
    /// By time, and then by address.
    waiters: BTreeMap<(Instant, usize), Arc<Waiter>>,
    thread: Option<Ringer>,
}

struct Ringer {
    /// A child after a `fork` has the alarms, and not the thread.
    process: u32,
    /// It looks at the alarms again by then, with no help.
    next_look: Instant,
}

impl Alarms {
    fn look_by(&mut self, time: Instant) {
        if let Some(thread) = self.thread.as_mut().filter(|thread| time < thread.next_look) {
            thread.next_look = time;
            CHANGED.notify_one();
        }
    }
}

fn lock() -> MutexGuard<'static, Alarms> {
    ALARMS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Has `waiter` woken at its `alarm`, if it has one.
///
/// # Panics
/// If the thread cannot be started.
pub(super) fn set(waiter: &Arc<Waiter>) {
    let Some(time) = waiter.alarm else { return };
    let (process, mut alarms) = (std::process::id(), lock());
    if alarms.thread.as_ref().is_none_or(|thread| thread.process != process) {
        let thread = std::thread::Builder::new().name("latchless-timer".into()).spawn(ring);
        thread.expect("awaiting a timer needs a thread, which could not be started");
        alarms.thread = Some(Ringer { process, next_look: time });
    }
    alarms.waiters.insert((time, Arc::as_ptr(waiter).addr()), waiter.clone());
    alarms.look_by(time);
}

/// For a waiter whose sleep is over.
pub(super) fn cancel(waiter: &Arc<Waiter>) {
    let Some(time) = waiter.alarm else { return };
    let mut alarms = lock();
    alarms.waiters.remove(&(time, Arc::as_ptr(waiter).addr()));
    if alarms.waiters.is_empty() {
        alarms.look_by(Instant::now() + LINGER);
    }
}

fn ring() {
    let mut was_idle = false;
    loop {
        let (mut alarms, now, mut due) = (lock(), Instant::now(), Vec::new());
        while let Some(alarm) = alarms.waiters.first_entry().filter(|alarm| alarm.key().0 <= now) {
            due.push(alarm.remove());
        }
        if !due.is_empty() {
            drop(alarms);
            // Nobody is there to hear of a waker's panic, and the other timers must go on.
            contain(|| drop(Wakeups::from_iter(due.iter().filter_map(|waiter| waiter.end()))));
            was_idle = false;
            continue;
        }
        let next = alarms.waiters.keys().next().map(|&(time, _)| time);
        if next.is_none() && was_idle {
            // The empty map still has a node.
            *alarms = Alarms { waiters: BTreeMap::new(), thread: None };
            return;
        }
        let next_look = next.unwrap_or(now + LINGER);
        alarms.thread.iter_mut().for_each(|thread| thread.next_look = next_look);
        let (_alarms, wait) =
            CHANGED.wait_timeout(alarms, next_look - now).unwrap_or_else(PoisonError::into_inner);
        was_idle = next.is_none() && wait.timed_out();
    }
}
