//! The ways to run a transaction.

use crate::engine::{self, Local, Outcome, Signal, Wait};
use crate::{StmError, StmResult, Transaction, TryError, TryResult};
use latchless::sync::Deadline;
use std::convert::Infallible;
use std::task::Poll;
use std::time::Duration;

/// Runs `f` as one indivisible step, and returns its result.
///
/// `f` may run several times, so it should do nothing but read and write variables. Even an attempt
/// that is thrown away sees only a consistent state. `f` must never wait for something that needs
/// another thread's transaction to commit, such as a lock held across one: that can deadlock.
///
/// **Progress:** blocking, since a commit takes locks, but free of starvation: `f` runs at most nine
/// times between one [`retry`](crate::retry) and the next, the last time with other writers held
/// back. **Memory:** the logs are reused, so a transaction on primitives allocates nothing.
///
/// # Panics
/// If it is called inside a transaction, or if `f` calls `retry` without having read a variable. A
/// panic in `f` passes through and commits nothing, unless a read of that attempt had failed: then
/// the transaction runs again.
///
/// ```
/// use latchless_stm::{TVar, atomically};
///
/// let (from, to) = (TVar::new(100), TVar::new(0));
/// atomically(|tx| {
///     from.modify(tx, |amount| amount - 30)?;
///     to.modify(tx, |amount| amount + 30)
/// });
/// assert_eq!((from.read_atomic(), to.read_atomic()), (70, 30));
/// ```
#[inline]
pub fn atomically<T, F>(f: F) -> T
where
    F: Fn(&mut Transaction) -> StmResult<T>,
{
    let Ok(value) = try_atomically(infallible(f));
    value
}

/// Like [`atomically`], but `f` may end the transaction with an error of its own, by `?` or by
/// [`abort`](crate::abort). Its writes are then undone.
///
/// ```
/// use latchless_stm::{TVar, try_atomically};
///
/// let (text, number) = (TVar::new(String::from("4x")), TVar::new(0));
/// let result: Result<(), std::num::ParseIntError> = try_atomically(|tx| {
///     let parsed = text.read_ref(tx)?.parse()?;
///     Ok(number.write(tx, parsed)?)
/// });
/// assert!(result.is_err());
/// ```
#[inline]
pub fn try_atomically<T, E>(f: impl Fn(&mut Transaction) -> TryResult<T, E>) -> Result<T, E> {
    run_blocking(&f, None, |_| TransactionControl::Retry).expect("nothing gives up")
}

/// Like [`atomically`], but returns `None`, with nothing committed, if the transaction would wait in
/// [`retry`](crate::retry) past `timeout`. It always makes one attempt, and never cuts one short.
///
/// ```
/// use latchless_stm::{TQueue, atomically_timeout};
/// use std::time::Duration;
///
/// let jobs = TQueue::<u8>::unbounded();
/// assert_eq!(atomically_timeout(Duration::from_millis(1), |tx| jobs.pop(tx)), None);
/// ```
pub fn atomically_timeout<T>(
    timeout: Duration,
    f: impl Fn(&mut Transaction) -> StmResult<T>,
) -> Option<T> {
    try_atomically_timeout(timeout, infallible(f)).map(|Ok(value)| value)
}

/// [`try_atomically`] with the timeout of [`atomically_timeout`].
///
/// ```
/// # use latchless_stm::{abort, try_atomically_timeout};
/// let result = try_atomically_timeout(std::time::Duration::ZERO, |_| abort::<(), _>("no"));
/// assert_eq!(result, Some(Err("no")));
/// ```
pub fn try_atomically_timeout<T, E>(
    timeout: Duration,
    f: impl Fn(&mut Transaction) -> TryResult<T, E>,
) -> Option<Result<T, E>> {
    run_blocking(&f, Some(timeout), |_| TransactionControl::Retry)
}

/// Like [`atomically`], but [`retry`](crate::retry) suspends the task instead of parking the thread.
///
/// It works on any executor. It is safe to cancel: the commit happens in the poll that returns the
/// result, and between polls the future holds no lock. A poll blocks its thread as `atomically`
/// would, for a commit or a pessimistic attempt that is in the way.
///
/// ```
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// use latchless_stm::{TQueue, atomically_async};
///
/// let jobs = TQueue::unbounded();
/// let (job, ()) = tokio::join!(
///     atomically_async(|tx| jobs.pop(tx)),
///     atomically_async(|tx| jobs.push(tx, 7)),
/// );
/// assert_eq!(job, 7);
/// # }
/// ```
pub async fn atomically_async<T>(f: impl Fn(&mut Transaction) -> StmResult<T>) -> T {
    let Ok(value) = try_atomically_async(infallible(f)).await;
    value
}

