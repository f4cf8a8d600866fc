//! The store's public face.

use super::lifecycle::{Running, Shared};
use super::run::{run, run_in_task};
use crate::atomically::settle;
use crate::drivers::{Patient, Timed};
use crate::durable::disk::{Directory, Disk};
use crate::durable::format::holds_store;
use crate::durable::{Error, Map, Options, Queue, Storable, Var};
use crate::engine::Local;
use crate::{StmResult, TMap, TQueue, TVar, Transaction, TryResult};
use std::convert::identity;
use std::fmt;
use std::hash::Hash;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

/// A directory of named variables, maps and queues, whose commits outlive a crash.
///
/// A clone is another handle to the same store. Dropping the last one syncs the log, finishes a checkpoint if one
/// is due, and unlocks the directory. It cannot report an error, so in a buffered store call
/// [`flush`](Self::flush) first. Variables that are left over can still be read.
///
/// **Progress:** blocking. Commits take turns at the log, each for as long as it takes to store its writes in
/// memory. No lock is held during a sync. **Memory:** all data is in memory. A store has two threads, which sleep
/// while nothing is committed.
///
/// ```
/// # let dir = tempfile::tempdir().unwrap();
/// use latchless_stm::durable::Store;
/// use latchless_stm::guard;
///
/// let store = Store::open(&dir)?;
/// let (checking, savings) = (store.var("checking", 100)?, store.var("savings", 0)?);
/// store.atomically(|tx| {
///     guard(checking.read(tx)? >= 30)?;
///     checking.modify(tx, |amount| amount - 30)?;
///     savings.modify(tx, |amount| amount + 30)
/// })?;
/// drop(store); // Or pull the plug.
///
/// let store = Store::open(&dir)?;
/// assert_eq!(store.var("savings", 0)?.read_atomic(), 30);
/// # Ok::<(), latchless_stm::durable::Error>(())
/// ```
#[derive(Clone)]
pub struct Store(Arc<Running>);

// A panic commits nothing, and abandons a checkpoint whole.
impl std::panic::UnwindSafe for Store {}
impl std::panic::RefUnwindSafe for Store {}

impl Store {
    /// Opens the store in `dir`, and recovers it if it was not closed. Makes a new one if `dir` is empty or absent.
    ///
    /// # Errors
    /// [`Locked`](Error::Locked), [`WrongPath`](Error::WrongPath), [`NewerFormat`](Error::NewerFormat) or
    /// [`Damaged`](Error::Damaged), all of which leave the directory as it was, or [`Io`](Error::Io).
    pub fn open(dir: impl AsRef<Path>) -> Result<Self, Error> {
        Self::options().open(dir)
    }

    /// The default settings, to change and then [`open`](Options::open) a store with.
    pub fn options() -> Options {
        Options::default()
    }

    pub(crate) fn open_on(disk: Arc<dyn Disk>, options: &Options) -> Result<Self, Error> {
        Ok(Self(Arc::new(Running::start(disk, options)?)))
    }

    #[inline]
    fn shared(&self) -> &Shared {
        &self.0.shared
    }

    /// Opens the variable with this name, or makes it with the value `initial`.
    ///
    /// A name is any string, and never becomes a file's. Making one is not part of any transaction, and does not
    /// wait for a sync: the next transaction or read does that.
    ///
    /// # Errors
    /// [`WrongType`](Error::WrongType) if the name holds something else, or has been opened with another type.
    /// [`Unstorable`](Error::Unstorable) if it is new and `initial` cannot be stored.
    pub fn var<T: Storable>(&self, name: &str, initial: T) -> Result<Var<T>, Error> {
        let Shared { names, log, .. } = self.shared();
        // Boxed at once, since a debug build would copy it on the stack at each call.
        let initial = TVar::new(initial);
        names.open(log, name, identity, || initial).map(Var)
    }

