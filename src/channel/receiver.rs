//! The receiving handle.

use super::alarms;
use super::handle::handle;
use super::shared::{Flavor, Shared, fill};
use super::wait::{self, Attempt, Blocked, Kind, Side, WaitList, Waiter};
use super::{RecvError, RecvTimeoutError, TryRecvError};
use crate::util::aligned_arc::AlignedArc;
use std::time::{Duration, Instant};

/// The receiving end of a [channel](super). Clone it, or share it, for more receivers: each message goes to
/// one of them.
///
/// When the last one is dropped, so are the messages inside, and sends fail.
///
/// ```
/// let (sender, receiver) = latchless::channel::bounded(4);
/// let workers = [receiver.clone(), receiver].map(|jobs| std::thread::spawn(move || jobs.iter().count()));
/// (0..100).for_each(|job| sender.send(job).unwrap());
/// drop(sender);
/// assert_eq!(workers.map(|worker| worker.join().unwrap()).iter().sum::<usize>(), 100);
/// ```
///
/// It can be shared or sent only if its messages can be sent:
///
/// ```compile_fail,E0277
/// let (_, receiver) = latchless::channel::unbounded::<std::rc::Rc<u8>>();
/// std::thread::spawn(move || drop(receiver));
/// ```
pub struct Receiver<T> {
    pub(super) shared: AlignedArc<Shared<T>>,
}

handle!(Receiver, add_receiver, remove_receiver, is_closed);

impl<T> Receiver<T> {
    /// Takes the oldest message if there is one now, or on a rendezvous that of a waiting sender.
    ///
    /// ```
    /// use latchless::channel::{TryRecvError, unbounded};
    ///
    /// let (sender, receiver) = unbounded();
    /// assert_eq!(receiver.try_recv(), Err(TryRecvError::Empty));
    /// sender.send('a').unwrap();
    /// drop(sender);
    /// assert_eq!((receiver.try_recv(), receiver.try_recv()), (Ok('a'), Err(TryRecvError::Disconnected)));
    /// ```
    #[inline]
    pub fn try_recv(&self) -> Result<T, TryRecvError> {
        let mut message = None;
        let is_over = self.shared.try_recv(Kind::Thread, &mut message);
        message.ok_or(if is_over { TryRecvError::Disconnected } else { TryRecvError::Empty })
    }

    /// Takes the oldest message, and waits for one if need be.
    ///
    /// It fails once every sender is gone or the channel is closed, and no message is left.
    ///
    /// ```
    /// use latchless::channel::{RecvError, unbounded};
    ///
    /// let (sender, receiver) = unbounded();
    /// std::thread::spawn(move || sender.send('a'));
    /// assert_eq!((receiver.recv(), receiver.recv()), (Ok('a'), Err(RecvError)));
    /// ```
    #[inline]
    pub fn recv(&self) -> Result<T, RecvError> {
        let mut message = None;
        self.recv_within(&mut message, None);
        message.ok_or(RecvError)
    }

    /// Like [`recv`](Self::recv), but gives up after `timeout`.
    ///
    /// ```
    /// use latchless::channel::{RecvTimeoutError, unbounded};
    /// use std::time::{Duration, Instant};
    ///
    /// let (_sender, receiver) = unbounded::<u8>();
    /// assert_eq!(receiver.recv_timeout(Duration::from_millis(1)), Err(RecvTimeoutError::Timeout));
    /// assert!(receiver.recv_deadline(Instant::now()).unwrap_err().is_timeout());
    /// ```
    #[inline]
    pub fn recv_timeout(&self, timeout: Duration) -> Result<T, RecvTimeoutError> {
        let mut message = None;
        let is_over = self.recv_within(&mut message, Some(timeout));
        message.ok_or(if is_over {
            RecvTimeoutError::Disconnected
        } else {
            RecvTimeoutError::Timeout
        })
    }

    /// Like [`recv_timeout`](Self::recv_timeout), until `deadline`.
    pub fn recv_deadline(&self, deadline: Instant) -> Result<T, RecvTimeoutError> {
        self.recv_timeout(deadline.saturating_duration_since(Instant::now()))
    }

    /// The first try of a receive that can wait. It says whether that is over.
    #[inline]
    pub(super) fn recv_at_once(&self, kind: Kind, into: &mut Option<T>) -> bool {
        !self.list().reservation.is_held() && self.shared.try_recv(kind, into)
    }

    /// Says whether the receive was over in time.
    #[inline]
    fn recv_within(&self, into: &mut Option<T>, timeout: Option<Duration>) -> bool {
        self.recv_at_once(Kind::Thread, into) || self.wait_to_recv(into, timeout)
    }

    #[cold]
    fn wait_to_recv(&self, into: &mut Option<T>, mut timeout: Option<Duration>) -> bool {
        let _turn = match &self.shared.flavor {
            Flavor::Timer(timer, _) => timer.take_turn(&mut timeout),
            _ => None,
        };
        let attempt = &mut |_, attempt: Attempt| self.attempt(attempt, into);
        wait::block(&mut [Blocked::on(self)], timeout, attempt).is_some()
    }

    /// One step of a thread that waits. It says whether the receive is over.
    pub(super) fn attempt(&self, attempt: Attempt, into: &mut Option<T>) -> bool {
        if let Flavor::Rendezvous(meeting) = &self.shared.flavor {
            let message = match attempt {
                Attempt::Try(sides) => meeting.try_recv(Kind::Thread, &self.shared.senders, sides),
                Attempt::Collect(sides, woken) => meeting.collect(woken, sides),
            };
            fill(into, || message.map(|message| *message));
            if into.is_some() || !self.is_closed() {
                return into.is_some();
            }
        }
        matches!(attempt, Attempt::Try(_)) && self.shared.try_recv(Kind::Thread, into)
    }

    fn has_message(&self, own: Option<&Waiter>) -> bool {
        match &self.shared.flavor {
            Flavor::Rendezvous(meeting) => meeting.has_message(&self.shared.senders, own),
            _ => !self.is_empty(),
        }
    }
}

impl<T> Side for Receiver<T> {
    #[inline]
    fn list(&self) -> &WaitList {
        &self.shared.receivers
    }

    fn is_ready(&self) -> bool {
        self.has_message(None) || self.is_closed()
    }

    fn is_ready_for(&self, waiter: &Waiter) -> bool {
        self.has_message(Some(waiter)) || self.is_closed()
    }

    fn due(&self) -> Option<Instant> {
        let Flavor::Timer(timer, _) = &self.shared.flavor else { return None };
        timer.due()
    }

    fn set_alarm(&self) {
        if let Flavor::Timer(_, of_instants) = &self.shared.flavor {
            alarms::set(of_instants(&self.shared));
        }
    }

    fn clear_alarm(&self) {
        if let Flavor::Timer(_, of_instants) = &self.shared.flavor {
            alarms::clear(of_instants(&self.shared));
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

    fn notify_if_ready(&self) {
        match &self.shared.flavor {
            Flavor::Rendezvous(meeting) => {
                meeting.notify_if_ready(&self.shared.senders, self.list())
            }
            _ if self.is_ready() => self.list().notify(),
            _ => {}
        }
    }
}
