//! A bounded queue of words. It is Vyukov's array of stamped cells, but a CAS2 writes a word together with
//! its stamp, as in the queue of Shann, Huang and Chen (2000), whose errors Colvin and Groves corrected ("Formal
//! Verification of an Array-Based Nonblocking Queue", 2005). So nobody waits for a half-written cell, and an
//! operation is one read-modify-write.
//!
//! ```text
//! cell     0         1         2         3
//! word     e         -         c         d
//! turn     3         2         1         1        odd: it holds an element
//!                    ^ next push: turn 2
//!                              ^ next pop: turn 1
//! ```
//!
//! A cell's *turn* counts its pushes and pops. A *position* is a turn above the bits of a cell's index,
//! and a cell's *stamp* is the position of the next thing to be done to it. To push `f`, a thread reads
//! the tail's position, finds that stamp in cell 1, and swaps `(-, turn 2)` for `(f, turn 3)`. Then it moves
//! the tail on. A stamp that is lower means that the ring is full, and one that is higher that the tail
//! is behind. A pop is the same at the head, and need not write the word.
//!
//! Invariant: `head` and `tail` are hints. Every position before one has been popped, or pushed. They are
//! plain stores, so a thread that is preempted before its store can set one far back.
//!
//! Linearization points: the CAS on the cell; for a full push or an empty pop, the read of the cell.
//!
//! Progress: lock-free. A loop repeats only because another operation has taken effect.
//!
//! Ordering: hints are written with `Release` and read with `Acquire`, each the other's partner. That passes
//! on what a hint vouches for. Cells are `SeqCst`, which passes on what a word points to. With less, a push and a
//! pop could each miss the other's last step, and find the ring both full and empty.

use crate::atomic::backoff::{LONGEST_WAIT, wait_out_burst};
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::cold_path;
use crate::sync::{self, AtomicU64, AtomicU128, Cas2};
use crate::util::crate_copy::Maker;
use crate::util::length::length;
use crate::util::storage::boxed_slice;
use alloc::boxed::Box;
use core::mem::MaybeUninit;
use crossbeam_utils::CachePadded;

#[derive(Clone, Copy)]
pub(super) enum End {
    Head,
    Tail,
}

/// A bit that means nothing in the word of an empty cell.
pub(super) const MARK: u64 = 1;

const PADDING: usize = size_of::<CachePadded<u8>>().saturating_sub(size_of::<AtomicU64>());

/// As long as a cache line. It leaves the aligning to `BoundedQueue`, whose other fields then fit in the ring's last line.
#[repr(C)]
struct Hint(AtomicU64, [MaybeUninit<u8>; PADDING]);

#[repr(C)]
pub(super) struct Ring {
    head: Hint,
    tail: Hint,
    /// The stamp in the high half, and the word in the low. Stamps last for 2^62 operations.
    cells: Box<[AtomicU128]>,
    /// What a turn adds to a stamp: the capacity, rounded up to a power of two.
    turn: u64,
    /// One less, which picks the index out. Stored, because every operation's first steps wait for it.
    mask: u64,
    /// How many times as long an operation takes as one on a bare word, for telling whether a thread runs flat out.
    weight: u32,
    cas2: Cas2,
    /// Where CAS2 is a lock, each copy of this crate has its own.
    maker: Maker,
}

/// Where the next operation at one end belongs, and what that cell held.
#[derive(Clone, Copy)]
pub(super) struct Place<'a> {
    position: u64,
    cell: &'a AtomicU128,
    stamp: u64,
    /// Read after the stamp, so it may be a later one. A CAS on this place then fails.
    pub(super) word: u64,
    /// Copied from the ring or worked out early, since the compiler reads memory again after each atomic.
    next: u64,
    turn: u64,
    cas2: Cas2,
}

impl Place<'_> {
    /// If not, the ring was full for a push, or empty for a pop.
    #[inline]
    pub(super) fn is_ready(self) -> bool {
        self.stamp == self.position
    }

    #[inline]
    fn seen(self) -> u128 {
        join(self.stamp, self.word)
    }
}

