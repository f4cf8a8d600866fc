//! A channel with no room. A message passes in one of two ways, by who comes first:
//!
//! ```text
//! the sender:     it leaves an offer and waits --> a receiver takes the offer, and wakes it
//! the receiver:   it waits in line             --> a sender calls it, and hands the message over
//! ```
//!
//! A thread is sure to come, so its message is *reserved* for it, and the other waiters sleep on. A task may be
//! dropped instead. So only a send that cannot wait hands over to one, and then any receiver may take the
//! message. Receivers take those before any offer.
//!
//! Progress: blocking. The lock is held for a few steps, and none of the user's code runs under it.

use super::wait::{Call, Line, Seat, Sleeper, Token, Waiter};
use crate::sync::Ordering::{Relaxed, SeqCst};
use crate::sync::{AtomicBool, Mutex, MutexGuard, fence};
use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, PoisonError};

pub(super) struct Rendezvous<T> {
    state: Mutex<State<T>>,
    /// Whether there may be a message for any receiver, so that polling takes no lock. Relaxed: it is written under the
    /// lock, and ordered against sleepers by the fences of `Line`.
    has_message: AtomicBool,
}

struct State<T> {
    reserved: Vec<(Box<T>, Arc<Waiter>)>,
    handed: VecDeque<Box<T>>,
    /// By number, and so oldest first.
    offers: BTreeMap<u64, (Box<T>, Arc<Waiter>)>,
    next_number: u64,
    has_receivers: bool,
}

impl<T> State<T> {
    /// Keeps `message` for the receiver that `call` has woken. It gives it back if that is a task, or if it would
    /// overtake a handed message.
    fn reserve(&mut self, message: Box<T>, call: Option<&Call>) -> Result<(), Box<T>> {
        match call {
            Some(Call { first, .. }) if !first.is_task() && self.handed.is_empty() => {
                self.reserved.push((message, first.clone()));
                Ok(())
            }
            _ => Err(message),
        }
    }
}

/// A waiting sender's hold on its message.
pub(super) struct Offer {
    number: u64,
    pub(super) seat: Seat,
}

impl<T> Rendezvous<T> {
    pub(super) fn new() -> Self {
        let state = State {
            reserved: Vec::new(),
            handed: VecDeque::new(),
            offers: BTreeMap::new(),
            next_number: 0,
            has_receivers: true,
        };
        Self { state: Mutex::new(state), has_message: AtomicBool::new(false) }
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

    /// Hands `message` to a waiting receiver, if there is one.
    #[inline(never)]
    pub(super) fn try_send(&self, message: &mut Option<T>, receivers: &Line) {
        if !receivers.may_have_waiters() {
            return;
        }
        let mut state = self.lock();
        let call = self.call_receiver(&state, receivers);
        if let Some(message) = message.take_if(|_| call.is_some()).map(Box::new)
            && let Err(message) = state.reserve(message, call.as_ref())
        {
            state.handed.push_back(message);
        }
        self.unlock(state);
    }

    /// Calls the first receiver, unless it is owed to an earlier sender.
    fn call_receiver(&self, state: &State<T>, receivers: &Line) -> Option<Call> {
        if !state.has_receivers || !state.offers.is_empty() || !receivers.may_have_waiters() {
            return None;
        }
        // A task may see the call at once, and must then wait at the lock for its message.
        self.has_message.store(true, Relaxed);
        receivers.call_first()
    }

    /// Hands `message` to a waiting thread, or else puts it on `offer`. It stays where it is if the receivers
    /// are gone.
    pub(super) fn start_send(
        &self,
        message: &mut Option<T>,
        offer: &mut Option<Offer>,
        sleeper: Sleeper,
        receivers: &Line,
    ) {
        let Some(boxed) = message.take().map(Box::new) else { return };
        let mut state = self.lock();
        if !state.has_receivers {
            *message = Some(*boxed);
            return;
        }
        let call = self.call_receiver(&state, receivers);
        if let Err(boxed) = state.reserve(boxed, call.as_ref()) {
            let offer =
                offer.insert(Offer { number: state.next_number, seat: Seat::new(sleeper, false) });
            state.next_number += 1;
            state.offers.insert(offer.number, (boxed, offer.seat.waiter().clone()));
        }
        self.unlock(state);
        if call.is_none() {
            // Pairs with the fence in `Line::join`.
            fence(SeqCst);
            receivers.wake_one();
        }
    }

    /// Ends an offer, and puts its message back unless a receiver has taken that.
    pub(super) fn withdraw(&self, offer: Offer, message: &mut Option<T>) {
        if offer.seat.leave() != Some(self.taken()) {
            let mut state = self.lock();
            let entry = state.offers.remove(&offer.number);
            self.unlock(state);
            *message = entry.map(|(boxed, _)| *boxed);
        }
    }

    #[inline(never)]
    pub(super) fn try_recv(&self) -> Option<Box<T>> {
        if !self.has_message() {
            return None;
        }
        let mut state = self.lock();
        if let Some(message) = state.handed.pop_front() {
            self.unlock(state);
            return Some(message);
        }
        let (_, (message, sender)) = state.offers.pop_first()?;
        self.unlock(state);
        drop(sender.wake(self.taken()));
        Some(message)
    }

    /// The message that is reserved for a thread, which must ask whenever this channel has woken it.
    pub(super) fn collect(&self, woken: &Arc<Waiter>) -> Option<Box<T>> {
        let mut state = self.lock();
        let index = state.reserved.iter().position(|(_, waiter)| Arc::ptr_eq(waiter, woken))?;
        Some(state.reserved.swap_remove(index).0)
    }

    fn taken(&self) -> Token {
        Token::of(self)
    }

    /// Under the lock, or it could wake the receiver that a `try_send` is about to call.
    pub(super) fn wake_if_ready(&self, receivers: &Line) {
        let state = self.lock();
        let _call = if self.has_message() { receivers.call_first() } else { None };
        drop(state);
    }

    /// Under the lock, or `try_send` could miss a receiver that the sweep has in hand.
    pub(super) fn sweep(&self, receivers: &Line) {
        let _state = self.lock();
        receivers.sweep();
    }

    /// Wakes the senders to take their offers back, and drops what nobody will now come for.
    pub(super) fn lose_receivers(&self, hang_up: Token) {
        let mut state = self.lock();
        state.has_receivers = false;
        let senders = state.offers.values();
        let wakeups = Vec::from_iter(senders.filter_map(|(_, sender)| sender.wake(hang_up)));
        let handed = std::mem::take(&mut state.handed);
        self.unlock(state);
        drop((wakeups, handed));
    }
}
