//! The transactional variable.

use crate::drivers::Patient;
use crate::engine::{Kind, VarRef, Words, transact};
use crate::{StmResult, Transaction};
use std::fmt;
use std::marker::PhantomData;
use std::panic::{RefUnwindSafe, UnwindSafe};

/// A variable that transactions read and write. A clone is another handle to the same variable.
///
/// **Memory:** one allocation, of 24 bytes or more. A `Copy` value of up to 128 bytes lives inside it, and writing
/// that allocates nothing. On processors other than x86-64 and AArch64, that is so only for primitives of up to 64 bits.
/// Any other value is boxed.
///
/// **Destructors:** a replaced value is dropped before [`atomically`](crate::atomically) returns, unless another
/// transaction may still be reading it. It then goes within milliseconds of that one's end, on another thread if
/// need be. A destructor must not take a lock that is held across a transaction. The current value is dropped with
/// the last handle, or soon after if that goes inside a transaction or inside another value's destructor.
///
/// Changes made through interior mutability, such as a `Mutex` in the value, are not transactional.
///
/// ```
/// use latchless_stm::{TVar, atomically};
///
/// let hits = TVar::new(0);
/// let handle = hits.clone();
/// std::thread::spawn(move || atomically(|tx| handle.modify(tx, |n| n + 1))).join().unwrap();
/// assert_eq!(hits.read_atomic(), 1);
/// ```
///
/// Several threads may read the value at once, so it must be `Sync`:
///
/// ```compile_fail,E0277
/// latchless_stm::TVar::new(std::cell::RefCell::new(0));
/// ```
pub struct TVar<T> {
    shared: VarRef,
    /// Invariant, as every cell must be.
    value: PhantomData<fn(T) -> T>,
}

// SAFETY: handles share the value between threads, and any of them may drop it, as with `Arc`.
unsafe impl<T: Send + Sync> Send for TVar<T> {}
// SAFETY: as for `Send`.
unsafe impl<T: Send + Sync> Sync for TVar<T> {}

// A panic commits nothing.
impl<T> UnwindSafe for TVar<T> {}
impl<T> RefUnwindSafe for TVar<T> {}

impl<T: Send + Sync + 'static> TVar<T> {
    /// Makes a variable, inside a transaction or outside.
    pub fn new(value: T) -> Self {
        let (kind, mut words) = (Kind::of::<T>(), Words::new());
        // SAFETY: it is `T`'s kind.
        let value = unsafe { words.pack(value, kind) };
        Self { shared: VarRef::new(value, words.tail(kind)), value: PhantomData }
    }

    /// Borrows the value, as `tx` sees it. It needs no `Clone`, and fails as [`read`](Self::read) does.
    ///
    /// Any number of such borrows may be held at once, so a linked structure can be followed without
    /// cloning a handle. They must end before the next `read` or `write`.
    ///
    /// ```
    /// use latchless_stm::{TVar, atomically};
    ///
    /// let outer = TVar::new(TVar::new(vec![1, 2, 3]));
    /// assert_eq!(atomically(|tx| Ok(outer.read_ref(tx)?.read_ref(tx)?.len())), 3);
    /// ```
    ///
    /// A borrow cannot outlive its transaction:
    ///
    /// ```compile_fail
    /// # use latchless_stm::{TVar, atomically};
    /// let var = TVar::new(String::new());
    /// let escaped: &String = atomically(|tx| var.read_ref(tx));
    /// ```
    #[inline]
    #[doc(alias = "read_ref_atomic")]
    pub fn read_ref<'a>(&'a self, tx: &'a Transaction) -> StmResult<&'a T> {
        tx.read_ref(self)
    }

    /// Sets the value: [`Transaction::write`].
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn write(&self, tx: &mut Transaction, value: T) -> StmResult<()> {
        tx.write(self, value)
    }

    /// Sets the value in a transaction of its own, which wakes those who wait for the variable. It needs no `Clone`.
    ///
    /// # Panics
    /// If it is called inside a transaction, of which it would be no part.
    ///
    /// ```
    /// # use latchless_stm::TVar;
    /// let status = TVar::new(String::from("starting"));
    /// status.write_atomic(String::from("ready"));
    /// assert_eq!(status.read_atomic(), "ready");
    /// ```
    pub fn write_atomic(&self, value: T) {
        // It is boxed only in the first attempt, so a panic before that drops it.
        let (mut value, mut packed, mut words) = (Some(value), None, Words::new());
        let write = |tx: &mut Transaction| {
            // SAFETY: this is a handle, the value is a `T`, and no attempt follows the one that commits it.
            unsafe {
                if let Some(value) = value.take() {
                    packed = Some(words.pack(value, Kind::of::<T>()));
                }
                tx.store_borrowed(
                    &self.shared,
                    packed.expect("an attempt has packed it"),
                    &mut words,
                );
            }
            StmResult::Ok(())
        };
        transact(&mut Patient, write, &mut None);
    }

    /// Shows `f` the latest committed value.
    pub(crate) fn peek<R>(&self, f: impl FnOnce(&T) -> R) -> R {
        // SAFETY: a `TVar<T>` holds a `T`.
        unsafe { self.shared.peek(f) }
    }
}