#[inline]
fn join(stamp: u64, word: u64) -> u128 {
    u128::from(stamp) << 64 | u128::from(word)
}

impl Ring {
    /// Makes an empty ring, in whose cells `word` is left until the first push. `capacity` is not zero.
    #[inline(always)]
    #[track_caller]
    pub(super) fn new(capacity: usize, weight: u32, word: &dyn Fn(usize) -> u64) -> Self {
        let cells = boxed_slice(capacity, |index| AtomicU128::new(join(index as u64, word(index))));
        let turn = (capacity as u64).next_power_of_two();
        let [head, tail] = [turn, 0]
            .map(|position| Hint(AtomicU64::new(position), [MaybeUninit::uninit(); PADDING]));
        Self {
            head,
            tail,
            cells,
            turn,
            mask: turn - 1,
            weight,
            cas2: Cas2::detect(),
            maker: Maker::default(),
        }
    }

    #[inline]
    pub(super) fn capacity(&self) -> usize {
        self.cells.len()
    }

    pub(super) fn len(&self) -> usize {
        length(|| self.done_at(End::Tail), || self.done_at(End::Head))
    }

    /// How many operations there have been at that end.
    pub(super) fn done_at(&self, end: End) -> u64 {
        self.count(self.find(end).position)
    }

    #[inline]
    pub(super) fn find(&self, end: End) -> Place<'_> {
        let mut position = self.hint(end).load(Acquire);
        loop {
            let place = self.read(position);
            if place.stamp <= position {
                return place;
            }
            position = self.catch_up(end, position, place.stamp);
        }
    }

    /// Like `find`, for an operation that fails unless the place is ready.
    #[inline]
    pub(super) fn find_ready(&self, end: End) -> Option<Place<'_>> {
        let mut position = self.hint(end).load(Acquire);
        loop {
            let place = self.read(position);
            if place.is_ready() {
                return Some(place);
            }
            position = self.look_further(end, position, place.stamp)?;
            sync::count_retry();
        }
    }

    /// Returns where to look after finding another `stamp` at `position`, unless the operation is to fail.
    ///
    /// It could fail whenever the stamp is lower. But a thread on the heels of the other end takes a cache
    /// line from it for every element, so if that has just moved, it pays to let it get ahead.
    #[inline(never)]
    fn look_further(&self, end: End, position: u64, stamp: u64) -> Option<u64> {
        if stamp > position {
            return Some(self.catch_up(end, position, stamp));
        }
        let other = match end {
            End::Head => End::Tail,
            End::Tail => End::Head,
        };
        // The cell waits for the other end's operation at `stamp`. A hint beyond that vouches for it.
        if self.hint(other).load(Acquire) <= stamp {
            return None;
        }
        // But not so far that it runs out of cells.
        self.wait_out(other, (self.capacity() / 4).min(4 * LONGEST_WAIT as usize) as u32);
        Some(position)
    }

    /// Moves the hint on from `position`, whose cell has reached the later `stamp`, and returns it.
    ///
    /// Positions are done in order, so it searches in steps that double and then halve.
    #[cold]
    fn catch_up(&self, end: End, position: u64, stamp: u64) -> u64 {
        // The last lap in which this cell was done. So the place is at most a lap on.
        let mut done = position + ((stamp - position - 1) & !(2 * self.turn - 1));
        let mut try_step = |step| {
            let Place { position, stamp, .. } = self.read(self.ahead(done, step));
            if stamp > position {
                done = position;
            }
            stamp > position
        };
        let mut step = 1;
        while step < self.capacity() && try_step(step) {
            step *= 2;
        }
        while step > 1 {
            step /= 2;
            try_step(step);
        }
        let next = self.ahead(done, 1);
        self.hint(end).store(next, Release);
        next
    }

    /// Whether the cell is still as it was found.
    pub(super) fn is_unchanged(&self, place: Place) -> bool {
        self.read(place.position).stamp == place.stamp
    }

    /// Pushes `word` at the tail's place, and says whether this thread was the first. If the ring was full,
    /// the same CAS pops the oldest word, which is the one in that place.
    #[inline]
    pub(super) fn try_push(&self, place: Place, word: u64) -> bool {
        let Place { position, cell, next, turn, cas2, .. } = place;
        if !cas2.replace(cell, place.seen(), join(position + turn, word)) {
            self.wait_out_rivals(End::Tail);
            return false;
        }
        self.tail.0.store(next, Release);
        if !place.is_ready() {
            self.head.0.store(next - turn, Release);
        }
        true
    }

    /// Flips `MARK` in the tail's cell, so that a push which has found that place has to find it again. It says no if
    /// the ring is full. Then it writes the cell as it is, which still orders this call before the next push.
    pub(super) fn interrupt_pushes(&self) -> bool {
        loop {
            let place = self.find(End::Tail);
            let flip = if place.is_ready() { MARK } else { 0 };
            if place.cas2.replace(place.cell, place.seen(), place.seen() ^ u128::from(flip)) {
                return place.is_ready();
            }
        }
    }

    /// Pops the word at the head's place, which is ready, and says whether this thread was the first.
    #[inline]
    pub(super) fn try_pop(&self, place: Place) -> bool {
        let Place { position, cell, next, turn, cas2, .. } = place;
        if !cas2.replace_version(cell, place.seen(), position + turn) {
            self.wait_out_rivals(End::Head);
            return false;
        }
        self.head.0.store(next, Release);
        true
    }

    /// Does the next operation at `end` unless the ring is full or empty, and returns the cell's word. That
    /// is replaced with what `change` makes of it.
    #[inline]
    pub(super) fn advance_exclusive(
        &mut self,
        end: End,
        change: impl FnOnce(u64) -> u64,
    ) -> Option<u64> {
        let place = self.find(end);
        if !place.is_ready() {
            return None;
        }
        let Place { position, word, next, turn, .. } = place;
        let index = self.index(position);
        self.cells[index] = AtomicU128::new(join(position + turn, change(word)));
        // Relaxed: no other thread can reach the ring.
        self.hint(end).store(next, Relaxed);
        Some(word)
    }

    #[cold]
    pub(super) fn wait_out_rivals(&self, end: End) {
        sync::count_retry();
        self.wait_out(end, LONGEST_WAIT);
    }

    fn wait_out(&self, end: End, most: u32) {
        // A rival that has just taken over has cells to fetch first, so its pace shows only after this.
        sync::pause(most.min(8));
        // Relaxed: any value will do.
        let done = || self.count(self.hint(end).load(Relaxed));
        wait_out_burst(most.saturating_sub(8), || done().wrapping_mul(self.weight.into()));
    }

    #[inline]
    fn hint(&self, end: End) -> &AtomicU64 {
        match end {
            End::Head => &self.head.0,
            End::Tail => &self.tail.0,
        }
    }

    #[inline]
    fn read(&self, position: u64) -> Place<'_> {
        let (turn, cas2, next) = (self.turn, self.cas2, self.ahead(position, 1));
        if !cas2.is_lock_free() {
            self.maker.check();
        }
        // SAFETY: every position comes from `new` or `ahead`, or is some laps after one that does.
        let cell = unsafe { self.cells.get_unchecked(self.index(position)) };
        let seen = cas2.load_halves(cell);
        Place { position, cell, stamp: (seen >> 64) as u64, word: seen as u64, next, turn, cas2 }
    }

    #[inline]
    fn index(&self, position: u64) -> usize {
        (position & self.mask) as usize
    }

    /// The position `step` cells on, which is at most a lap. A cell gets two turns in each lap.
    #[inline]
    fn ahead(&self, position: u64, step: usize) -> u64 {
        if self.index(position) + step < self.capacity() {
            position + step as u64
        } else {
            cold_path();
            position + step as u64 + 2 * self.turn - self.capacity() as u64
        }
    }

    /// How many operations at its end come before `position`.
    fn count(&self, position: u64) -> u64 {
        let laps = position >> (self.turn.trailing_zeros() + 1);
        laps * self.capacity() as u64 + self.index(position) as u64
    }
}
