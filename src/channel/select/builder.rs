//! A select whose arms are known only at run time.

use super::arms::{Permitted, Received};
use super::choose::{Operation, Order, choose};
use crate::channel::error::{RecvError, SendError};
use crate::channel::receiver::Receiver;
use crate::channel::sender::Sender;
use crate::channel::wait::{Attempt, Side};
use crate::wait::contain;
use std::fmt;
use std::time::{Duration, Instant};

/// Lets a thread wait on any number of channels, whose messages may be of different types. For a fixed few,
/// [`select!`](crate::channel::select) is shorter, and its arms can share variables.
///
/// Each wait does one receive or one send, and returns what that arm's handler makes of it. Of the arms that
/// are ready, each is as likely to be chosen, so a busy one cannot starve a quiet one. One whose channel has
/// hung up is always ready, and its handler gets the error.
///
/// It can be kept for many waits, or built anew for each. In async code, use your executor's `select!` on
/// [`recv_async`](Receiver::recv_async).
///
/// ```
/// use latchless::channel::{Select, bounded, unbounded};
/// use std::time::Duration;
///
/// let ((numbers, from_numbers), (words, from_words)) = (unbounded::<u32>(), bounded(0));
/// let mut select = Select::new()
///     .recv(&from_numbers, |number| number.map(|number| number.to_string()))
///     .recv(&from_words, |word| word.map(String::from));
/// assert_eq!(select.wait_timeout(Duration::from_millis(1)), None);
///
/// std::thread::scope(|s| {
///     s.spawn(|| words.send("one"));
///     assert_eq!(select.wait().unwrap(), "one");
/// });
/// numbers.send(2).unwrap();
/// assert_eq!(select.try_wait(), Some(Ok("2".into())));
/// ```
#[must_use = "nothing is received or sent until it waits"]
pub struct Select<'a, R> {
    arms: Vec<Box<dyn AnyArm<'a, R> + 'a>>,
    order: Order,
}

/// `H` is a handle, `O` its outcome, and `F` the user's code.
struct Arm<'a, H, O, F> {
    handle: &'a H,
    outcome: O,
    code: F,
}

trait AnyArm<'a, R>: Operation<'a> {
    /// Runs the user's code, for the chosen arm.
    fn finish(&mut self) -> R;

    /// Gives up what would keep other threads waiting.
    fn abandon(&mut self) {}
}

macro_rules! operation {
    ($handle:ident, $outcome:ident, $bind:ident) => {
        impl<'a, T, F> Operation<'a> for Arm<'a, $handle<T>, $outcome<T>, F> {
            fn side(&self) -> &'a dyn Side {
                self.handle
            }

            fn try_in_turn(&mut self) -> bool {
                self.outcome.$bind(self.handle).try_in_turn()
            }

            fn attempt(&mut self, attempt: Attempt) -> bool {
                self.outcome.$bind(self.handle).attempt(attempt)
            }
        }
    };
}

operation!(Receiver, Received, recv);
operation!(Sender, Permitted, send);

impl<'a, T, R, F: FnMut(Result<T, RecvError>) -> R> AnyArm<'a, R>
    for Arm<'a, Receiver<T>, Received<T>, F>
{
    fn finish(&mut self) -> R {
        (self.code)(self.outcome.finish())
    }
}

impl<'a, T, R, M, F> AnyArm<'a, R> for Arm<'a, Sender<T>, Permitted<T>, (M, F)>
where
    M: FnMut() -> T,
    F: FnMut(Result<(), SendError<T>>) -> R,
{
    fn finish(&mut self) -> R {
        let (message, handler) = &mut self.code;
        // Taken first, so that a panic in `message` gives the permit up.
        handler(std::mem::replace(&mut self.outcome, Permitted::NEW).finish(message()))
    }

    fn abandon(&mut self) {
        self.outcome = Permitted::NEW;
    }
}

