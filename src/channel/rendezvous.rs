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
use std::sync::{Arc, PoisonError};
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
    /// By number, and so oldest first.
    offers: BTreeMap<u64, (Box<T>, Arc<Waiter>)>,
    next_number: u64,
    has_receivers: bool,
}

impl<T> State<T> {
    /// Keeps `message` for `woken`. It gives it back if that is no thread, or if it would overtake an earlier message.
    fn assign(&mut self, message: Box<T>, woken: Option<Arc<Waiter>>) -> Result<(), Box<T>> {
        let is_next = self.handed.is_empty() && self.offers.is_empty();
        let Some(thread) = woken.filter(|woken| is_next && woken.kind == Kind::Thread) else {
            return Err(message);
        };
        self.assigned.push((message, thread));
        Ok(())
    }
}

/// A waiting sender's hold on its message.
pub(super) struct Offer {
    number: u64,
    waiter: Arc<Waiter>,
}

impl<T> Rendezvous<T> {
    pub(super) fn new() -> Self {
        let state = State {
            assigned: Vec::new(),
            handed: VecDeque::new(),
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

    /// Wakes receivers for a message that the caller, who holds the lock, is about to leave. Returns the oldest.
    fn announce(&self, receivers: &WaitList, wakeups: &mut Wakeups) -> Option<Arc<Waiter>> {
        // A receiver that sees this waits at the lock for the message.
        self.has_message.store(true, Relaxed);
        // Pairs with the fence in `WaitList::join`.
        fence(SeqCst);
        receivers.notify_later(wakeups)
    }

    /// Hands `message` to a waiting receiver, if there is one that is not owed to an earlier sender.
    #[inline(never)]
    pub(super) fn try_send(&self, message: &mut Option<T>, receivers: &WaitList) {
        if !receivers.has_sleepers() && receivers.tasks() == 0 {
            return;
        }
        let (mut wakeups, mut state) = (Wakeups::default(), self.lock());
        if state.has_receivers && state.offers.is_empty() {
            let woken = self.announce(receivers, &mut wakeups);
            // A task may have been woken already, in case an older one was idle.
            let has_receiver = woken.is_some() || receivers.tasks() > state.handed.len();
            if let Some(message) = message.take_if(|_| has_receiver).map(Box::new)
                && let Err(message) = state.assign(message, woken)
            {
                state.handed.push_back(message);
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
        } else if let Err(boxed) = state.assign(boxed, self.announce(receivers, &mut wakeups)) {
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
        let Some(_old_waker) = offer.waiter.end() else { return false };
        offer.waiter = Waiter::new(Kind::Future, waker.clone());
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
        let (mut wakeups, state) = (Wakeups::default(), self.lock());
        if self.has_message() {
            receivers.notify_later(&mut wakeups);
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
