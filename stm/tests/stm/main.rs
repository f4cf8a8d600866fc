//! The STM as a user sees it.

#[path = "../../../tests/kit/threads.rs"]
#[allow(dead_code)]
mod threads;

mod collections;
mod compatibility;
mod isolation;
mod model;
mod ownership;
mod tasks;
mod waiting;

use latchless_stm::{StmResult, Transaction, atomically};
use std::sync::{PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

/// A pessimistic attempt makes every writer in the process conflict. So tests that count attempts,
/// or wait for another commit inside a closure, run alone.
static TURN: RwLock<()> = RwLock::new(());

fn alone() -> RwLockWriteGuard<'static, ()> {
    TURN.write().unwrap_or_else(PoisonError::into_inner)
}

fn beside_others() -> RwLockReadGuard<'static, ()> {
    TURN.read().unwrap_or_else(PoisonError::into_inner)
}

/// Commits `f` on another thread, and so can interfere with a transaction from inside it.
fn meanwhile(f: impl Fn(&mut Transaction) -> StmResult<()> + Send) {
    std::thread::scope(|s| s.spawn(|| atomically(f)).join().unwrap());
}
