//! A wait-free ring of numbered buffers. Alone, an operation is that of Colvin and Groves's queue ("Formal
//! Verification of an Array-Based Nonblocking Queue", 2005). The helping is like that of Kogan and Petrank's
//! dequeue ("Wait-Free Queues With Multiple Enqueuers and Dequeuers", 2011), and [`Board`] bounds it.
//!
//! Every cell and every seat has one buffer, and both operations are a *trade*: a push gives a cell a full
//! buffer for its empty one, and a pop does the opposite. So no buffer is ever looked for, and a thread that
//! stalls while it copies an element holds only its own.
//!
//! ```text
//! cell      0        1        2             seat      0     1
//! buffer    A        B full   C             buffer    D     E
//! stamp     6        3        4
//!                    ^ head   ^ tail
//! ```
//!
//! Push number `i` has the *position* `2i`, and pop number `i` has `2i + 1`, both in cell `i % capacity`. A
//! cell's *stamp* is the position of its next operation. To push, seat 0 fills `D`, reads the tail, 4, and
//! finds that stamp in cell 2. It swaps `(4, C)` for `(5, D)`, keeps `C`, and moves the tail to 6. A lower stamp
//! would mean that the ring is full, and a higher one that the tail is behind, which any thread mends.
//!
//! If seat 0 asks for help instead, many threads may try that swap for it, and it must happen once. So they
//! first *aim* its [`Request`] at position 4, and the swap *marks* the cell with the seat. If the cell then has
//! the mark, they *settle* the request with `C`. If another operation won position 4, they aim again.
//!
//! `BoundedQueue` moves its ends by stores, which ran 1.3 times as fast here. But a late store would make the steps depend
//! on the capacity. And it keeps a small element in its cell, where here that half holds the mark.
//!
//! Invariants:
//! - A position is tried only once its end has reached it, so an end is at most one operation behind.
//! - A request takes effect only where it is aimed, and is aimed anew or refused only after losing there.
//! - A marked cell is written again only after that request is settled. So a helper that misses the mark
//!   finds the request changed, and its CAS on it fails. No pending state of a request ever comes back.
//!
//! Linearization points: the CAS on the cell; for a full push or an empty pop, the read of the cell, by
//! whichever thread refuses it.
//!
//! Progress: wait-free. A round that leaves a request pending has seen its end move on, or the request change.
//! While the end moves `k` times, the request changes at most `k + 3` times: one aim may be stale, `k + 1` are
//! fresh, and it ends. So it has at most `2k + 3` such rounds. With `n` handles, [`Board`]'s invariant gives
//! `k <= n + 1`, and the owner `2n + 5` rounds. While a request from before a helper's start is pending, that
//! helper meets at most `n - 1` requests, and both ends together move `n + 2` times. So `2(n + 2) + 3(n - 1)`
//! rounds are enough for it. A round is at most 9 steps, and a try alone 6.
//!
//! Ordering: ends and requests are written with `Release` and read with `Acquire`, each the other's partner.
//! Cells are `SeqCst`, as in `BoundedQueue`, so that the ring is never found both full and empty. Together that
//! passes a buffer's contents on with its number, through any helper.

use super::cells::{Buffer, Cell, End, Request};
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicU64, AtomicU128, Cas2};
use crate::util::crate_copy::Maker;
use crate::util::length::length;
use crate::util::storage::boxed_slice;
use crate::wait_free::board::{Board, Member, Round};
use alloc::boxed::Box;
use core::cmp::Ordering::{Equal, Greater, Less};
use crossbeam_utils::CachePadded;

pub(super) struct Ring {
    /// The next position at each [`End`]. Positions last for 2^63 operations.
    ends: [CachePadded<AtomicU64>; 2],
    pub(super) board: Board,
    cells: Box<[AtomicU128]>,
    /// One for each seat.
    requests: Box<[AtomicU128]>,
    cas2: Cas2,
    /// Where CAS2 is a lock, each copy of this crate has its own.
    maker: Maker,
}