    /// Opens the map with this name, or makes an empty one, as [`var`](Self::var) does.
    pub fn map<K: Storable + Hash + Eq, V: Storable>(
        &self,
        name: &str,
    ) -> Result<Map<K, V>, Error> {
        let Shared { names, log, .. } = self.shared();
        names.open(log, name, identity, TMap::new).map(Map)
    }

    /// Opens the queue with this name, or makes an empty one, as [`var`](Self::var) does. It is never full.
    pub fn queue<T: Storable>(&self, name: &str) -> Result<Queue<T>, Error> {
        self.open_queue(name, None)
    }

    /// Like [`queue`](Self::queue), but it is full while it has `capacity` elements or more.
    ///
    /// The capacity is not stored, and so may differ the next time that the store is opened. Until then, asking
    /// for another is a [`WrongType`](Error::WrongType).
    ///
    /// # Panics
    /// If `capacity` is zero.
    ///
    /// ```
    /// # let dir = tempfile::tempdir().unwrap();
    /// # let store = latchless_stm::durable::Store::open(&dir)?;
    /// let outbox = store.bounded_queue("outbox", 1)?;
    /// store.atomically(|tx| outbox.push(tx, 'a'))?;
    /// assert_eq!(store.atomically(|tx| outbox.try_push(tx, 'b'))?, Err('b'));
    /// # Ok::<(), latchless_stm::durable::Error>(())
    /// ```
    #[track_caller]
    pub fn bounded_queue<T: Storable>(
        &self,
        name: &str,
        capacity: usize,
    ) -> Result<Queue<T>, Error> {
        assert!(capacity > 0, "`capacity` must be at least 1");
        self.open_queue(name, Some(capacity))
    }

    fn open_queue<T: Storable>(
        &self,
        name: &str,
        capacity: Option<usize>,
    ) -> Result<Queue<T>, Error> {
        let Shared { names, log, .. } = self.shared();
        let opened = names.open(
            log,
            name,
            |queue: TQueue<T>| queue.limited_to(capacity),
            TQueue::unbounded,
        )?;
        let theirs = opened.plain.capacity();
        if theirs != capacity {
            return Err(opened.label.wrong_type(format!(
                "it is open already, with the capacity {theirs:?}, and not {capacity:?}"
            )));
        }
        Ok(Queue(opened))
    }

    /// All names in the store, opened or not, in order.
    ///
    /// ```
    /// # let dir = tempfile::tempdir().unwrap();
    /// # let store = latchless_stm::durable::Store::open(&dir)?;
    /// store.queue::<u8>("jobs")?;
    /// assert_eq!(store.names(), ["jobs"]);
    /// # Ok::<(), latchless_stm::durable::Error>(())
    /// ```
    pub fn names(&self) -> Vec<String> {
        let names = self.shared().names.list();
        crate::engine::journal::Log::wait(&*self.shared().log);
        names
    }

    /// Removes a name with its data, and says whether there was one. It can then be made anew, with any type.
    ///
    /// This is a commit of its own. It waits for a checkpoint that is being written.
    ///
    /// # Errors
    /// [`InUse`](Error::InUse) if there is a handle to it.
    ///
    /// # Panics
    /// If it is called inside a transaction.
    ///
    /// ```
    /// # let dir = tempfile::tempdir().unwrap();
    /// # let store = latchless_stm::durable::Store::open(&dir)?;
    /// let drafts = store.queue::<String>("drafts")?;
    /// assert!(store.remove("drafts").is_err());
    /// drop(drafts);
    /// assert!(store.remove("drafts")? && store.names().is_empty());
    /// # Ok::<(), latchless_stm::durable::Error>(())
    /// ```
    pub fn remove(&self, name: &str) -> Result<bool, Error> {
        Local::current().assert_outside("`Store::remove` was called inside a transaction");
        self.shared().remove(name)
    }

