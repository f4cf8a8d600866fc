//! A channel with no room. A message passes in one of two ways, by who comes first:
//!
//! ```text
//! the sender:     it leaves an offer and waits --> a receiver takes the offer, and wakes it
//! the receiver:   it waits in the wait list    --> a sender wakes it, and hands the message over
//! ```
//!
//! A thread is sure to come, so its message is *assigned* to it, and the other waiters sleep on. A task may be
//! dropped instead. So only a send that cannot wait hands over to one, and then any receiver may take the
//! message. Receivers take those before any offer.
//!
//! Progress: blocking. The lock is held for a few steps, and none of the user's code runs under it. So it is always
//! dropped by hand before any `Wakeups`.

use super::wait::{Kind, WaitList, Waiter};
use crate::sync::Ordering::{Relaxed, SeqCst};
use crate::sync::{AtomicBool, AtomicU64, Mutex, MutexGuard, fence};
use crate::wait::Wakeups;
use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, PoisonError, Weak};
use std::task::Waker;

pub(super) struct Rendezvous<T> {
    state: Mutex<State<T>>,
    /// Whether there may be a message for any receiver, so that polling takes no lock. Relaxed: it is written under the
    /// lock, and ordered against sleepers by the fences of `WaitList`.
    has_message: AtomicBool,
    /// Written under the lock. Relaxed: it only tells a waiter its age.
    delivered: AtomicU64,
}

struct State<T> {
    assigned: Vec<(Box<T>, Arc<Waiter>)>,
    handed: VecDeque<Box<T>>,
    /// Tasks that have been woken, and have no message meant for them yet. Each is a waiting receiver until its next poll
    /// drops its `Waiter`.
    woken_tasks: VecDeque<Weak<Waiter>>,
    /// By number, and so oldest first.
    offers: BTreeMap<u64, (Box<T>, Arc<Waiter>)>,
    next_number: u64,
    has_receivers: bool,
}

/// Whom a message is for.
enum Taker {
    Thread(Arc<Waiter>),
    Task,
}

/// A waiting sender's hold on its message.
pub(super) struct Offer {
    number: u64,
    waiter: Arc<Waiter>,
}

impl<T> State<T> {
    /// Wakes receivers for one message, and returns the oldest if that is a thread.
    fn wake(&mut self, receivers: &WaitList, wakeups: &mut Wakeups) -> Option<Arc<Waiter>> {
        while self.woken_tasks.front().is_some_and(|task| task.strong_count() == 0) {
            self.woken_tasks.pop_front();
        }
        let (mut thread, mut is_oldest) = (None, true);
        receivers.notify_later(wakeups, |woken| {
            if woken.kind != Kind::Thread {
                self.woken_tasks.push_back(Arc::downgrade(woken));
            } else if is_oldest {
                thread = Some(woken.clone());
            }
            is_oldest = false;
        });
        thread
    }
}

impl<T> Rendezvous<T> {
    pub(super) fn new() -> Self {
        let state = State {
            assigned: Vec::new(),
            handed: VecDeque::new(),
            woken_tasks: VecDeque::new(),
            offers: BTreeMap::new(),
            next_number: 0,
            has_receivers: true,
        };
        let (has_message, delivered) = (AtomicBool::new(false), AtomicU64::new(0));
        Self { state: Mutex::new(state), has_message, delivered }
    }

