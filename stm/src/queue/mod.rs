//! A transactional queue: a list of segments, each a row of variables.
//!
//! ```text
//!   head                    tail
//!    |                       |
//!   [ . . a b ] --next--> [ c . . . ]        spare: [ . . . . ]
//!         ^ popped            ^ pushed
//! ```
//!
//! The two counts give the cells. Whoever uses a segment's last cell moves on to the next segment, and the
//! consumer leaves the old one as the spare, which the producer takes. So a steady queue allocates nothing.
//!
//! A producer writes only `tail`, `pushed` and its cell, and a consumer only `head`, `popped` and its cell. Each
//! looks at the other's count through a gate, which conflicts only if it is closed.

mod cells;

use crate::engine::Kind;
use crate::{StmResult, TVar, Transaction, unwrap_or_retry};
use cells::{CellPtr, Cells};
use latchless::sync::tuned;
use std::fmt;
use std::sync::Arc;

/// Cells in a segment. The first is short, so that a queue that is hardly used is small. Both are powers of two.
const SEGMENT: usize = tuned(32, 2);
const FIRST_SEGMENT: usize = tuned(4, 1);
/// Where the counts start, so that every segment ends at a multiple of `SEGMENT`.
const START: u64 = (SEGMENT - FIRST_SEGMENT) as u64;

const HAS_NEXT: &str = "the push of a last cell adds a segment";

type Link<T> = TVar<Option<Arc<Segment<T>>>>;

struct Segment<T> {
    cells: Cells<T>,
    next: Link<T>,
}

impl<T: Send + Sync + 'static> Segment<T> {
    fn new(len: usize) -> Arc<Self> {
        Arc::new(Self { cells: Cells::empty(len), next: TVar::new(None) })
    }

    #[inline]
    fn index(&self, count: u64) -> usize {
        count as usize & (self.cells.len() - 1)
    }

    /// `count` is between the queue's two counts.
    #[inline(always)]
    fn element<'a>(&'a self, tx: &'a Transaction, count: u64) -> StmResult<&'a T> {
        Ok(self.cells.get(tx, self.index(count))?.expect("a cell between the counts is full"))
    }
}

fn ends_segment(count: u64) -> bool {
    (count + 1).is_multiple_of(SEGMENT as u64)
}

/// A first-in, first-out queue whose operations are steps of a transaction. A clone is another
/// handle to the same queue.
///
/// Producers and consumers can conflict only when it is empty or full, or when both finish a segment of 32
/// elements at once. An element wakes one waiting consumer, and a free place one producer. Taking an element clones
/// it, since the transaction may yet be undone; put others in an `Arc`.
///
/// **Progress:** as for [`atomically`](crate::atomically); every operation but `drain` takes constant time.
/// **Memory:** follows the current length, from about 400 bytes. At a steady length it allocates nothing for
/// elements of up to 4,000 bytes, unless it has to wait.
///
/// ```
/// use latchless_stm::{TQueue, atomically};
///
/// let (raw, cooked) = (TQueue::unbounded(), TQueue::bounded(1));
/// atomically(|tx| raw.push(tx, 20));
/// // At no instant is the element in both queues, or in neither.
/// atomically(|tx| {
///     let value = raw.pop(tx)?;
///     cooked.push(tx, value + 1)
/// });
/// assert_eq!(atomically(|tx| cooked.try_push(tx, 5)), Err(5));
/// assert_eq!(atomically(|tx| Ok((raw.len(tx)?, cooked.peek(tx)?))), (0, 21));
/// ```
pub struct TQueue<T> {
    head: TVar<Arc<Segment<T>>>,
    tail: TVar<Arc<Segment<T>>>,
    spare: Link<T>,
    pushed: TVar<u64>,
    popped: TVar<u64>,
    capacity: Option<usize>,
}