/// A position, and what its cell held.
#[derive(Clone, Copy)]
struct Place<'a> {
    position: u64,
    word: &'a AtomicU128,
    cell: Cell,
}

/// What a thread finds at one end.
enum Look<'a> {
    Ready(Place<'a>),
    /// The ring is full for a push, or empty for a pop.
    Refused,
    /// The end was behind, and has now moved on.
    Moved,
}

impl Ring {
    /// Makes an empty ring. The cells get the first buffers, and the seats the next.
    #[track_caller]
    pub(super) fn new(capacity: usize, board: Board) -> Self {
        let cell = |index| Cell { stamp: 2 * index as u64, buffer: index as Buffer, mark: 0 };
        let request = |seat| Request::Idle { buffer: (capacity + seat) as Buffer };
        Self {
            ends: [End::Tail, End::Head].map(|end| AtomicU64::new(end as u64).into()),
            cells: boxed_slice(capacity, |index| AtomicU128::new(cell(index).pack())),
            requests: boxed_slice(board.threads(), |seat| AtomicU128::new(request(seat).pack())),
            board,
            cas2: Cas2::detect(),
            maker: Maker::default(),
        }
    }

    pub(super) fn capacity(&self) -> usize {
        self.cells.len()
    }

    /// Trades `offered` at `end`, and returns the buffer that is now the member's. That is `offered` itself if
    /// the ring was full or empty. The caller has called `check_copy`.
    #[inline]
    pub(super) fn trade(&self, member: Member, end: End, offered: Buffer) -> Buffer {
        if !self.board.is_quiet() {
            self.help_others();
        }
        let won = member.try_alone(|| match self.look(end) {
            Look::Ready(place) => self.try_swap(place, offered, 0).then_some(place.cell.buffer),
            Look::Refused => Some(offered),
            Look::Moved => None,
        });
        won.unwrap_or_else(|| self.ask(member.seat, end, offered))
    }

    #[cold]
    fn help_others(&self) {
        self.board.help(5 * self.board.threads() + 1, &|seat| self.round(seat));
    }

    #[cold]
    fn ask(&self, seat: usize, end: End, offered: Buffer) -> Buffer {
        let request = Request::Waiting { end, offered, ticket: self.board.next_ticket(seat) };
        self.requests[seat].store(request.pack(), Release);
        self.board.ask(seat, &|seat| self.round(seat));
        self.buffer_of(seat)
    }

    /// Takes the request of `seat` a stage further.
    fn round(&self, seat: usize) -> Round {
        let request = self.request(seat);
        let (end, offered) = match request {
            Request::Idle { .. } => return Round::Finished,
            Request::Waiting { end, offered, .. } => (end, offered),
            Request::Aimed { position, offered, found } => {
                if self.wins(seat, position, offered) {
                    self.change(seat, request, Request::Idle { buffer: found });
                    return Round::Finished;
                }
                (End::of(position), offered)
            }
        };
        let next = match self.look(end) {
            Look::Ready(Place { position, cell, .. }) => {
                Request::Aimed { position, offered, found: cell.buffer }
            }
            Look::Refused => Request::Idle { buffer: offered },
            Look::Moved => return Round::Pending,
        };
        self.change(seat, request, next);
        Round::Pending
    }

    /// Tries `position` for the request of `seat`, and says whether the cell shows that it has won there.
    fn wins(&self, seat: usize, position: u64, offered: Buffer) -> bool {
        let (mark, mut place) = (seat as u32 + 1, self.read(position));
        if place.cell.stamp == position {
            if self.try_swap(place, offered, mark) {
                return true;
            }
            place = self.read(position);
        }
        (place.cell.stamp, place.cell.mark) == (self.stamp_after(position), mark)
    }

