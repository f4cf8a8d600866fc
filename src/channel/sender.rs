//! The sending handle.

use super::handle::handle;
use super::rendezvous::Rendezvous;
use super::shared::{Flavor, Shared};
use super::wait::{self, Attempt, Blocked, Kind, Side, WaitList, Waiter};
use super::{SendError, SendTimeoutError, TrySendError};
use crate::sync::Deadline;
use crate::util::aligned_arc::AlignedArc;
use crate::wait::Parker;
use std::time::{Duration, Instant};

/// The sending end of a [channel](super). Clone it, or share it, for more senders.
///
/// When the last one is dropped, receivers get the messages that are left, and then an error.
///
/// ```
/// let (sender, receiver) = latchless::channel::unbounded();
/// for n in 1..=3 {
///     let sender = sender.clone();
///     std::thread::spawn(move || sender.send(n));
/// }
/// drop(sender);
/// assert_eq!(receiver.iter().sum::<u32>(), 6);
/// ```
///
/// It can be shared or sent only if its messages can be sent:
///
/// ```compile_fail,E0277
/// let (sender, _) = latchless::channel::unbounded::<std::rc::Rc<u8>>();
/// std::thread::spawn(move || drop(sender));
/// ```
pub struct Sender<T> {
    pub(super) shared: AlignedArc<Shared<T>>,
}

handle!(Sender, add_sender, remove_sender, is_refusing);

impl<T> Sender<T> {
    /// Sends `message` if there is room now, or on a rendezvous if a receiver is waiting.
    ///
    /// ```
    /// use latchless::channel::{TrySendError, bounded};
    ///
    /// let (sender, receiver) = bounded(1);
    /// assert_eq!((sender.try_send(1), sender.try_send(2)), (Ok(()), Err(TrySendError::Full(2))));
    /// drop(receiver);
    /// assert_eq!(sender.try_send(3), Err(TrySendError::Disconnected(3)));
    /// ```
    #[inline]
    pub fn try_send(&self, message: T) -> Result<(), TrySendError<T>> {
        let mut message = Some(message);
        self.shared.try_send(&mut message);
        self.result(&mut message, TrySendError::Full, TrySendError::Disconnected)
    }

    /// Sends `message`, and waits for room if need be. On a rendezvous it waits for a receiver.
    ///
    /// It fails once every receiver is gone, or the channel is closed. [`Sender`] has an example.
    #[inline]
    pub fn send(&self, message: T) -> Result<(), SendError<T>> {
        let mut message = Some(message);
        self.send_within(&mut message, None);
        self.result(&mut message, SendError, SendError)
    }

    /// Like [`send`](Self::send), but gives the message back after `timeout`.
    ///
    /// ```
    /// use latchless::channel::{SendTimeoutError, bounded};
    /// use std::time::{Duration, Instant};
    ///
    /// let (sender, _receiver) = bounded(0);
    /// assert_eq!(sender.send_timeout(1, Duration::from_millis(1)), Err(SendTimeoutError::Timeout(1)));
    /// assert!(sender.send_deadline(2, Instant::now()).unwrap_err().is_timeout());
    /// ```
    #[inline]
    pub fn send_timeout(&self, message: T, timeout: Duration) -> Result<(), SendTimeoutError<T>> {
        let mut message = Some(message);
        self.send_within(&mut message, Some(timeout));
        self.result(&mut message, SendTimeoutError::Timeout, SendTimeoutError::Disconnected)
    }

    /// Like [`send_timeout`](Self::send_timeout), until `deadline`.
    pub fn send_deadline(&self, message: T, deadline: Instant) -> Result<(), SendTimeoutError<T>> {
        self.send_timeout(message, deadline.saturating_duration_since(Instant::now()))
    }

    /// Wraps a message that was not sent in the error that says why.
    #[inline]
    pub(super) fn result<E>(
        &self,
        message: &mut Option<T>,
        if_open: fn(T) -> E,
        if_closed: fn(T) -> E,
    ) -> Result<(), E> {
        match message.take() {
            None => Ok(()),
            Some(message) => Err(if self.is_closed() { if_closed } else { if_open }(message)),
        }
    }

    /// The first try of a send that can wait. It leaves the message if it has to do more.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn send_at_once(&self, message: &mut Option<T>) {
        self.shared.push(message, || !self.list().reservation.is_held());
    }

    /// Tries again, and says whether the send is over.
    pub(super) fn attempt(&self, message: &mut Option<T>) -> bool {
        self.shared.try_send(message);
        message.is_none() || self.is_closed()
    }

    #[inline]
    fn send_within(&self, message: &mut Option<T>, timeout: Option<Duration>) {
        self.send_at_once(message);
        if message.is_some() {
            self.wait_to_send(message, timeout);
        }
    }

    #[cold]
    fn wait_to_send(&self, message: &mut Option<T>, timeout: Option<Duration>) {
        match &self.shared.flavor {
            Flavor::Rendezvous(_) if timeout == Some(Duration::ZERO) => {
                self.shared.try_send(message)
            }
            Flavor::Rendezvous(meeting) => self.meet(meeting, message, timeout),
            _ => {
                wait::block(&mut [Blocked::on(self)], timeout, &mut |_, attempt| {
                    matches!(attempt, Attempt::Try(_)) && self.attempt(message)
                });
            }
        }
    }

    fn meet(&self, meeting: &Rendezvous<T>, message: &mut Option<T>, timeout: Option<Duration>) {
        let (mut deadline, mut offer, parker) = (Deadline::after(timeout), None, Parker::default());
        let waiter = Waiter::new(Kind::Thread, parker.waker());
        meeting.start_send(message, &mut offer, &waiter, (self.list(), &self.shared.receivers));
        if let Some(offer) = offer {
            wait::sleep(&waiter, &parker, &mut deadline);
            meeting.withdraw(offer, message);
        }
    }
}

impl<T> Side for Sender<T> {
    #[inline]
    fn list(&self) -> &WaitList {
        &self.shared.senders
    }

    fn is_ready(&self) -> bool {
        !self.shared.is_full() || self.is_closed()
    }

    fn is_ready_for(&self, waiter: &Waiter) -> bool {
        match &self.shared.flavor {
            Flavor::Rendezvous(meeting)
                if meeting.has_partner(&self.shared.receivers, Some(waiter)) =>
            {
                true
            }
            _ => self.is_ready(),
        }
    }

    fn is_closed(&self) -> bool {
        self.is_closed()
    }

    fn must_be_listed(&self) -> bool {
        matches!(self.shared.flavor, Flavor::Rendezvous(_))
    }

    fn delivered(&self) -> u64 {
        self.shared.delivered()
    }
}
