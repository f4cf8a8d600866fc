//! A receive and a send as arms of a select.
//!
//! What a chosen arm leaves, its *outcome*, borrows nothing. So the user's code may move or replace the very handle that
//! the arm names. The public items here are for the macros, and are not part of the API.

use super::choose::{Operation, Order, choose};
use super::permit::Permit;
use crate::channel::error::{RecvError, SendError};
use crate::channel::receiver::Receiver;
use crate::channel::sender::Sender;
use crate::channel::wait::{Attempt, Kind, Side, has_turn};
use std::time::Duration;

/// The outcome of a receive arm.
pub struct Received<T> {
    message: Option<T>,
    is_chosen: bool,
}

/// The outcome of a send arm.
pub struct Permitted<T>(Option<Permit<T>>);

/// A handle, and where its arm leaves the outcome.
pub struct Bound<'a, H, O> {
    handle: &'a H,
    outcome: &'a mut O,
}

/// Either kind of `Bound`.
pub struct Arm<'a>(&'a mut dyn Operation<'a>);

/// Chooses one of `arms`, unless the time runs out.
#[inline]
pub fn select(arms: &mut [Arm<'_>], order: Order, timeout: Option<Duration>) {
    choose(arms, |arm| &mut *arm.0, order, timeout);
}

impl<T> Received<T> {
    /// Not chosen.
    pub const NEW: Self = Self { message: None, is_chosen: false };

    /// Makes the arm.
    #[inline]
    pub fn recv<'a>(&'a mut self, receiver: &'a Receiver<T>) -> Bound<'a, Receiver<T>, Self> {
        Bound { handle: receiver, outcome: self }
    }

    /// Whether the arm has been chosen.
    #[inline]
    pub fn is_chosen(&self) -> bool {
        self.is_chosen
    }

    /// The result of the chosen arm.
    #[inline]
    pub fn finish(&mut self) -> Result<T, RecvError> {
        self.message.take().ok_or(RecvError)
    }
}

impl<T> Permitted<T> {
    /// Not chosen.
    pub const NEW: Self = Self(None);

    /// Makes the arm.
    #[inline]
    pub fn send<'a>(&'a mut self, sender: &'a Sender<T>) -> Bound<'a, Sender<T>, Self> {
        Bound { handle: sender, outcome: self }
    }

    /// Whether the arm has been chosen.
    #[inline]
    pub fn is_chosen(&self) -> bool {
        self.0.is_some()
    }

    /// Sends the message of the chosen arm.
    #[inline]
    pub fn finish(self, message: T) -> Result<(), SendError<T>> {
        self.0.expect("the arm has been chosen").send(&mut Some(message))
    }
}

impl<'a, T> Bound<'a, Receiver<T>, Received<T>> {
    /// Hides the message's type.
    #[inline]
    pub fn arm(&'a mut self) -> Arm<'a> {
        Arm(self)
    }
}

impl<'a, T> Bound<'a, Sender<T>, Permitted<T>> {
    /// Hides the message's type.
    #[inline]
    pub fn arm(&'a mut self) -> Arm<'a> {
        Arm(self)
    }
}

// A message may be there already, if a waker has panicked in an earlier wait of the same `Select`.
impl<'a, T> Operation<'a> for Bound<'a, Receiver<T>, Received<T>> {
    fn side(&self) -> &'a dyn Side {
        self.handle
    }

    #[inline]
    fn try_in_turn(&mut self) -> bool {
        let (Received { message, is_chosen }, shared) = (&mut *self.outcome, &self.handle.shared);
        let may_try = has_turn(self.handle);
        *is_chosen = message.is_some() || may_try && shared.try_recv(Kind::Thread, message);
        *is_chosen
    }

    fn attempt(&mut self, attempt: Attempt) -> bool {
        let Received { message, is_chosen } = self.outcome;
        *is_chosen = message.is_some() || self.handle.attempt(attempt, message);
        *is_chosen
    }
}

impl<'a, T> Operation<'a> for Bound<'a, Sender<T>, Permitted<T>> {
    fn side(&self) -> &'a dyn Side {
        self.handle
    }

    fn try_in_turn(&mut self) -> bool {
        has_turn(self.handle) && self.attempt(Attempt::Try(&[]))
    }

    fn attempt(&mut self, attempt: Attempt) -> bool {
        Permit::attempt(self.handle, attempt, &mut self.outcome.0)
    }
}
