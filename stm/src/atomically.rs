//! The ways to run a transaction.

use crate::drivers::{Controlled, Once, Patient, Polled, Timed};
use crate::engine::{Local, Step, transact};
use crate::{StmError, StmResult, Transaction, TransactionControl, TryError, TryResult};
use latchless::wait::Budget;
use std::task::{Poll, ready};
use std::time::Duration;

/// Runs `f` as one indivisible step, and returns its result.
///
/// `f` may run several times, so it should do nothing but read and write variables. Even an attempt
/// that is thrown away sees only a consistent state. `f` must never wait for something that needs
/// another thread's transaction to commit, such as a lock held across one: that can deadlock.
///
/// **Progress:** blocking, since a commit takes locks, but free of starvation: `f` runs at most nine
/// times between one [`retry`](crate::retry) and the next, or ten beside [`atomically_once`]. After six conflicts
/// it locks what it touches, or reads a snapshot if it has written nothing. **Memory:** the logs are reused, so a
/// transaction on small `Copy` values allocates nothing.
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
    let mut result = None;
    transact(&mut Patient, f, &mut result);
    let Some(Ok(value)) = result else { unreachable!("nothing gives up") };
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
///
/// `?` takes an error that implements `Error`. Any other, such as a `Box<dyn Error>`, takes one call:
///
/// ```
/// # use latchless_stm::{TVar, TryError, try_atomically};
/// # use std::error::Error;
/// fn price(item: &str) -> Result<u32, Box<dyn Error>> {
///     Err(format!("no {item} today").into())
/// }
///
/// let bill = TVar::new(0);
/// let result: Result<(), Box<dyn Error>> = try_atomically(|tx| {
///     let price = price("pear").map_err(TryError::Abort)?;
///     Ok(bill.modify(tx, |sum| sum + price)?)
/// });
/// assert!(result.is_err());
/// ```
#[inline]
pub fn try_atomically<T, E>(f: impl Fn(&mut Transaction) -> TryResult<T, E>) -> Result<T, E> {
    run_until_settled(f)
}

#[inline(always)]
pub(crate) fn run_until_settled<T, E>(
    f: impl FnMut(&mut Transaction) -> TryResult<T, E>,
) -> Result<T, E> {
    let mut result = None;
    transact(&mut Patient, f, &mut result);
    match result {
        Some(Ok(value)) => Ok(value),
        Some(Err(TryError::Abort(error))) => Err(error),
        _ => unreachable!("nothing gives up"),
    }
}

/// Like [`try_atomically`], but `f` runs exactly once, and so may do I/O.
///
/// It locks each variable as it touches it, until it ends. Others can still read those, and write all the rest.
/// An abort or a panic undoes its writes, though of course not its I/O.
///
/// **Progress:** blocking, and free of starvation. Such transactions take turns, whatever they touch, since
/// two that met in a deadlock could not be run again. As in [`atomically`], `f` must not wait for another
/// thread's transaction.
///
/// # Panics
/// If it is called inside a transaction, or if `f` ends in [`retry`](crate::retry) or `StmError::Failure`, which
/// ask for another run. A `retry` that [`or`](Transaction::or) or [`optionally`](crate::optionally) handles is fine.
///
/// ```
/// use latchless_stm::{TVar, atomically_once};
/// use std::io::Write;
///
/// let (next_invoice, mut printer) = (TVar::new(1), Vec::new());
/// atomically_once::<_, std::io::Error>(|tx| {
///     let number = next_invoice.read(tx)?;
///     writeln!(printer, "invoice {number}")?;
///     Ok(next_invoice.write(tx, number + 1)?)
/// })?;
/// assert_eq!((printer.as_slice(), next_invoice.read_atomic()), (&b"invoice 1\n"[..], 2));
/// # std::io::Result::Ok(())
/// ```
pub fn atomically_once<T, E>(f: impl FnOnce(&mut Transaction) -> TryResult<T, E>) -> Result<T, E> {
    let (mut f, mut result) = (Some(f), None);
    transact(&mut Once, |tx| f.take().expect("there is one attempt")(tx), &mut result);
    match result {
        Some(Ok(value)) => Ok(value),
        Some(Err(TryError::Abort(error))) => Err(error),
        _ => panic!(
            "`retry` or `StmError::Failure` ended `atomically_once`, whose closure cannot run again; \
             wait in `atomically` first, or use `optionally`"
        ),
    }
}

/// Like [`atomically`], but returns `None`, with nothing committed, if the transaction would wait past
/// `timeout`, in [`retry`](crate::retry) or for another transaction's locks. It always makes one attempt, and
/// never interrupts the closure's own code.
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
    let mut result = None;
    transact(&mut Timed::new(timeout), f, &mut result);
    result?.ok()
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
    let mut result = None;
    transact(&mut Timed::new(timeout), f, &mut result);
    result.map(settle)
}

/// Like [`atomically`], but [`retry`](crate::retry) suspends the task instead of parking the thread.
///
/// It works on any executor. It is safe to cancel: the commit happens in the poll that returns the
/// result, and between polls the future holds no lock. It is suspended too while another
/// transaction holds a variable that it needs. A poll waits for a commit that is being stored, and for a
/// lock at most as long as its closure has just run.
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
    run_async(f).await.expect("only a commit ends it")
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
    settle(run_async(f).await)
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
        let (mut control, mut result) = (control, None);
        transact(&mut Controlled(&mut control), f, &mut result);
        result?.ok()
    }
}

/// Drops the replaced values that no running transaction can still see.
///
/// That happens by itself within milliseconds, so this is needed only where a destructor must have run by a
/// certain line. It also waits, for up to a second, for those that other threads have begun in the background.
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
    Local::outside("`collect` was called inside a transaction").collect();
}

/// The result of a transaction that has committed or aborted.
pub(crate) fn settle<T, E>(result: TryResult<T, E>) -> Result<T, E> {
    result.map_err(|error| match error {
        TryError::Abort(error) => error,
        TryError::Stm(_) => unreachable!("only a commit or an abort ends a transaction"),
    })
}

pub(crate) async fn run_async<R: Step>(f: impl Fn(&mut Transaction) -> R) -> R {
    let mut run = None;
    let poll = std::future::poll_fn(move |context| {
        let (budget, mut result) = (ready!(Budget::poll(context)), None);
        transact(&mut Polled { run: &mut run, waker: context.waker() }, &f, &mut result);
        if result.is_some() {
            budget.spend();
        }
        result.map_or(Poll::Pending, Poll::Ready)
    });
    poll.await
}