/// [`try_atomically`] for async code, as [`atomically_async`] describes.
///
/// ```
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// # use latchless_stm::{abort, try_atomically_async};
/// assert_eq!(try_atomically_async(|_| abort::<(), _>("no")).await, Err("no"));
/// # }
/// ```
pub async fn try_atomically_async<T, E>(
    f: impl Fn(&mut Transaction) -> TryResult<T, E>,
) -> Result<T, E> {
    let mut waiting: Option<Wait> = None;
    // Every poll makes a fresh attempt, so a changed waker needs no special care.
    let poll = std::future::poll_fn(move |context| {
        drop(waiting.take());
        match engine::run(&f, || context.waker().clone()) {
            Outcome::Done(result) => return Poll::Ready(result),
            Outcome::Blocked(wait) => waiting.insert(wait).begin(),
            Outcome::Failed => context.waker().wake_by_ref(),
        }
        Poll::Pending
    });
    poll.await
}

/// What [`Transaction::with_control`] does after its closure has returned an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TransactionControl {
    /// Go on as [`atomically`] would.
    Retry,
    /// Give up, with nothing committed.
    Abort,
}

impl Transaction {
    /// The same as [`atomically`].
    #[inline]
    pub fn with<T, F>(f: F) -> T
    where
        F: Fn(&mut Self) -> StmResult<T>,
    {
        atomically(f)
    }

    /// Like [`atomically`], but asks `control` whenever `f` calls [`retry`](crate::retry) or returns
    /// a `Failure` of its own, and returns `None` if that says to abort. Conflicts with other
    /// transactions are re-run without asking.
    ///
    /// ```
    /// use latchless_stm::{TQueue, Transaction, TransactionControl};
    ///
    /// let jobs = TQueue::<u8>::unbounded();
    /// assert_eq!(Transaction::with_control(|_| TransactionControl::Abort, |tx| jobs.pop(tx)), None);
    /// ```
    pub fn with_control<T, F, C>(control: C, f: F) -> Option<T>
    where
        F: Fn(&mut Self) -> StmResult<T>,
        C: FnMut(StmError) -> TransactionControl,
    {
        run_blocking(&infallible(f), None, control).map(|Ok(value)| value)
    }
}

/// Drops the replaced values that no running transaction can still see.
///
/// Transactions do this as they go, so it is needed only where a destructor must run now. It does
/// not reach what another thread replaced in its last few hundred transactions, until that thread
/// runs more, waits in `retry`, calls this or exits.
///
/// # Panics
/// If it is called inside a transaction.
///
/// ```
/// use latchless_stm::{TVar, atomically, collect};
/// use std::sync::Arc;
///
/// let old = Arc::new(());
/// let var = TVar::new(Some(old.clone()));
/// atomically(|tx| var.write(tx, None));
/// collect();
/// assert_eq!(Arc::strong_count(&old), 1);
/// ```
pub fn collect() {
    Local::current().collect();
}

#[inline]
fn infallible<T>(
    f: impl Fn(&mut Transaction) -> StmResult<T>,
) -> impl Fn(&mut Transaction) -> TryResult<T, Infallible> {
    move |tx| f(tx).map_err(TryError::Stm)
}

#[inline]
fn run_blocking<T, E>(
    f: &impl Fn(&mut Transaction) -> TryResult<T, E>,
    timeout: Option<Duration>,
    mut control: impl FnMut(StmError) -> TransactionControl,
) -> Option<Result<T, E>> {
    let mut deadline = Deadline::after(timeout);
    let mut goes_on = |error| control(error) == TransactionControl::Retry;
    loop {
        let mut signal = None;
        let again = match engine::run(f, || signal.insert(Signal::new()).clone().into()) {
            Outcome::Done(result) => return Some(result),
            Outcome::Blocked(wait) => {
                goes_on(StmError::Retry) && {
                    wait.begin();
                    signal.is_some_and(|signal| signal.wait(&mut deadline))
                }
            }
            Outcome::Failed => goes_on(StmError::Failure) && !deadline.has_passed(),
        };
        if !again {
            return None;
        }
    }
}
