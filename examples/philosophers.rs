//! The dining philosophers: the deadlock, and four ways round it.

mod classic;

use classic::{on_threads, show_failure};
use latchless::blocking::{Condition, Monitor, Semaphore};
use latchless_check::{FailureKind, Scenario, call, sync::Mutex};
use latchless_stm::{TVar, atomically, guard};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

const SEATS: usize = 5;
const MEALS: usize = 2_000;

fn right(seat: usize) -> usize {
    (seat + 1) % SEATS
}

fn left(seat: usize) -> usize {
    (seat + SEATS - 1) % SEATS
}

/// Three philosophers keep the trace short; five deadlock in the same way.
fn everyone_takes_the_left_fork_first() {
    let table =
        Scenario::new(|| [0, 1, 2].map(|fork| Mutex::new(()).named(format!("fork {fork}"))));
    let table = ["Kant", "Hume", "Mill"].iter().enumerate().fold(table, |table, (seat, name)| {
        table.thread(name, move |forks| {
            call("dine", || drop((forks[seat].lock(), forks[(seat + 1) % 3].lock())))
        })
    });
    show_failure("Everyone takes the left fork first", FailureKind::Deadlock, &table);
}

/// `dine` gets a seat, and calls `eat` once it has both forks.
fn run(title: &str, dine: impl Fn(usize, &dyn Fn()) + Sync) {
    let eating = [const { AtomicBool::new(false) }; SEATS];
    on_threads(SEATS, |seat| {
        let eat = || {
            eating[seat].store(true, SeqCst);
            std::thread::yield_now();
            assert!(!eating[right(seat)].load(SeqCst), "neighbours are sharing a fork");
            eating[seat].store(false, SeqCst);
        };
        (0..MEALS).for_each(|_| dine(seat, &eat));
    });
    println!("== {title}: all {SEATS} ate {MEALS} meals, and no neighbours at once");
}

fn main() {
    everyone_takes_the_left_fork_first();

    let (forks, room) = ([const { Semaphore::new(1) }; SEATS], Semaphore::new(SEATS - 1));
    run("Only four may sit", |seat, eat| {
        let _held = (room.acquire(), forks[seat].acquire(), forks[right(seat)].acquire());
        eat();
    });

    run("The lower-numbered fork first", |seat, eat| {
        let _held =
            [seat.min(right(seat)), seat.max(right(seat))].map(|fork| forks[fork].acquire());
        eat();
    });

    let (table, may_eat) = (Monitor::new([false; SEATS]), [const { Condition::new() }; SEATS]);
    run("A monitor", |seat, eat| {
        table
            .enter()
            .wait_while(&may_eat[seat], |eating| eating[left(seat)] || eating[right(seat)])[seat] =
            true;
        eat();
        let mut eating = table.enter();
        eating[seat] = false;
        eating.signal(&may_eat[left(seat)]);
        eating.signal(&may_eat[right(seat)]);
    });

    let is_free = [true; SEATS].map(TVar::new);
    run("The STM takes both forks or none", |seat, eat| {
        let pair = [&is_free[seat], &is_free[right(seat)]];
        atomically(|tx| pair.iter().try_for_each(|fork| guard(fork.replace(tx, false)?)));
        eat();
        atomically(|tx| pair.iter().try_for_each(|fork| fork.write(tx, true)));
    });
}
