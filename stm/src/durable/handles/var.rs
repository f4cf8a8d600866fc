//! The durable variable.

use super::run;
use crate::drivers::Patient;
use crate::durable::format::change::{Change, Kind, Tag};
use crate::durable::format::codec;
use crate::durable::format::output::Output;
use crate::durable::names::opened::{Collection, Opened, Part};
use crate::durable::recovery::stored::Stored;
use crate::durable::{Error, Storable};
use crate::engine::journal::{Deferred, Record, Refusal};
use crate::{StmResult, TVar, Transaction, TryError, TryResult, View};
use std::fmt;
use std::sync::Arc;

/// A [`TVar`] that outlives the process, from [`Store::var`](crate::durable::Store::var). A clone is another handle to
/// it.
///
/// A commit logs its whole value, once, however often the transaction wrote it. So keep what is large and changes
/// in parts in a [`Map`](crate::durable::Map) or a [`Queue`](crate::durable::Queue).
///
/// **Progress** and **memory:** as for a `TVar`, and as [`Store`](crate::durable::Store) says.
///
/// # Panics
/// Every method that writes panics in a transaction that is not its store's.
///
/// ```
/// # let dir = tempfile::tempdir().unwrap();
/// use latchless_stm::durable::Store;
///
/// for expected in 1..=3 {
///     let store = Store::open(&dir)?;
///     let starts = store.var("starts", 0)?;
///     store.atomically(|tx| starts.modify(tx, |n| n + 1))?;
///     assert_eq!(starts.read_atomic(), expected);
/// }
/// # Ok::<(), latchless_stm::durable::Error>(())
/// ```
pub struct Var<T>(pub(crate) Arc<Opened<TVar<T>>>);

impl<T: Storable> Var<T> {
    /// Borrows the value: [`TVar::read_ref`].
    #[inline]
    pub fn read_ref<'a>(&'a self, tx: &'a Transaction) -> StmResult<&'a T> {
        self.0.read(tx, || Part::Whole, |var| var.read_ref(tx))
    }

    /// Sets the value: [`TVar::write`].
    #[inline]
    #[track_caller]
    pub fn write(&self, tx: &mut Transaction, value: T) -> StmResult<()> {
        self.for_writing(tx).write(tx, value)
    }

    /// Has the attempt's last value logged. An undone branch takes back both that and its write.
    #[inline]
    #[track_caller]
    fn for_writing(&self, tx: &mut Transaction) -> &TVar<T> {
        let var = self.0.for_writing(tx);
        if !tx.has_written(var.shared()) {
            tx.rare.journal.deferred.push(self.0.clone());
        }
        var
    }
}

impl<T: Storable + Clone> Var<T> {
    /// Returns a clone of the value: [`TVar::read`]. It takes a snapshot's [`View`] too.
    #[inline]
    pub fn read(&self, tx: &Transaction) -> StmResult<T> {
        self.read_ref(tx).cloned()
    }

    /// Sets the value to `f(value)`: [`TVar::modify`].
    #[inline]
    #[track_caller]
    pub fn modify<F: FnOnce(T) -> T>(&self, tx: &mut Transaction, f: F) -> StmResult<()> {
        self.for_writing(tx).modify(tx, f)
    }

    /// Lets `f` change the value in place: [`TVar::update`].
    #[inline]
    #[track_caller]
    pub fn update<R>(&self, tx: &mut Transaction, f: impl FnOnce(&mut T) -> R) -> StmResult<R> {
        self.for_writing(tx).update(tx, f)
    }

    /// Sets the value, and returns the old one: [`TVar::replace`].
    #[inline]
    #[track_caller]
    pub fn replace(&self, tx: &mut Transaction, value: T) -> StmResult<T> {
        self.for_writing(tx).replace(tx, value)
    }

    /// Returns a clone of the latest committed value. In a synced store, it waits until that is on the disk.
    pub fn read_atomic(&self) -> T {
        let value = self.0.plain.read_atomic();
        _ = self.0.log.sync_through(self.0.unsynced_write(|| Part::Whole));
        value
    }

    /// Sets the value in a transaction of its own, which ends as one of
    /// [`Store::atomically`](crate::durable::Store::atomically) does.
    ///
    /// ```
    /// # let dir = tempfile::tempdir().unwrap();
    /// # let store = latchless_stm::durable::Store::open(&dir)?;
    /// let theme = store.var("theme", String::from("light"))?;
    /// theme.write_atomic(String::from("dark"))?;
    /// assert_eq!(theme.read_atomic(), "dark");
    /// # Ok::<(), latchless_stm::durable::Error>(())
    /// ```
    pub fn write_atomic(&self, value: T) -> Result<(), Error> {
        run::run(&self.0.log, &mut Patient, |tx| self.write(tx, value.clone()), &mut None)
    }
}

impl<T> Var<T> {
    /// The name that it is stored under.
    pub fn name(&self) -> &str {
        &self.0.label.name
    }

    /// Whether two handles are to the same variable.
    pub fn ref_eq(this: &Self, other: &Self) -> bool {
        Arc::ptr_eq(&this.0, &other.0)
    }
}

impl<T: Storable> Deferred for Opened<TVar<T>> {
    fn add_to(&self, record: &mut Record, tx: &Transaction) -> TryResult<(), Refusal> {
        let (value, start) = (self.plain.read_ref(tx)?, record.bytes.len());
        self.encode(&mut record.bytes, Tag::Set, |out| codec::put(out, value))
            .map_err(TryError::Abort)?;
        self.note_write(record, Part::Whole);
        record.freed += if self.log.has_credit(record) {
            self.label.checkpointed().saturating_sub((record.bytes.len() - start) as u64)
        } else {
            freed_exactly(&self.plain, value)
        };
        Ok(())
    }
}

/// On a full disk, a commit is taken only if it frees something, so there an estimate will not do.
#[cold]
#[inline(never)]
fn freed_exactly<T: Storable>(var: &TVar<T>, new: &T) -> u64 {
    var.peek(codec::size_of).saturating_sub(codec::size_of(new))
}

impl<T: Storable> Collection for TVar<T> {
    const KIND: Kind = Kind::Var;

    fn type_name() -> String {
        format!("`{}`", std::any::type_name::<T>())
    }

    fn load(stored: &mut Stored) -> Result<Self, String> {
        match stored.live.iter().next().map(|it| it.change) {
            Some(Change::Set(value)) => codec::load(value).map(TVar::new),
            _ => Err("it has no value".into()),
        }
    }

    fn save(this: &Opened<Self>, view: &View, output: &mut Output) -> Result<(), Error> {
        this.save_change(output, Tag::Set, |out| codec::put_again(out, view.read_ref(&this.plain)))
    }

    fn add_initial(this: &Opened<Self>, record: &mut Record) -> Result<(), Refusal> {
        this.plain
            .peek(|value| this.encode(&mut record.bytes, Tag::Set, |out| codec::put(out, value)))
    }
}

impl<T> Clone for Var<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> fmt::Debug for Var<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Var").field("name", &self.name()).finish_non_exhaustive()
    }
}
