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
//! A select's send arm has no message yet, so it waits in the senders' wait list. Whichever of it and a receiver comes
//! second ends the other's sleep, which commits that one, and the arm *promises* its message. A promise to a task *pauses*
//! the channel: no receiver takes an offer or an arm until it is settled, or the task would get two messages.
//!
//! Progress: blocking. The lock is held for a few steps, and none of the user's code runs under it. So it is always
//! dropped by hand before any `Wakeups`.

mod promise;

pub(super) use promise::Promise;

use super::wait::{Blocked, Kind, WaitList, Waiter};
use crate::sync::Ordering::{Relaxed, SeqCst};
use crate::sync::{AtomicBool, AtomicU64, Mutex, MutexGuard, fence};
use crate::wait::Wakeups;
use promise::Delivery;
use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, PoisonError, Weak};
use std::task::Waker;

pub(super) struct Rendezvous<T> {
    state: Mutex<State<T>>,
    /// Whether there may be a message for any receiver, so that polling takes no lock. Relaxed: it is written under the
    /// lock, and ordered against sleepers by the fences of `WaitList`.
    has_message: AtomicBool,
    /// A copy of `State::is_paused`, which is written and ordered in the same way.
    is_paused: AtomicBool,
    /// Written under the lock. Relaxed: it only tells a waiter its age.
    delivered: AtomicU64,
}

struct State<T> {
    assigned: Vec<(Delivery<T>, Arc<Waiter>)>,
    /// Send arms that a receiver has woken, and what they owe it.
    called: Vec<(Promise<T>, Arc<Waiter>)>,
    handed: VecDeque<Box<T>>,
    /// Tasks that have been woken, and have no message meant for them yet. Each is a waiting receiver until its next poll
    /// drops its `Waiter`.
    woken_tasks: VecDeque<Weak<Waiter>>,
    /// By their tickets in the senders' wait list, and so oldest first.
    offers: BTreeMap<u64, (Box<T>, Arc<Waiter>)>,
    is_open: bool,
    owes_a_task: bool,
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
    fn is_paused(&self) -> bool {
        self.owes_a_task || !self.is_open
    }

    /// Whether a receiver may be waiting, so that a send which cannot wait has reason to `announce` itself.
    fn may_have_taker(&self, receivers: &WaitList) -> bool {
        self.is_open && (receivers.has_sleepers() || !self.woken_tasks.is_empty())
    }

