//! The durable queue.

use crate::durable::format::change::{self, Change, Kind, Parsed, Tag};
use crate::durable::format::codec;
use crate::durable::format::output::Output;
use crate::durable::names::opened::{Collection, Draft, Opened, Part};
use crate::durable::recovery::stored::Stored;
use crate::durable::{Error, Storable};
use crate::{StmResult, TQueue, Transaction, View};
use std::sync::Arc;
use std::{fmt, slice};

/// A [`TQueue`] that outlives the process, from [`Store::queue`](crate::durable::Store::queue). A clone is another handle
/// to it.
///
/// A commit logs the elements that it has pushed and how many it has taken, and never the rest.
///
/// **Progress** and **memory:** as for a `TQueue`, and as [`Store`](crate::durable::Store) says.
///
/// # Panics
/// Every method that writes panics in a transaction that is not its store's.
///
/// ```
/// # let dir = tempfile::tempdir().unwrap();
/// # let store = latchless_stm::durable::Store::open(&dir)?;
/// let (waiting, running) = (store.queue::<String>("waiting")?, store.queue::<String>("running")?);
/// store.atomically(|tx| waiting.push(tx, "resize photo".into()))?;
/// // No crash can leave the job in both queues, or in neither.
/// let job = store.atomically(|tx| {
///     let job = waiting.pop(tx)?;
///     running.push(tx, job.clone())?;
///     Ok(job)
/// })?;
/// assert_eq!(job, "resize photo");
/// # Ok::<(), latchless_stm::durable::Error>(())
/// ```
pub struct Queue<T>(pub(crate) Arc<Opened<TQueue<T>>>);

impl<T: Storable> Queue<T> {
    /// The most elements that a push leaves in it, or `None` if it is unbounded.
    #[must_use]
    pub fn capacity(&self) -> Option<usize> {
        self.0.plain.capacity()
    }

    /// Adds `value` at the back, or calls [`retry`](crate::retry) if the queue is full.
    #[track_caller]
    pub fn push(&self, tx: &mut Transaction, value: T) -> StmResult<()> {
        let draft = self.draft_push(tx, &value);
        self.0.plain.push(tx, value)?;
        draft.keep(tx, &self.0, Part::Whole);
        Ok(())
    }

    /// Adds `value` at the back, or gives it back if the queue is full.
    #[track_caller]
    pub fn try_push(&self, tx: &mut Transaction, value: T) -> StmResult<Result<(), T>> {
        let draft = self.draft_push(tx, &value);
        let from = self.0.begin_read(tx);
        let pushed = self.0.plain.try_push(tx, value);
        self.0.end_read(tx, from, || Part::Whole);
        if let Ok(Ok(())) = pushed {
            draft.keep(tx, &self.0, Part::Whole);
        }
        pushed
    }

    /// How many elements there are: [`TQueue::len`].
    pub fn len(&self, tx: &Transaction) -> StmResult<usize> {
        self.0.read(tx, || Part::Whole, |queue| queue.len(tx))
    }

    /// Whether there is no element.
    pub fn is_empty(&self, tx: &Transaction) -> StmResult<bool> {
        self.0.read(tx, || Part::Whole, |queue| queue.is_empty(tx))
    }

    #[track_caller]
    fn draft_push(&self, tx: &mut Transaction, value: &T) -> Draft {
        self.0.for_writing(tx);
        let mut draft = Draft::new(tx);
        draft.encode(&self.0, Tag::Push, |out| codec::put(out, value));
        draft
    }

    fn log_pop(&self, tx: &mut Transaction, taken: &[T]) {
        if taken.is_empty() {
            return;
        }
        let record = &mut tx.rare.journal.record;
        self.0.note_write(record, Part::Whole);
        let start = record.bytes.len();
        change::begin(&mut record.bytes, Tag::Pop, self.0.label.id);
        // A push has as much before its value, and the value's length.
        let overhead = (record.bytes.len() - start + 1) as u64;
        change::put_number(&mut record.bytes, taken.len() as u64);
        // Last, since it runs user code.
        record.freed += taken.iter().map(|value| overhead + codec::size_of(value)).sum::<u64>();
    }
}

impl<T: Storable + Clone> Queue<T> {
    /// Takes the front element, or calls [`retry`](crate::retry) if there is none.
    #[track_caller]
    pub fn pop(&self, tx: &mut Transaction) -> StmResult<T> {
        let from = tx.logged();
        let popped = self.0.for_writing(tx).pop(tx);
        self.0.end_read(tx, from, || Part::Whole);
        if let Ok(value) = &popped {
            self.log_pop(tx, slice::from_ref(value));
        }
        popped
    }

    /// Takes the front element, if there is one.
    #[track_caller]
    pub fn try_pop(&self, tx: &mut Transaction) -> StmResult<Option<T>> {
        let from = tx.logged();
        let popped = self.0.for_writing(tx).try_pop(tx);
        self.0.end_read(tx, from, || Part::Whole);
        if let Ok(value) = &popped {
            self.log_pop(tx, value.as_slice());
        }
        popped
    }

    /// Clones the front element, or calls [`retry`](crate::retry) if there is none.
    pub fn peek(&self, tx: &Transaction) -> StmResult<T> {
        let from = self.0.begin_read(tx);
        let front = self.0.plain.peek(tx);
        self.0.end_read(tx, from, || Part::Whole);
        front
    }

    /// Clones the front element, if there is one.
    pub fn try_peek(&self, tx: &Transaction) -> StmResult<Option<T>> {
        let from = self.0.begin_read(tx);
        let front = self.0.plain.try_peek(tx);
        self.0.end_read(tx, from, || Part::Whole);
        front
    }

    /// Takes all elements, front first: [`TQueue::drain`].
    #[track_caller]
    pub fn drain(&self, tx: &mut Transaction) -> StmResult<Vec<T>> {
        let from = tx.logged();
        let all = self.0.for_writing(tx).drain(tx)?;
        self.0.end_read(tx, from, || Part::Whole);
        self.log_pop(tx, &all);
        Ok(all)
    }
}

impl<T> Queue<T> {
    /// The name that it is stored under.
    pub fn name(&self) -> &str {
        &self.0.label.name
    }
}

impl<T: Storable> Collection for TQueue<T> {
    const KIND: Kind = Kind::Queue;

    fn type_name() -> String {
        format!("a queue of `{}`", std::any::type_name::<T>())
    }

    fn load(stored: &mut Stored) -> Result<Self, String> {
        let decode = |parsed: Parsed<'_>| match parsed.change {
            Change::Push(value) => codec::load::<T>(value),
            _ => unreachable!("`Stored` keeps only a queue's pushes"),
        };
        stored.live.iter().try_for_each(|parsed| decode(parsed).map(drop))?;
        // By way of the heap, since a debug build would copy an element on the stack at each step.
        let (mut changes, mut next, mut failure) = (stored.take_live(), Vec::new(), Ok(()));
        let queue = Self::from_iter(std::iter::from_fn(|| {
            if let Err(error) = changes.pop_with(|it| decode(it).map(|value| next.push(value)))? {
                failure = Err(error);
            }
            next.pop()
        }));
        failure.map(|()| queue)
    }

    fn save(this: &Opened<Self>, view: &View, output: &mut Output) -> Result<(), Error> {
        for value in this.plain.iter(view) {
            this.save_change(output, Tag::Push, |out| codec::put_again(out, value))?;
        }
        Ok(())
    }
}

impl<T> Clone for Queue<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> fmt::Debug for Queue<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Queue").field("name", &self.name()).finish_non_exhaustive()
    }
}
