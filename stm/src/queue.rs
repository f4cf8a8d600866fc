//! A transactional queue: a linked list of variables, like the `TChan` of Harris, Marlow, Peyton
//! Jones and Herlihy ("Composable Memory Transactions", 2005).
//!
//! Invariants: `head` is the first link and `tail` the last, which is empty. A producer touches only
//! `tail`, `pushed` and `limit`, and a consumer only `head` and `popped`, so they meet only in the
//! last link of an empty queue, or when a producer that has reached `limit` looks at `popped`.

use crate::{StmResult, TVar, Transaction, guard, unwrap_or_retry};
use std::fmt;

type Link<T> = TVar<Option<Node<T>>>;

struct Node<T> {
    value: T,
    next: Link<T>,
}

/// A function of its own, since in a debug build this `None` takes as much stack as an element.
fn empty_link<T: Send + Sync + 'static>() -> Link<T> {
    Link::new(None)
}

/// A first-in, first-out queue whose operations are steps of a transaction. A clone is another
/// handle to the same queue.
///
/// Producers and consumers can conflict only when it is nearly empty, or when a bounded queue's
/// producers have used up the room that they last saw and look again. Taking an element clones it,
/// since the transaction may yet be undone; put others in an `Arc`.
///
/// **Progress:** as for [`atomically`](crate::atomically); every operation takes constant time.
/// **Memory:** follows the current length.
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
    head: TVar<Link<T>>,
    tail: TVar<Link<T>>,
    pushed: TVar<u64>,
    popped: TVar<u64>,
    /// How far `pushed` is known to be allowed to go.
    limit: TVar<u64>,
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
        let end = empty_link();
        let [pushed, popped, limit] = [0; 3].map(TVar::new);
        Self { head: TVar::new(end.clone()), tail: TVar::new(end), pushed, popped, limit, capacity }
    }

    /// The most elements that it holds, or `None` if it is unbounded.
    #[must_use]
    pub fn capacity(&self) -> Option<usize> {
        self.capacity
    }

    /// Adds `value` at the back, or calls [`retry`](crate::retry) if the queue is full.
    pub fn push(&self, tx: &mut Transaction, value: T) -> StmResult<()> {
        // Not through `try_push`, whose result a debug build would copy on the stack several times.
        guard(self.has_room(tx)?)?;
        self.append(tx, value)
    }

    /// Adds `value` at the back, or gives it back if the queue is full.
    pub fn try_push(&self, tx: &mut Transaction, value: T) -> StmResult<Result<(), T>> {
        if !self.has_room(tx)? {
            return Ok(Err(value));
        }
        self.append(tx, value).map(Ok)
    }

    /// Looks at the consumers' count only once the producers have reached `limit`.
    fn has_room(&self, tx: &mut Transaction) -> StmResult<bool> {
        let Some(capacity) = self.capacity else { return Ok(true) };
        let pushed = self.pushed.read(tx)?;
        if pushed == self.limit.read(tx)? {
            let limit = self.popped.read(tx)?.saturating_add(capacity as u64);
            if pushed == limit {
                return Ok(false);
            }
            self.limit.write(tx, limit)?;
        }
        Ok(true)
    }

    fn append(&self, tx: &mut Transaction, value: T) -> StmResult<()> {
        let next = empty_link();
        self.tail.replace(tx, next.clone())?.write(tx, Some(Node { value, next }))?;
        self.pushed.modify(tx, |pushed| pushed + 1)
    }

    /// How many elements there are. This conflicts with producers and with consumers.
    pub fn len(&self, tx: &Transaction) -> StmResult<usize> {
        Ok((self.pushed.read_ref(tx)? - self.popped.read_ref(tx)?) as usize)
    }

    /// Whether there is no element.
    pub fn is_empty(&self, tx: &Transaction) -> StmResult<bool> {
        Ok(self.front(tx)?.is_none())
    }

    fn front<'a>(&'a self, tx: &'a Transaction) -> StmResult<Option<&'a Node<T>>> {
        Ok(self.head.read_ref(tx)?.read_ref(tx)?.as_ref())
    }
}

impl<T: Clone + Send + Sync + 'static> TQueue<T> {
    /// Takes the front element, or calls [`retry`](crate::retry) if there is none.
    pub fn pop(&self, tx: &mut Transaction) -> StmResult<T> {
        // Not through `try_pop`, for the same reason as in `push`.
        let node = unwrap_or_retry(self.front(tx)?)?;
        let (value, next) = (node.value.clone(), node.next.clone());
        self.move_head(tx, next)?;
        Ok(value)
    }

    /// Takes the front element, if there is one.
    pub fn try_pop(&self, tx: &mut Transaction) -> StmResult<Option<T>> {
        let Some(node) = self.front(tx)? else { return Ok(None) };
        let (value, next) = (node.value.clone(), node.next.clone());
        self.move_head(tx, next)?;
        Ok(Some(value))
    }

    fn move_head(&self, tx: &mut Transaction, next: Link<T>) -> StmResult<()> {
        // Cut the link, or one old handle awaiting collection would keep every later node alive.
        self.head.replace(tx, next)?.write(tx, None)?;
        self.popped.modify(tx, |popped| popped + 1)
    }

    /// Clones the front element, or calls [`retry`](crate::retry) if there is none.
    pub fn peek(&self, tx: &Transaction) -> StmResult<T> {
        unwrap_or_retry(self.front(tx)?.map(|node| node.value.clone()))
    }
}

impl<T> Clone for TQueue<T> {
    fn clone(&self) -> Self {
        Self {
            head: self.head.clone(),
            tail: self.tail.clone(),
            pushed: self.pushed.clone(),
            popped: self.popped.clone(),
            limit: self.limit.clone(),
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
