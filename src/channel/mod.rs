//! Channels for any number of senders and receivers, which may be threads or async tasks, in any mix.
//!
//! The handles have the methods, errors and hang-up rules of crossbeam-channel's and `std`'s. [`select!`] waits on
//! several, and [`after`] and [`tick`] are receivers of the time.
//!
//! **Progress:** on a buffered channel, `try_send` and `try_recv` are lock-free, with the waking of a
//! sleeper, and so is an unbounded `send`. The exceptions are the allocator, the kernel's wake-up, a task's
//! waker, and for a bounded channel a processor without CAS2 or a select's send arm. A rendezvous takes a short lock. A send happens
//! before the receive of its message.
//!
//! **Waiting:** a thread may spin for some microseconds, and then sleeps; a task sleeps at once. Waiters are woken
//! oldest first. Running operations may barge ahead of one, until it is starving and gets a hand-off, which only
//! calls that cannot wait and biased selects ignore.
//!
//! **Memory:** under 1 KiB after one small message, and what its [`Queue`] or
//! [`BoundedQueue`] needs for the backlog or the capacity. Nothing is allocated for a thread.
//!
//! ```
//! let (sender, receiver) = latchless::channel::bounded(16);
//! std::thread::spawn(move || (1..=100).try_for_each(|n| sender.send(n)));
//!
//! let total = pollster::block_on(async {
//!     let mut total = 0;
//!     while let Ok(n) = receiver.recv_async().await {
//!         total += n;
//!     }
//!     total
//! });
//! assert_eq!(total, 5050);
//! ```

mod alarms;
mod closed;
mod drain;
mod error;
mod future;
mod gate;
mod handle;
mod iter;
mod receiver;
mod rendezvous;
mod select;
mod sender;
mod sending;
mod shared;
#[cfg(feature = "stream")]
mod sink;
#[cfg(feature = "stream")]
mod stream;
mod timer;
mod timers;
mod wait;
mod weak;

#[doc(inline)]
pub use crate::{__select as select, __select_biased as select_biased};
pub use closed::ClosedFuture;
pub use drain::Drain;
pub use error::{
    RecvError, RecvTimeoutError, SendError, SendTimeoutError, TryRecvError, TrySendError,
};
pub use future::{RecvFuture, SendFuture};
pub use iter::{IntoIter, Iter, TryIter};
pub use receiver::Receiver;
pub use select::builder::Select;
pub use sender::Sender;
#[cfg(feature = "stream")]
pub use sink::SendSink;
#[cfg(feature = "stream")]
pub use stream::RecvStream;
pub use timers::{after, at, never, tick};
pub use weak::WeakSender;

/// What the macros expand to. It is not part of the API.
#[doc(hidden)]
pub mod __private {
    pub use super::select::arms::{Permitted, Received, select};
    pub use super::select::choose::Order;
}

use crate::{BoundedQueue, Queue};
use rendezvous::Rendezvous;
use shared::{Flavor, Shared};

/// Makes a channel that grows as it must, so that a send never waits.
///
/// ```
/// let (sender, receiver) = latchless::channel::unbounded();
/// (0..1000).for_each(|n| sender.send(n).unwrap());
/// assert_eq!(receiver.len(), 1000);
/// ```
#[must_use]
#[doc(alias = "unbounded_channel")]
pub fn unbounded<T>() -> (Sender<T>, Receiver<T>) {
    ends(|| Flavor::Unbounded(Queue::new()))
}

/// Makes a channel for `capacity` messages, and allocates their room. With none it is a *rendezvous*, on
/// which a send waits for a receiver.
///
/// # Panics
/// If `capacity` is too large to allocate.
///
/// ```
/// let (sender, _receiver) = latchless::channel::bounded(1);
/// assert!(sender.try_send('a').is_ok() && sender.try_send('b').is_err());
/// ```
#[must_use]
#[track_caller]
pub fn bounded<T>(capacity: usize) -> (Sender<T>, Receiver<T>) {
    if capacity == 0 {
        return ends(|| Flavor::Rendezvous(Rendezvous::new()));
    }
    let queue = BoundedQueue::new(capacity);
    ends(|| Flavor::Bounded(queue))
}

#[inline(always)]
fn ends<T>(flavor: impl FnOnce() -> Flavor<T>) -> (Sender<T>, Receiver<T>) {
    let [sending, receiving] = Shared::new(flavor);
    (Sender { shared: sending }, Receiver { shared: receiving })
}

/// [`unbounded`], by its name in `std::sync::mpsc`.
///
/// ```
/// use latchless::channel as mpsc;
///
/// let (requests, inbox) = mpsc::channel::<mpsc::SyncSender<u8>>();
/// let (reply, answer) = mpsc::sync_channel(1);
/// requests.send(reply).unwrap();
/// inbox.recv().unwrap().send(42).unwrap();
/// assert_eq!(answer.recv(), Ok(42));
/// ```
#[must_use]
pub fn channel<T>() -> (Sender<T>, Receiver<T>) {
    unbounded()
}

/// [`bounded`], by its name in `std::sync::mpsc`. [`channel`] has an example.
#[must_use]
#[track_caller]
pub fn sync_channel<T>(capacity: usize) -> (SyncSender<T>, Receiver<T>) {
    bounded(capacity)
}

/// [`Sender`], by the name that `std::sync::mpsc` gives a bounded one. [`channel`] has an example.
pub type SyncSender<T> = Sender<T>;
