//! The ways to run a store's transaction.

use super::run::{run, run_in_task, submit, submit_in_task};
use crate::atomically::settle;
use crate::drivers::{Patient, Timed};
use crate::durable::{Error, Pending, Store};
use crate::{StmResult, Transaction, TryResult};
use std::time::Duration;

impl Store {
    /// Like [`atomically`](crate::atomically), for a transaction that may write this store's data too.
    ///
    /// In a synced store, it returns once its commit is on the disk, and so are all commits that it has seen.
    /// [`after_commit`](Transaction::after_commit) actions wait for that too, and are dropped if it fails.
    ///
    /// # Errors
    /// With nothing committed: [`Unstorable`](Error::Unstorable), [`TooLarge`](Error::TooLarge),
    /// [`ReadOnly`](Error::ReadOnly), [`Forked`](Error::Forked), or [`Stopped`](Error::Stopped), which also ends a wait
    /// in [`retry`](crate::retry). For [`Io`](Error::Io), see there.
    ///
    /// # Panics
    /// As `atomically` does, and if `f` writes to another store.
    #[inline]
    pub fn atomically<T>(&self, f: impl Fn(&mut Transaction) -> StmResult<T>) -> Result<T, Error> {
        let mut result = None;
        run(&self.shared().log, &mut Patient, f, &mut result)?;
        let Some(Ok(value)) = result else { unreachable!("nothing gives up") };
        Ok(value)
    }

    /// Like [`atomically`](Self::atomically), but `f` may [`abort`](crate::abort). Its error is the inner one.
    ///
    /// ```
    /// # let dir = tempfile::tempdir().unwrap();
    /// # let store = latchless_stm::durable::Store::open(&dir)?;
    /// let balance = store.var("balance", 10)?;
    /// let paid = store.try_atomically(|tx| {
    ///     balance.modify(tx, |amount| amount - 25)?;
    ///     if balance.read(tx)? < 0 { latchless_stm::abort("overdrawn") } else { Ok(()) }
    /// })?;
    /// assert_eq!((paid, balance.read_atomic()), (Err("overdrawn"), 10));
    /// # Ok::<(), latchless_stm::durable::Error>(())
    /// ```
    pub fn try_atomically<T, E>(
        &self,
        f: impl Fn(&mut Transaction) -> TryResult<T, E>,
    ) -> Result<Result<T, E>, Error> {
        let mut result = None;
        run(&self.shared().log, &mut Patient, f, &mut result)?;
        Ok(settle(result.expect("nothing gives up")))
    }

    /// [`atomically`](Self::atomically) with the timeout of [`atomically_timeout`](crate::atomically_timeout).
    /// Once it has committed, it waits for the disk however long that takes.
    ///
    /// ```
    /// # let dir = tempfile::tempdir().unwrap();
    /// # let store = latchless_stm::durable::Store::open(&dir)?;
    /// let jobs = store.queue::<u8>("jobs")?;
    /// assert_eq!(store.atomically_timeout(std::time::Duration::from_millis(1), |tx| jobs.pop(tx))?, None);
    /// # Ok::<(), latchless_stm::durable::Error>(())
    /// ```
    pub fn atomically_timeout<T>(
        &self,
        timeout: Duration,
        f: impl Fn(&mut Transaction) -> StmResult<T>,
    ) -> Result<Option<T>, Error> {
        let mut result = None;
        run(&self.shared().log, &mut Timed::new(timeout), f, &mut result)?;
        Ok(result.and_then(Result::ok))
    }

    /// [`try_atomically`](Self::try_atomically) with the timeout of [`atomically_timeout`](Self::atomically_timeout).
    pub fn try_atomically_timeout<T, E>(
        &self,
        timeout: Duration,
        f: impl Fn(&mut Transaction) -> TryResult<T, E>,
    ) -> Result<Option<Result<T, E>>, Error> {
        let mut result = None;
        run(&self.shared().log, &mut Timed::new(timeout), f, &mut result)?;
        Ok(result.map(settle))
    }