impl<T: Send + Sync + 'static> TQueue<T> {
    /// Makes a queue that is never full.
    #[must_use]
    pub fn unbounded() -> Self {
        Self::with_capacity(None)
    }

    /// Makes a queue that holds at most `capacity` elements.
    ///
    /// # Panics
    /// If `capacity` is zero.
    #[must_use]
    #[track_caller]
    pub fn bounded(capacity: usize) -> Self {
        assert!(capacity > 0, "`capacity` must be at least 1");
        Self::with_capacity(Some(capacity))
    }

    fn with_capacity(capacity: Option<usize>) -> Self {
        let first = Segment::new(FIRST_SEGMENT);
        Self::of(first.clone(), first, START, capacity)
    }

    fn of(
        head: Arc<Segment<T>>,
        tail: Arc<Segment<T>>,
        pushed: u64,
        capacity: Option<usize>,
    ) -> Self {
        // In this order, so that the allocator tends to put each side's variables together.
        let (popped, head) = (TVar::new(START), TVar::new(head));
        let spare = TVar::new(None);
        let (tail, pushed) = (TVar::new(tail), TVar::new(pushed));
        Self { head, tail, spare, pushed, popped, capacity }
    }

    /// The most elements that it holds, or `None` if it is unbounded.
    #[must_use]
    pub fn capacity(&self) -> Option<usize> {
        self.capacity
    }

    /// Adds `value` at the back, or calls [`retry`](crate::retry) if the queue is full.
    #[inline]
    pub fn push(&self, tx: &mut Transaction, value: T) -> StmResult<()> {
        // Not through `try_push`, whose result a debug build would copy on the stack several times.
        let cell = unwrap_or_retry(self.claim_back(tx)?)?;
        // SAFETY: the cell's segment stays in the list until its element has been taken.
        unsafe { cell.set(tx, value) };
        Ok(())
    }

    /// Adds `value` at the back, or gives it back if the queue is full.
    #[inline]
    pub fn try_push(&self, tx: &mut Transaction, value: T) -> StmResult<Result<(), T>> {
        let Some(cell) = self.claim_back(tx)? else { return Ok(Err(value)) };
        // SAFETY: the cell's segment stays in the list until its element has been taken.
        unsafe { cell.set(tx, value) };
        Ok(Ok(()))
    }

    /// Counts a new element, and returns the cell that the caller must put it in.
    #[inline]
    fn claim_back(&self, tx: &mut Transaction) -> StmResult<Option<CellPtr<T>>> {
        self.pushed.shared().prepare_write(Kind::WORD);
        let pushed = match self.capacity {
            Some(capacity) => {
                tx.pass_gate(self.popped.shared(), capacity as u64, self.pushed.shared())?
            }
            None => Some(self.pushed.read(tx)?),
        };
        let Some(pushed) = pushed else { return Ok(None) };
        let tail = self.tail.read_ref(tx)?;
        let cell = tail.cells.ptr(tail.index(pushed));
        if ends_segment(pushed) {
            self.add_segment(tx)?;
        }
        self.pushed.write(tx, pushed + 1)?;
        Ok(Some(cell))
    }

    #[cold]
    fn add_segment(&self, tx: &mut Transaction) -> StmResult<()> {
        let next = self.spare.replace(tx, None)?.unwrap_or_else(|| {
            let new = Segment::new(SEGMENT);
            new.cells.hide_from_snapshots();
            new
        });
        self.tail.replace(tx, next.clone())?.next.write(tx, Some(next))
    }

    /// How many elements there are. This conflicts with producers and with consumers.
    pub fn len(&self, tx: &Transaction) -> StmResult<usize> {
        Ok((self.pushed.read_ref(tx)? - self.popped.read_ref(tx)?) as usize)
    }

    /// Whether there is no element.
    pub fn is_empty(&self, tx: &Transaction) -> StmResult<bool> {
        Ok(tx.pass_gate(self.pushed.shared(), 0, self.popped.shared())?.is_none())
    }

    #[inline]
    fn front<'a>(&'a self, tx: &'a Transaction) -> StmResult<Option<Front<'a, T>>> {
        let Some(popped) = tx.pass_gate(self.pushed.shared(), 0, self.popped.shared())? else {
            return Ok(None);
        };
        let head = self.head.read_ref(tx)?;
        let value = head.element(tx, popped)?;
        Ok(Some(Front { value, cell: head.cells.ptr(head.index(popped)), popped }))
    }

    /// # Safety
    /// `cell` and `popped` are from a `front` of this attempt.
    #[inline]
    unsafe fn remove_front(
        &self,
        tx: &mut Transaction,
        cell: CellPtr<T>,
        popped: u64,
    ) -> StmResult<()> {
        if ends_segment(popped) {
            self.drop_segment(tx)?;
        }
        // SAFETY: as the caller says.
        unsafe { cell.clear(tx) };
        self.popped.write(tx, popped + 1)
    }

    #[cold]
    fn drop_segment(&self, tx: &mut Transaction) -> StmResult<()> {
        let old = self.head.read(tx)?;
        let next = old.next.replace(tx, None)?.expect(HAS_NEXT);
        self.head.write(tx, next)?;
        if old.cells.len() == SEGMENT { self.spare.write(tx, Some(old)) } else { Ok(()) }
    }
}

#[cfg(feature = "durable")]
impl<T: Send + Sync + 'static> TQueue<T> {
    /// Gives a new queue its capacity. It may hold more than that, and is then full until enough have gone.
    pub(crate) fn limited_to(self, capacity: Option<usize>) -> Self {
        Self { capacity, ..self }
    }

    /// Borrows the elements, front first.
    pub(crate) fn iter<'a>(&'a self, view: &'a crate::View) -> impl Iterator<Item = &'a T> {
        let mut segment = view.read_ref(&self.head);
        (view.read(&self.popped)..view.read(&self.pushed)).map(move |count| {
            let element = segment.element(view, count).expect("a view has no conflicts");
            if ends_segment(count) {
                segment = view.read_ref(&segment.next).as_ref().expect(HAS_NEXT);
            }
            element
        })
    }
}

struct Front<'a, T> {
    value: &'a T,
    cell: CellPtr<T>,
    popped: u64,
}

