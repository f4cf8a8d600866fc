//! A chosen send arm, between its choice and the making of its message.

use crate::channel::error::SendError;
use crate::channel::rendezvous::Promise;
use crate::channel::sender::Sender;
use crate::channel::shared::Flavor;
use crate::channel::wait::Attempt;
use crate::wait::Wakeups;

/// The right to send one message with no wait. Only a close can still make that fail. Dropping it gives the right up.
pub(super) struct Permit<T> {
    /// Its own, so that the user's code may drop or change the one that the arm names.
    sender: Sender<T>,
    claim: Claim<T>,
}

enum Claim<T> {
    /// The channel is unbounded or closed, or the claim has been used.
    Nothing,
    Slot,
    Receiver(Promise<T>),
}

impl<T> Permit<T> {
    /// Leaves a permit in `into` if the arm is ready, and says whether it was.
    pub(super) fn attempt(sender: &Sender<T>, attempt: Attempt, into: &mut Option<Self>) -> bool {
        // Woken last, when a waker's panic can no longer lose the claim.
        let (shared, mut wakeups) = (&sender.shared, Wakeups::default());
        let claim = match (attempt, &shared.flavor) {
            (Attempt::Collect(_, woken), Flavor::Rendezvous(meeting)) => {
                meeting.collect_promise(woken).map(Claim::Receiver)
            }
            (Attempt::Collect(..), _) => return false,
            (Attempt::Try(_), Flavor::Bounded(queue)) => {
                shared.gate.hold(queue).then_some(Claim::Slot)
            }
            (Attempt::Try(_), Flavor::Rendezvous(meeting)) => {
                meeting.try_promise(&shared.receivers, &mut wakeups).map(Claim::Receiver)
            }
            (Attempt::Try(_), _) => Some(Claim::Nothing),
        };
        // Asked last, since a close may be why there is no claim.
        let is_refused = || matches!(attempt, Attempt::Try(_)) && sender.is_closed();
        let claim = claim.or_else(|| is_refused().then_some(Claim::Nothing));
        *into = claim.map(|claim| Self { sender: sender.clone(), claim });
        into.is_some()
    }

    pub(super) fn send(mut self, message: &mut Option<T>) -> Result<(), SendError<T>> {
        let shared = &self.sender.shared;
        match (std::mem::replace(&mut self.claim, Claim::Nothing), &shared.flavor) {
            (Claim::Slot, Flavor::Bounded(queue)) => {
                shared.gate.fill(queue, message);
                shared.tell_of_push();
            }
            (Claim::Receiver(promise), Flavor::Rendezvous(meeting)) => {
                meeting.settle(promise, message, &shared.receivers)
            }
            _ => shared.try_send(message),
        }
        self.sender.result(message, SendError, SendError)
    }
}

impl<T> Drop for Permit<T> {
    fn drop(&mut self) {
        let shared = &self.sender.shared;
        match (std::mem::replace(&mut self.claim, Claim::Nothing), &shared.flavor) {
            (Claim::Slot, _) => {
                // No fence: a sender that found the slot held did so under the gate's lock, after it had joined the list.
                shared.gate.release();
                shared.senders.notify();
            }
            (Claim::Receiver(promise), Flavor::Rendezvous(meeting)) => {
                meeting.settle(promise, &mut None, &shared.receivers)
            }
            _ => {}
        }
    }
}
