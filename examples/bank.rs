//! The lost update, and three ways to prevent it: a semaphore, CAS and the STM.

mod classic;

use classic::{on_threads, show_failure};
use latchless::blocking::Semaphore;
use latchless_check::{FailureKind, Scenario, call};
use latchless_stm::{TVar, atomically};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

const TELLERS: usize = 4;
const DEPOSITS: u64 = 50_000;

fn lost_update() {
    use latchless_check::atomic::AtomicU64;
    let deposit =
        |balance: &AtomicU64| call("deposit 1", || balance.store(balance.load(SeqCst) + 1, SeqCst));
    let scenario = Scenario::new(|| AtomicU64::new(0).named("balance"))
        .thread("ann", deposit)
        .thread("bob", deposit)
        .finally(|balance| {
            assert!(balance.load(SeqCst) == 2, "two deposits, but the balance is {balance:?}")
        });
    show_failure("Read, add and write, with no protection", FailureKind::Panic, &scenario);
}

fn run(title: &str, deposit: impl Fn() + Sync, balance: impl Fn() -> u64) {
    on_threads(TELLERS, |_| (0..DEPOSITS).for_each(|_| deposit()));
    println!("== {title}: {TELLERS} x {DEPOSITS} deposits give {}", balance());
    assert_eq!(balance(), TELLERS as u64 * DEPOSITS);
}

fn main() {
    lost_update();

    let (balance, mutex) = (AtomicU64::new(0), Semaphore::new(1));
    let deposit = || {
        let _permit = mutex.acquire();
        balance.store(balance.load(SeqCst) + 1, SeqCst);
    };
    run("A semaphore: the others wait", deposit, || balance.load(SeqCst));

    let balance = AtomicU64::new(0);
    let deposit = || {
        let mut seen = balance.load(SeqCst);
        while let Err(newer) = balance.compare_exchange(seen, seen + 1, SeqCst, SeqCst) {
            seen = newer;
        }
    };
    run("CAS: the loser tries again", deposit, || balance.load(SeqCst));

    let balance = TVar::new(0);
    run(
        "The STM: the loser is re-run",
        || atomically(|tx| balance.modify(tx, |n| n + 1)),
        || balance.read_atomic(),
    );
}