    /// Like [`atomically`](crate::atomically), for a transaction that may write this store's data too.
    ///
    /// In a synced store, it returns once its commit is on the disk, and so are all commits that it may have seen.
    /// [`after_commit`](Transaction::after_commit) actions wait for that too, and are dropped if it fails.
    ///
    /// # Errors
    /// With nothing committed: [`Unstorable`](Error::Unstorable), [`TooLarge`](Error::TooLarge), or
    /// [`Stopped`](Error::Stopped), which also ends a wait in [`retry`](crate::retry). After an [`Io`](Error::Io),
    /// only opening the store again shows whether the commit was stored.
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
    /// Dropping the future while it waits for the sync loses the result, and does not undo the commit. A transaction
    /// with [`after_commit`](Transaction::after_commit) actions blocks its thread for the sync, since those cannot
    /// move to another; act after the `await` instead.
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

    /// Waits until all commits so far are on the disk. [`Durability`](crate::durable::Durability) has an example.
    pub fn flush(&self) -> Result<(), Error> {
        let log = &self.shared().log;
        log.check_before()?;
        log.wait_for(log.appended())
    }

    /// [`flush`](Self::flush) for async code.
    pub async fn flush_async(&self) -> Result<(), Error> {
        let log = &self.shared().log;
        log.check_before()?;
        log.wait_for_async(log.appended()).await
    }

    /// Writes all data to a new checkpoint, and removes the files that this replaces. Commits go on meanwhile.
    ///
    /// That also happens by itself, so this is needed only to make the files as small as can be right now.
    ///
    /// # Errors
    /// [`Unstorable`](Error::Unstorable), if a value no longer serializes. The old files then stay, and the store
    /// goes on.
    ///
    /// # Panics
    /// If it is called inside a transaction.
    ///
    /// ```
    /// # let dir = tempfile::tempdir().unwrap();
    /// # use latchless_stm::durable::Store;
    /// let store = Store::open(&dir)?;
    /// store.var("answer", 42)?;
    /// store.checkpoint()?;
    /// drop(store);
    /// assert!(Store::inspect(&dir)?.records.is_empty());
    /// # Ok::<(), latchless_stm::durable::Error>(())
    /// ```
    pub fn checkpoint(&self) -> Result<(), Error> {
        Local::current().assert_outside("`checkpoint` was called inside a transaction");
        self.shared().checkpoint()
    }

    /// Why the latest checkpoint failed, if it did. While they fail, commits are safe, but the log keeps growing.
    ///
    /// ```
    /// # let dir = tempfile::tempdir().unwrap();
    /// # let store = latchless_stm::durable::Store::open(&dir).unwrap();
    /// if let Some(error) = store.checkpoint_error() {
    ///     eprintln!("the store is not shrinking: {error}");
    /// }
    /// ```
    pub fn checkpoint_error(&self) -> Option<Error> {
        self.shared().checkpoint_error()
    }

    /// Makes a new store in `dir`, with all data as it was at one instant during this call. Commits go on meanwhile.
    ///
    /// # Errors
    /// [`WrongPath`](Error::WrongPath) unless `dir` is empty or absent. No error here stops this store.
    ///
    /// # Panics
    /// If it is called inside a transaction.
    ///
    /// ```
    /// # let (dir, copy) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    /// # use latchless_stm::durable::Store;
    /// let store = Store::open(&dir)?;
    /// store.var("answer", 42)?;
    /// store.back_up(&copy)?;
    /// assert_eq!(Store::open(&copy)?.var("answer", 0)?.read_atomic(), 42);
    /// # Ok::<(), latchless_stm::durable::Error>(())
    /// ```
    pub fn back_up(&self, dir: impl AsRef<Path>) -> Result<(), Error> {
        Local::current().assert_outside("`back_up` was called inside a transaction");
        self.shared().back_up(&Directory::create(dir.as_ref(), holds_store)?)
    }
}

impl Options {
    /// [`Store::open`], with these settings.
    pub fn open(&self, dir: impl AsRef<Path>) -> Result<Store, Error> {
        Store::open_on(Arc::new(Directory::create(dir.as_ref(), holds_store)?), self)
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Shared { disk, log, .. } = self.shared();
        f.debug_struct("Store")
            .field("path", &disk.path())
            .field("durability", &log.durability)
            .finish_non_exhaustive()
    }
}
