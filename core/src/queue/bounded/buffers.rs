//! Room for elements that do not fit in a cell. The cell's word is then the address of a buffer.
//!
//! A producer claims the buffer of the cell that it is going to push to, and fills it. The claim lasts until
//! a consumer has moved the element out. If the buffer is claimed already, a thread has stalled while
//! writing or reading it. The producer then fills a spare, and its push trades the two:
//!
//! ```text
//! before:   cell -> A, claimed by a stalled thread      spare -> B
//! after:    cell -> B, with the element                 spare -> A, free once that thread goes on
//! ```
//!
//! Invariants:
//! - Each buffer belongs to one cell or one spare, and all live as long as the queue.
//! - Only the holder of a buffer's claim touches its contents. A producer that has been overtaken may
//!   claim any buffer that is free, but then its push fails and it lets go.
//!
//! Progress: lock-free, apart from the allocator. Each stalled thread can hold a buffer, and the number of threads
//! is not known, so no fixed number of spares would do here. Aksenov and others prove an overhead that is linear in the
//! threads for non-blocking bounded queues in general ("Memory Bounds for Concurrent Bounded Queues"). That bound exempts
//! designs in which ABA cannot happen, as with LL/SC or distinct elements, so it does not prove the spares necessary.

use super::ring::MARK;
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicBool, AtomicU64, UnsafeCell};
use crate::util::grow_list::GrowList;
use crate::util::storage::uninit_slice;
use alloc::boxed::Box;
use core::mem::MaybeUninit;
use core::ptr;

/// Aligned, so that a word has a bit to spare for `ring::MARK`.
#[repr(align(2))]
pub(super) struct Buffer<T> {
    /// Set with `Acquire` and cleared with `Release`, each the other's partner.
    is_claimed: AtomicBool,
    value: UnsafeCell<MaybeUninit<T>>,
}

impl<T> Buffer<T> {
    #[inline]
    pub(super) fn try_claim(&self) -> bool {
        !self.is_claimed.swap(true, Acquire)
    }

    /// For a caller that has the queue to itself, and so knows that an empty cell's buffer is free.
    #[inline]
    pub(super) fn claim_exclusive(&self) {
        self.is_claimed.store(true, Relaxed);
    }

    /// Only a hint.
    pub(super) fn is_free(&self) -> bool {
        !self.is_claimed.load(Relaxed)
    }

    /// # Safety
    /// The caller holds the claim.
    #[inline]
    pub(super) unsafe fn release(&self) {
        self.is_claimed.store(false, Release);
    }

    /// # Safety
    /// The caller holds the claim, and `value` points to a valid `T` elsewhere.
    #[inline]
    pub(super) unsafe fn write(&self, value: *const T) {
        // SAFETY: as the caller says.
        self.value.with_mut(|room| unsafe { room.cast::<T>().copy_from_nonoverlapping(value, 1) });
    }

    /// Moves the element out, and frees the buffer.
    ///
    /// # Safety
    /// The caller has popped it, which passed the claim on.
    #[inline]
    pub(super) unsafe fn take(&self) -> T {
        // SAFETY: as the caller says.
        unsafe {
            let value = self.value.with_mut(|value| value.cast::<T>().read());
            self.release();
            value
        }
    }
}

/// Buffers in one allocation. It is not a `Box`, since moving that would void the addresses handed out.
struct Block<T>(*mut [Buffer<T>]);

impl<T> Block<T> {
    fn new(room: Box<[MaybeUninit<Buffer<T>>]>) -> Self {
        let block = Box::into_raw(room) as *mut [Buffer<T>];
        for index in 0..block.len() {
            // SAFETY: the index is in the block. Outside the checkers, the value is valid uninitialised.
            unsafe {
                let buffer = block.cast::<Buffer<T>>().add(index);
                (&raw mut (*buffer).is_claimed).write(AtomicBool::new(false));
                #[cfg(any(loom, latchless_check))]
                (&raw mut (*buffer).value).write(UnsafeCell::new(MaybeUninit::uninit()));
            }
        }
        Self(block)
    }

