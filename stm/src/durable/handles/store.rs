//! The store's public face.

use super::lifecycle::{Running, Shared};
use crate::durable::disk::{Directory, Disk, Role};
use crate::durable::log::Tally;
use crate::durable::{BTreeMap, Error, Map, Options, Queue, Stats, Storable, Var};
use crate::engine::{Local, journal};
use crate::{TBTreeMap, TMap, TQueue, TVar};
use std::convert::identity;
use std::fmt;
use std::hash::Hash;
use std::path::Path;
use std::sync::Arc;

/// A directory of named variables, maps and queues, whose commits outlive a crash.
///
/// A clone is another handle to the same store. Dropping the last one syncs the log, waits for the
/// [`after_commit`](crate::Transaction::after_commit) actions that are left, finishes a checkpoint if one is due, and
/// unlocks the directory. An action that owns a clone keeps the store open until it has run.
///
/// Dropping cannot report an error, so in a buffered store call [`flush`](Self::flush) first. Variables that are left
/// over can still be read. After a `fork`, the child's copy gives [`Forked`](Error::Forked), and dropping it does
/// nothing.
///
/// **Progress:** blocking. Commits take turns at the log, each for as long as it takes to store its writes in
/// memory. No lock is held during a sync. **Memory:** all data is in memory. A store has two threads, which sleep
/// while nothing is committed. A third runs the actions of a [`Pending`](crate::durable::Pending) that was dropped.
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
    pub(super) fn shared(&self) -> &Shared {
        &self.0.shared
    }

    /// Opens the variable with this name, or makes it with the value `initial`.
    ///
    /// A name is any string, and never becomes a file's. Making one is not part of any transaction, and does not
    /// wait for a sync: the next commit does that, and so does a read of it.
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

    /// Opens the map with this name as an ordered one, or makes an empty one, as [`var`](Self::var) does.
    ///
    /// Both kinds of map are stored alike, so a name may be opened as one now, and as the other the next time that the
    /// store is opened. The keys are sorted anew each time, so their `Ord` may change too.
    ///
    /// # Errors
    /// Also [`WrongType`](Error::WrongType) if two of the stored keys are equal by that `Ord`.
    pub fn btree_map<K: Storable + Ord, V: Storable>(
        &self,
        name: &str,
    ) -> Result<BTreeMap<K, V>, Error> {
        let Shared { names, log, .. } = self.shared();
        names.open(log, name, identity, TBTreeMap::new).map(BTreeMap)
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

    /// All names in the store, opened or not, in order. In a child after a `fork`, there are none.
    ///
    /// ```
    /// # let dir = tempfile::tempdir().unwrap();
    /// # let store = latchless_stm::durable::Store::open(&dir)?;
    /// store.queue::<u8>("jobs")?;
    /// assert_eq!(store.names(), ["jobs"]);
    /// # Ok::<(), latchless_stm::durable::Error>(())
    /// ```
    pub fn names(&self) -> Vec<String> {
        let Shared { names, log, .. } = self.shared();
        let names = log.check_process().map(|()| names.list()).unwrap_or_default();
        _ = log.sync_through(log.list_stamp());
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
        Local::outside("`Store::remove` was called inside a transaction");
        self.shared().remove(name)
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
        log.sync_through_async(log.appended()).await?;
        log.check_buffered()
    }

    /// Writes all data to a new checkpoint, and removes the files that this replaces. Commits go on meanwhile.
    ///
    /// That also happens by itself, so this is needed only to make the files as small as can be right now.
    ///
    /// # Errors
    /// [`Unstorable`](Error::Unstorable), if a value no longer serializes, or [`Io`](Error::Io), as if there is no
    /// room for it. The old files then stay, and the store goes on.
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
        Local::outside("`checkpoint` was called inside a transaction");
        self.shared().checkpoint()
    }

    /// Why the latest checkpoint failed, if it did. While they fail, commits are safe, but the log keeps growing.
    /// One that is due is tried again, after a pause of a second at first, and a minute in the end.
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
    /// It writes what is in memory, and so works for a read-only store, and for one that has stopped.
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
        Local::outside("`back_up` was called inside a transaction");
        let shared = self.shared();
        shared.back_up(|| Ok(Box::new(Directory::create(dir.as_ref(), shared.disk.mode())?)))
    }

    /// The sizes of the files, and counts of syncs and checkpoints. It does no I/O, unless the disk was full.
    ///
    /// ```
    /// # let dir = tempfile::tempdir().unwrap();
    /// # let store = latchless_stm::durable::Store::open(&dir)?;
    /// store.var("level", 1)?.write_atomic(2)?;
    /// assert!(store.stats().syncs > 0 && store.stats().log_bytes > 0);
    /// store.checkpoint()?;
    /// assert_eq!((store.stats().checkpoints, store.stats().log_bytes), (1, 0));
    /// # Ok::<(), latchless_stm::durable::Error>(())
    /// ```
    #[must_use]
    pub fn stats(&self) -> Stats {
        let log = &self.shared().log;
        let Tally { log_bytes, checkpoint_bytes, syncs, checkpoints } = log.tally();
        let (commits, is_disk_full) = (
            journal::Log::last(&**log),
            log.check().and_then(|()| log.room()).is_ok_and(|room| room.is_disk_full()),
        );
        Stats { log_bytes, checkpoint_bytes, commits, syncs, checkpoints, is_disk_full }
    }
}

impl Options {
    /// [`Store::open`], with these settings.
    pub fn open(&self, dir: impl AsRef<Path>) -> Result<Store, Error> {
        let directory = match self.is_read_only {
            true => Directory::open(dir.as_ref(), Role::Reader)?,
            false => Directory::create(dir.as_ref(), self.mode)?,
        };
        Store::open_on(Arc::new(directory), self)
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