    /// Finds where the next operation at `end` belongs, and makes that cell fit to be written.
    #[inline]
    fn look(&self, end: End) -> Look<'_> {
        let place = self.read_end(end);
        match place.cell.stamp.cmp(&place.position) {
            Less => Look::Refused,
            Equal => {
                if place.cell.mark != 0 {
                    self.settle(place.cell);
                }
                Look::Ready(place)
            }
            Greater => {
                self.move_past(place.position);
                Look::Moved
            }
        }
    }

    /// Ends the request that marked `cell`, unless that has been done.
    #[cold]
    fn settle(&self, cell: Cell) {
        let seat = cell.mark as usize - 1;
        let request = self.request(seat);
        let Request::Aimed { position, found, .. } = request else { return };
        if self.stamp_after(position) == cell.stamp {
            self.change(seat, request, Request::Idle { buffer: found });
        }
    }

    /// Does the operation at `place`, which is ready, and says whether this thread was the first.
    #[inline]
    fn try_swap(&self, place: Place, buffer: Buffer, mark: u32) -> bool {
        let new = Cell { stamp: self.stamp_after(place.position), buffer, mark };
        let was_first = self.cas2.replace(place.word, place.cell.pack(), new.pack());
        if was_first {
            self.move_past(place.position);
        }
        was_first
    }

    /// A CAS, since after a late store the end would be any distance behind.
    #[inline]
    fn move_past(&self, position: u64) {
        let end = &self.ends[End::of(position) as usize];
        let _ = end.compare_exchange(position, position + 2, Release, Relaxed);
    }

    /// If it fails, another helper has taken the request further.
    fn change(&self, seat: usize, from: Request, to: Request) {
        self.cas2.replace(&self.requests[seat], from.pack(), to.pack());
    }

    /// Whether an operation at `end` would have been refused, at some instant during the call.
    pub(super) fn would_refuse(&self, end: End) -> bool {
        self.check_copy();
        // If the end is behind twice, the second operation took effect during this call. It was not refused.
        match self.look(end) {
            Look::Moved => matches!(self.look(end), Look::Refused),
            first => matches!(first, Look::Refused),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.check_copy();
        let done_at = |end| {
            let Place { position, cell, .. } = self.read_end(end);
            position / 2 + u64::from(cell.stamp > position)
        };
        length(|| done_at(End::Tail), || done_at(End::Head))
    }

    /// The buffer that `seat` was left with, by its last request or handle.
    pub(super) fn buffer_of(&self, seat: usize) -> Buffer {
        match self.request(seat) {
            Request::Idle { buffer } => buffer,
            _ => unreachable!("a request ends before its operation does"),
        }
    }

    /// Keeps the buffer of a handle that is leaving, for the next.
    pub(super) fn keep(&self, seat: usize, buffer: Buffer) {
        // Release: a thread that reads this in `settle` must come after the CAS that ended the last request.
        self.requests[seat].store(Request::Idle { buffer }.pack(), Release);
    }

    /// Takes the front element's buffer, as part of the last use of the ring.
    pub(super) fn pop_exclusive(&mut self) -> Option<Buffer> {
        loop {
            match self.look(End::Head) {
                Look::Ready(place) => {
                    self.try_swap(place, place.cell.buffer, 0);
                    return Some(place.cell.buffer);
                }
                Look::Refused => return None,
                Look::Moved => {}
            }
        }
    }

    #[inline]
    pub(super) fn check_copy(&self) {
        if !self.cas2.is_lock_free() {
            self.maker.check();
        }
    }

    fn request(&self, seat: usize) -> Request {
        Request::unpack(self.requests[seat].load(Acquire))
    }

    #[inline]
    fn read_end(&self, end: End) -> Place<'_> {
        self.read(self.ends[end as usize].load(Acquire))
    }

    #[inline]
    fn read(&self, position: u64) -> Place<'_> {
        let word = &self.cells[(position / 2 % self.cells.len() as u64) as usize];
        Place { position, word, cell: Cell::unpack(self.cas2.load_versioned(word)) }
    }

    /// After a push a cell waits for the pop of that number, and after a pop for the push a lap later.
    #[inline]
    fn stamp_after(&self, position: u64) -> u64 {
        match End::of(position) {
            End::Tail => position + 1,
            End::Head => position - 1 + 2 * self.cells.len() as u64,
        }
    }
}