    fn lock(&self) -> MutexGuard<'_, State<T>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn unlock(&self, state: MutexGuard<'_, State<T>>) {
        self.has_message.store(!state.handed.is_empty() || !state.offers.is_empty(), Relaxed);
    }

    pub(super) fn has_message(&self) -> bool {
        self.has_message.load(Relaxed)
    }

    pub(super) fn delivered(&self) -> u64 {
        self.delivered.load(Relaxed)
    }

    /// Wakes receivers for a message that the caller is about to leave, and chooses one of them.
    fn announce(
        &self,
        state: &mut State<T>,
        receivers: &WaitList,
        wakeups: &mut Wakeups,
    ) -> Option<Taker> {
        // A receiver that sees this waits at the lock for the message.
        self.has_message.store(true, Relaxed);
        // Pairs with the fence in `WaitList::join`.
        fence(SeqCst);
        let thread = state.wake(receivers, wakeups);
        // It must not overtake an earlier message.
        if let Some(thread) = thread.filter(|_| state.handed.is_empty() && state.offers.is_empty())
        {
            return Some(Taker::Thread(thread));
        }
        let mut tasks = std::iter::from_fn(|| state.woken_tasks.pop_front());
        tasks.any(|task| task.strong_count() > 0).then_some(Taker::Task)
    }

    /// Hands `message` to a waiting receiver, if there is one that is not owed to an earlier sender.
    #[inline(never)]
    pub(super) fn try_send(&self, message: &mut Option<T>, receivers: &WaitList) {
        let (mut wakeups, mut state) = (Wakeups::default(), self.lock());
        let may_have_taker = receivers.has_sleepers() || !state.woken_tasks.is_empty();
        if may_have_taker
            && state.has_receivers
            && state.offers.is_empty()
            && let Some(taker) = self.announce(&mut state, receivers, &mut wakeups)
            && let Some(message) = message.take().map(Box::new)
        {
            match taker {
                Taker::Thread(thread) => state.assigned.push((message, thread)),
                Taker::Task => state.handed.push_back(message),
            }
        }
        self.unlock(state);
    }

    /// Hands `message` to a waiting thread, or else puts it on `offer`, for which `waiter` is woken. It stays where it is
    /// if the receivers are gone.
    pub(super) fn start_send(
        &self,
        message: &mut Option<T>,
        offer: &mut Option<Offer>,
        waiter: &Arc<Waiter>,
        receivers: &WaitList,
    ) {
        let Some(boxed) = message.take().map(Box::new) else { return };
        let (mut wakeups, mut state) = (Wakeups::default(), self.lock());
        if !state.has_receivers {
            *message = Some(*boxed);
        } else if let Some(Taker::Thread(thread)) =
            self.announce(&mut state, receivers, &mut wakeups)
        {
            state.assigned.push((boxed, thread));
        } else {
            let number = state.next_number;
            state.next_number += 1;
            state.offers.insert(number, (boxed, waiter.clone()));
            *offer = Some(Offer { number, waiter: waiter.clone() });
        }
        self.unlock(state);
    }

    /// Has `waker` woken for the offer from now on, and says whether that is still waiting for a receiver.
    pub(super) fn renew(&self, offer: &mut Offer, waker: &Waker) -> bool {
        if offer.waiter.will_wake(waker) {
            return true;
        }
        let waiter = Waiter::new(Kind::Future, waker.clone());
        let Some(_old_waker) = offer.waiter.end() else { return false };
        offer.waiter = waiter;
        let mut state = self.lock();
        let has_receivers = state.has_receivers;
        let entry = state.offers.get_mut(&offer.number).filter(|_| has_receivers);
        entry.map(|(_, waiter)| *waiter = offer.waiter.clone()).is_some()
    }

    /// Ends an offer, and puts its message back unless a receiver has taken that.
    pub(super) fn withdraw(&self, offer: Offer, message: &mut Option<T>) {
        let _waker = offer.waiter.end();
        let mut state = self.lock();
        let entry = state.offers.remove(&offer.number);
        self.unlock(state);
        *message = entry.map(|(boxed, _)| *boxed);
    }

    #[inline(never)]
    pub(super) fn try_recv(&self) -> Option<Box<T>> {
        if !self.has_message() {
            return None;
        }
        let (mut wakeups, mut state) = (Wakeups::default(), self.lock());
        let message = state.handed.pop_front().or_else(|| {
            let (_, (message, sender)) = state.offers.pop_first()?;
            wakeups.push(sender.end());
            Some(message)
        })?;
        self.delivered.store(self.delivered() + 1, Relaxed);
        self.unlock(state);
        // Now, or a waker's panic would leak the message.
        drop(wakeups);
        Some(message)
    }

    /// The message that is assigned to a thread, which must ask whenever it has been woken.
    pub(super) fn collect(&self, woken: &Arc<Waiter>) -> Option<Box<T>> {
        let mut state = self.lock();
        let index = state.assigned.iter().position(|(_, waiter)| Arc::ptr_eq(waiter, woken))?;
        self.delivered.store(self.delivered() + 1, Relaxed);
        Some(state.assigned.swap_remove(index).0)
    }

    /// Under the lock, or it could wake the receiver that a `try_send` is about to choose.
    pub(super) fn notify_if_ready(&self, receivers: &WaitList) {
        let (mut wakeups, mut state) = (Wakeups::default(), self.lock());
        if self.has_message() {
            state.wake(receivers, &mut wakeups);
        }
        drop(state);
    }

    /// Wakes the senders to take their offers back.
    pub(super) fn lose_receivers(&self) {
        let mut state = self.lock();
        state.has_receivers = false;
        let _wakeups = Wakeups::from_iter(state.offers.values().filter_map(|(_, it)| it.end()));
        drop(state);
    }

    /// A message that was handed to a task, for the last receiver to drop.
    pub(super) fn take_handed(&self) -> Option<Box<T>> {
        self.lock().handed.pop_front()
    }
}
