//! Where an operation that keeps losing asks for help. The scheme is Kogan and Petrank's ("A Methodology
//! for Creating Fast Wait-Free Data Structures", 2012), but every operation looks at the board, where theirs
//! look at one thread in turn. That makes the bound linear in the handles, and not quadratic.
//!
//! ```text
//! an operation:   help all on the board -> try alone, `patience` times -> announce, and help itself
//! ```
//!
//! Help goes in *rounds*. Any number of threads can work on one request at once, and a round leaves it
//! pending only if some thread has got further.
//!
//! Invariant: while a request's bit is set and it is pending, each other handle has at most one operation take
//! effect, the one that it had begun. Its next would finish the request first.
//!
//! So each request needs a bounded number of rounds. A helper's could still add up over requests that came after
//! its start, so it stops after `most_rounds` in all. That many take more operations than the invariant allows,
//! which shows that those from before its start are done.
//!
//! Ordering: only the bound rests on the board, and no result. It needs an announcement to be seen by every
//! operation that starts later, so making one and looking for one are `SeqCst`. That also passes its ticket on. To see
//! one too long only costs a round, so taking it back is `Relaxed`.

use super::seats::Seats;
use crate::sync::Ordering::{Relaxed, SeqCst};
use crate::sync::cold_path;
use crate::sync::{self, AtomicU64, AtomicUsize};
use crate::util::storage::resident_zeros;
use alloc::boxed::Box;
use crossbeam_utils::CachePadded;

const MOST_HANDLES: usize = 1 << 20;

/// Spin hints before each try but the first. They let the winner of a race run alone for a moment.
const PAUSES: u32 = 32;

/// How a round of help left a request.
#[derive(Clone, Copy, PartialEq)]
pub enum Round {
    /// It has its result.
    Finished,
    /// It needs another round.
    Pending,
}

/// One handle's place on a board.
#[derive(Clone, Copy)]
pub struct Member {
    /// The handle's number.
    pub seat: usize,
    /// How often an operation tries alone.
    pub patience: u8,
}

impl Member {
    /// Returns the result of the first `attempt` that has one, unless patience runs out.
    #[inline(always)]
    pub fn try_alone<R>(self, mut attempt: impl FnMut() -> Option<R>) -> Option<R> {
        for tries_left in (0..self.patience).rev() {
            if let Some(result) = attempt() {
                return Some(result);
            }
            cold_path();
            sync::count_retry();
            if tries_left > 0 {
                sync::pause(PAUSES);
            }
        }
        None
    }
}

/// The announced requests of one structure's handles.
pub struct Board {
    /// At least the number of announced requests that are pending. While it is zero, an operation reads nothing else here.
    announced: CachePadded<AtomicUsize>,
    /// A bit for each seat that has a request. It stays until the owner has seen the result.
    bits: Box<[AtomicU64]>,
    /// The number of each seat's latest request.
    tickets: Box<[AtomicU64]>,
    seats: Seats,
}

impl Board {
    /// Makes a board for `threads` handles, and panics if that number is out of range.
    #[track_caller]
    pub fn new(threads: usize) -> Self {
        assert!(
            (1..=MOST_HANDLES).contains(&threads),
            "`threads` must be from 1 to {MOST_HANDLES}"
        );
        Self {
            announced: AtomicUsize::new(0).into(),
            bits: resident_zeros(threads.div_ceil(64), AtomicU64::new),
            tickets: resident_zeros(threads, AtomicU64::new),
            seats: Seats::new(threads),
        }
    }

    /// How many handles there can be.
    pub fn threads(&self) -> usize {
        self.seats.count()
    }

    /// Takes a free seat, if there is one.
    pub fn join(&self, patience: u8) -> Option<Member> {
        let seat = self.seats.take()?;
        // Under the checkers every other seat announces at once, so that small models reach the helping.
        Some(Member { seat, patience: sync::tuned(patience.into(), seat % 2) as u8 })
    }

    /// Frees the member's seat.
    pub fn leave(&self, member: Member) {
        self.seats.give_back(member.seat);
    }

    /// Whether no request is announced.
    #[inline]
    pub fn is_quiet(&self) -> bool {
        self.announced.load(SeqCst) == 0
    }

    /// Runs `round` on each request, until that is finished. It stops early once more than `most_rounds` have
    /// left theirs pending.
    pub fn help(&self, most_rounds: usize, round: &dyn Fn(usize) -> Round) {
        let mut rounds = 0;
        for (index, word) in self.bits.iter().enumerate() {
            let mut bits = word.load(SeqCst);
            while bits != 0 {
                let seat = 64 * index + bits.trailing_zeros() as usize;
                bits &= bits - 1;
                let ticket = self.tickets[seat].load(Relaxed);
                while round(seat) == Round::Pending {
                    sync::count_retry();
                    rounds += 1;
                    if rounds > most_rounds {
                        return;
                    }
                    // The owner has gone on to another request, which need not concern this thread.
                    if self.tickets[seat].load(Relaxed) != ticket {
                        break;
                    }
                }
            }
        }
    }

    /// Numbers the next request of `seat`, so that a late helper cannot mistake an earlier one for it.
    pub fn next_ticket(&self, seat: usize) -> u64 {
        self.tickets[seat].fetch_add(1, Relaxed)
    }

    /// Announces the request that is ready in `seat`, and runs `round` on it until it is finished.
    pub fn ask(&self, seat: usize, round: &dyn Fn(usize) -> Round) {
        let (word, bit) = (&self.bits[seat / 64], 1 << (seat % 64));
        self.announced.fetch_add(1, SeqCst);
        // An addition, since on x86 a `fetch_or` may be a CAS loop.
        word.fetch_add(bit, SeqCst);
        while round(seat) == Round::Pending {
            sync::count_retry();
        }
        word.fetch_sub(bit, Relaxed);
        self.announced.fetch_sub(1, Relaxed);
    }
}

#[cfg(all(test, not(any(loom, latchless_check))))]
#[test]
fn a_helper_visits_every_request_within_its_rounds() {
    use alloc::vec::Vec;

    /// Runs `body` while each of `seats` has a request.
    fn asking(board: &Board, seats: &[usize], body: &dyn Fn()) {
        let Some((&seat, others)) = seats.split_first() else { return body() };
        board.ask(seat, &|_| (asking(board, others, body), Round::Finished).1);
    }

    let board = Board::new(200);
    let visits = |outcome| {
        let seats = core::cell::RefCell::new(Vec::new());
        board.help(2, &|seat| {
            seats.borrow_mut().push(seat);
            assert!(seats.borrow().len() < 100, "it does not stop");
            outcome
        });
        seats.into_inner()
    };
    asking(&board, &[199, 0, 63, 64], &|| {
        assert_eq!(visits(Round::Finished), [0, 63, 64, 199]);
        assert_eq!(visits(Round::Pending), [0; 3]);
    });
    assert!(board.is_quiet() && visits(Round::Pending).is_empty());
}