    /// Like [`atomically`](Self::atomically), but it suspends the task, in `retry` and while the store's own thread
    /// syncs. It works on any executor.
    ///
    /// It is **not safe to cancel**: dropped while it waits for the sync, it loses the result, and does not undo the
    /// commit. In `select!` or under a timeout, use [`submit_async`](Self::submit_async).
    /// [`after_commit`](Transaction::after_commit) actions run as they do there.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), latchless_stm::durable::Error> {
    /// # let dir = tempfile::tempdir().unwrap();
    /// # let store = latchless_stm::durable::Store::open(&dir)?;
    /// let jobs = store.queue("jobs")?;
    /// let (job, ()) = tokio::try_join!(
    ///     store.atomically_async(|tx| jobs.pop(tx)),
    ///     store.atomically_async(|tx| jobs.push(tx, 7)),
    /// )?;
    /// assert_eq!(job, 7);
    /// # Ok(()) }
    /// ```
    pub async fn atomically_async<T>(
        &self,
        f: impl Fn(&mut Transaction) -> StmResult<T>,
    ) -> Result<T, Error> {
        Ok(run_in_task(&self.shared().log, f).await?.expect("only a commit ends it"))
    }

    /// [`try_atomically`](Self::try_atomically) for async code, as [`atomically_async`](Self::atomically_async)
    /// describes.
    pub async fn try_atomically_async<T, E>(
        &self,
        f: impl Fn(&mut Transaction) -> TryResult<T, E>,
    ) -> Result<Result<T, E>, Error> {
        run_in_task(&self.shared().log, f).await.map(settle)
    }

    /// Like [`atomically`](Self::atomically), but it returns at the commit, with a [`Pending`] that gives the result
    /// once that is synced. So one thread can have many commits share a sync.
    ///
    /// Commits reach the disk in their order. In a synced store the sync starts at once, and in a buffered one as it
    /// would for any commit, or when somebody waits. If 4 MiB have piled up behind the disk, this waits before it
    /// commits.
    ///
    /// In a synced store, [`after_commit`](Transaction::after_commit) actions run when the `Pending` gives its result,
    /// or on a thread of the store's if that is dropped. If one is not `Send`, this call waits for the sync instead.
    ///
    /// # Errors
    /// As for `atomically`.
    ///
    /// ```
    /// # let dir = tempfile::tempdir().unwrap();
    /// # let store = latchless_stm::durable::Store::open(&dir)?;
    /// let events = store.queue("events")?;
    /// let in_flight: Vec<_> = (0..64).map(|event| store.submit(|tx| events.push(tx, event))).collect();
    /// for pending in in_flight {
    ///     pending?.wait()?; // Now the event may be acknowledged.
    /// }
    /// # Ok::<(), latchless_stm::durable::Error>(())
    /// ```
    pub fn submit<T>(
        &self,
        f: impl Fn(&mut Transaction) -> StmResult<T>,
    ) -> Result<Pending<T>, Error> {
        submit(&self.shared().log, f)
    }

    /// [`submit`](Self::submit) for async code. It is safe to cancel: it commits only in the poll that returns.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), latchless_stm::durable::Error> {
    /// # let dir = tempfile::tempdir().unwrap();
    /// # let store = latchless_stm::durable::Store::open(&dir)?;
    /// let jobs = store.queue("jobs")?;
    /// store.atomically_async(|tx| jobs.push(tx, 7)).await?;
    /// tokio::select! {
    ///     popped = store.submit_async(|tx| jobs.pop(tx)) => assert_eq!(popped?.await?, 7),
    ///     () = tokio::time::sleep(std::time::Duration::from_secs(60)) => println!("no job was taken"),
    /// }
    /// # Ok(()) }
    /// ```
    pub async fn submit_async<T>(
        &self,
        f: impl Fn(&mut Transaction) -> StmResult<T>,
    ) -> Result<Pending<T>, Error> {
        submit_in_task(&self.shared().log, f).await
    }
}