impl<T: Clone + Send + Sync + 'static> TVar<T> {
    /// Returns a clone of the value: [`Transaction::read`].
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn read(&self, tx: &mut Transaction) -> StmResult<T> {
        tx.read(self)
    }

    /// Sets the value to `f(value)`. Each call clones it, which [`update`](Self::update) avoids.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn modify<F: FnOnce(T) -> T>(&self, tx: &mut Transaction, f: F) -> StmResult<()> {
        // SAFETY: the old value and the new one are `T`s.
        unsafe {
            tx.change::<T>(&self.shared, |old, new| new.pack(f(old.clone()), Kind::of::<T>()))
        }
    }

    /// Lets `f` change the value in place, and returns what `f` does.
    ///
    /// Others may be reading the committed value, so an attempt's first `update` works on a clone. Later ones
    /// change that clone, or a value that was written. Only the first in a branch, such as one of
    /// [`or`](Transaction::or), clones again, so that the branch can be undone. A small `Copy` value is copied each
    /// time. If the closure catches a panic
    /// of `f`, the value may keep what `f` had done.
    ///
    /// ```
    /// # use latchless_stm::{TVar, atomically};
    /// let log = TVar::new(Vec::new());
    /// atomically(|tx| (0..10_000).try_for_each(|n| log.update(tx, |log| log.push(n))));
    /// assert_eq!(atomically(|tx| log.update(tx, Vec::pop)), Some(9_999));
    /// ```
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn update<R>(&self, tx: &mut Transaction, f: impl FnOnce(&mut T) -> R) -> StmResult<R> {
        // SAFETY: a `TVar<T>` holds a `T`.
        if let Some(own) = unsafe { tx.own_box(self.shared.ptr()) } {
            return Ok(f(own));
        }
        let mut result = None;
        let on_a_clone = |old: &T, new: &mut Words| {
            let mut value = old.clone();
            result = Some(f(&mut value));
            // SAFETY: it is `T`'s kind.
            unsafe { new.pack(value, Kind::of::<T>()) }
        };
        // SAFETY: the old value and the new one are `T`s.
        unsafe { tx.change::<T>(&self.shared, on_a_clone)? };
        Ok(result.expect("`change` has run it"))
    }

    /// Sets the value, and returns the old one.
    ///
    /// ```
    /// # use latchless_stm::{TVar, atomically};
    /// let mailbox = TVar::new(Some("letter"));
    /// assert_eq!(atomically(|tx| mailbox.replace(tx, None)), Some("letter"));
    /// ```
    #[inline]
    pub fn replace(&self, tx: &mut Transaction, value: T) -> StmResult<T> {
        // With no closure and no `?` on a `T`, each of which a debug build copies on the stack several times.
        self.shared.prepare_write(Kind::of::<T>());
        let old = self.read(tx);
        if old.is_ok() {
            tx.write(self, value)?;
        }
        old
    }

    /// Returns a clone of the latest committed value. Inside a transaction, this is not part of it.
    /// It waits only for a commit that is storing the variable.
    pub fn read_atomic(&self) -> T {
        // SAFETY: a `TVar<T>` holds a `T`.
        unsafe { self.shared.peek(T::clone) }
    }
}

impl<T> TVar<T> {
    /// Whether two handles are to the same variable.
    ///
    /// ```
    /// # use latchless_stm::TVar;
    /// let var = TVar::new(1);
    /// assert!(TVar::ref_eq(&var, &var.clone()) && !TVar::ref_eq(&var, &TVar::new(1)));
    /// ```
    pub fn ref_eq(this: &Self, other: &Self) -> bool {
        this.shared == other.shared
    }

    #[inline]
    pub(crate) fn shared(&self) -> &VarRef {
        &self.shared
    }
}

impl<T> Clone for TVar<T> {
    #[inline]
    fn clone(&self) -> Self {
        Self { shared: self.shared.clone(), value: PhantomData }
    }
}

impl<T: Default + Send + Sync + 'static> Default for TVar<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: Send + Sync + 'static> From<T> for TVar<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: fmt::Debug + Send + Sync + 'static> fmt::Debug for TVar<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.peek(|value| f.debug_struct("TVar").field("value", value).finish())
    }
}

impl Transaction {
    /// Returns a clone of the variable's value, as this transaction sees it.
    ///
    /// # Errors
    /// [`StmError::Failure`](crate::StmError::Failure) if no consistent value can be had. Pass it on with `?`: the
    /// transaction then runs again.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn read<T: Clone + Send + Sync + 'static>(&mut self, var: &TVar<T>) -> StmResult<T> {
        let (kind, words) = (Kind::of::<T>(), &mut Words::new());
        // SAFETY: a `TVar<T>` holds a `T`. The handle, the pin or the log keeps a box alive.
        let value = unsafe {
            let bits = self.load(&var.shared, kind, words)?;
            words.unpack::<T>(bits, kind)
        };
        Ok(value.clone())
    }

    /// Like [`read`](Self::read), but borrows the value. See [`TVar::read_ref`].
    #[inline]
    pub fn read_ref<'a, T: Send + Sync + 'static>(&'a self, var: &'a TVar<T>) -> StmResult<&'a T> {
        let (kind, words) = (Kind::of::<T>(), &mut Words::new());
        // SAFETY: a `TVar<T>` holds a `T`. During `'a`, the handle keeps a current box alive, the
        // pin a replaced one, and the log a pending one.
        unsafe { self.load(&var.shared, kind, words).map(|bits| self.borrow(bits, kind, words)) }
    }

    /// Sets the variable's value, for this transaction now and for others once it commits.
    ///
    /// # Errors
    /// None; the result is there to end a closure with.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn write<T: Send + Sync + 'static>(&mut self, var: &TVar<T>, value: T) -> StmResult<()> {
        let (kind, words) = (Kind::of::<T>(), &mut Words::new());
        var.shared.prepare_write(kind);
        // SAFETY: this is a handle, and a `TVar<T>` holds a `T`.
        unsafe { self.store(var.shared.ptr(), words.pack(value, kind), words) };
        Ok(())
    }
}