    fn promise_a_task(&mut self) -> Promise<T> {
        self.owes_a_task = true;
        Promise::Task
    }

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
            called: Vec::new(),
            is_open: true,
            owes_a_task: false,
        };
        let [has_message, is_paused] = [false; 2].map(AtomicBool::new);
        Self { state: Mutex::new(state), has_message, is_paused, delivered: AtomicU64::new(0) }
    }

    fn lock(&self) -> MutexGuard<'_, State<T>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn unlock(&self, mut state: MutexGuard<'_, State<T>>) {
        if state.offers.is_empty() {
            // It would keep a node, which is a third of a channel's size.
            state.offers = BTreeMap::new();
        }
        self.publish(&state);
    }

    fn publish(&self, state: &State<T>) {
        let has_offer = !state.offers.is_empty() && !state.is_paused();
        self.has_message.store(has_offer || !state.handed.is_empty(), Relaxed);
        self.is_paused.store(state.is_paused(), Relaxed);
    }

    /// Whether a receiver would find a message, or a send arm other than its `own`.
    pub(super) fn has_message(&self, senders: &WaitList, own: Option<&Waiter>) -> bool {
        self.has_message.load(Relaxed) || self.has_partner(senders, own)
    }

    /// Whether someone in the other side's list could be committed.
    pub(super) fn has_partner(&self, others: &WaitList, own: Option<&Waiter>) -> bool {
        others.has_sleepers() && !self.is_paused.load(Relaxed) && others.oldest(own).is_some()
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
        if state.owes_a_task {
            return None;
        }
        let mut tasks = std::iter::from_fn(|| state.woken_tasks.pop_front());
        tasks.any(|task| task.strong_count() > 0).then_some(Taker::Task)
    }

    /// Hands `message` to a waiting receiver, if there is one that is not owed to an earlier sender.
    #[inline(never)]
    pub(super) fn try_send(&self, message: &mut Option<T>, receivers: &WaitList) {
        let (mut wakeups, mut state) = (Wakeups::default(), self.lock());
        if state.may_have_taker(receivers)
            && state.offers.is_empty()
            && let Some(taker) = self.announce(&mut state, receivers, &mut wakeups)
            && let Some(message) = message.take().map(Box::new)
        {
            match taker {
                Taker::Thread(thread) => state.assigned.push((Delivery::Made(message), thread)),
                Taker::Task => state.handed.push_back(message),
            }
        }
        self.unlock(state);
    }

    /// Hands `message` to a waiting thread, or else puts it on `offer`, for which `waiter` is woken. It stays where it is
    /// if the channel is closed.
    pub(super) fn start_send(
        &self,
        message: &mut Option<T>,
        offer: &mut Option<Offer>,
        waiter: &Arc<Waiter>,
        (senders, receivers): (&WaitList, &WaitList),
    ) {
        let Some(boxed) = message.take().map(Box::new) else { return };
        let (mut wakeups, mut state) = (Wakeups::default(), self.lock());
        if !state.is_open {
            *message = Some(*boxed);
        } else if let Some(Taker::Thread(thread)) =
            self.announce(&mut state, receivers, &mut wakeups)
        {
            state.assigned.push((Delivery::Made(boxed), thread));
        } else {
            let number = senders.take_ticket();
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
        let is_open = state.is_open;
        let entry = state.offers.get_mut(&offer.number).filter(|_| is_open);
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

    /// Commits a waiting receiver to a send arm. If it says no, it has still woken one, so a retry makes progress.
    pub(super) fn try_promise(
        &self,
        receivers: &WaitList,
        wakeups: &mut Wakeups,
    ) -> Option<Promise<T>> {
        let mut state = self.lock();
        let may_have_taker = state.may_have_taker(receivers);
        let taker = may_have_taker.then(|| self.announce(&mut state, receivers, wakeups)).flatten();
        let promise = taker.filter(|_| state.offers.is_empty()).map(|taker| match taker {
            Taker::Thread(thread) => {
                let (promise, delivery) = promise::to_thread();
                state.assigned.push((delivery, thread));
                promise
            }
            Taker::Task => state.promise_a_task(),
        });
        self.unlock(state);
        promise
    }

    /// What a send arm owes to the receiver that has woken it, if one has. It must ask whenever it has been woken.
    pub(super) fn collect_promise(&self, woken: &Arc<Waiter>) -> Option<Promise<T>> {
        take_for(woken, &mut self.lock().called)
    }

    /// Keeps a promise with `message`, or breaks it with none. After a close, the message stays where it is.
    pub(super) fn settle(
        &self,
        promise: Promise<T>,
        message: &mut Option<T>,
        receivers: &WaitList,
    ) {
        let (mut wakeups, mut state) = (Wakeups::default(), self.lock());
        let boxed = message.take_if(|_| state.is_open).map(Box::new);
        if let Promise::Thread(handover) = promise {
            drop(state);
            return handover.settle(boxed);
        }
        state.owes_a_task = false;
        self.publish(&state);
        // Even with no message, since the pause may have hidden other senders.
        let taker = self.announce(&mut state, receivers, &mut wakeups);
        match (boxed, taker) {
            (Some(boxed), Some(Taker::Thread(thread))) => {
                state.assigned.push((Delivery::Made(boxed), thread))
            }
            (boxed, _) => state.handed.extend(boxed),
        }
        self.unlock(state);
    }

    /// Takes the oldest message. If a send arm has yet to make that, a thread waits for it, and a task gets none for now.
    #[inline]
    pub(super) fn try_recv(
        &self,
        kind: Kind,
        senders: &WaitList,
        sides: &[Blocked],
    ) -> Option<Box<T>> {
        while self.has_message(senders, None) {
            let mut wakeups = Wakeups::default();
            let delivery = self.take_oldest(kind, senders, &mut wakeups)?;
            // Now, or a waker's panic would leak the message.
            drop(wakeups);
            if let message @ Some(_) = delivery.wait(sides) {
                return message;
            }
        }
        None
    }

    fn take_oldest(
        &self,
        kind: Kind,
        senders: &WaitList,
        wakeups: &mut Wakeups,
    ) -> Option<Delivery<T>> {
        let mut state = self.lock();
        let mut delivery = state.handed.pop_front().map(Delivery::Made);
        while delivery.is_none() && !state.is_paused() {
            let arm = senders.oldest(None);
            if let Some(offer) =
                state.offers.first_entry().filter(|it| arm.is_none_or(|arm| *it.key() < arm))
            {
                let (message, sender) = offer.remove();
                wakeups.push(sender.end());
                delivery = Some(Delivery::Made(message));
            } else if arm.is_some() {
                // Only threads are in this list, so it wakes one at most.
                senders.notify_later(wakeups, |arm| {
                    let promise;
                    (promise, delivery) = match kind {
                        Kind::Thread => {
                            let (promise, delivery) = promise::to_thread();
                            (promise, Some(delivery))
                        }
                        Kind::Future | Kind::Stream => (state.promise_a_task(), None),
                    };
                    state.called.push((promise, arm.clone()));
                });
            } else {
                break;
            }
        }
        self.delivered.store(self.delivered() + u64::from(delivery.is_some()), Relaxed);
        self.unlock(state);
        delivery
    }

    /// The message that is assigned to a thread, which must ask whenever it has been woken.
    pub(super) fn collect(&self, woken: &Arc<Waiter>, sides: &[Blocked]) -> Option<Box<T>> {
        let mut state = self.lock();
        let delivery = take_for(woken, &mut state.assigned)?;
        self.delivered.store(self.delivered() + 1, Relaxed);
        drop(state);
        delivery.wait(sides)
    }

    /// Under the lock, or it could wake the receiver that a `try_send` is about to choose.
    pub(super) fn notify_if_ready(&self, senders: &WaitList, receivers: &WaitList) {
        let (mut wakeups, mut state) = (Wakeups::default(), self.lock());
        if self.has_message(senders, None) {
            state.wake(receivers, &mut wakeups);
        }
        drop(state);
    }

    /// Has the senders take their offers back.
    pub(super) fn close(&self, wakeups: &mut Wakeups) {
        let mut state = self.lock();
        state.is_open = false;
        state.offers.values().for_each(|(_, sender)| wakeups.push(sender.end()));
        self.unlock(state);
    }

    pub(super) fn handed_len(&self) -> usize {
        self.lock().handed.len()
    }

    /// A message that was handed to a task, for the last receiver to drop.
    pub(super) fn take_handed(&self) -> Option<Box<T>> {
        self.lock().handed.pop_front()
    }
}

fn take_for<E>(woken: &Arc<Waiter>, entries: &mut Vec<(E, Arc<Waiter>)>) -> Option<E> {
    let index = entries.iter().position(|(_, waiter)| Arc::ptr_eq(waiter, woken))?;
    Some(entries.swap_remove(index).0)
}