    fn word(&self, index: usize) -> u64 {
        self.0.cast::<Buffer<T>>().wrapping_add(index).expose_provenance() as u64
    }
}

impl<T> Drop for Block<T> {
    fn drop(&mut self) {
        // SAFETY: `new` took the box apart. Dropping a buffer drops no element.
        drop(unsafe { Box::from_raw(self.0) });
    }
}

/// In `Spare::word` while a producer has borrowed it.
const BORROWED: u64 = 0;

struct Spare<T> {
    /// Its present buffer. Borrowed with `Acquire` and given back with `Release`, each the other's partner.
    word: AtomicU64,
    /// The buffer that it began with, wherever that is now.
    _block: Block<T>,
}

/// A spare that one producer has borrowed, with the claim on its buffer.
pub(super) struct Loan<'a> {
    pub(super) word: u64,
    spare: &'a AtomicU64,
}

impl Loan<'_> {
    /// Gives the spare back with the buffer `word`, which no cell has.
    pub(super) fn repay(self, word: u64) {
        self.spare.store(word, Release);
    }
}

pub(super) struct Buffers<T> {
    /// A buffer for each cell, and then the first spare's.
    first: Block<T>,
    /// As `Spare::word`. Being here, it costs no allocation.
    first_spare: AtomicU64,
    spares: GrowList<Spare<T>>,
}

impl<T> Buffers<T> {
    /// Makes `count` buffers, and one spare unless that is zero.
    #[inline]
    #[track_caller]
    pub(super) fn new(count: usize) -> Self {
        let first = Block::new(uninit_slice(count.saturating_add(count.min(1))));
        Self { first_spare: AtomicU64::new(first.word(count)), first, spares: GrowList::new() }
    }

    /// The word with which cell number `index` starts.
    pub(super) fn first_word(&self, index: usize) -> u64 {
        self.first.word(index)
    }

    /// # Safety
    /// `word` came from a cell or a loan of this queue.
    #[inline]
    pub(super) unsafe fn get(&self, word: u64) -> &Buffer<T> {
        // SAFETY: it is the exposed address of a buffer, and those live as long as `self`.
        unsafe { &*ptr::with_exposed_provenance((word & !MARK) as usize) }
    }

    /// Borrows a spare whose buffer is free, or makes one if other threads are using them all.
    pub(super) fn borrow_spare(&self) -> Loan<'_> {
        for spare in [&self.first_spare].into_iter().chain(self.spares.iter().map(|it| &it.word)) {
            let loan = Loan { word: spare.swap(BORROWED, Acquire), spare };
            let word = loan.word;
            if word == BORROWED {
                continue;
            }
            // SAFETY: the word is a loan's.
            if unsafe { self.get(word) }.try_claim() {
                return loan;
            }
            loan.repay(word);
        }
        let block = Block::new(Box::new_uninit_slice(1));
        let word = block.word(0);
        let spare = &self.spares.add(Spare { word: AtomicU64::new(BORROWED), _block: block }).word;
        // SAFETY: the word is a loan's. No other thread has seen it.
        unsafe { self.get(word) }.claim_exclusive();
        Loan { word, spare }
    }
}

#[cfg(all(test, latchless_check))]
mod models {
    use super::Buffers;
    use latchless_check::{Scenario, Search};

    struct Shared(Buffers<u8>);

    // SAFETY: as in a queue, only the holder of a claim touches a buffer.
    unsafe impl Send for Shared {}
    // SAFETY: the same.
    unsafe impl Sync for Shared {}

    /// In a queue that takes five threads, two of them stalled.
    #[test]
    fn a_new_buffer_reaches_a_thread_by_way_of_an_older_spare() {
        Scenario::new(|| Shared(Buffers::new(1)))
            .thread("trader", |Shared(buffers)| {
                let (older, new) = (buffers.borrow_spare(), buffers.borrow_spare());
                older.repay(new.word);
            })
            .thread("finder", |Shared(buffers)| _ = buffers.borrow_spare())
            .weak_memory()
            .check(Search::complete())
            .unwrap();
    }
}
