//! Orderings that only a bound rests on. Each part is checked alone, since a whole structure hides them.

use kit::checked::weak;
use latchless::BoundedQueue;
use latchless_check::atomic::{AtomicBool, Ordering::SeqCst};
use latchless_check::{Scenario, Search, call};
use latchless_core::internal::{Board, Round, Seats};
use std::cell::Cell;

/// If the request has not met the rival's last operation, then the rival's next must meet the request.
#[test]
fn an_operation_that_starts_after_an_announcement_sees_it() {
    #[derive(Default)]
    struct Cells {
        has_rival_won: AtomicBool,
        is_finished: AtomicBool,
    }
    let outcome = std::sync::Arc::new(std::sync::Mutex::new((false, false)));
    let [of_owner, of_rival, at_end] = [(); 3].map(|()| outcome.clone());
    weak(|| (Board::new(2), Cells::default()))
        .thread("owner", move |(board, cells)| {
            board.ask(0, &|_| {
                let is_first = !cells.has_rival_won.load(SeqCst);
                of_owner.lock().unwrap().0 = is_first;
                // It stays on the board until the rival has looked.
                while !cells.is_finished.load(SeqCst) {
                    latchless_check::hint::spin_loop();
                }
                Round::Finished
            });
        })
        .thread("rival", move |(board, cells)| {
            cells.has_rival_won.store(true, SeqCst);
            let has_helped = Cell::new(false);
            if !board.is_quiet() {
                board.help(1, &|_| (has_helped.set(true), Round::Finished).1);
            }
            of_rival.lock().unwrap().1 = has_helped.get();
            cells.is_finished.store(true, SeqCst);
        })
        .finally(move |_| assert_ne!(*at_end.lock().unwrap(), (true, false)))
        .check(Search::exhaustive(2))
        .unwrap();
}

/// Each thread gives a seat of one set back, and asks the other set for one. One of them must be second.
#[test]
fn a_seat_that_has_been_given_back_is_found() {
    let setup = || {
        let sets = [(); 2].map(|()| Seats::new(1));
        assert!(sets.iter().all(|seats| seats.take().is_some()));
        (sets, AtomicBool::new(false))
    };
    let change = |own: usize| {
        move |(sets, has_failed): &([Seats; 2], AtomicBool)| {
            sets[own].give_back(0);
            assert!(sets[1 - own].take().is_some() || !has_failed.swap(true, SeqCst));
        }
    };
    weak(setup)
        .thread("ann", change(0))
        .thread("bob", change(1))
        .check(Search::complete())
        .unwrap();
}

/// A hint that has moved vouches for the cell, so a second look at that is never in vain.
#[test]
fn weak_memory_costs_a_pop_of_the_bounded_queue_no_further_step() {
    let scenario = Scenario::new(|| BoundedQueue::new(2))
        .thread("producer", |queue| queue.push(1u8).unwrap())
        .thread("consumer", |queue| _ = call("pop", || queue.pop()));
    let steps = |scenario: &Scenario<_>| scenario.check(Search::complete()).unwrap().most_steps();
    assert_eq!(steps(&scenario), steps(&scenario.clone().weak_memory()));
}