impl<'a, R> Select<'a, R> {
    /// Starts with no arms.
    pub fn new() -> Self {
        Self { arms: Vec::new(), order: Order::Random }
    }

    /// Like [`new`](Self::new), but of the arms that are ready it chooses the one that was added first, as
    /// [`select_biased!`](crate::channel::select_biased) does, and at the same cost in fairness.
    ///
    /// ```
    /// use latchless::channel::{Select, at};
    ///
    /// let timers = [(); 3].map(|()| at(std::time::Instant::now()));
    /// let mut select = (0..3).fold(Select::biased(), |select, n| select.recv(&timers[n], move |_| n));
    /// assert_eq!([select.wait(), select.wait(), select.wait()], [0, 1, 2]);
    /// ```
    pub fn biased() -> Self {
        Self { arms: Vec::new(), order: Order::Biased }
    }

    /// Adds a receiver, and what to do with its result.
    pub fn recv<T>(
        mut self,
        receiver: &'a Receiver<T>,
        handler: impl FnMut(Result<T, RecvError>) -> R + 'a,
    ) -> Self {
        self.arms.push(Box::new(Arm { handle: receiver, outcome: Received::NEW, code: handler }));
        self
    }

    /// Adds a sender, what makes its message, and what to do with its result. `message` is called each time that this arm
    /// is chosen, and at no other.
    ///
    /// ```
    /// use latchless::channel::{Select, bounded};
    ///
    /// let ((busy, _from_busy), (free, from_free)) = (bounded(0), bounded(1));
    /// let job = std::cell::Cell::new(Some("job".to_string()));
    /// let take = || job.take().unwrap();
    /// let worker = Select::new().send(&busy, take, |_| "busy").send(&free, take, |_| "free").wait();
    /// assert_eq!((worker, from_free.recv().unwrap().as_str()), ("free", "job"));
    /// ```
    pub fn send<T>(
        mut self,
        sender: &'a Sender<T>,
        message: impl FnMut() -> T + 'a,
        handler: impl FnMut(Result<(), SendError<T>>) -> R + 'a,
    ) -> Self {
        self.arms.push(Box::new(Arm {
            handle: sender,
            outcome: Permitted::NEW,
            code: (message, handler),
        }));
        self
    }

    /// Waits until an arm is ready, and runs its handler.
    ///
    /// # Panics
    /// If there is no arm, since it would wait for ever.
    #[track_caller]
    pub fn wait(&mut self) -> R {
        assert!(!self.arms.is_empty(), "`Select::wait` needs a receiver or a sender");
        self.wait_within(None).expect("only a timeout ends it with nothing")
    }

    /// Like [`wait`](Self::wait), but returns `None` after `timeout`.
    pub fn wait_timeout(&mut self, timeout: Duration) -> Option<R> {
        self.wait_within(Some(timeout))
    }

    /// Like [`wait`](Self::wait), but returns `None` at `deadline`.
    pub fn wait_deadline(&mut self, deadline: Instant) -> Option<R> {
        self.wait_timeout(deadline.saturating_duration_since(Instant::now()))
    }

    /// Like [`wait`](Self::wait), but returns `None` if no arm is ready now.
    pub fn try_wait(&mut self) -> Option<R> {
        self.wait_timeout(Duration::ZERO)
    }

    fn wait_within(&mut self, timeout: Option<Duration>) -> Option<R> {
        let mut index = None;
        // A waker may panic once an arm is chosen, and the select may outlive that.
        if let Some(panic) =
            contain(|| index = choose(&mut self.arms, |arm| &mut **arm, self.order, timeout))
        {
            self.arms.iter_mut().for_each(|arm| arm.abandon());
            panic.resume();
        }
        Some(self.arms[index?].finish())
    }
}

impl<R> Default for Select<'_, R> {
    fn default() -> Self {
        Self::new()
    }
}

impl<R> fmt::Debug for Select<'_, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Select").field("arms", &self.arms.len()).finish_non_exhaustive()
    }
}