impl<T: Clone + Send + Sync + 'static> TQueue<T> {
    /// Takes the front element, or calls [`retry`](crate::retry) if there is none.
    #[inline]
    pub fn pop(&self, tx: &mut Transaction) -> StmResult<T> {
        // Not through `try_pop`, for the same reason as in `push`.
        let Front { value, cell, popped } = unwrap_or_retry(self.front(tx)?)?;
        let value = value.clone();
        // SAFETY: they are from this attempt.
        unsafe { self.remove_front(tx, cell, popped)? };
        Ok(value)
    }

    /// Takes the front element, if there is one.
    #[inline]
    pub fn try_pop(&self, tx: &mut Transaction) -> StmResult<Option<T>> {
        let Some(Front { value, cell, popped }) = self.front(tx)? else { return Ok(None) };
        let value = value.clone();
        // SAFETY: they are from this attempt.
        unsafe { self.remove_front(tx, cell, popped)? };
        Ok(Some(value))
    }

    /// Clones the front element, or calls [`retry`](crate::retry) if there is none.
    pub fn peek(&self, tx: &Transaction) -> StmResult<T> {
        Ok(unwrap_or_retry(self.front(tx)?)?.value.clone())
    }

    /// Clones the front element, if there is one.
    ///
    /// ```
    /// # use latchless_stm::{TQueue, snapshot};
    /// let jobs = TQueue::from_iter(["sweep", "mop"]);
    /// assert_eq!(snapshot(|view| jobs.try_peek(view)), Ok(Some("sweep")));
    /// ```
    pub fn try_peek(&self, tx: &Transaction) -> StmResult<Option<T>> {
        let Some(front) = self.front(tx)? else { return Ok(None) };
        Ok(Some(front.value.clone()))
    }

    /// Takes all elements, front first. It does not wait for any, and conflicts with producers too.
    ///
    /// ```
    /// # use latchless_stm::{TQueue, atomically};
    /// let jobs = TQueue::from_iter(1..=3);
    /// assert_eq!(atomically(|tx| jobs.drain(tx)), [1, 2, 3]);
    /// assert_eq!(atomically(|tx| jobs.drain(tx)), []);
    /// ```
    pub fn drain(&self, tx: &mut Transaction) -> StmResult<Vec<T>> {
        // Through the gate first, so that one who then retries waits in line with the other consumers.
        let Some(popped) = tx.pass_gate(self.pushed.shared(), 0, self.popped.shared())? else {
            return Ok(Vec::new());
        };
        let pushed = self.pushed.read(tx)?;
        let mut all = Vec::with_capacity((pushed - popped) as usize);
        // Whole segments go with their cells still full. Only the last stays, and needs its cells emptied.
        let (mut segment, mut first_in_last) = (self.head.read(tx)?, popped);
        for count in popped..pushed {
            all.push(segment.element(tx, count)?.clone());
            if ends_segment(count) {
                // The link is cut, or a snapshot that kept this segment would keep all later ones.
                segment = segment.next.replace(tx, None)?.expect(HAS_NEXT);
                first_in_last = count + 1;
            }
        }
        for count in first_in_last..pushed {
            // SAFETY: the attempt has read the cell.
            unsafe { segment.cells.ptr(segment.index(count)).clear(tx) };
        }
        if first_in_last != popped {
            self.head.write(tx, segment)?;
        }
        self.popped.write(tx, pushed)?;
        Ok(all)
    }
}

/// Makes an unbounded queue, with no transaction.
impl<T: Send + Sync + 'static> FromIterator<T> for TQueue<T> {
    fn from_iter<I: IntoIterator<Item = T>>(elements: I) -> Self {
        let (mut elements, mut pushed) = (elements.into_iter(), START);
        let mut fill = |len| {
            let (cells, filled) = Cells::starting_with(len, &mut elements);
            pushed += filled as u64;
            (cells, filled == len)
        };
        let (mut full_rows, (mut cells, mut is_full)) = (Vec::new(), fill(FIRST_SEGMENT));
        while is_full {
            full_rows.push(cells);
            (cells, is_full) = fill(SEGMENT);
        }
        let link = |next, cells| Arc::new(Segment { cells, next: TVar::new(next) });
        let tail = link(None, cells);
        let head = full_rows.into_iter().rfold(tail.clone(), |next, cells| link(Some(next), cells));
        Self::of(head, tail, pushed, None)
    }
}

impl<T: Send + Sync + 'static, const N: usize> From<[T; N]> for TQueue<T> {
    fn from(elements: [T; N]) -> Self {
        Self::from_iter(elements)
    }
}

impl<T> Clone for TQueue<T> {
    fn clone(&self) -> Self {
        Self {
            head: self.head.clone(),
            tail: self.tail.clone(),
            spare: self.spare.clone(),
            pushed: self.pushed.clone(),
            popped: self.popped.clone(),
            capacity: self.capacity,
        }
    }
}

impl<T: Send + Sync + 'static> Default for TQueue<T> {
    fn default() -> Self {
        Self::unbounded()
    }
}

impl<T> fmt::Debug for TQueue<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TQueue").field("capacity", &self.capacity).finish_non_exhaustive()
    }
}
