//! Wakes the tasks that wait for a timer. A thread needs none of this: it sleeps with a timeout.
//!
//! There is no runtime to ask, so one thread does it for the whole process. The first alarm starts it, and it ends
//! `LINGER` after the last one has gone.
//!
//! A timer has one alarm from when a task joins its wait list until that is empty. That rings once for each message,
//! and does what a sender would: it wakes the oldest waiter.

use super::shared::{Flavor, Shared};
use super::timer::Timer;
use crate::util::aligned_arc::AlignedArc;
use crate::wait::contain;
use std::collections::BTreeMap;
// Not from the shim: the checkers have no clock, so no model has a timer.
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

type Channel = AlignedArc<Shared<Instant>>;

/// It spares a task that keeps setting timers a new thread for each.
const LINGER: Duration = Duration::from_millis(50);

static ALARMS: Mutex<Alarms> = Mutex::new(Alarms { timers: BTreeMap::new(), thread: None });
static CHANGED: Condvar = Condvar::new();

struct Alarms {
    /// By time, and then by address.
    timers: BTreeMap<(Instant, usize), Channel>,
    thread: Option<Ringer>,
}

struct Ringer {
    /// A child after a `fork` has the alarms, and not the thread.
    process: u32,
    /// It looks at the alarms again by then, with no help.
    next_look: Instant,
}

impl Alarms {
    /// Moves the alarm of `channel` to `time`, or removes it.
    fn place(&mut self, channel: &Channel, time: Option<Instant>) {
        let address = std::ptr::from_ref(&**channel).addr();
        if let Some(old) = std::mem::replace(&mut *timer(channel).alarm(), time) {
            self.timers.remove(&(old, address));
        }
        self.timers.extend(time.map(|time| ((time, address), channel.clone())));
    }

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

fn timer(channel: &Channel) -> &Timer<Instant> {
    let Flavor::Timer(timer, _) = &channel.flavor else {
        unreachable!("only a timer has an alarm")
    };
    timer
}

/// For a task that has joined the timer's wait list.
///
/// # Panics
/// If the thread cannot be started.
pub(super) fn set(channel: &Channel) {
    let Some(time) = timer(channel).due() else { return };
    let (process, mut alarms) = (std::process::id(), lock());
    if alarms.thread.as_ref().is_none_or(|thread| thread.process != process) {
        let thread = crate::sync::process::spawn("latchless-timer", ring);
        thread.expect("awaiting a timer needs a thread, which could not be started");
        alarms.thread = Some(Ringer { process, next_look: time });
    }
    alarms.place(channel, Some(time));
    alarms.look_by(time);
}

/// Removes the alarm, if the wait list is empty. A task that joins later sets it again, under the same lock.
pub(super) fn clear(channel: &Channel) {
    if timer(channel).alarm().is_none() {
        return;
    }
    let mut alarms = lock();
    if !channel.receivers.has_sleepers() {
        alarms.place(channel, None);
    }
    if alarms.timers.is_empty() {
        alarms.look_by(Instant::now() + LINGER);
    }
}

fn ring() {
    let mut was_idle = false;
    loop {
        let (mut alarms, now) = (lock(), Instant::now());
        let next =
            alarms.timers.first_key_value().map(|(&(time, _), channel)| (time, channel.clone()));
        match next {
            Some((time, channel)) if time <= now => {
                let again =
                    timer(&channel).next_after(now).filter(|_| channel.receivers.has_sleepers());
                alarms.place(&channel, again);
                drop(alarms);
                // Even if a thread has taken the message: a task has to lose before it gets a hand-off. Nobody is there
                // to hear of a waker's panic, and the other timers must go on.
                contain(move || channel.receivers.notify());
                was_idle = false;
            }
            None if was_idle => {
                // The empty map still has a node.
                *alarms = Alarms { timers: BTreeMap::new(), thread: None };
                return;
            }
            _ => {
                let next = next.map(|(time, _)| time);
                let next_look = next.unwrap_or(now + LINGER);
                alarms.thread.iter_mut().for_each(|thread| thread.next_look = next_look);
                let (_alarms, wait) = CHANGED
                    .wait_timeout(alarms, next_look - now)
                    .unwrap_or_else(PoisonError::into_inner);
                was_idle = next.is_none() && wait.timed_out();
            }
        }
    }
}
